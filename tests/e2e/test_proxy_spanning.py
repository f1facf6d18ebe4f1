"""Commands whose keys are in several slots, compared with one Redis."""
import random

import pytest

from support.wire import Wire, decode

DEADLINE = 4102444800123
DATA = [
    ("SADD", "s1", 1, 2, 3, 4), ("SADD", "s2", 3, 4, 5), ("SADD", "s3", 4, 9),
    ("SADD", "", 4, 7), ("SADD", "a}b{", 4, 8),
    ("ZADD", "z1", 0.1, "a", 2, "b", "inf", "c", 1, 4), ("ZADD", "z2", 0.2, "a", "-inf", "c"),
    ("SET", "t1", "ohmytext"), ("SET", "t2", "mynewtext"), ("SET", "number", 12345),
    ("PFADD", "h1", *range(50)), ("PFADD", "h2", *range(30, 4000)), ("HSET", "hash", "f", "v"),
    ("GEOADD", "geo", 13.36, 38.11, "Palermo", 15.08, 37.5, "Catania"),
    ("RPUSH", "{l}", 2, 3, 1), ("MSET", "{l}w1", 9, "{l}w2", 5, "{l}w3", 7),
    ("SET", "old", "value"), ("PEXPIREAT", "old", DEADLINE), ("PEXPIREAT", "s1", DEADLINE + 1),
    *[("XADD", f"x{stream}", f"{entry}-1", "n", stream) for stream in range(4) for entry in (1, 2)],
]
CALLS = """
    SUNION s1 s2 s3 none; SINTER s1 s2 s3; SINTER s1 none; SDIFF s1 s2 none; SDIFF s1 s2 s1
    SUNION none nil; SUNION s1 t1; SINTER none t1 s1; SINTERCARD 2 s1 s2 LIMIT 1; SUNION a}b{ s2
    SINTERCARD 2 s1 s2 LIMIT -1; SUNIONSTORE old s1 s2; SINTERSTORE old s1 none; SUNION s1 hash
    SDIFFSTORE s1 s2 s1; SUNIONSTORE s1 s1 s2 s2; SUNIONSTORE old s1 hash; SUNIONSTORE a}b{ s1
    ZUNION 3 z1 z2 s1 WEIGHTS 3 1e-3 2 WITHSCORES; ZINTER 2 z1 z2 AGGREGATE MAX WITHSCORES
    ZUNION 3 z1 z2 z1 WEIGHTS 1 2 3 WITHSCORES; ZDIFF 2 z1 z2 WITHSCORES; ZINTERCARD 2 z1 s1
    ZUNION 2 z1 z2 WEIGHTS 1 x; ZUNION 2 z1 z2 z3; ZUNIONSTORE old 2 z1 z2 WEIGHTS 2 0.3
    ZINTERSTORE z1 2 z1 z2 AGGREGATE MIN; ZDIFFSTORE old 2 z2 z1; ZUNIONSTORE old 2 z1 t1
    BITOP XOR old t1 t2 number none; BITOP NOT old t1; BITOP NOT old t1 t2; BITOP AND old none
    BITOP NAND old t1; BITOP OR t1 t1 s1; PFCOUNT h1 h2 none; PFCOUNT h1 t1; PFMERGE h1 h2
    PFMERGE new h1 h2; PFMERGE new none; PFMERGE old h1; LCS t1 t2; LCS t1 t2 LEN; LCS t1 s1
    LCS t1 t2 IDX WITHMATCHLEN; LCS t1 none; ZRANGESTORE old z1 0 1 REV; ZRANGESTORE old z1 8 9
    ZRANGESTORE old none 0 -1; ZRANGESTORE old t1 0 -1; ZRANGESTORE old z1 a b BYSCORE
    GEOSEARCHSTORE old geo FROMLONLAT 15 37 BYRADIUS 200 km STOREDIST
    GEOSEARCHSTORE old geo FROMMEMBER Rome BYRADIUS 1 km; GEORADIUS geo 15 37 100 km STORE old
    GEORADIUS geo 15 37 200 km STORE t1 STOREDIST old; GEORADIUS none 15 37 1 km STORE old
    GEORADIUSBYMEMBER geo Palermo 200 km STOREDIST new; GEORADIUS geo 1 1 1 m WITHDIST STORE old
    SORT {l} DESC LIMIT 0 2 STORE old; SORT {l} STORE new BY {l}w* GET # GET {l}w*
    SORT none STORE old; SORT z1 STORE old; SORT z1 ALPHA STORE old
    RENAME s1 new; RENAME z1 old; RENAME old h2; RENAME none old; RENAME x1 new; RENAMENX s1 new
    RENAMENX s1 old; RENAMENX none old; COPY s1 new; COPY s1 old; COPY z1 old replace
    COPY none old REPLACE; COPY s1 s1 DB 1; COPY s1 old DB 2 DB 1 REPLACE; COPY s1 old DB 1
    COPY s1 new DB 99; COPY none new DB 99; COPY s1 new DB 99 DB 1; COPY s1 new DB; COPY s1 new x
    MOVE s1 1; MOVE old 1; MOVE none 1; MOVE s1 99; MOVE none 99; MOVE s1 -1; MOVE s1 0
    SMOVE s1 s2 1; SMOVE s1 s2 3; SMOVE s1 s2 5; SMOVE s1 new 1; SMOVE none t1 1; SMOVE t1 s1 1
    SMOVE s1 t1 1; SMOVE s1 t1 77
"""
READS = """
    XREAD STREAMS x3 x0 none x2 x1 0 1-1 0 $ 0; XREAD STREAMS x0 x1 $ 5; XREAD STREAMS none nil 0 0
    XREAD COUNT 5 COUNT 1 STREAMS x0 x1 x2 0 0 0; XREAD STREAMS x0 x1 x0 9 0 0
    XREAD STREAMS x0 x1 x0 1-1 0 0; XREAD STREAMS x0 t1 x1 0 0 bad; XREAD STREAMS x0 x1 t1 0 bad 0
    XREAD COUNT x STREAMS x0 x1 0 0; XREAD NOACK STREAMS x0 x1 0 0; XREAD STREAMS x0 x1 0 >
    XREAD GROUP g 1 STREAMS x0 x1 0 0; XREAD STREAMS x0 x1 0
"""


