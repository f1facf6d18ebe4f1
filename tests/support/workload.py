"""Clients that write all the time, and know afterwards what the data must be."""
import itertools
import threading
import time
from collections import Counter

from support.waiting import wait_for
from support.wire import Error, Wire, decode

WHOLE = 1  # a database that is not sharded
COUNTERS = [f"counter:{number}" for number in range(12)]
QUEUES = [f"queue:{number}" for number in range(4)]
STOCK = 1600  # so that cleaning takes more than one batch
LIFE_S = 3600
ADD = "return redis.call('INCR', KEYS[1])"


class Refused(Exception):
    pass


def call_all(wire, commands):
    replies = wire.pipeline(commands)
    if not all(replies):
        raise ConnectionResetError("the proxy closed the connection")
    return [decode(reply) for reply in replies]


def is_error(reply):
    return isinstance(reply, Error) or (isinstance(reply, list) and any(map(is_error, reply)))


class Workload:
    """Has two writers and a consumer of queues for each port. A request that got an error may
    have run or not; all the others must show in the data exactly once."""

    def __init__(self, ports, spans_slots=False):
        self.errors, self._anomalies = [], []
        self._ports, self._spans_slots = ports, spans_slots
        self._lock, self._stopping, self._threads = threading.Lock(), threading.Event(), []
        self._sent, self._acknowledged = Counter(), Counter()  # increments, by database and key
        self._strings = {}  # the values that a key may have; None stands for none
        self._pushed, self._popped, self._doubtful_pops = set(), [], 0
        self._numbers, self._rounds = itertools.count(), Counter()
        self._stock = [f"stock:{number}" for number in range(STOCK)]
        with Wire(ports[0]) as wire:
            replies = call_all(wire, [("SET", key, key * 8, "EX", LIFE_S) for key in self._stock])
        assert set(replies) == {b"OK"}
        self._strings.update({key: {key * 8} for key in self._stock})

    def __enter__(self):
        self._stopping.clear()
        self.errors.clear()
        self._threads = [threading.Thread(target=self._run, args=(port, database, work))
                         for port in self._ports
                         for database, work in ((0, self._write), (WHOLE, self._write_whole),
                                                (0, self._consume))]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def wait_for_rounds(self, ports=None):
        """Until each writer has begun, and ended without an error, one round of every command."""
        wanted = {(port, work): self._rounds[port, work] + 2 for port in ports or self._ports
                  for work in (self._write, self._write_whole)}
        wait_for(lambda: all(self._rounds[name] >= count for name, count in wanted.items()),
                 "the writers to be served")

    def _run(self, port, database, work):
        while not self._stopping.is_set():
            try:
                with Wire(port) as wire:
                    self._call(wire, ("SELECT", database))
                    while not self._stopping.wait(0.02):
                        work(wire)
                        self._rounds[port, work] += 1
            except (Refused, OSError) as error:
                self.errors.append((port, error))
                time.sleep(0.02)
            except Exception as error:
                self._anomalies.append(repr(error))

    def _call(self, wire, *commands):
        replies = call_all(wire, commands)
        if is_error(replies):
            raise Refused(commands[0], next(filter(is_error, replies)))
        return replies

    def _count(self, database, keys, increment):
        names = [(database, key) for key in keys]
        with self._lock:
            self._sent.update(names)
            floors = [self._acknowledged[name] for name in names]
        values = increment()
        with self._lock:
            self._acknowledged.update(names)
            for name, floor, value in zip(names, floors, values, strict=True):
                assert floor < value <= self._sent[name], (name, floor, value, self._sent[name])

    def _replace(self, wire, values, command):
        for key, value in values.items():
            self._strings.setdefault(key, {None}).add(value)
        self._call(wire, command)
        self._strings.update({key: {value} for key, value in values.items()})

    def _write(self, wire):
        number = next(self._numbers)
        key, increments = COUNTERS[number % len(COUNTERS)], [("INCR", key) for key in COUNTERS]
        self._count(0, [key], lambda: self._call(wire, ("INCR", key)))
        self._count(0, COUNTERS, lambda: self._call(wire, *increments))
        self._count(0, COUNTERS, lambda: self._call(wire, ["MULTI"], *increments, ["EXEC"])[-1])
        self._count(0, [key], lambda: self._call(wire, ("EVAL", ADD, 1, key)))

        born = {f"born:{number}:{index}": str(number) for index in range(3)}
        self._replace(wire, born, ("MSET", *itertools.chain(*born.items())))
        assert self._call(wire, ("MGET", *born)) == [[b"%d" % number] * 3], born
        self._replace(wire, dict.fromkeys(born), ("DEL", *born))
        fresh, stale = f"stock:{STOCK + number}", self._stock.pop(0)
        self._stock.append(fresh)
        self._replace(wire, {fresh: fresh * 8}, ("SET", fresh, fresh * 8, "EX", LIFE_S))
        self._replace(wire, {stale: None}, ("UNLINK", stale))

        self._call(wire, ("RPUSH", QUEUES[number % len(QUEUES)], number))
        self._pushed.add(number)
        if self._spans_slots:
            self._span_slots(wire, *born)

    def _span_slots(self, wire, first, second, third):
        replies = self._call(wire, ("SADD", first, "a", "b"), ("RENAME", first, second),
                             ("SADD", first, "c"), ("SUNIONSTORE", third, first, second),
                             ("SMOVE", third, first, "a"), ("SINTER", first, second),
                             ("DEL", first, second, third))
        assert replies == [2, b"OK", 1, 3, 1, [b"a"], 3], (first, replies)

    def _write_whole(self, wire):
        increments = [("INCR", key) for key in COUNTERS[:3]]
        self._count(WHOLE, COUNTERS[:3], lambda: self._call(wire, *increments))

    def _consume(self, wire):
        for queue in QUEUES:
            try:
                [item] = self._call(wire, ("BLPOP", queue, 0.05))
            except (Refused, OSError):
                with self._lock:
                    self._doubtful_pops += 1
                raise
            if item:
                self._popped.append(int(item[1]))

    def check(self, data):
        """`data` has the value and the deadline in Unix milliseconds, or -1, of every key, by
        database and name. The clients must have stopped."""
        assert not self._anomalies, self._anomalies[:5]
        data = dict(data)
        for name, sent in self._sent.items():
            value, deadline = data.pop(name, (0, -1))
            assert self._acknowledged[name] <= int(value) <= sent and deadline == -1, name
        latest = (time.time() + LIFE_S + 1) * 1000
        for key, possible in self._strings.items():
            value, deadline = data.pop((0, key), (None, None))
            assert value in possible, key
            assert not value or (0 < deadline < latest if "stock" in key else deadline == -1), key
            self._strings[key] = {value}
        items = self._popped + [int(item) for queue in QUEUES
                                for item in data.pop((0, queue), [()])[0]]
        assert len(items) == len(set(items)), "an item was queued or delivered twice"
        assert len(self._pushed - set(items)) <= self._doubtful_pops, "items were lost"
        self._pushed &= set(items)
        self._doubtful_pops = 0
        assert not data, f"keys that no client wrote: {list(data)[:5]}"
