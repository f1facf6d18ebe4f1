"""MULTI, EXEC and WATCH, where the differential tests cannot look: faults, races and limits."""
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from support.reference import OK, QUEUED, assert_same_replies, assert_same_transcript, split
from support.waiting import wait_for
from support.wire import decode, encode, string

ABORTED = b"*-1\r\n"


@pytest.fixture
def keys(shards):
    return [shards.key_on(group) for group in range(3)]


def increments(keys):
    return [("MULTI",), *(("INCR", key) for key in keys), ("EXEC",)]


def test_errors_and_odd_commands_in_a_transaction_are_those_of_redis(shards, start_redis):
    assert_same_transcript(shards, start_redis(), split(
        "MULTI; EXEC; MULTI; MULTI; WATCH a; INCR a; EXEC; MULTI; INCR a; EXEC x; EXEC; EXEC x; "
        "MULTI; INCR a; SAVE; EXEC; MULTI; INCR a; NOSUCH; INCR b; EXEC; MULTI; GET; DISCARD; "
        "MULTI; LPUSH a x; MGET a b c; SELECT 99; SELECT x; SELECT 1; INCR a; SELECT 2; INCR a; "
        "INCR a; UNWATCH; BLPOP none 0; WAIT 1 0; CLIENT SETNAME n; CLIENT GETNAME; EXEC; GET a; "
        "WATCH a; INCR a; MULTI; SELECT 0; CLIENT SETNAME m; EXEC; GET a; CLIENT GETNAME; "
        "WATCH a; SELECT 0; MULTI; INCR a; EXEC; MULTI; SSUBSCRIBE s; SUBSCRIBE a b; EXEC; GET a"))


def test_a_transaction_is_atomic_in_each_group(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    pairs = [shards.key_on(group, name) for group in range(3) for name in "ab"]

    def play(_):
        with shards.connect() as wire:
            for reply in wire.pipeline(increments(pairs) * 100)[7::8]:
                counts = decode(reply)
                assert counts[::2] == counts[1::2]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(play, range(4)))
    assert redis.Redis(port=shards.port).mget(pairs) == [b"400"] * 6
    assert all(len(server.client.client_list()) <= 4 for server in servers)


@pytest.mark.parametrize("setting, cause", [("maxmemory", b"OOM"),
                                            ("min-replicas-to-write", b"NOREPLICAS")])
def test_nothing_runs_if_one_group_refuses_to_queue(shards, servers, keys, setting, cause):
    with shards.connect() as wire:
        assert decode(wire.pipeline(increments(keys))[-1]) == [1, 1, 1]
        servers[1].client.config_set(setting, 1)
        for watch in [], [("WATCH", keys[0])], [("WATCH", keys[1])]:
            reply = wire.pipeline(watch + increments(keys))[-1]
            assert reply.startswith(b"-EXECABORT") and cause in reply
        assert wire.call("MGET", *keys) == encode(1, 1, 1)


def test_nothing_runs_if_one_group_is_down(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 300)
    keys = [shards.key_on(group) for group in range(3)]
    servers[2].process.kill()
    with shards.connect() as wire:
        for _ in range(2):
            reply = wire.pipeline(increments(keys))[-1]
            assert reply.startswith(b"-EXECABORT") and servers[2].address.encode() in reply
        assert decode(wire.pipeline(increments(keys[:2]))[-1]) == [1, 1]


def test_a_group_that_fails_late_fails_its_own_commands_only(shards, servers, keys):
    servers[2].client.client_pause(60000, all=False)
    with shards.connect() as wire:
        wire.call("WATCH", keys[2])
        wire.send(b"".join(encode(*command) for command in increments(keys)))
        wait_for(lambda: servers[2].client.info()["blocked_clients"], "the watched group's batch")
        servers[0].client.config_set("maxmemory", 1)
        servers[2].client.client_unpause()
        first, *others = decode([wire.reply() for _ in range(5)][-1])
    assert first.startswith(b"OOM") and others == [1, 1]


def test_the_watched_group_decides_for_all(shards, keys):
    with shards.connect() as wire, shards.connect() as other:
        for written in keys[0], keys[1]:
            assert wire.call("WATCH", keys[0]) == OK
            other.call("SET", written, 10)
            reply = wire.pipeline(increments(keys[1:]))[-1]
            assert reply == (ABORTED if written == keys[0] else b"*2\r\n:11\r\n:1\r\n")


