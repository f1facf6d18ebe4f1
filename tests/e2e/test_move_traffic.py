"""What clients of two proxies see while their slots move."""
import time

import pytest

from support.move_rig import LONG, moving_key
from support.waiting import wait_for
from support.wire import Wire, decode, encode
from support.workload import WHOLE

HOUR_MS = 3600 * 1000
BRIEF = {kind: [moving_key(f"{kind}{number}") for number in range(50)]
         for kind in ("kept", "longer", "gone", "reborn")}


@pytest.mark.parametrize("store", ["file", "zookeeper"] if LONG else ["file"])
def test_nothing_is_lost_doubled_or_refused_while_slots_move_to_and_fro(make_rig, request, store):
    zookeeper = request.getfixturevalue("zookeeper") if store == "zookeeper" else None
    rig = make_rig(zookeeper=zookeeper).start(spans_slots=True)
    with rig.workload:
        for _ in range(40 if LONG else 4):
            rig.workload.wait_for_rounds()
            rig.move()
    assert not rig.workload.errors
    rig.check()


def now_ms():
    return int(time.time() * 1000)


def extend_behind_the_snapshot(rig, wires, life_ms):
    """Leaves a move stalled with short-lived keys in its snapshot and their extensions in its
    stream. Gives the keys' first deadline, or None if that came too soon for this machine."""
    waiting, seeding = rig.stall_at("waiting"), rig.target.relay.trap("PXAT")
    soon = now_ms() + life_ms
    every = [key for keys in BRIEF.values() for key in keys]
    wires[0].pipeline([("SET", key, "old", "PXAT", soon) for key in every])
    waiting.release()
    seeding.wait()
    wires[0].pipeline([("PERSIST", key) for key in BRIEF["kept"]])
    wires[1].pipeline([("PEXPIREAT", key, soon + HOUR_MS, "GT") for key in BRIEF["longer"]])
    wires[1].pipeline([("APPEND", key, "+") for key in every])
    return soon if now_ms() < soon else None


def test_keys_extended_during_a_lagging_move_survive_and_expired_ones_stay_gone(make_rig):
    rig = make_rig(replicas=0).start()
    with Wire(rig.ports[0]) as first, Wire(rig.ports[1]) as second:
        life_ms = 1000
        while not (soon := extend_behind_the_snapshot(rig, [first, second], life_ms)):
            rig.release()
            rig.wait_for_end()
            rig.move()
            life_ms *= 2
        wait_for(lambda: now_ms() > soon, "the deadline")
        second.pipeline([("APPEND", key, "new") for key in BRIEF["reborn"]])
        rig.release()
        assert rig.command_process.child.wait(30) == 0 and rig.owner() is rig.target

        for kind, expected in {"kept": [b"old+", -1], "longer": [b"old+", soon + HOUR_MS],
                               "gone": [None, -2], "reborn": [b"new", -1]}.items():
            for key in BRIEF[kind]:
                replies = first.pipeline([("GET", key), ("PEXPIRETIME", key)])
                assert list(map(decode, replies)) == expected, key
            first.call("DEL", *BRIEF[kind])
    rig.check()


def wait_for_blocked(group, count):
    wait_for(lambda: group.master.client.info("clients")["blocked_clients"] == count,
             f"{count} blocked clients on group {group.id}")


def test_blocked_clients_follow_their_keys_and_an_open_watch_aborts(make_rig):
    rig = make_rig(replicas=0).start()
    queue, stream, watched = moving_key("list"), moving_key("stream"), moving_key("watched")
    with Wire(rig.ports[0]) as writer, Wire(rig.ports[1]) as popper, \
            Wire(rig.ports[0]) as whole, Wire(rig.ports[1]) as reader, \
            Wire(rig.ports[1]) as watcher, Wire(rig.ports[0]) as timed:
        writer.call("XADD", stream, "1-1", "old", 1)
        whole.call("SELECT", WHOLE)
        popper.send(encode("BLPOP", queue, 0) + encode("PING"))
        whole.send(encode("BRPOP", "high", "low", 0))
        reader.send(encode("XREAD", "BLOCK", 0, "STREAMS", stream, "$"))
        assert watcher.call("WATCH", watched) == b"+OK\r\n"
        wait_for_blocked(rig.source, 3)
        rig.move()
        wait_for_blocked(rig.source, 3)
        wait_for_blocked(rig.target, 0)

        transaction = [["MULTI"], ["SET", watched, 1], ["EXEC"]]
        assert decode(watcher.pipeline(transaction)[-1]) is None
        assert decode(writer.call("EXISTS", watched)) == 0
        assert decode(watcher.pipeline([["WATCH", watched], *transaction])[-1]) == [b"OK"]

        started = time.monotonic()
        timed.send(encode("BLPOP", moving_key("empty"), 1.5))
        rig.move()
        assert decode(timed.reply()) is None and time.monotonic() - started >= 1.5

        writer.pipeline([["RPUSH", queue, "a", "b"], ["XADD", stream, "2-1", "new", 2],
                         ["SELECT", WHOLE], ["RPUSH", "low", "c"], ["SELECT", 0]])
        assert decode(popper.reply()) == [queue.encode(), b"a"] and popper.reply() == b"+PONG\r\n"
        assert decode(whole.reply()) == [b"low", b"c"]
        assert decode(reader.reply()) == [[stream.encode(), [[b"2-1", [b"new", b"2"]]]]]
        assert decode(writer.call("LRANGE", queue, 0, -1)) == [b"b"]
