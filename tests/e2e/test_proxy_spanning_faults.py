"""Commands across slots that meet a fault, or another client, between two of their steps."""
import contextlib
import random
import re
import socket
import struct

import pytest

from support.gate import Gate
from support.waiting import wait_for
from support.wire import decode, encode

OK, NO_KEY = b"+OK\r\n", b"-ERR no such key\r\n"


class Rig:
    """A source on one server and a destination on another, each behind a gate."""

    def __init__(self, shards, servers, gates):
        self.shards, self.servers, self.wire = shards, servers, shards.connect()
        self.source, self.destination = shards.key_on(0), shards.key_on(1)
        self.here, self.there = servers[0].client, servers[1].client
        self.near_gate, self.far_gate = gates[:2]

    def stop_at(self, gate, step, command, *arguments):
        """Sends the command from the source to the destination, and holds up one of its steps."""
        stop = gate.stop_next(step)
        self.wire.send(encode(command, self.source, self.destination, *arguments))
        stop.wait()
        return stop

    def keys(self):
        return {key.decode() for server in self.servers for key in server.client.keys()}


def corrupt(arguments):
    return [*arguments[:3], b"not a payload", *arguments[4:]]


@pytest.fixture
def rig(start_shards, servers, ports):
    with contextlib.ExitStack() as stack:
        gates = [stack.enter_context(Gate(ports.take(), server)) for server in servers]
        made = Rig(start_shards(gates, "--server-timeout-ms", 60000, "--max-fetch-size", "128kb"),
                   servers, gates)
        with made.wire:
            yield made


@pytest.mark.parametrize("command, done", [("RENAME", OK), ("RENAMENX", b":1\r\n")])
@pytest.mark.parametrize("write, value, deadline", [("INCRBY", b"4102444800124", -1),
                                                    ("PEXPIREAT", b"1", 4102444800123)])
def test_a_write_to_the_source_during_a_rename_is_kept(rig, command, done, write, value, deadline):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.far_gate, "RESTORE", command)
    rig.here.execute_command(write, rig.source, 4102444800123)
    stop.release()
    assert rig.wire.reply() == done
    assert rig.there.get(rig.destination) == value
    assert rig.there.execute_command("PEXPIRETIME", rig.destination) == deadline
    assert rig.keys() == {rig.destination}


def test_what_is_popped_during_a_transfer_is_not_delivered_twice(rig):
    for call, step, reply in ((["RENAME"], "RESTORE", NO_KEY), (["SMOVE", 1], "SADD", b":0\r\n")):
        rig.here.sadd(rig.source, 1)
        stop = rig.stop_at(rig.far_gate, step, *call)
        assert rig.here.spop(rig.source) == b"1"
        stop.release()
        assert rig.wire.reply() == reply
        assert rig.keys() == set()


def test_a_copy_is_not_taken_back_once_the_claim_has_lapsed(rig):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    rig.here.flushall()
    stop.release()
    assert b"the destination holds an older copy" in rig.wire.reply()
    assert rig.keys() == {rig.destination}


@pytest.mark.parametrize("call, gate, step, state, copied", [
    (["RENAME"], "far_gate", "RESTORE", b"the source is unchanged", False),
    (["RENAME"], "near_gate", "DEL", b"the destination holds a copy", True),
    (["SMOVE", 1], "far_gate", "SADD", b"the source has the member", False),
    (["SMOVE", 1], "near_gate", "SREM", b"the destination has the member", True)])
def test_a_lost_connection_leaves_the_source_and_says_so(rig, call, gate, step, state, copied):
    rig.here.sadd(rig.source, 1)
    rig.stop_at(getattr(rig, gate), step, *call).cut()
    reply = rig.wire.reply()
    assert reply.startswith(b"-ERR lost the connection") and state in reply
    assert rig.keys() == ({rig.source, rig.destination} if copied else {rig.source})


def test_the_source_is_put_back_if_its_latest_value_cannot_be_written(rig):
    rig.here.set(rig.source, 1)
    first = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    rig.here.incr(rig.source)
    second = rig.far_gate.stop_next("EVAL")
    first.release()
    second.wait()
    second.cut()
    assert b"the source is in place" in rig.wire.reply()
    assert (rig.here.get(rig.source), rig.there.get(rig.destination)) == (b"2", b"1")
    assert rig.keys() == {rig.source, rig.destination}


