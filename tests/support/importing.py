"""What the tests of `keyway import` share: the cluster that they fill, and imports that follow."""
import os
import shutil

import redis

from support.datasets import assert_same_contents, contents
from support.waiting import wait_for

AT_ONCE = ("--repl-diskless-sync-delay", 0)
PASSWORD = "cluster secret"
LIBRARY = "#!lua name=%s\nredis.register_function('%s_get', function() return %d end)"


def library(name, value):
    return LIBRARY % (name, name, value)


def start_twemproxy(processes, ports, servers):
    """Returns its port."""
    binary = shutil.which("nutcracker", path=os.environ["PATH"] + ":/usr/sbin")
    assert binary, "twemproxy is missing; install Debian's nutcracker"
    port, path = ports.take(), processes.directory / "twemproxy.yml"
    path.write_text("\n  ".join(["pool:", f"listen: 127.0.0.1:{port}", "redis: true", "servers:",
                                 *(f" - {server.address}:1" for server in servers)]) + "\n")
    processes.start([binary, "--conf-file", path, "--stats-addr", "127.0.0.1",
                     "--stats-port", ports.take()]).wait_for_port(port)
    return port


def start_redis_cluster(start_redis, ports):
    """Returns its two masters, each by a hash tag that it serves."""
    buses = [ports.take(), ports.take()]
    masters = [start_redis(*AT_ONCE, "--cluster-enabled", "yes", "--cluster-port", bus)
               for bus in buses]
    for index, master in enumerate(masters):
        master.client.execute_command("CLUSTER", "ADDSLOTSRANGE", index * 8192, index * 8192 + 8191)
    masters[0].client.execute_command("CLUSTER", "MEET", "127.0.0.1", masters[1].port, buses[1])
    by_tag = dict(zip(("{b}", "{a}"), masters))
    for tag, master in by_tag.items():
        wait_for(lambda: master.client.set(tag, 1), "the cluster", ignoring=redis.ResponseError)
    return by_tag


class Destination:
    """An empty cluster of two groups, with a password and `cross-slot strict`."""

    def __init__(self, cluster, processes, copier):
        self.cluster, self._processes, self._copier = cluster, processes, copier
        self.client = cluster.client(password=PASSWORD)
        self.empty()
        self.client.execute_command("FUNCTION", "FLUSH")
        self.client.execute_command("CONFIG", "SET", "maxmemory", 0,
                                    "maxmemory-policy", "noeviction")

    def empty(self):
        """The proxy may still hold writes of an import that was killed."""
        self.client.execute_command("CLIENT", "KILL", "TYPE", "normal")
        self.client.flushall()

    def run(self, *arguments, **options):
        return self.cluster.run("import", *arguments, **options)

    def refusal(self, *arguments, **options):
        result = self.run(*arguments, check=False, **options)
        assert result.returncode == 1, result.stdout + result.stderr
        return result.stderr

    def start(self, *arguments):
        return self.cluster.begin(self._processes, "import", *arguments)

    def start_move(self, slots, group):
        return self.cluster.begin(self._processes, "slots", "move", slots, "--to", group)

    def follow(self, source, *options):
        process = self.start(f"redis://{source.address}", "--follow", *options)
        wait_for(lambda: "Following: lag" in process.log() or not process.running(), "the copy")
        assert process.running(), process.log()
        return process

    def size(self):
        """Scratch keys included."""
        return sum(database["keys"] for index in range(2)
                   for database in self.cluster.server(index).info("keyspace").values())

    def assert_holds(self, *sources):
        """The cluster's servers refuse DEBUG, so what they hold is read from replicas."""
        replicas = [self._copier() for _ in range(2)]
        for index, replica in enumerate(replicas):
            self.cluster.server(index).config_set("repl-diskless-sync-delay", 0)
            replica.client.execute_command("REPLICAOF", "127.0.0.1",
                                           self.cluster.server_port + index)
        for replica in replicas:
            wait_for(lambda: replica.client.info()["master_link_status"] == "up", "a replica")
        assert_same_contents(contents(*sources), contents(*replicas))


def cut_over(process, status=0):
    assert process.stop() == status, process.log()
    return process.log()


def await_failure(process):
    assert process.child.wait(60) == 1, process.log()
    return process.log()
