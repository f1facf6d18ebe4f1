"""The loads, and the command line of the program that generates each."""
from typing import Callable, NamedTuple

from bench.rig import key_count
from support.programs import tool

TRANSACTIONS, PUBSUB = "transactions", "pub/sub"
MGET_KEYS = 4
TRANSACTION_KEYS = 3
SUBSCRIBERS = 4


class Load(NamedTuple):
    command: str
    size: int
    clients: int
    pipeline: int

    def __str__(self):
        return f"{self.command}, {self.size} B, clients {self.clients}, pipeline {self.pipeline}"

    def connections(self):
        return self.clients * (1 + COMMANDS[self.command].subscribers)


class Command(NamedTuple):
    title: str
    generator: Callable  # of the load, the port and the pipelines that each client sends
    keys: int = 1  # what one request adds to Rig.keys_served
    unit: str = "requests"
    feature: str = None  # what a contender must have
    subscribers: int = 0  # to each client's channel


def _redis_benchmark(*test):
    def arguments(load, port, batches):
        return ["redis-benchmark", "-h", "127.0.0.1", "-p", port, "--csv", "-c", load.clients,
                "-P", load.pipeline, "-n", load.clients * load.pipeline * batches,
                "-r", key_count(load.size), "-d", load.size, *test]
    return arguments


def _load_generator(kind, width):
    def arguments(load, port, batches):
        return [tool("load_generator"), kind, port, load.clients, load.pipeline, batches,
                load.size, width, key_count(load.size)]
    return arguments


def _transaction(kind, where):
    return Command(f"MULTI that sets and gets {TRANSACTION_KEYS} keys {where}",
                   _load_generator(kind, TRANSACTION_KEYS), keys=2 * TRANSACTION_KEYS,
                   unit="transactions", feature=TRANSACTIONS)


COMMANDS = {
    "GET": Command("GET", _redis_benchmark("-t", "get")),
    "SET": Command("SET", _redis_benchmark("-t", "set")),
    "MGET": Command(f"MGET of {MGET_KEYS} keys",
                    _redis_benchmark("MGET", *["key:__rand_int__"] * MGET_KEYS), keys=MGET_KEYS),
    "MULTI": _transaction("one-slot", "in one slot"),
    "MULTI-SPLIT": _transaction("several-slots", "in several slots"),
    "PUBSUB": Command(f"PUBLISH to {SUBSCRIBERS} subscribers",
                      _load_generator("publish", SUBSCRIBERS), unit="messages delivered",
                      feature=PUBSUB, subscribers=SUBSCRIBERS),
}