def test_check_and_set_loses_no_update(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    client = redis.Redis(port=shards.port)

    def add_one(pipeline):
        value = int(pipeline.get("balance") or 0)
        pipeline.multi()
        pipeline.set("balance", value + 1).rpush("ledger", value)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: client.transaction(add_one, "balance"), range(120)))
    assert sorted(map(int, client.lrange("ledger", 0, -1))) == list(range(120))


def test_a_watch_that_ends_leaves_nothing_for_the_next_client(shards, servers):
    server = servers[shards.group_of("a")]
    with shards.connect() as wire:
        for ending in split("UNWATCH; RESET; QUIT"):
            with shards.connect() as earlier:
                earlier.pipeline([("WATCH", "a"), ending])
            wire.call("SET", "a", 1)
            assert wire.pipeline(split("WATCH {a}b; MULTI; EXEC"))[-1] == b"*0\r\n"
    assert len(server.client.client_list()) <= 5


@pytest.mark.parametrize("event", ["connection lost", "slot moved", "protocol changed"])
def test_exec_aborts_when_the_watch_cannot_be_vouched_for(shards, servers, keys, event):
    with shards.connect() as wire:
        wire.call("WATCH", keys[0])
        if event == "connection lost":
            watcher, = (row for row in servers[0].client.client_list() if row["cmd"] == "watch")
            servers[0].client.client_kill_filter(_id=watcher["id"])
            wire.call("GET", keys[0])
        elif event == "slot moved":
            shards.give_all_slots_to(1)
        else:
            wire.call("HELLO", 3)
        assert decode(wire.pipeline(increments(keys))[-1]) is None
        assert decode(wire.pipeline(increments(keys))[-1]) == [1, 1, 1]


def test_a_transaction_pipelined_behind_a_refused_watch_does_not_run(shards, keys):
    with shards.connect() as wire:
        refusal, *_, reply = wire.pipeline([("WATCH", *keys)] + increments(keys))
        assert refusal.startswith(b"-CROSSSLOT") and reply == ABORTED
        assert wire.call("WATCH", *keys) == refusal
        assert decode(wire.pipeline(increments(keys))[-1]) == [1, 1, 1]


def test_line_breaks_in_a_scripts_error_reach_no_other_client(shards):
    with shards.connect() as wire, shards.connect() as other:
        for text in "a\r\n+b\r\n+c", "a\r\nb":
            wire.send(encode("MULTI") + encode("EVAL", "error(ARGV[1])", 1, "k", text)
                      + encode("EXEC"))
            assert other.pipeline([("INCRBY", "k", 0)] * 50) == [b":0\r\n"] * 50
            assert [wire.reply() for _ in range(3)][:2] == [OK, QUEUED]
            assert decode(wire.pipeline(split("MULTI; EVAL return(7) 1 k; EXEC"))[-1]) == [7]


def test_a_transaction_whose_client_has_gone_runs_whole(shards, keys):
    with shards.connect() as wire:
        for count in range(1, 21):
            with shards.connect() as hasty:
                hasty.pipeline([("WATCH", keys[0])] + increments(keys)[:-1])
                hasty.send(encode("EXEC"))
            wait_for(lambda: wire.call("MGET", *keys) == encode(*[count] * 3), "all three groups")


def test_a_transaction_has_a_size_limit(start_shards, servers):
    shards = start_shards(servers, "--max-request-size", "100kb")
    with shards.connect() as wire:
        replies = wire.pipeline([("MULTI",), *[("APPEND", "a", "x" * 30000)] * 5, ("EXEC",)])
        assert b"max-request-size" in replies[4] and replies[-1].startswith(b"-EXECABORT")
        assert wire.call("EXISTS", "a") == b":0\r\n"


def test_large_transactions_get_the_replies_of_one_redis(shards, start_redis):
    value = "v" * 300000
    assert_same_replies(shards, start_redis(), [
        ("MULTI",), *(("INCR", f"k{number % 97}") for number in range(20000)),
        *(command for name in "abc" for command in (("SET", name, value), ("GET", name))),
        ("EXEC",)])
    with shards.connect() as wire:
        assert wire.call("GET", "c") == string(value)