def calls_in(text):
    return [call.split() for line in text.strip().splitlines() for call in line.split(";")]


def contents(servers):
    """Every key of the first two databases with its value and deadline, scratch keys included."""
    found = {}
    for server in servers:
        with Wire(server.port) as wire:
            for database in (0, 1):
                wire.call("SELECT", database)
                keys = decode(wire.call("KEYS", "*"))
                replies = wire.pipeline([(name, key) for key in keys
                                         for name in ("DUMP", "PEXPIRETIME")])
                for key, *value in zip(keys, replies[::2], replies[1::2]):
                    assert found.setdefault((database, key), value) is value
    return found


def fill(wire):
    wire.pipeline([("FLUSHALL",), *DATA, ("SELECT", 1), ("SET", "old", 1), ("SELECT", 0)])


def comparable(call, reply):
    """Sets have no order."""
    return sorted(reply.split(b"\r\n")) if call[0] in ("SUNION", "SINTER", "SDIFF") else reply


@pytest.mark.parametrize("protocol", (2, 3))
def test_replies_and_data_are_those_of_one_redis(shards, servers, start_redis, protocol):
    reference = start_redis()
    with shards.connect() as wire, Wire(reference.port) as plain:
        for each in (wire, plain):
            each.call("HELLO", protocol)
        for call in [*calls_in(CALLS), ["SUNIONSTORE", "", "", "s2"], ["RENAME", "", "new"]]:
            fill(wire)
            fill(plain)
            assert comparable(call, wire.call(*call)) == comparable(call, plain.call(*call)), call
            assert contents(servers) == contents([reference]), call


def test_a_pipeline_sees_each_command_whole(shards, servers, start_redis):
    reference = start_redis()
    calls = [call for call in calls_in(CALLS) if not call[0].startswith(("PF", "BITOP"))] * 2
    random.Random(7).shuffle(calls)
    calls += [("SELECT", 1), ("MOVE", "old", 0), ("COPY", "s1", "back", "DB", 0), ("SELECT", 0),
              ("TYPE", "back")]
    with shards.connect() as wire, Wire(reference.port) as plain:
        fill(wire)
        fill(plain)
        for call, ours, theirs in zip(calls, wire.pipeline(calls), plain.pipeline(calls)):
            assert comparable(call, ours) == comparable(call, theirs), call
    assert contents(servers).keys() == contents([reference]).keys()


