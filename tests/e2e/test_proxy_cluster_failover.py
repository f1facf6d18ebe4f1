"""A proxy follows the failovers of a cluster's own bus, with no dashboard."""
import contextlib
import shutil

import pytest

from support import nodes
from support.fronts import NativeFront, SeededFront, close_slot, count, move_slot, open_slot
from support.ledgers import Appender, Jobs, Messages, Writer
from support.move_rig import LONG
from support.waiting import wait_for
from support.wire import decode, encode, slot_of

# One on each master, in order.
TAGS = ("b", "c", "a")
ACKS = {"write-acks": "replica"}
MAKE_UP_A_KEY = "return redis.call('INCR', 'made')"


def start(processes, ports, masters, replica, settings):
    """The first master has the replica. Only a cluster of stock nodes has no store."""
    *members, standby = nodes.form(processes, ports, masters, replica)
    if "k" not in masters + replica:
        return SeededFront(processes, ports.take(), members, settings=settings), members, standby
    front = NativeFront(processes, ports.take(), members, replicas=[standby], settings=settings)
    # It is not needed any more.
    shutil.rmtree(front.store)
    return front, members, standby


def calls(node, command):
    return count(node, "commandstats", f"cmdstat_{command}")


def all_go_on(clients):
    for client in clients:
        client.go_on()


@pytest.mark.parametrize("masters, replica", [("sss", "s"), ("kks", "k"),
                                              *[("kkk", "k"), ("sks", "k"), ("kks", "s")] * LONG])
def test_no_acknowledged_write_is_lost_as_masters_are_replaced(processes, ports, masters, replica):
    front, (first, *others), second = start(processes, ports, masters, replica, ACKS)
    ends = [front.port]
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            Writer(front.port, "w", TAGS), Jobs(ends, "{b}jobs"), Messages(ends, TAGS))]
        for _ in range(3 if LONG else 1):
            all_go_on(clients)
            second.do("CLUSTER", "FAILOVER")
            wait_for(lambda: first.follows(second), "the manual failover")
            nodes.wait_until_settled([first, second, *others])
            first, second = second, first
        all_go_on(clients)

    with contextlib.ExitStack() as stack:
        waiter, wire = (stack.enter_context(front.connect()) for _ in range(2))
        waiter.send(encode("BLPOP", "{b}idle", 0))
        with Appender(front.port, TAGS) as appender, Messages(ends, ["a"]) as messages:
            # The replica has come in step since the last failover.
            waits = calls(first, "wait")
            wait_for(lambda: calls(first, "wait") > waits, "writes to wait for the replica")
            all_go_on([appender, messages])
            first.kill()
            wait_for(second.is_master, "the election", timeout=40)
            all_go_on([appender, messages])
        appender.check(wire)
        assert wire.call("RPUSH", "{b}idle", "x") == b":1\r\n"
        assert decode(waiter.reply()) == [b"{b}idle", b"x"]
        assert decode(wire.call("DBSIZE")) == sum(node.do("DBSIZE") for node in (second, *others))


def test_replicas_are_read_and_waited_for_and_a_frozen_master_is_left(processes, ports):
    front, (first, *others), second = start(processes, ports, "sss", "s",
                                            {"read-from": "replica", **ACKS})
    with front.connect() as wire:
        assert wire.pipeline([("SET", "b", 1), ("WAIT", 1, 0)]) == [b"+OK\r\n", b":1\r\n"]
        wait_for(lambda: wire.call("GET", "b") == b"$1\r\n1\r\n" and calls(second, "get"),
                 "a read at the replica")
        second.process.freeze()
        wire.send(encode("INCR", "b"))
        assert wire.is_silent()
        second.process.thaw()
        assert wire.reply() == b":2\r\n"

        first.process.freeze()
        wire.send(encode("INCR", "b"))
        assert b"may have run" in wire.reply()
        assert wire.call("INCR", "b") == b":3\r\n"
        assert second.is_master()