MANY = [f"member{number}" for number in range(600)]
PAIRS = [word for pair in enumerate(MANY) for word in pair]
# What makes a value, a write to the source, and a write to the destination that keeps its size.
VALUES = {
    "string": ([("SET", 1)], ("INCR",), [("SET", 7)]),
    "deadline": ([("SET", 1), ("EXPIRE", 900)], ("INCR",), [("PERSIST",)]),
    "list": ([("RPUSH", *MANY)], ("RPUSH", "new"), [("LSET", 0, "other")]),
    "set": ([("SADD", *range(300), *MANY)], ("SADD", "new"), [("SREM", 1), ("SADD", "other")]),
    "hash": ([("HSET", *PAIRS)], ("HSET", "new", 1), [("HSET", 5, "other")]),
    "shrunk": ([("ZADD", *PAIRS), ("ZPOPMIN", 590)], ("ZADD", 1, "new"), [("ZPOPMIN",)]),
    "stream": ([("XADD", "1-1", "f", 1)], ("XADD", "2-1", "f", 1), [("XADD", "3-1", "f", 1)]),
}


def apply(client, key, *commands):
    for name, *arguments in commands:
        client.execute_command(name, key, *arguments)


def value_of(client, key):
    readers = {b"set": client.smembers, b"hash": client.hgetall,
               b"zset": lambda name: client.zrange(name, 0, -1, withscores=True)}
    return (readers.get(client.type(key), client.dump)(key),
            client.execute_command("PEXPIRETIME", key))


@pytest.mark.parametrize("is_changed", (False, True))
@pytest.mark.parametrize("is_removed", (False, True))
def test_a_copy_is_revised_only_if_nobody_has_changed_it(rig, is_changed, is_removed):
    for kind, (making, near_write, far_writes) in VALUES.items():
        rig.wire.call("FLUSHALL")
        apply(rig.here, rig.source, *making)
        stop = rig.stop_at(rig.near_gate, "DEL", "RENAMENX")
        apply(rig.here, rig.source, ("DEL",) if is_removed else near_write)
        apply(rig.there, rig.destination, *far_writes * is_changed)
        near, far = value_of(rig.here, rig.source), value_of(rig.there, rig.destination)
        stop.release()
        reply = rig.wire.reply()
        if is_changed:
            assert reply.startswith(b"-ERR") and b"the destination keeps" in reply, kind
            assert value_of(rig.here, rig.source) == near, kind
            assert value_of(rig.there, rig.destination) == far, kind
        else:
            assert reply == (NO_KEY if is_removed else b":1\r\n"), kind
            assert value_of(rig.there, rig.destination) == near, kind
            assert rig.source not in rig.keys(), kind
        assert rig.keys() <= {rig.source, rig.destination}, kind


def test_a_copy_that_expired_is_replaced_by_a_source_that_did_not(rig):
    rig.here.set(rig.source, 1, px=1000)
    stop = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    rig.here.set(rig.source, 2, px=900000)
    second = rig.far_gate.stop_next("EVAL")
    stop.release()
    second.wait()
    wait_for(lambda: not rig.there.exists(rig.destination), "the copy to expire")
    second.release()
    assert rig.wire.reply() == OK
    assert rig.there.get(rig.destination) == b"2"


def test_a_value_that_fits_under_neither_name_is_kept_under_a_third(rig):
    rig.here.rpush(rig.source, "first")
    stop = rig.stop_at(rig.near_gate, "DEL", "RENAME")
    rig.here.rpush(rig.source, "second")
    second = rig.far_gate.stop_next("EVAL")
    stop.release()
    second.wait()
    rig.there.rpush(rig.destination, "far")
    rig.here.rpush(rig.source, "anew")
    second.release()
    rescued = re.search(rb"its former value is in (\S+),", rig.wire.reply())[1]
    assert decode(rig.wire.call("KEYS", "*rescued*")) == [rescued]
    assert [decode(rig.wire.call("LRANGE", key, 0, -1))
            for key in (rig.source, rig.destination, rescued)] == [
        [b"anew"], [b"first", b"far"], [b"first", b"second"]]


@pytest.mark.parametrize("step, other_size", [("SMEMBERS", 3), ("SMISMEMBER", 400)])
def test_an_input_that_changes_its_type_is_read_again(rig, step, other_size):
    rig.here.sadd(rig.source, *range(other_size))
    rig.there.sadd(rig.destination, 1, 2)
    stop = rig.near_gate.stop_next(step)
    rig.wire.send(encode("ZINTER", 2, rig.source, rig.destination, "WITHSCORES"))
    stop.wait()
    rig.here.delete(rig.source)
    rig.here.zadd(rig.source, {2: 5})
    stop.release()
    assert decode(rig.wire.reply()) == [b"2", b"6"]


