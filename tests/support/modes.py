"""A cluster whose servers run under nodes, and a way to stop a switch of mode at any step."""
import contextlib
import fcntl
import json
import os
import threading
from types import SimpleNamespace

from support.cluster import keyway
from support.dashboards import Dashboard
from support.move_rig import contents
from support.nodes import TIMEOUT_MS, start_members
from support.programs import program
from support.waiting import wait_for

OTHER = {"proxied": "native", "native": "proxied"}


def servers_of(status):
    return [server for group in status["groups"] for server in group["servers"]]


class Dawdler:
    """Poses in a file store as a proxy that runs, but does not acknowledge the steps in `stops`.
    The dashboard waits for it for well over a second."""

    def __init__(self, store):
        self.stops = set()
        self._store, self._file, self._stopping = store, None, threading.Event()
        self._record = {"format": 1, "addr": "127.0.0.1:1", "epoch": 0, "pid": os.getpid()}
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        (self._store / "proxies").mkdir(exist_ok=True)
        self._follow()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._file.close()

    def _topology(self):
        return json.loads((self._store / "topology.json").read_text())

    def step(self):
        return self._topology().get("switch", {}).get("step", "none")

    def wait_for(self, step):
        wait_for(lambda: self.step() == step, f"the switch to be {step}")

    def _follow(self):
        topology = self._topology()
        record = {**self._record, "roll_call": topology.get("roll_call", 0)}
        if topology.get("switch", {}).get("step") not in self.stops:
            record["epoch"] = topology["epoch"]
        if record == self._record:
            return
        draft = open(self._store / "proxies" / "dawdler.draft", "w")
        fcntl.fcntl(draft, fcntl.F_OFD_SETLK, fcntl.F_WRLCK.to_bytes(2, "little") + bytes(30))
        print(json.dumps(record), file=draft, flush=True)
        os.replace(draft.name, self._store / "proxies" / "dawdler.record")
        if self._file:
            self._file.close()
        self._file, self._record = draft, record

    def _run(self):
        while not self._stopping.wait(0.01):
            self._follow()


class ModeRig:
    """Starts in proxied mode. `nodes` are group by group, each master first."""

    def __init__(self, processes, ports, groups=3, replicas=1, proxies=0, settings=()):
        self._processes, self._ports = processes, ports
        self.store, size = processes.directory / "store", 1 + replicas
        self.nodes = start_members(processes, ports, "k" * groups * size, initial_mode="proxied")
        addresses = [f"127.0.0.1:{node.server_port}" for node in self.nodes]
        self._groups = [addresses[first:first + size] for first in range(0, len(addresses), size)]
        self._options = [word for setting in (f"cluster-node-timeout {TIMEOUT_MS}", *settings)
                         for word in ("--initial-setting", setting)]
        self.start_dashboard()
        self.ports = [ports.take() for _ in range(proxies)]
        self.proxies = [processes.start([program("keyway-proxy"), "--store-dir", self.store,
                                         "--port", port, "--threads", 1]) for port in self.ports]
        self.wait_until_settled()

    def start_dashboard(self):
        self.dashboard = Dashboard(self._processes, self._ports.take(), self.store, self._groups,
                                   self._options).wait_for_topology()

    def keyway(self, *arguments, **keywords):
        return keyway("--dashboard", self.dashboard.url, *arguments, **keywords)

    def status(self):
        return self.dashboard.status()

    def begin(self, mode):
        reply = self.dashboard.send("POST", "/mode", mode=mode)
        assert reply.status == 202, reply

    def members(self, group=0):
        """The nodes of the group at that index, its master's first."""
        by_address = {node.address: node for node in self.nodes}
        return [by_address[server["node"]] for server in self.status()["groups"][group]["servers"]]

    def wait_until_settled(self):
        """Returns the status."""
        def settled():
            status = self.status()
            assert status["healthy"] and not status["switch"], status
            assert all(server["node_current"] for server in servers_of(status)), status
            epochs = [proxy["epoch"] for proxy in status["proxies"]]
            assert len(epochs) >= len(self.proxies) and set(epochs) <= {status["epoch"]}, status
            return status
        return wait_for(settled, "the cluster to settle", 40, ignoring=AssertionError)

    @contextlib.contextmanager
    def without(self, node):
        """Kills the node's process alone, and starts it again afterwards."""
        node.process.kill()
        try:
            yield
        finally:
            node.start()

    def full_syncs(self):
        return sum(node.server.info("stats")["sync_full"] for node in self.nodes)

    def check(self, workload):
        """The clients have stopped."""
        data = {}
        for index in range(len(self.wait_until_settled()["groups"])):
            members = self.members(index)
            wait_for(lambda: len({node.server.execute_command("DEBUG", "DIGEST")
                                  for node in members}) == 1, "the replicas to agree")
            data.update(contents(SimpleNamespace(port=members[0].server_port,
                                                 client=members[0].server)))
        workload.check(data)
