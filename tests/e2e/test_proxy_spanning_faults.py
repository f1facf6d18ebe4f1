"""Commands across slots that meet a fault, or another client, between two of their steps."""
import contextlib
import random
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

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
        return keys_of(self.servers)


def keys_of(servers):
    return {key.decode() for server in servers for key in server.client.keys()}


def corrupt(arguments):
    return [*arguments[:3], b"not a payload", *arguments[4:]]


@pytest.fixture
def rig(start_shards, servers, ports):
    with contextlib.ExitStack() as stack:
        gates = [stack.enter_context(Gate(ports.take(), server)) for server in servers]
        made = Rig(start_shards(gates, "--server-timeout-ms", 60000, "--max-fetch-size", "4kb"),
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
    second = rig.far_gate.stop_next("RESTORE")
    first.release()
    second.wait()
    second.cut()
    assert b"the source is in place" in rig.wire.reply()
    assert (rig.here.get(rig.source), rig.there.get(rig.destination)) == (b"2", b"1")
    assert rig.keys() == {rig.source, rig.destination}


def test_a_rename_is_finished_for_a_client_that_has_gone(rig):
    rig.here.set(rig.source, 1)
    stop = rig.stop_at(rig.near_gate, "DUMP", "RENAME")
    rig.wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    rig.wire.close()
    stop.release()
    wait_for(lambda: rig.keys() == {rig.destination}, "the rename to end")


@pytest.mark.parametrize("fault, error", [
    (lambda stop: stop.release(corrupt), b"-ERR DUMP payload"),
    (lambda stop: stop.cut(), b"-ERR lost the connection")], ids=["refused", "cut"])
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
        fault(stop)
        assert rig.wire.reply().startswith(error), call
        assert rig.there.get(destination) == b"kept" and rig.keys() == {source, destination}, call


def test_a_key_that_grows_after_it_was_measured_meets_the_limit(rig):
    for call in (("RENAME", rig.source, rig.destination),
                 ("BITOP", "NOT", rig.destination, rig.source)):
        rig.here.set(rig.source, "small")
        stop = rig.near_gate.stop_next("DUMP")
        rig.wire.send(encode(*call))
        stop.wait()
        rig.here.set(rig.source, random.Random(1).randbytes(8192))
        stop.release()
        assert b"max-fetch-size" in rig.wire.reply()
        assert rig.keys() == {rig.source}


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


@pytest.fixture
def race(start_shards, servers):
    """Sends each call on a connection of its own, through two proxies, and gives the replies."""
    proxies = [start_shards(servers), start_shards(servers)]
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(proxies[number % 2].connect()) for number in range(4)]

        def run(*calls):
            for wire, call in zip(wires, calls):
                wire.send(encode(*call))
            return [wire.reply() for wire, _ in zip(wires, calls)]
        run.wires = wires
        yield run


@pytest.mark.parametrize("targets", ("bcde", "bbbb"))
@pytest.mark.parametrize("call, won, lost", [(["RENAME"], OK, NO_KEY),
                                             (["SMOVE", 1], b":1\r\n", b":0\r\n")])
def test_of_rivals_for_one_source_exactly_one_wins(race, servers, targets, call, won, lost):
    for _ in range(25):
        race(("FLUSHALL",))
        race(("SADD", "a", 1))
        replies = race(*[(call[0], "a", target, *call[1:]) for target in targets])
        assert sorted(replies) == sorted([won, lost, lost, lost])
        assert keys_of(servers) == {targets[replies.index(won)]}


@pytest.mark.parametrize("call", (["RENAME"], ["SMOVE", 1]))
def test_transfers_in_opposite_directions_leave_one_key(race, servers, call):
    for _ in range(25):
        race(("SADD", "a", 1), ("SADD", "b", 1))
        race((call[0], "a", "b", *call[1:]), (call[0], "b", "a", *call[1:]))
        assert keys_of(servers) in ({"a"}, {"b"})


def test_renames_that_grab_a_counter_lose_and_repeat_no_increment(race, servers):
    def grab(wire, name):
        reply = wire.call("RENAME", "counter", name)
        assert reply in (OK, NO_KEY)
        return int(decode(wire.call("GETDEL", name))) if reply == OK else 0

    def keep_grabbing(wire, name):
        total = 0
        while not counting.done():
            total += grab(wire, name)
        return total + grab(wire, name)

    with ThreadPoolExecutor(4) as pool:
        counting = pool.submit(lambda: [race.wires[0].call("INCR", "counter") for _ in range(1500)])
        assert sum(pool.map(keep_grabbing, race.wires[1:], "bcd")) == 1500
    assert keys_of(servers) == set()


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
