"""The two kinds of cluster, alike in all else. For moves, each has two equal groups."""
import subprocess
from contextlib import closing, contextmanager

from bench.machine import peak_memory
from bench.traffic import Failure
from support.cluster import Cluster
from support.ports import PortBlock
from support.programs import RELEASE_BUILD, program
from support.proxy import SLOT_COUNT, equal_ranges
from support.servers import RedisServer
from support.waiting import wait_for

SOURCE, TARGET = 0, 1
HALF = SLOT_COUNT // 2
PATIENCE = 600  # seconds
# As `keyway up` has them.
SETTINGS = {"save": "", "appendonly": "yes", "appendfsync": "no", "repl-diskless-sync-delay": "0"}
SERVER_OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
BUSY = ("aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress",
        "lazyfree_pending_objects")


class Groups:
    """`groups` has a client for each server of the source and of the target, the master first.
    Applications connect to `port`."""

    def settle(self):
        """Waits until the servers have nothing left to do, so that no run pays for another."""
        def is_settled(master, *replicas):
            offset = master.info("replication")["master_repl_offset"]
            infos = [server.info() for server in (master, *replicas)]
            return (not any(info[field] for info in infos for field in BUSY)
                    and all(info.get("master_link_status") == "up"
                            and info["master_repl_offset"] >= offset for info in infos[1:]))
        wait_for(lambda: all(is_settled(*group) for group in self.groups), "the servers to settle",
                 PATIENCE)


class KeywayCluster(Groups):
    def __init__(self, cluster, replicas, *options):
        self._cluster, self.port = cluster, cluster.proxy_port
        self._binary = program("keyway", RELEASE_BUILD)
        cluster.up("--groups", 2, "--replicas", replicas, "--threads", 1, *options,
                   binary=self._binary)
        self.groups = [[cluster.server(group * (1 + replicas) + index)
                        for index in range(1 + replicas)] for group in (SOURCE, TARGET)]
        found = self.groups[SOURCE][0].config_get(*SETTINGS)
        if found != SETTINGS:
            raise Failure(f"keyway up gave its servers {found}; give the stock cluster the same")

    def run(self, *arguments):
        return self._cluster.run(*arguments, binary=self._binary)

    def move(self, slots, to):
        self.run("slots", "move", f"0-{slots - 1}", "--to", to + 1)

    def dashboard_memory(self):
        return peak_memory(self._cluster.status()["dashboards"][0]["pid"])


@contextmanager
def keyway_cluster(directory, *arguments, kind=KeywayCluster):
    with closing(PortBlock()) as ports, closing(Cluster(directory, ports.base)) as cluster:
        yield kind(cluster, *arguments)


class StockCluster(Groups):
    """Takes two seconds to form, which settle() waits for. A `node_timeout_ms` of None is Redis's
    default. Ours is long, so that a node that is busy with one big key is not taken for dead."""

    def __init__(self, processes, ports, replicas, masters=2, node_timeout_ms=PATIENCE * 1000):
        timeout = ["--cluster-node-timeout", node_timeout_ms] if node_timeout_ms else []
        servers, first_bus = [], ports.take()
        for index in range(masters * (1 + replicas)):
            bus = ports.take() if index else first_bus
            servers.append(RedisServer(processes, ports.take(), *SERVER_OPTIONS, *timeout,
                                       "--cluster-enabled", "yes", "--cluster-port", bus))
            servers[-1].client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
        self.port, self._address = servers[0].port, servers[0].address
        self.servers, self._replica_count = servers, masters * replicas
        self._nodes = [server.client for server in servers]
        self.groups = [self._nodes[first::masters] for first in range(masters)]
        self._ids = [_cluster(group[0], "MYID").decode() for group in self.groups]
        for group, [bounds] in zip(self.groups, equal_ranges(masters)):
            _cluster(group[0], "ADDSLOTSRANGE", *bounds)
        for node in self._nodes[1:]:
            _cluster(node, "MEET", "127.0.0.1", self.port, first_bus)
        for group, master in zip(self.groups, self._ids):
            for replica in group[1:]:
                wait_for(lambda: master.encode() in _cluster(replica, "NODES"), "the nodes to meet")
                _cluster(replica, "REPLICATE", master)

    def settle(self):
        def owners(node):
            return [(first, last, master[2]) for first, last, master, *_ in _cluster(node, "SLOTS")]

        def agree():
            return all(b"cluster_state:ok" in _cluster(node, "INFO")
                       and _cluster(node, "NODES").count(b"slave") == self._replica_count
                       and owners(node) == owners(self._nodes[0]) for node in self._nodes)
        wait_for(agree, "the nodes to agree", PATIENCE)
        super().settle()

    def move(self, slots, to, pipeline=1000):
        """Reshard takes a node's lowest slots. `pipeline` is None for its default."""
        result = subprocess.run(
            ["redis-cli", "--cluster", "reshard", self._address, "--cluster-yes",
             "--cluster-from", self._ids[1 - to], "--cluster-to", self._ids[to],
             "--cluster-slots", str(slots), "--cluster-timeout", str(PATIENCE * 1000),
             *(["--cluster-pipeline", str(pipeline)] if pipeline else [])],
            stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE)
        if result.returncode != 0:
            raise Failure(f"reshard failed: {result.stdout[-300:]} {result.stderr[-300:]}")


def _cluster(node, *arguments):
    return node.execute_command("CLUSTER", *arguments)