@pytest.mark.parametrize("fault, reply", [
    (lambda stop: stop.release(lambda _: ["PING"]), b"-ERR a server gave"),
    (lambda stop: stop.release(lambda _: ["COMMAND", "INFO", "get"]), b"-ERR a server gave"),
    (lambda stop: stop.cut(), encode(1)),
    (lambda stop: stop.cut_twice(), b"-ERR lost the connection")],
    ids=["odd", "nested", "cut", "cut twice"])
def test_an_input_that_cannot_be_read_is_not_taken_for_empty(rig, fault, reply):
    rig.here.sadd(rig.source, 1)
    fault(rig.stop_at(rig.near_gate, "SMEMBERS", "SUNION"))
    assert rig.wire.reply().startswith(reply)


def test_a_rename_is_finished_for_a_client_that_has_gone(rig):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.near_gate, "DUMP", "RENAME")
    rig.wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    rig.wire.close()
    stop.release()
    wait_for(lambda: rig.keys() == {rig.destination}, "the rename to end")


@pytest.mark.parametrize("fault, error", [
    (lambda stop, _: stop.release(corrupt), b"-ERR DUMP payload"),
    (lambda stop, name: stop.cut_twice() if name == "LCS" else stop.cut(),
     b"-ERR lost the connection")], ids=["refused", "cut"])
def test_a_failed_restore_stores_nothing(rig, fault, error):
    source, destination = rig.source, rig.destination
    rig.there.set(destination, "kept")
    for write, call in [(("SADD", 1), ("SUNIONSTORE", destination, source)),
                        (("SADD", 1), ("ZINTERSTORE", destination, 1, source)),
                        (("SET", 1), ("BITOP", "NOT", destination, source)),
                        (("SET", 1), ("LCS", destination, source)),
                        (("SADD", 1), ("SORT", source, "STORE", destination)),
                        (("SADD", 1), ("RENAME", source, destination))]:
        rig.here.delete(source)
        rig.here.execute_command(write[0], source, write[1])
        stop = rig.far_gate.stop_next("RESTORE")
        rig.wire.send(encode(*call))
        stop.wait()
        fault(stop, call[0])
        assert rig.wire.reply().startswith(error), call
        assert rig.there.get(destination) == b"kept" and rig.keys() == {source, destination}, call


def test_a_key_that_grows_after_it_was_measured_meets_the_limit(rig):
    for call in (("RENAME", rig.source, rig.destination),
                 ("BITOP", "NOT", rig.destination, rig.source)):
        rig.here.set(rig.source, "small")
        stop = rig.near_gate.stop_next("DUMP")
        rig.wire.send(encode(*call))
        stop.wait()
        rig.here.set(rig.source, random.Random(1).randbytes(200000))
        stop.release()
        assert b"max-fetch-size" in rig.wire.reply()
        assert rig.keys() == {rig.source}


def test_a_set_that_grows_after_it_was_measured_meets_the_limit(rig):
    rig.here.sadd(rig.source, "small")
    stop = rig.stop_at(rig.near_gate, "SMEMBERS", "SUNION")
    rig.here.sadd(rig.source, "x" * 200000)
    stop.release()
    assert b"max-fetch-size" in rig.wire.reply()


def test_the_claims_of_a_dead_proxy_expire(rig, start_shards, servers):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    rig.shards.process.kill()
    stop.cut()
    claims = [(client, key) for client in (rig.here, rig.there)
              for key in client.keys("*:keyway-scratch:*")]
    assert [rig.shards.group_of(key) for _, key in claims] == [0, 1]
    with start_shards(servers).connect() as wire:
        for client, key in claims:
            assert client.pttl(key) > 0
            client.pexpire(key, 100)
        assert wire.call("RENAME", rig.source, rig.destination) == OK
    assert rig.keys() == {rig.destination}


def test_a_proxy_stops_while_a_command_waits_for_its_turn(rig, start_shards, servers):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    rival = start_shards(servers, "--drain-timeout-ms", 100)
    with rival.connect() as wire:
        wire.send(encode("RENAME", rig.source, rig.destination))
        wait_for(lambda: rig.there.info("commandstats")["cmdstat_set"]["calls"] > 10, "retries")
        assert rival.process.stop() == 0
    stop.release()
    assert rig.wire.reply() == OK
    assert rig.keys() == {rig.destination}


def test_claims_are_not_listed_among_the_keys(rig, start_shards, servers):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.far_gate, "RESTORE", "RENAME")
    with start_shards(servers).connect() as wire:
        assert len(rig.keys()) == 3
        assert decode(wire.call("KEYS", "*")) == [rig.source.encode()]
    stop.release()
    assert rig.wire.reply() == OK
