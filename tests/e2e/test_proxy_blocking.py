"""Commands that wait: pops, stream reads and WAIT."""
import contextlib
import socket
import struct

import pytest

from support.reference import OK, split
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string

TIMED_OUT = b"*-1\r\n"


def wait_until_blocked(servers, count):
    wait_for(lambda: sum(server.client.info()["blocked_clients"] for server in servers) == count,
             f"{count} blocked clients")


@pytest.mark.parametrize("waiting, waking, expected", [
    ("BLPOP {q}a {q}b 0", "RPUSH {q}b x", [b"{q}b", b"x"]),
    ("BLMOVE {q}a {q}b LEFT RIGHT 0", "RPUSH {q}a x", b"x"),
    ("BLMPOP 0 1 q LEFT COUNT 2", "RPUSH q x y z", [b"q", [b"x", b"y"]]),
    ("BZPOPMIN q 0", "ZADD q 1.5 x", [b"q", b"x", b"1.5"]),
    ("XREAD BLOCK 0 STREAMS s $", "XADD s 1-1 f v", [[b"s", [[b"1-1", [b"f", b"v"]]]]]),
    ("XREADGROUP GROUP g c BLOCK 0 STREAMS s >", "XADD s 1-1 f v",
     [[b"s", [[b"1-1", [b"f", b"v"]]]]]),
])
def test_a_wait_keeps_its_place_and_delays_nobody(shards, servers, waiting, waking, expected):
    with shards.connect() as wire, shards.connect() as other:
        other.call("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
        wire.send(encode("INCR", "n") + encode(*waiting.split()) + encode("INCR", "n"))
        assert wire.reply() == b":1\r\n"
        wait_until_blocked(servers, 1)
        assert other.call("GET", "n") == string(1)
        other.call(*waking.split())
        assert [decode(wire.reply()), wire.reply()] == [expected, b":2\r\n"]


def test_a_wait_outlasts_the_server_timeout(start_shards, servers):
    with start_shards(servers, "--server-timeout-ms", 300).connect() as wire:
        assert wire.pipeline(split("BLPOP q 1; WAIT 1 700")) == [TIMED_OUT, b":0\r\n"]


def test_waiting_clients_are_served_in_the_order_in_which_they_came(shards, servers):
    with contextlib.ExitStack() as stack:
        *wires, producer = [stack.enter_context(shards.connect()) for _ in range(9)]
        for count, wire in enumerate(wires, 1):
            wire.send(encode("BLPOP", "q", 0))
            wait_until_blocked(servers, count)
        producer.call("RPUSH", "q", *range(8))
        assert [wire.reply() for wire in wires] == [encode("q", item) for item in range(8)]


@pytest.mark.parametrize("leaving", ["close", "reset", "shutdown", "close behind more input"])
def test_a_client_that_leaves_takes_no_later_item(shards, servers, leaving):
    with shards.connect() as wire, shards.connect() as producer:
        wire.send(encode("BLPOP", "q", 0) + encode("SET", "later", 1))
        wait_until_blocked(servers, 1)
        if leaving == "close behind more input":
            wire.send(encode("SET", "later", "x" * 5_000_000))
        if leaving == "reset":
            wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if leaving == "shutdown":
            wire.socket.shutdown(socket.SHUT_WR)
            assert wire.rest() == b""
        wire.close()
        wait_until_blocked(servers, 0)
        assert producer.pipeline(split("RPUSH q x; LLEN q; EXISTS later")) == [
            b":1\r\n", b":1\r\n", b":0\r\n"]


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("waiting, pushing, reading", [split(script) for script in [
    "BLPOP {q} 0; RPUSH {q} a b; LRANGE {q} 0 -1", "BRPOP {q} 0; RPUSH {q} a b; LRANGE {q} 0 -1",
    "BLMPOP 0 2 {q}x {q} RIGHT COUNT 2; RPUSH {q} a b c; LRANGE {q} 0 -1",
    "BLMOVE {q} {q}x LEFT RIGHT 0; RPUSH {q} a b; LRANGE {q} 0 -1",
    "BRPOPLPUSH {q} {q}x 0; RPUSH {q} a b; LRANGE {q} 0 -1",
    "BZPOPMAX {q} 0; ZADD {q} 0.1 a inf b; ZRANGE {q} 0 -1 WITHSCORES",
    "BZMPOP 0 1 {q} MIN COUNT 2; ZADD {q} 0.1 a 2 b 3 c; ZRANGE {q} 0 -1 WITHSCORES"]])
def test_an_item_that_comes_just_as_its_client_leaves_is_put_back(
        start_shards, start_redis, protocol, waiting, pushing, reading):
    server = start_redis()
    shards = start_shards([server])
    with shards.connect() as wire, Wire(server.port) as direct:
        expected = direct.pipeline([pushing, reading, ("FLUSHALL",)])[1]
        wire.call("HELLO", protocol)
        wire.send(encode(*waiting))
        wait_until_blocked([server], 1)
        shards.process.freeze()
        wire.close()
        assert direct.pipeline([pushing, reading])[1] != expected
        shards.process.thaw()
        wait_for(lambda: direct.call(*reading) == expected, "the item to be put back")
        assert direct.call("DBSIZE") == b":1\r\n"


def test_a_stream_read_misses_nothing_when_its_slot_moves(shards, servers):
    key = shards.key_on(0)
    with shards.connect() as wire:
        for server in servers[:2]:
            server.client.xadd(key, {"f": "old"}, id="1-1")
        wire.send(encode("XREAD", "BLOCK", 0, "STREAMS", key, "$"))
        wait_until_blocked(servers, 1)
        servers[1].client.xadd(key, {"f": "new"}, id="2-1")
        shards.give_all_slots_to(1)
        assert decode(wire.reply()) == [[key.encode(), [[b"2-1", [b"f", b"new"]]]]]


def test_a_client_that_has_stopped_sending_still_gets_an_item_that_is_there(shards):
    with shards.connect() as wire:
        wire.send(encode("RPUSH", "q", "x") + encode("BLPOP", "q", 0) + encode("BLPOP", "q", 0))
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.rest() == b":1\r\n" + encode("q", "x")


def test_input_behind_a_wait_has_a_limit(start_shards, servers):
    shards = start_shards(servers, "--max-request-size", "100kb")
    with shards.connect() as wire:
        wire.send(encode("BLPOP", "q", 0) + encode("PING") * 10000)
        assert wire.rest() == b""
    shards.process.wait_for_log("max-request-size")


def test_client_unblock_reaches_every_worker_and_loses_no_item(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    with shards.connect() as wire, shards.connect() as other:
        number = decode(wire.call("CLIENT", "ID"))
        assert other.call("CLIENT", "UNBLOCK", number) == b":0\r\n"
        for command, reason, expected in [
                ("BLPOP q 0", [], TIMED_OUT), ("WAIT 1 0", ["TIMEOUT"], b":0\r\n"),
                ("BLPOP q 0", ["error"], b"-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n")]:
            wire.send(encode(*command.split()))
            wait_for(lambda: other.call("CLIENT", "UNBLOCK", number, *reason) == b":1\r\n", command)
            assert wire.reply() == expected
        for _ in range(200):
            wire.send(encode("BLPOP", "q", 0))
            unblocked, _ = other.pipeline([("CLIENT", "UNBLOCK", number), ("RPUSH", "q", "x")])
            timed_out = wire.reply() == TIMED_OUT
            assert timed_out == decode(unblocked) == decode(other.call("DEL", "q"))


def test_consumers_pop_from_a_server_that_is_out_of_memory(shards, servers):
    with shards.connect() as wire:
        wire.call("RPUSH", "q", "x")
        servers[shards.group_of("q")].client.config_set("maxmemory", 1)
        assert wire.call("BLPOP", "q", 0) == encode("q", "x")


def test_connections_for_waits_are_used_again(shards, servers):
    server = servers[shards.group_of("q")]
    with shards.connect() as wire, shards.connect() as producer:
        for item in range(20):
            wire.send(encode("BLPOP", "q", 0))
            wait_until_blocked([server], 1)
            producer.call("RPUSH", "q", item)
            assert wire.reply() == encode("q", item)
    assert server.client.info()["total_connections_received"] < 10
    wait_for(lambda: all(row["cmd"] != "blpop" for row in server.client.client_list()),
             "the idle connection to be closed")


def test_a_wait_follows_its_slot_with_the_time_that_it_has_left(shards, servers):
    moving, staying = shards.key_on(0), shards.key_on(1)
    with shards.connect() as wire, shards.connect() as timed, shards.connect() as unmoved:
        wire.send(encode("BLPOP", moving, 0))
        timed.send(encode("BLPOP", moving + "{" + moving + "}", 500))
        unmoved.send(encode("BLPOP", staying, 0))
        wait_until_blocked(servers, 3)
        with servers[1].client.monitor() as monitor:
            shards.give_all_slots_to(1)
            seen = (row["command"].split() for row in monitor.listen())
            left = next(float(call[2]) for call in seen if call[0] == "BLPOP" and "{" in call[1])
        assert 440 < left < 500
        wait_until_blocked(servers[1:2], 3)
        servers[1].client.rpush(moving, "x")
        assert wire.reply() == encode(moving, "x")


def test_a_wait_ends_with_an_error_when_its_server_dies(shards, servers):
    with shards.connect() as wire:
        wire.send(encode("BLPOP", "q", 0))
        wait_until_blocked(servers, 1)
        servers[shards.group_of("q")].process.kill()
        assert wire.reply().startswith(b"-ERR lost the connection")
        assert wire.call("PING") == b"+PONG\r\n"


def test_a_proxy_that_stops_ends_its_waits_as_timeouts(start_shards, servers):
    shards = start_shards(servers, "--drain-timeout-ms", 600000)
    with shards.connect() as wire, shards.connect() as subscriber:
        subscriber.call("SUBSCRIBE", "c")
        wire.send(encode("BLPOP", "q", 0))
        wait_until_blocked(servers, 1)
        shards.process.stop()
        assert wire.rest() == TIMED_OUT and subscriber.rest() == b""


def test_wait_is_about_the_clients_own_writes(start_shards, start_redis):
    masters = [start_redis("--repl-diskless-sync-delay", 0) for _ in range(2)]
    replicas = [start_redis("--replicaof", master.host, master.port) for master in masters]
    shards = start_shards(masters)
    with shards.connect() as first, shards.connect() as second:
        for group, wire in enumerate([first, second]):
            assert wire.pipeline([("SET", shards.key_on(group), 1), ("WAIT", 1, 0)]) == [
                OK, b":1\r\n"]
            assert replicas[group].client.get(shards.key_on(group)) == b"1"
        replicas[1].process.freeze()
        assert second.pipeline([("SET", shards.key_on(1), 2), ("WAIT", 1, 200)])[1] == b":0\r\n"
        assert first.pipeline([("SET", shards.key_on(0), 2), ("WAIT", 1, 0)])[1] == b":1\r\n"
        first.send(encode("SET", shards.key_on(1), 3) + encode("WAIT", 1, 0))
        wait_until_blocked(masters[1:], 1)
        replicas[1].process.thaw()
        assert [first.reply(), first.reply()] == [OK, b":1\r\n"]
        assert replicas[1].client.get(shards.key_on(1)) == b"3"
