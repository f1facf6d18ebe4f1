"""Compares what the groups' servers hold with what the reference holds."""
import re

from differential.call import Call, quote
from differential.journal import Mismatch
from differential.replies import agree
from support.wire import Wire, decode

READERS = {
    b"string": lambda key: Call("GET", key),
    b"list": lambda key: Call("LRANGE", key, 0, -1),
    b"set": lambda key: Call("SMEMBERS", key),
    b"hash": lambda key: Call("HGETALL", key),
    b"zset": lambda key: Call("ZRANGE", key, 0, -1, "WITHSCORES"),
    b"stream": lambda key: Call("XINFO", "STREAM", key, "FULL", "COUNT", 0),
}


def contents(port):
    """For each (database, key), the calls that read its type, value and deadline, and replies."""
    found = {}
    with Wire(port) as wire:
        for database in map(int, re.findall(rb"db(\d+):", wire.call("INFO", "keyspace"))):
            wire.call("SELECT", database)
            keys = decode(wire.call("KEYS", "*"))
            types = map(decode, wire.pipeline([("TYPE", key) for key in keys]))
            calls = [[Call("TYPE", key), READERS[kind](key), Call("PEXPIRETIME", key)]
                     for key, kind in zip(keys, types)]
            replies = iter(wire.pipeline([call.arguments for each in calls for call in each]))
            for key, each in zip(keys, calls):
                found[database, key] = [(call, next(replies)) for call in each]
    return found


def compare_data(policy, reference_port, group_ports, slot_owners=None):
    """Without `slot_owners`, the groups have equal ranges."""
    expected = contents(reference_port)
    groups = [contents(port) for port in group_ports]
    for place in sorted(set(expected).union(*groups)):
        database, key = place
        owner = (slot_owners[policy.slot(database, key)] if slot_owners
                 else policy.group(database, key, len(groups)))
        owners = [owner] if place in expected else []
        holders = [index for index, group in enumerate(groups) if place in group]
        if holders != owners:
            raise Mismatch(f"the groups that hold {quote(key)} in database {database}",
                           owners, holders, [key])
        for (call, wanted), (_, got) in zip(expected[place], groups[owners[0]][place]):
            if not agree(call, wanted, got):
                raise Mismatch(f"the data in database {database}: {call}", wanted, got, [key])
