"""A keyway-dashboard for a test, and calls to its API."""
import http.client
import json
import os
from collections import namedtuple

from support.programs import program
from support.waiting import wait_for

Reply = namedtuple("Reply", "status body headers")

# The options of a server that waits to be given its role.
WAITING = ("--replicaof", "127.0.0.1", "0", "--repl-diskless-sync-delay", "0")
NEVER_PROMOTED = ("--replica-priority", "0")


def role(server):
    return server.client.info("replication")["role"]


def calls(server, command):
    return server.client.info("commandstats").get(f"cmdstat_{command}", {"calls": 0})["calls"]


def wait_for_checks(server, count=3):
    """Returns once dashboards have looked at the server, and could have acted, `count` times."""
    first, own = calls(server, "info"), iter(range(1, 10**6))
    wait_for(lambda: calls(server, "info") - first - next(own) >= count, "the dashboard's checks")


def _first_topology(groups):
    ends = [16384 * index // len(groups) for index in range(len(groups) + 1)]
    return {"format": 1, "cluster_id": "0" * 32, "epoch": 1, "mode": "proxied", "groups": [
        {"id": 1 + index, "slots": [[ends[index], ends[index + 1] - 1]],
         "servers": [{"redis": address, "role": "replica" if place else "master"}
                     for place, address in enumerate(group)]}
        for index, group in enumerate(groups)]}


class Api:
    """Of a dashboard on this machine, whoever started it."""

    def __init__(self, port, host="127.0.0.1"):
        self.host, self.port, self.url = host, port, f"http://{host}:{port}"

    def call(self, method, path, body=None, headers=None):
        return self.fetch(method, "/api/v1" + path, body, headers)

    def fetch(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(self.host, self.port, timeout=20)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            content = response.read()
        finally:
            connection.close()
        if content and response.getheader("Content-Type") == "application/json":
            content = json.loads(content)
        return Reply(response.status, content, response.headers)

    def send(self, method, path, **fields):
        return self.call(method, path, json.dumps(fields))

    def put(self, name, value, headers=None):
        return self.call("PUT", f"/config/{name}", json.dumps({"value": value}), headers)

    def status(self):
        reply = self.call("GET", "/status")
        assert reply.status == 200, reply
        return reply.body

    def wait_until_healthy(self):
        wait_for(lambda: self.status()["healthy"], "a healthy cluster")

    def wait_for_server(self, address, state, detail=""):
        """Returns the server's entry in the status, once it has this state and detail."""
        def matches():
            entry = next(server for group in self.status()["groups"]
                         for server in group["servers"] if server["redis"] == address)
            assert entry["state"] == state and detail in (entry["detail"] or ""), entry
            return entry
        return wait_for(matches, f"{address} to be {state}", ignoring=AssertionError)


class Dashboard(Api):
    """Each of `groups` is a list of addresses, the master's first. With no `store`, a file
    store's directory, `options` name one. `is_founded` stores the topology first, for servers that
    no new cluster would take."""

    def __init__(self, processes, port, store, groups=(), options=(), is_founded=False,
                 host="127.0.0.1", **keywords):
        super().__init__(port, host)
        self.topology_path = store and store / "topology.json"
        arguments = [program("keyway-dashboard"), "--port", port, *options]
        if store:
            arguments += ["--store-dir", store]
        if is_founded:
            store.mkdir()
            self.store(_first_topology(groups))
        for group in groups:
            arguments += ["--initial-group", " ".join(group)]
        self.process = processes.start(arguments, **keywords)

    def wait_for_topology(self):
        self.process.wait_for_port(self.port, self.host)
        wait_for(lambda: self.call("GET", "/status").status != 503, "a topology")
        return self

    def stored(self):
        return json.loads(self.topology_path.read_text())

    def store(self, topology):
        """Replaces the topology as an operator would. Takes bytes or a parsed document."""
        draft = self.topology_path.with_suffix(".new")
        draft.write_bytes(topology if isinstance(topology, bytes)
                          else json.dumps(topology).encode())
        os.replace(draft, self.topology_path)
