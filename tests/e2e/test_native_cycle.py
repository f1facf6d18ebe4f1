"""Switches of mode, moves and failovers in turn, under every kind of client."""
import itertools
import threading

import pytest

from support.modes import ModeRig
from support.move_rig import LONG
from support.native import ClusterClient, ClusterWriters, keys_in
from support.wire import Error, Wire, decode, encode, slot_of
from support.workload import COUNTERS, Workload

JOBS = 2  # a whole database
MOVE = "return redis.call('LMOVE', 'active:' .. ARGV[1], 'done', 'LEFT', 'RIGHT')"


class JobQueue:
    """Jobs go from a producer at one proxy to a worker at the other, which blocks for them and
    files them with a script that makes up a key's name."""

    def __init__(self, ports):
        self.errors, self.sent, self._ports = [], 0, ports
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._run, args=pair, daemon=True)
                         for pair in zip(ports, (self._produce, self._work))]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join(30)

    def _run(self, port, work):
        try:
            with Wire(port) as wire:
                wire.call("SELECT", JOBS)
                work(lambda *words: self._call(wire, words))
        except (OSError, AssertionError) as error:
            self.errors.append(error)

    def _call(self, wire, words):
        reply = decode(wire.call(*words))
        assert not isinstance(reply, Error), (words, reply)
        return reply

    def _produce(self, call):
        while not self._stopping.wait(0.01):
            call("RPUSH", "waiting", self.sent)
            self.sent += 1
        call("RPUSH", "waiting", "end")

    def _work(self, call):
        while call("BLMOVE", "waiting", "active:1", "LEFT", "RIGHT", 0) != b"end":
            call("EVAL", MOVE, 0, 1)

    def check(self):
        with Wire(self._ports[0]) as wire:
            wire.call("SELECT", JOBS)
            assert not self.errors
            done = self._call(wire, ("LRANGE", "done", 0, -1))
            assert list(map(int, done)) == list(range(self.sent))
            assert wire.call("FLUSHDB") == b"+OK\r\n"


@pytest.mark.timeout(1200 if LONG else 180)
def test_clients_carry_on_through_switches_moves_and_failovers(processes, ports):
    rig = ModeRig(processes, ports, proxies=2)
    workload, numbers = Workload(rig.ports), itertools.count()
    [idle] = keys_in(0, 2999, 1, "idle")
    moving = ",".join(["0-2999", *(str(slot_of(name)) for name in ("1", JOBS))])

    def step(*command):
        rig.keyway(*command)
        workload.wait_for_rounds()
        assert not workload.errors and not jobs.errors, command
        number = next(numbers)
        with Wire(rig.ports[1]) as wire:
            wire.call("PUBLISH", "news", number)
        assert decode(subscriber.reply()) == [b"message", b"news", b"%d" % number], command

    with Wire(rig.ports[0]) as subscriber, Wire(rig.ports[1]) as blocked:
        subscriber.call("SUBSCRIBE", "news")
        blocked.send(encode("BLPOP", idle, 0))
        with workload, JobQueue(rig.ports) as jobs:
            for turn in range(20 if LONG else 2):
                group = 1 + (turn + 2) % 3
                step("mode", "native")
                with ClusterWriters([node.port for node in rig.nodes]) as writers:
                    step("slots", "move", moving, "--to", group)
                    step("failover", group)
                    writers.wait_for_rounds()
                assert not writers.errors and set(writers.redirects) == {"MOVED"}
                with Wire(rig.ports[0]) as wire, ClusterClient([rig.nodes[0].port]) as client:
                    writers.check(lambda key: decode(wire.call("LRANGE", key, 0, -1)))
                    assert wire.call("DEL", *writers.keys) == b":%d\r\n" % len(writers.keys)
                    assert client.call("EXISTS", writers.keys[0]) == 0
                    floor = int(decode(wire.call("GET", COUNTERS[0])))
                    assert int(client.call("GET", COUNTERS[0])) >= floor
                rig.wait_until_settled()
                step("mode", "proxied")
                rig.wait_until_settled()
        with Wire(rig.ports[0]) as wire:
            wire.call("RPUSH", idle, "at last")
        assert decode(blocked.reply()) == [idle.encode(), b"at last"]
    jobs.check()
    rig.check(workload)
