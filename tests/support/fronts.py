"""A proxy in front of cluster nodes, with no dashboard."""
import contextlib
import json
import os
import re

from support import nodes
from support.ports import PortBlock
from support.processes import Processes
from support.programs import program
from support.proxy import CLUSTER_ID, Proxy, equal_ranges
from support.shards import Shards
from support.waiting import wait_for


@contextlib.contextmanager
def lasting_cluster(tmp_path_factory, *arguments, **settings):
    """As nodes.form(), for a fixture that outlives one test."""
    ports, processes = PortBlock(), Processes(tmp_path_factory.mktemp("nodes"))
    try:
        yield nodes.form(processes, ports, *arguments, **settings)
    finally:
        processes.close()
        ports.close()


def wipe(masters):
    for master in masters:
        for command in ("FLUSHALL", "SCRIPT FLUSH", "FUNCTION FLUSH", "CONFIG RESETSTAT"):
            master.do(*command.split())


def count(node, section, name):
    """The first number of a field of INFO commandstats or errorstats."""
    return int(re.match(r"\w+=(\d+)", nodes.fields(node.do("INFO", section)).get(name, "a=0"))[1])


class SeededFront(Shards):
    """Has no store. `masters` have equal ranges at first, and the last is the only seed."""

    def __init__(self, processes, port, masters, *flags, settings=None):
        self.port, self.masters = port, masters
        settings = {"cluster-node-timeout": nodes.TIMEOUT_MS, **(settings or {})}
        options = [word for name, value in settings.items()
                   for word in ("--initial-setting", f"{name} {value}")]
        threads = [] if "--threads" in flags else ["--threads", 1]
        self.process = processes.start([program("keyway-proxy"), "--port", port, "--cluster-seeds",
                                        masters[-1].address, *threads, *options, *flags])
        self.process.wait_for_log("is the master of group")


class NativeFront(Shards):
    """Has a file store that the test writes, which begins in native mode. Each of `masters` has an
    equal range, and `replicas` follow them in turn."""

    def __init__(self, processes, port, masters, *flags, replicas=(), settings=None):
        self.port, self.masters, self._processes, self._flags = port, masters, processes, flags
        self.store = processes.directory / f"store-{port}"
        self.store.mkdir()
        self.groups = [[master, *replicas[index::len(masters)]]
                       for index, master in enumerate(masters)]
        self._servers = [[self._describe(member, "replica" if index else "master")
                          for index, member in enumerate(group)] for group in self.groups]
        self.settings = {"cluster-node-timeout": str(nodes.TIMEOUT_MS), **(settings or {})}
        self.epoch, self.mode, self.fence, self.proxies = 0, "native", 0, []
        self.publish()
        self.process = self.start_proxy(port).process

    @staticmethod
    def _describe(member, role):
        described = {"role": role, "node": member.address, "node_id": member.id}
        if isinstance(member, nodes.StockNode):
            return {**described, "redis": member.address, "stock": True}
        return {**described, "redis": f"127.0.0.1:{member.server_port}"}

    def start_proxy(self, port):
        self.proxies.append(Proxy(self._processes, port, self.store, *self._flags))
        self.wait_for_epoch()
        return self.proxies[-1]

    def publish(self, step="none", slots=None, moves=()):
        self.epoch += 1
        if step == "holding":
            self.fence = self.epoch
        ranges = slots or equal_ranges(len(self.groups))
        groups = [{"id": index + 1, "weight": 1, "fence": self.fence, "slots": ranges[index],
                   "promoted_run": "a" * 40, "servers": servers}
                  for index, servers in enumerate(self._servers)]
        document = {"format": 4, "cluster_id": CLUSTER_ID, "epoch": self.epoch, "mode": self.mode,
                    "settings": self.settings, "last_group": len(groups), "groups": groups,
                    "last_move": len(moves), "moves": list(moves),
                    "switch": {"step": step, "since": self.epoch}}
        (self.store / "draft").write_text(json.dumps(document))
        os.replace(self.store / "draft", self.store / "topology.json")

    def stored(self):
        return json.loads((self.store / "topology.json").read_text())

    def has_applied_epoch(self):
        return all(f"applied epoch {self.epoch}\n" in proxy.process.log() for proxy in self.proxies)

    def step(self, step):
        self.publish(step)
        self.wait_for_epoch()

    def tell_nodes(self, mode):
        for group in self.groups:
            for node in group:
                node.do("KEYWAY", "MODE", mode, self.epoch)

    def stand_by(self):
        """For masters that have no replicas, and still their first slots."""
        table = "".join(
            f"{master.id} {master.address}@{master.bus_port} master - 0 0 "
            f"{10 * self.epoch + index} connected {first}-{last}\n"
            for index, (master, [[first, last]])
            in enumerate(zip(self.masters, equal_ranges(len(self.masters)))))
        for master in self.masters if self.mode == "proxied" else []:
            master.do("KEYWAY", "ADOPT", self.epoch, table)
        self.tell_nodes("standby")
        wait_for(lambda: all(master.is_ok() for master in self.masters), "the bus to start")

    def hold(self):
        """Plays the dashboard's part in a switch, up to its commit."""
        self.step("preparing")
        self.stand_by()
        self.step("holding")

    def release(self, commits=True):
        if commits:
            self.mode = "proxied" if self.mode == "native" else "native"
        self.step("finishing" if commits else "undoing")
        self.tell_nodes(self.mode)
        self.step("none")


class Stages:
    """Starts a proxy over three groups of any kind: proxied, native or stock. Clusters of nodes are
    formed when they are first needed, and emptied for each test."""

    def __init__(self, tmp_path_factory):
        self._factory, self._stack, self._clusters = tmp_path_factory, contextlib.ExitStack(), {}

    def close(self):
        self._stack.close()

    def servers(self, kind, start_redis):
        if kind == "proxied":
            return [start_redis() for _ in range(3)]
        if kind not in self._clusters:
            self._clusters[kind] = self._stack.enter_context(lasting_cluster(
                self._factory, "kkk" if kind == "native" else "sss", cluster_node_timeout=15000))
        wipe(self._clusters[kind])
        return self._clusters[kind]

    @staticmethod
    def front(kind, processes, port, servers):
        if kind == "proxied":
            return Shards(processes, port, [server.address for server in servers])
        return (NativeFront if kind == "native" else SeededFront)(processes, port, servers)


def open_slot(slot, source, target):
    # A target that has not heard of the source's last epoch takes no higher one, and loses the slot
    # to a heartbeat that is on its way. That happens among stock nodes too.
    wait_for(lambda: int(target.cluster_info()["cluster_current_epoch"]) >= source.myself().epoch,
             "the target to know the source's epoch")
    target.do("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
    source.do("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)


def migrate(source, target, *keys):
    source.do("MIGRATE", target.host, target.port, "", 0, 60000, "KEYS", *keys)


def close_slot(slot, source, target, masters, at_a_time=100):
    """Moves the keys that are left, as redis-cli --cluster does."""
    while keys := source.do("CLUSTER", "GETKEYSINSLOT", slot, at_a_time):
        migrate(source, target, *keys)
    others = [master for master in masters if master not in (source, target)]
    for master in [target, source, *others]:
        master.do("CLUSTER", "SETSLOT", slot, "NODE", target.id)


def move_slot(slot, source, target, masters, **options):
    open_slot(slot, source, target)
    close_slot(slot, source, target, masters, **options)
