"""The two servers that every contender uses, and their keys."""
import os
from collections import defaultdict

from support.servers import RedisServer

MOST_KEYS = 10_000
MOST_DATA = 32 * 2**20
# As `keyway up` has it: one connection carries the messages for all of a worker's subscribers.
OPTIONS = ("--client-output-buffer-limit", "pubsub 1gb 0 0")


def key_count(value_size):
    return max(1, min(MOST_KEYS, MOST_DATA // value_size))


def key_name(number):
    """As redis-benchmark spells key:__rand_int__."""
    return f"key:{number:012}"


class Rig:
    def __init__(self, processes, ports, cores):
        self.processes, self.directory, self.cores = processes, processes.directory, cores
        self._ports = defaultdict(ports.take)
        self._value_size = None
        self.servers = []
        for server_cores in cores.servers:
            os.sched_setaffinity(0, server_cores)
            self.servers.append(RedisServer(processes, ports.take(), *OPTIONS))
        # Whatever starts from here on, and is not a proxy, inherits these cores.
        os.sched_setaffinity(0, cores.load)

    def port(self, purpose):
        """The same port each time for the same purpose."""
        return self._ports[purpose]

    def preload(self, value_size):
        """Puts every key on both servers, so that a read hits however a proxy hashes."""
        if value_size == self._value_size:
            return
        for server in self.servers:
            server.client.flushall()
            server.client.mset({key_name(number): b"x" * value_size
                                for number in range(key_count(value_size))})
        self._value_size = value_size

    def keys_served(self):
        """How many keys the servers have found or written so far, plus the messages published."""
        total = 0
        for server in self.servers:
            total += server.client.info("stats")["keyspace_hits"]
            commands = server.client.info("commandstats")
            total += sum(commands.get(f"cmdstat_{name}", {}).get("calls", 0)
                         for name in ("set", "publish"))
        return total
