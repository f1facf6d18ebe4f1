"""Reads of set and sorted-set algebra across slots, which the proxy computes without writing."""
import random

import pytest

from support.wire import Wire, decode

KEYS = [f"k{number}" for number in range(9)]
INTEGERS = [*range(-12, 130), -2 ** 63, 2 ** 63 - 1, 2 ** 63 - 2]
WORDS = ["", "a", "ab", "a\0", "B", "\r\n", "007", "-0", b"\xff", "x" * 70]
SPECIAL = ["inf", "-inf", 0, "-0", 1, -1, 0.1, 1e16, 1e308, "5e-324", "0x10"]
JUNK = ["", "x", "nan", "1e999", "1e-999", " 1", "1 ", "1\0", -1, "01", "+1", 2 ** 63, "LIMIT",
        "WEIGHTS", "AGGREGATE", "WITHSCORES", "MIN"]
READS = ("SUNION", "SINTER", "SDIFF", "SINTERCARD", "ZUNION", "ZINTER", "ZDIFF", "ZINTERCARD")


def number(chance):
    return chance.choice(SPECIAL) if chance.random() < 0.3 else chance.uniform(-9, 9)


def draw_data(chance):
    """Keys of every encoding that share members, many of them equal in size."""
    pool = INTEGERS if chance.random() < 0.3 else WORDS + INTEGERS
    kinds = chance.choice([["SADD"], ["ZADD"], ["SADD", "ZADD"]])
    commands = [("FLUSHALL",), ("SET", "text", 1)]
    for key in KEYS:
        size = chance.choice([1, 4, 4, 4, 12, 12, 40, 140])
        members = chance.sample(pool[:size + 2] + pool[-3:], size)
        if chance.choice(kinds) == "SADD":
            commands.append(("SADD", key, *members))
        else:
            commands.append(("ZADD", key, *[word for member in members
                                            for word in (number(chance), member)]))
    return commands


def draw_call(chance):
    name = chance.choice(READS + ("ZUNION", "ZINTER") * 2)
    keys = chance.choices([*KEYS, "none", "text"], [5] * len(KEYS) + [2, 1], k=chance.randint(2, 5))
    if name in READS[:3]:
        return [name, *keys]
    options = [["LIMIT", chance.randrange(5)]] if name.endswith("CARD") else [["withscores"]] * 3
    if name in ("ZUNION", "ZINTER"):
        options += [["WEIGHTS", *[number(chance) for _ in keys]] for _ in range(2)]
        options += [["aggregate", chance.choice(["SUM", "min", "Max"])]]
    words = sum(chance.choices(options, k=chance.randrange(5)), [])
    if chance.random() < 0.15:
        at = chance.randint(0, len(words))
        words[at:at + chance.randrange(2)] = chance.choices(JUNK, k=chance.randrange(2))
    return [name, len(keys), *keys, *words]


def as_call(name, *keys):
    return [name, *keys] if name in READS[:3] else [name, len(keys), *keys]


def changes(servers):
    return [server.client.info("persistence")["rdb_changes_since_last_save"] for server in servers]


@pytest.mark.parametrize("protocol", (2, 3))
def test_random_reads_are_answered_as_by_one_redis(shards, servers, start_redis, protocol):
    chance = random.Random(protocol)
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in (wire, plain):
            each.call("HELLO", protocol)
        for _ in range(25):
            data, calls = draw_data(chance), [draw_call(chance) for _ in range(80)]
            assert wire.pipeline(data) == plain.pipeline(data)
            before = changes(servers)
            has_only_intsets = all(isinstance(word, int) for command in data[2:]
                                   for word in command[2:])
            for call, ours, theirs in zip(calls, wire.pipeline(calls), plain.pipeline(calls)):
                if call[0] in READS[:3] and not has_only_intsets:
                    ours, theirs = ((reply[:1], sorted(decode(reply))) for reply in (ours, theirs))
                assert ours == theirs, call
            assert changes(servers) == before


def test_a_call_that_only_a_server_understands_is_run_by_one(shards, start_redis):
    calls = [("ZADD", "a", 1, "m"), ("ZADD", "b", 2, "m"), ("SADD", "c", 1), ("SADD", "d", 1),
             ("ZUNION", 2, "a", "b", "WITHSCORES\0"), ("SINTERCARD", 2, "c", "d", "LIMIT\0", 1),
             ("SINTERCARD", 2, "a", "d", "LIMIT\0", 1),
             ("ZINTER", 2, "a", "b", "WITHSCORES", "WEIGHTS", "0" * 600 + "3", 1)]
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        assert wire.pipeline(calls) == plain.pipeline(calls)


def test_full_servers_answer_reads(shards):
    keys = [shards.key_on(0), shards.key_on(1)]
    calls = [as_call(name, *keys) for name in READS]
    with shards.connect() as wire:
        wire.pipeline([("SADD", keys[0], -1, 2), ("SADD", keys[1], *range(400))])
        expected = wire.pipeline(calls)
        assert not any(reply.startswith(b"-") for reply in expected)
        wire.call("CONFIG", "SET", "maxmemory", 1)
        assert wire.call("SADD", keys[0], 3).startswith(b"-OOM")
        assert wire.pipeline(calls) == expected


def test_the_limit_counts_only_what_a_read_needs(start_shards, servers):
    shards = start_shards(servers, "--max-fetch-size", "16kb")
    with shards.connect() as wire:
        wire.pipeline([("SADD", "big", *range(2000)), ("SADD", "large", *range(2000)),
                       ("SADD", "small", -1, 5)])
        for call in (["SUNION", "small", "big"], ["SDIFF", "big", "small"],
                     ["SINTER", "big", "large"], as_call("ZUNION", "none", *["small"] * 1000)):
            assert b"max-fetch-size" in wire.call(*call), call
        assert not any("cmdstat_smembers" in server.client.info("commandstats")
                       for server in servers)
        assert decode(wire.call("SINTER", "big", "small", "large")) == [b"5"]
        assert decode(wire.call("SDIFF", "small", "big", "large")) == [b"-1"]
        assert decode(wire.call("SINTER", "big", "none", "large")) == []
