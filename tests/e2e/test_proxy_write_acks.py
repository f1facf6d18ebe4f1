"""write-acks replica, with a list of replicas in sync that the test keeps by hand."""
import contextlib

import pytest

from support.dashboards import calls
from support.failover import KEY, OTHER_KEY
from support.waiting import wait_for
from support.wire import decode, encode, string

OK = b"+OK\r\n"
MAY_HAVE_RUN = b"may have run"
PATIENT = ("--server-timeout-ms", 60000)


def protected(hand_failover, *flags, **keywords):
    rig = hand_failover(*flags, **keywords)
    rig.list_in_sync(*rig.servers[1:])
    return rig


def write_in_vain(rig, wire):
    """Returns once the master has run a write whose reply does not come."""
    before = rig.master.client.get(KEY)
    wire.send(encode("INCR", KEY))
    wait_for(lambda: rig.master.client.get(KEY) != before, "the write to run")
    assert wire.is_silent()


def test_every_kind_of_write_waits_for_the_replica_and_no_read_does(hand_failover):
    rig = protected(hand_failover, *PATIENT)
    cases = [  # what comes first, the write, and its reply
        ([], ("INCR", "{b}1"), 1),
        ([], ("MSET", "{b}2", 1, "{a}2", 1), b"OK"),
        ([], ("EVAL", "return redis.call('incr', KEYS[1])", 1, "{b}3"), 1),
        ([], ("EVAL", "redis.call('incr', KEYS[1]) return {err='NO so'}", 1, "{b}4"), b"NO so"),
        ([("MULTI",), ("INCR", "{b}5")], ("EXEC",), [1]),
        ([("WATCH", "{b}6"), ("MULTI",), ("INCR", "{b}6")], ("EXEC",), [1]),
        ([("MULTI",), ("EVAL", "return redis.call('incr', KEYS[1])", 1, "{b}7")], ("EXEC",), [1]),
        ([("RPUSH", "{b}8", "x")], ("BLPOP", "{b}8", 0), [b"{b}8", b"x"]),
        ([("SADD", "{a}9", "x")], ("SUNIONSTORE", "{b}9", "{a}9"), 1),
        ([("SET", "{a}10", "x")], ("RENAME", "{a}10", "{b}10"), b"OK"),
        ([("SET", "{b}11", "x" * 2**21)], ("GETDEL", "{b}11"), b"x" * 2**21),
    ]
    with contextlib.ExitStack() as stack:
        reader, popper, *wires = [stack.enter_context(rig.connect()) for _ in range(len(cases) + 2)]
        for wire, (preparation, _, _) in zip(wires, cases):
            wire.pipeline(preparation)
        popper.send(encode("BLPOP", "{b}list", 0))
        wait_for(lambda: any(row["cmd"] == "blpop" for row in rig.master.client.client_list()),
                 "the pop to wait")
        rig.servers[1].process.freeze()
        rig.master.client.rpush("{b}list", "item")
        for wire, (_, write, _) in zip(wires, cases):
            rig.send(wire, write)
        assert reader.call("GET", "{b}1") == string(1)
        assert reader.call("INCR", OTHER_KEY) == b":1\r\n"
        assert reader.call("LPUSH", "{b}1", "x").startswith(b"-WRONGTYPE")
        assert popper.is_silent(0.3) and all(wire.is_silent(0) for wire in wires)
        assert rig.other.client.exists("{a}10")
        rig.servers[1].process.thaw()
        assert [decode(wire.reply()) for wire in wires] == [reply for _, _, reply in cases]
        assert popper.reply() == encode("{b}list", "item")


def test_a_pipeline_shares_its_waits(hand_failover):
    rig = protected(hand_failover)
    before = calls(rig.master, "wait")
    with rig.connect() as wire:
        replies = wire.pipeline([("INCR", KEY), ("GET", KEY)] * 2500)
    assert list(map(int, map(decode, replies))) == [n for n in range(1, 2501) for _ in range(2)]
    assert rig.servers[1].client.get(KEY) == b"2500"
    assert 0 < calls(rig.master, "wait") - before < 250


