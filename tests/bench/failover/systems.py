"""Three ways to keep a master alive. In each, `groups[0]` has a master and its one replica, and
owns slot 0. A client connects to `port`, and `directory` tells the prober whom else it may ask.

`down_after_ms` is the silence that counts as death. Given None, each keeps its default."""
import redis

from bench.moves.clusters import SERVER_OPTIONS, Groups, KeywayCluster, StockCluster
from support.servers import RedisServer
from support.waiting import wait_for

SENTINELS, QUORUM, MASTER_NAME = 3, 2, "mymaster"
RETRY_FACTOR = 6  # Sentinel's default failover-timeout, in units of its down-after-milliseconds


def calls(client, command):
    return client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0)


class Keyway(KeywayCluster):
    directory = ()

    def __init__(self, cluster, acks, down_after_ms):
        silence = ["--set", f"down-after-ms={down_after_ms}"] if down_after_ms else []
        super().__init__(cluster, 1, "--set", f"write-acks={acks}", *silence)
        self.awaits_replicas = acks == "replica"
        self.down_after_ms = int(self.run("config", "get", "down-after-ms").stdout)

    def is_ready(self):
        status = self._cluster.api.status()
        wanted = "protected" if self.awaits_replicas else None
        return (status["healthy"]
                and all(group["protection"] == wanted for group in status["groups"])
                and [proxy["epoch"] for proxy in status["proxies"]] == [status["epoch"]])

    def settle(self):
        super().settle()
        wait_for(self.is_ready, "a healthy cluster")


class Stock(StockCluster):
    def __init__(self, processes, ports, down_after_ms):
        super().__init__(processes, ports, 1, masters=3, node_timeout_ms=down_after_ms)
        self.directory = ["cluster", *(server.port for server in self.servers)]
        [setting] = self.groups[0][0].config_get("cluster-node-timeout").values()
        self.down_after_ms = int(setting)


class Sentinels(Groups):
    def __init__(self, processes, ports, down_after_ms):
        master = RedisServer(processes, ports.take(), *SERVER_OPTIONS)
        replica = RedisServer(processes, ports.take(), *SERVER_OPTIONS,
                              "--replicaof", master.host, master.port)
        self.port, self.groups = master.port, [[master.client, replica.client]]
        # A sentinel that misses the replica at its first look takes the next 10 s later.
        super().settle()
        lines = [f"sentinel monitor {MASTER_NAME} {master.host} {master.port} {QUORUM}"]
        if down_after_ms:
            lines += [f"sentinel down-after-milliseconds {MASTER_NAME} {down_after_ms}",
                      f"sentinel failover-timeout {MASTER_NAME} {RETRY_FACTOR * down_after_ms}"]
        own_ports = [ports.take() for _ in range(SENTINELS)]
        for port in own_ports:
            path = processes.directory / f"sentinel-{port}.conf"
            path.write_text("\n".join(["bind 127.0.0.1", f"port {port}", *lines, ""]))
            processes.start(["redis-server", path, "--sentinel"],
                            cwd=processes.directory).wait_for_port(port)
        self.directory = ["sentinel", *own_ports]
        self._sentinels = [redis.Redis("127.0.0.1", port, socket_timeout=60) for port in own_ports]
        master_entry = self._sentinels[0].sentinel_master(MASTER_NAME)
        self.down_after_ms = master_entry["down-after-milliseconds"]

    def settle(self):
        def knows_all(sentinel):
            others, replicas = (sentinel.sentinel_sentinels(MASTER_NAME),
                                sentinel.sentinel_slaves(MASTER_NAME))
            return ([other["flags"] for other in others] == ["sentinel"] * (SENTINELS - 1)
                    and [replica["master-link-status"] for replica in replicas] == ["ok"])
        wait_for(lambda: all(map(knows_all, self._sentinels)), "the sentinels to meet", 60)
        super().settle()