@pytest.mark.parametrize("protocol, setting", [(2, "split"), (3, "strict")])
def test_xread_is_split_under_both_settings(start_shards, servers, start_redis, protocol, setting):
    shards = start_shards(servers, settings={"cross-slot": setting})
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in (wire, plain):
            each.call("HELLO", protocol)
            fill(each)
        for call in calls_in(READS):
            assert wire.call(*call) == plain.call(*call), call
        if setting == "split":
            transaction = [["MULTI"], *calls_in(READS), ["EXEC"]]
            assert wire.pipeline(transaction) == plain.pipeline(transaction)


def dumps(servers):
    return sum(server.client.info("commandstats").get("cmdstat_dump", {"calls": 0})["calls"]
               for server in servers)


@pytest.mark.parametrize("group_count", (1, 3))
def test_only_what_is_carried_meets_the_limit(start_shards, servers, group_count):
    shards = start_shards(servers[:group_count], "--max-fetch-size", "16kb")
    with shards.connect() as wire:
        wire.call("ZADD", "big", *[word for score in range(2000) for word in (score, score)])
        wire.call("SADD", "set", *range(2000))
        wire.call("ZADD", "small", 1, 5)
        wire.pipeline([("SET", f"part{number}", "x" * 6000) for number in range(3)])
        before, dumped = contents(servers), dumps(servers)
        for call in calls_in("""ZUNIONSTORE new 2 big small; ZINTER 2 big set; RENAME big new
                COPY big new; MOVE big 1; ZRANGESTORE new big 0 -1; SORT set STORE new GET # GET #
                BITOP OR new part0 part1 part2"""):
            call += ["GET", "#"] * 4 * (call[0] == "SORT")
            reply = wire.call(*call)
            assert all(word in reply for word in (b"-ERR", b"max-fetch-size", b"hash tag")), call
        assert dumps(servers) == dumped and contents(servers) == before

        assert wire.call("ZINTERCARD", 2, "small", "big") == b":1\r\n"
        assert wire.call("ZUNIONSTORE", "big", 2, "big", "small") == b":2000\r\n"
        assert wire.call("ZRANGESTORE", "top", "big", 0, 9) == b":10\r\n"
        assert wire.call("BITOP", "OR", "new", *["part0"] * 5) == b":6000\r\n"
        assert wire.call("SMOVE", "set", "other", 5) == b":1\r\n"


def test_a_server_at_maxmemory_refuses_and_nothing_changes(shards, servers):
    source, destination = shards.key_on(0), shards.key_on(1)
    with shards.connect() as wire:
        wire.pipeline([("SADD", source, 1), ("SADD", destination, *range(2, 99))])
        before = contents(servers)
        calls = [("RENAME", source, destination), ("COPY", source, destination, "REPLACE"),
                 ("SMOVE", source, destination, 1), ("SORT", source, "STORE", destination)]
        algebra = [("SUNIONSTORE", destination, source)]
        for full, refused in ((servers[0], calls), (servers[1], calls + algebra)):
            full.client.config_set("maxmemory", 1)
            for call in refused:
                assert wire.call(*call).startswith(b"-OOM "), call
                assert contents(servers) == before, call
            full.client.config_set("maxmemory", 0)


def test_a_full_server_is_explained_where_one_redis_would_run_the_command(shards, start_redis):
    calls = calls_in("""PFCOUNT h1 h2; LCS t1 t2; SMOVE s1 s2 1; RENAME s3 new; RENAMENX z2 fresh
        MOVE hash 1; COPY s1 other; SUNIONSTORE other s1 s2; ZRANGESTORE other z1 0 1
        PFMERGE h1 h2; BITOP NOT other t1; SORT {l} STORE other""")
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in (wire, plain):
            fill(each)
            each.call("CONFIG", "SET", "maxmemory", 1)
        for call in calls:
            ours, theirs = wire.call(*call), plain.call(*call)
            if theirs.startswith(b"-"):
                assert ours == theirs, call
            else:
                assert ours.startswith(b"-OOM ") and b"across slots" in ours, call
                assert b"hash tag" in ours, call