def test_a_reply_obeys_the_list_that_is_in_force_when_it_leaves(hand_failover):
    rig = hand_failover(*PATIENT, replicas=2)
    master, first, second = rig.servers
    with rig.connect() as wire:
        first.process.freeze()
        second.process.freeze()
        master.process.freeze()
        rig.send(wire, ("INCR", KEY))
        rig.list_in_sync(first)
        master.process.thaw()
        wait_for(lambda: master.client.get(KEY), "the write to run")
        assert wire.is_silent()
        rig.list_in_sync(first, second)
        first.process.thaw()
        assert wire.is_silent(0.3)
        rig.list_in_sync(first)
        assert wire.reply() == b":1\r\n"

        first.process.freeze()
        write_in_vain(rig, wire)
        rig.list_in_sync()
        assert wire.reply() == b":2\r\n"
        assert wire.call("INCR", KEY) == b":3\r\n"


def test_the_wait_ends_in_an_error_that_names_the_cause(hand_failover):
    rig = protected(hand_failover, "--server-timeout-ms", 300, settings={"down-after-ms": "100"})
    with rig.connect() as wire:
        rig.servers[1].process.freeze()
        error = wire.call("INCR", KEY)
        assert MAY_HAVE_RUN in error and b"write-acks" in error and b"not confirmed" in error
        rig.servers[1].process.thaw()
        assert wire.call("INCR", KEY) == b":2\r\n"


@pytest.mark.parametrize("change", ["replaced", "demoted", "disconnected"])
def test_a_waiting_reply_fails_when_its_master_changes(hand_failover, change):
    rig = protected(hand_failover, *PATIENT)
    master, replica = rig.servers
    with rig.connect() as wire, rig.connect() as popper:
        popper.send(encode("BLPOP", "{b}list", 0))
        wait_for(lambda: any(row["cmd"] == "blpop" for row in master.client.client_list()),
                 "the pop to wait")
        replica.client.execute_command("REPLICAOF", "127.0.0.1", 0)
        master.client.rpush("{b}list", "item")
        write_in_vain(rig, wire)
        if change == "replaced":
            rig.fail_over()
        elif change == "demoted":
            master.client.execute_command("REPLICAOF", "127.0.0.1", 0)
        else:
            master.client.client_kill_filter(_type="normal")
        assert MAY_HAVE_RUN in wire.reply() and MAY_HAVE_RUN in popper.reply()


def test_a_reply_outlasts_the_connection_that_only_carries_its_wait(hand_failover):
    rig = protected(hand_failover, *PATIENT)
    with rig.connect() as wire:
        rig.servers[1].process.freeze()
        write_in_vain(rig, wire)
        [aide] = [row for row in rig.master.client.client_list()
                  if row["cmd"] == "wait" and row["name"].startswith("keyway-proxy:")]
        rig.master.client.client_kill_filter(_id=aide["id"])
        assert wire.is_silent()
        rig.servers[1].process.thaw()
        assert wire.reply() == b":1\r\n"


def test_a_hold_is_not_acknowledged_while_replies_wait_and_costs_no_item(hand_failover):
    rig = protected(hand_failover, *PATIENT)
    with rig.connect() as wire, rig.connect() as popper:
        popper.send(encode("BLPOP", "{b}list", 0))
        wait_for(lambda: any(row["cmd"] == "blpop" for row in rig.master.client.client_list()),
                 "the pop to wait")
        rig.servers[1].process.freeze()
        rig.master.client.rpush("{b}list", "item")
        write_in_vain(rig, wire)
        rig.step("holding", wait=False)
        assert popper.is_silent() and not rig.has_applied_epoch(rig.proxy)
        rig.servers[1].process.thaw()
        assert wire.reply() == b":1\r\n" and popper.reply() == encode("{b}list", "item")


def test_min_replicas_to_write_is_spread_and_its_error_is_passed_on(hand_failover):
    rig = protected(hand_failover)
    with rig.connect() as wire:
        assert wire.call("CONFIG", "SET", "min-replicas-to-write", 1,
                         "min-replicas-max-lag", 30) == OK
        assert wire.call("INCR", OTHER_KEY).startswith(b"-NOREPLICAS")
        wait_for(lambda: wire.call("INCR", KEY) == b":1\r\n", "the replica to count as good")
