"""The proxy's side of a switch of modes, mostly with the test in the dashboard's part."""
import contextlib

import pytest

from support import nodes
from support.fronts import NativeFront, move_slot
from support.ledgers import Jobs, Messages, Writer
from support.modes import ModeRig
from support.move_rig import LONG
from support.proxy import CLUSTER_ID, MARKER_USER, equal_ranges
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of

# One on each master, in order.
TAGS = ("b", "c", "a")


@pytest.fixture
def masters(processes, ports):
    return nodes.form(processes, ports, "kkk", cluster_node_timeout=15000)


@pytest.fixture
def front(processes, ports, masters):
    return NativeFront(processes, ports.take(), masters)


def test_clients_notice_no_switch_whether_it_is_committed_or_undone(front, ports, masters):
    ends = [front.port, front.start_proxy(ports.take()).port]
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            Writer(ends[0], "first", TAGS), Writer(ends[1], "second", TAGS),
            Writer(ends[0], "whole", TAGS, database=1), Jobs(ends, "jobs", database=1),
            Messages(ends, TAGS), Messages(ends[::-1], TAGS, prefix="S"))]
        idle, tracker, wire = (stack.enter_context(front.connect()) for _ in range(3))
        idle.send(encode("BLPOP", "idle", 0))
        tracker.pipeline([("HELLO", 3), ("CLIENT", "TRACKING", "ON")])
        for commits in [False, True, False, True, True, True] * (10 if LONG else 1):
            front.hold()
            front.release(commits)
            for client in clients:
                client.go_on()
            # It may have been told to drop everything.
            tracker.send(encode("PING"))
            assert list(iter(tracker.reply, b"+PONG\r\n")) != [b""]
            assert tracker.call("GET", "tracked")[:1] in b"_$"
            assert wire.call("WAIT", 0, 0) == b":0\r\n"
            wire.call("INCR", "tracked")
            assert decode(tracker.reply()) == [b"invalidate", [b"tracked"]]
        wire.call("RPUSH", "idle", "x")
        assert decode(idle.reply()) == [b"idle", b"x"]
        assert wire.call("SET", "b", "seen") == b"+OK\r\n"
        assert masters[0].do("GET", "b") == b"seen"


def test_a_hold_is_acknowledged_when_drained_and_cancelled_when_overdue(front, masters):
    def connections(node):
        return [each for each in node.server.client_list() if each["name"].startswith("keyway-pr")]

    with front.connect() as wire, front.connect() as late:
        assert wire.call("SET", "b", 1) == b"+OK\r\n"
        before = len(connections(masters[0]))
        front.step("preparing")
        wait_for(lambda: len(connections(masters[0])) > before, "the proxy to connect ahead")
        front.stand_by()

        masters[0].server.execute_command("CLIENT", "PAUSE", 60000, "WRITE")
        wire.send(encode("INCR", "b"))
        wait_for(lambda: masters[0].server.info("clients")["blocked_clients"], "the write to come")
        front.publish("holding")

        def is_held():
            late.send(encode("GET", "a"))
            return late.is_silent() or not late.reply()
        wait_for(is_held, "the hold")
        assert not front.has_applied_epoch()
        masters[0].server.execute_command("CLIENT", "UNPAUSE")
        assert wire.reply() == b":2\r\n"
        front.wait_for_epoch()

        assert late.reply() == b"$-1\r\n"
        stored = front.stored()
        assert (stored["mode"], stored["switch"]["step"]) == ("native", "undoing")
        front.epoch = stored["epoch"]
        front.hold()
        front.release()

    # A proxy that is fenced goes on at the nodes, and tells its subscribers by closing them.
    with front.connect() as wire, front.connect() as subscriber:
        subscriber.call("SUBSCRIBE", "news")
        front.process.freeze()
        front.publish("holding")
        front.stand_by()
        for master in masters:
            master.server.execute_command("ACL", "SETUSER", MARKER_USER,
                                          f"~{CLUSTER_ID}:{front.epoch}")
            for connection in connections(master):
                master.server.client_kill_filter(_id=connection["id"])
        front.mode = "native"
        front.publish("finishing")
        front.tell_nodes("native")
        wire.send(encode("GET", "b"))
        front.process.thaw()
        assert wire.reply() == b"$1\r\n2\r\n"
        assert wire.call("INCR", "b") == b":3\r\n"
        assert subscriber.rest() == b""


def test_the_copies_of_a_move_between_nodes_do_not_show(front, masters):
    def listed(wire):
        cursor, keys = decode(wire.call("SCAN", 0, "COUNT", 1000))
        while cursor != b"0":
            cursor, more = decode(wire.call("SCAN", cursor, "COUNT", 1000))
            keys += more
        return sorted(set(keys)), sorted(decode(wire.call("KEYS", "*"))), wire.call("DBSIZE")

    slot, expected = slot_of("b"), ([b"a", b"b"], [b"a", b"b"], b":2\r\n")
    with Wire(front.port) as wire:
        wire.call("MSET", "a", 1, "b", 1)
        front.publish(slots=equal_ranges(3), moves=[
            {"id": 1, "from": 1, "to": 2, "step": "holding", "since": front.epoch + 1,
             "slots": [[slot, slot]]}])
        front.wait_for_epoch()
        masters[1].server.mset({"b": 1, "{b}copy": 1})
        assert listed(wire) == expected
        assert wire.call("INCR", "b") == b":2\r\n"

        # The store does not hear of the commit.
        masters[1].server.delete("b", "{b}copy")
        move_slot(slot, *masters[:2], masters)
        masters[0].server.set("{b}left", 1)
        assert listed(wire) == expected


def test_clients_carry_on_as_a_dashboard_switches_moves_and_fails_over(processes, ports):
    rig = ModeRig(processes, ports, proxies=2)
    ends, slots = rig.ports, f"{slot_of('b')},{slot_of('1')}"
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            Writer(ends[0], "first", TAGS), Writer(ends[1], "whole", TAGS, database=1),
            Jobs(ends, "jobs", database=1), Messages(ends, TAGS))]
        for number in range(10 if LONG else 1):
            group = 3 - number % 3
            for command in (["mode", "native"], ["slots", "move", slots, "--to", group],
                            ["failover", group], ["mode", "proxied"]):
                rig.keyway(*command)
                rig.wait_until_settled()
                for client in clients:
                    client.go_on()