def test_a_cluster_that_stays_down_is_waited_for_only_once(processes, ports):
    [node] = nodes.form(processes, ports, "s")
    front = SeededFront(processes, ports.take(), [node], "--server-timeout-ms", 1000,
                        settings={"cluster-node-timeout": 100})
    with front.connect() as wire:
        def turn_down():
            node.do("CLUSTER", "DELSLOTS", slot_of("a"))
            node.do("CONFIG", "RESETSTAT")
        turn_down()
        wire.send(encode("INCR", "a") * 3)
        wait_for(lambda: node.client.info("errorstats"), "the node to refuse")
        node.do("CLUSTER", "ADDSLOTS", slot_of("a"))
        assert [wire.reply() for _ in range(3)] == [b":1\r\n", b":2\r\n", b":3\r\n"]

        turn_down()
        error = wire.call("INCR", "a")
        assert error.startswith(b"-CLUSTERDOWN") and b"it was not run" in error
        node.do("CONFIG", "RESETSTAT")
        assert wire.call("INCR", "a") == error
        assert count(node, "errorstats", "errorstat_CLUSTERDOWN") == 1


def test_a_mixed_cluster_has_whole_databases_where_a_keyway_node_is_their_home(processes, ports):
    masters = nodes.form(processes, ports, "skk")
    front = NativeFront(processes, ports.take(), masters)
    assert [front.group_of(database) for database in (1, 2)] == [1, 1]
    assert front.group_of(3) == 0
    with front.connect() as wire:
        assert b"only database 0" in wire.call("SELECT", 3)
        replies = wire.pipeline([("SELECT", 1), ("MSET", "a", 1, "b", 2), ("RENAME", "a", "c"),
                                 ("SCRIPT", "LOAD", "return 1"), ("DBSIZE",), ("FLUSHALL",),
                                 ("DBSIZE",)])
        assert [reply[:2] for reply in replies] == [b"+O", b"+O", b"+O", b"$4", b":2", b"+O", b":0"]
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            Writer(front.port, "w", TAGS), Writer(front.port, "w", TAGS, database=1),
            Jobs([front.port], "jobs", database=2), Messages([front.port], TAGS))]
        for step in range(3):
            move_slot(slot_of("b"), masters[step], masters[(step + 1) % 3], masters, at_a_time=1)
            all_go_on(clients)


def test_a_write_to_an_empty_whole_database_is_not_left_behind_by_a_reshard(processes, ports):
    masters = nodes.form(processes, ports, "kk")
    front, home = NativeFront(processes, ports.take(), masters), slot_of("1")
    target, source = masters
    with front.connect() as wire, front.connect() as worker:
        assert wire.call("SELECT", 1) == worker.call("SELECT", 1) == b"+OK\r\n"
        open_slot(home, source, target)
        assert source.do("CLUSTER", "GETKEYSINSLOT", home, 10) == []
        worker.send(encode("BLPOP", "jobs", 0))
        wire.send(encode("RPUSH", "jobs", "a", "b") + encode("EVAL", MAKE_UP_A_KEY, 0))
        assert wire.is_silent()
        close_slot(home, source, target, masters)
        assert [wire.reply(), wire.reply()] == [b":2\r\n", b":1\r\n"]
        assert decode(worker.reply()) == [b"jobs", b"a"]
        assert wire.pipeline([("LLEN", "jobs"), ("INCR", "made")]) == [b":1\r\n", b":2\r\n"]

        # A reshard that is refused leaves the slot open, and the database in use.
        open_slot(home, target, source)
        assert b"would leave database" in target.call("CLUSTER", "GETKEYSINSLOT", home, 10)
        assert wire.call("INCR", "made") == b":3\r\n"


def test_nor_is_one_in_a_transaction_that_begins_in_database_0(processes, ports):
    target, source = nodes.form(processes, ports, "kk")
    open_slot(home := slot_of("1"), source, target)
    assert source.do("CLUSTER", "GETKEYSINSLOT", home, 10) == []
    with source.wire() as wire:
        replies = wire.pipeline([("KEYWAY", "PROXY"), ("MULTI",), ("SET", source.key(), 1),
                                 ("SELECT", 1), ("RPUSH", "jobs", "a"), ("EXEC",)])
    assert any(reply.startswith(b"-TRYAGAIN") for reply in replies)
    assert source.server.info("keyspace") == {}
