"""A cluster whose first group is to fail over, and a reader of its events."""
import http.client
import json

from support.cluster import keyway
from support.dashboards import WAITING, Dashboard
from support.move_rig import contents
from support.programs import program
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import slot_of

# In the first of two groups, and in the second.
KEY, OTHER_KEY = "b", "a"
assert slot_of(KEY) < 8192 <= slot_of(OTHER_KEY)


class Events:
    """The stream, from the oldest event that the dashboard has."""

    def __init__(self, api, path="/api/v1/events", headers=None):
        self._connection = http.client.HTTPConnection("127.0.0.1", api.port, timeout=30)
        self._connection.request("GET", path, headers=headers or {})
        self.response = self._connection.getresponse()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.response.close()
        self._connection.close()

    def __iter__(self):
        return (json.loads(line[5:]) for line in self.response if line.startswith(b"data:"))

    def until(self, kind):
        """The next events, up to the first of this kind."""
        seen = []
        for event in self:
            seen.append(event)
            if event["event"] == kind:
                return seen
        raise AssertionError(f"the stream ended with no {kind} event, after {seen}")


class FailoverRig:
    """Group 1 has a server for each of `servers`, which are their options. Group 2 has one."""

    def __init__(self, processes, ports, servers=(WAITING, WAITING), settings=(), dashboards=1,
                 proxies=2, zookeeper=None, options=()):
        self._processes, self._ports = processes, ports
        self.servers = [RedisServer(processes, ports.take(), *own) for own in servers]
        self.other = RedisServer(processes, ports.take(), *WAITING)
        store = zookeeper.flags if zookeeper else ["--store-dir", processes.directory / "store"]
        self._options = [*store, *options]
        for setting in settings:
            self._options += ["--initial-setting", setting]
        self.dashboards = []
        for _ in range(dashboards):
            self.start_dashboard()
        self.ports = [ports.take() for _ in range(proxies)]
        self.proxies = [processes.start([program("keyway-proxy"), *store, "--port", port,
                                         "--threads", 1]) for port in self.ports]
        self.wait_until_settled()

    def start_dashboard(self):
        groups = [[server.address for server in self.servers], [self.other.address]]
        self.dashboards.append(Dashboard(self._processes, self._ports.take(), None, groups,
                                         self._options).wait_for_topology())

    def leader(self):
        """Among `dashboards`, from which a test takes those that it kills."""
        return wait_for(lambda: next((dashboard for dashboard in self.dashboards
                                      if dashboard.call("GET", "/moves").status == 200), None),
                        "a leader")

    def kill_leader(self):
        leader = self.leader()
        self.dashboards.remove(leader)
        leader.process.kill()

    def group(self):
        return self.leader().status()["groups"][0]

    def master(self):
        address = self.group()["servers"][0]["redis"]
        return next(server for server in self.servers if server.address == address)

    def keyway(self, *arguments, **keywords):
        return keyway("--dashboard", self.leader().url, *arguments, **keywords)

    def wait_for_protection(self, protection):
        wait_for(lambda: self.group()["protection"] == protection, f"the group to be {protection}")

    def wait_for_detail(self, part):
        wait_for(lambda: part in (self.group()["detail"] or ""), f"{part!r} in the status")

    def wait_for_successor(self, former):
        def successor():
            master = self.master()
            return master is not former and master.client.role()[0] == b"master" and master
        return wait_for(successor, "a new master")

    def wait_until_settled(self):
        def is_settled():
            status = self.leader().status()
            assert status["healthy"], status
            assert [proxy["epoch"] for proxy in status["proxies"]] == \
                [status["epoch"]] * sum(proxy.running() for proxy in self.proxies), status
            return True
        wait_for(is_settled, "the cluster to settle", 30, ignoring=AssertionError)

    def wait_for_replicas(self):
        wait_for(lambda: len({server.client.execute_command("DEBUG", "DIGEST")
                              for server in self.servers}) == 1, "the replicas to agree")

    def check(self, workload):
        """The clients have stopped."""
        self.wait_until_settled()
        self.wait_for_replicas()
        workload.check({**contents(self.master()), **contents(self.other)})
