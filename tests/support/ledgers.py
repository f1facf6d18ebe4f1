"""Clients whose every reply shows whether a command was lost, doubled or overtaken."""
import threading

from support.waiting import wait_for
from support.wire import Error, Wire, decode, encode

APPEND = "return redis.call('RPUSH', KEYS[1], ARGV[1])"


class Busy:
    """Repeats `round()` on a connection and a thread of its own, while it is entered."""

    def __init__(self, port, database=0):
        self.wire, self.rounds, self._failure = Wire(port), 0, None
        assert self.wire.call("SELECT", database) == b"+OK\r\n"
        self._stopping = threading.Event()

    def __enter__(self):
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stopping.set()
        self._thread.join()
        self.wire.close()
        if self._failure and not failure:
            raise self._failure

    def _run(self):
        try:
            while not self._stopping.wait(0.001):
                self.round()
                self.rounds += 1
        except BaseException as error:
            self._failure = error

    def call_all(self, commands):
        return [decode(reply) for reply in self.wire.pipeline(commands)]

    def go_on(self, rounds=2):
        goal = self.rounds + rounds
        wait_for(lambda: self._failure or self.rounds >= goal, type(self).__name__, 40)
        if self._failure:
            raise self._failure


class Writer(Busy):
    """Pipelines commands of every kind on a few keys of each tag, each of which depends on all
    before it. Every other round has new keys, which an open slot's source does not have."""

    def __init__(self, port, name, tags, database=0):
        super().__init__(port, database)
        self._name, self._tags, self._lengths = name, tags, {}

    def _append(self, key):
        self._lengths[key] = self._lengths.get(key, 0) + 1
        return self._lengths[key]

    def _steps(self, tag):
        log, left, right = (f"{{{tag}}}{self._name}:{word}" for word in ("log", "left", "right"))
        yield ("RPUSH", log, "x"), self._append(log)
        yield ("EVAL", APPEND, 1, log, "x"), self._append(log)
        yield ("MSET", left, 10, right, 20), b"OK"
        yield ("INCR", left), 11
        yield ("MULTI",), b"OK"
        yield ("INCR", right), b"QUEUED"
        yield ("RPUSH", log, "x"), b"QUEUED"
        yield ("EXEC",), [21, self._append(log)]
        yield ("INCR", right), 22
        yield ("LLEN", log), self._lengths[log]
        yield ("MGET", left, right), [b"11", b"22"]

    def round(self):
        steps = [step for tag in self._tags for step in self._steps(tag)]
        lefts = [f"{{{tag}}}{self._name}:left" for tag in self._tags]
        steps += [(("MSET", *(word for key in lefts for word in (key, 5))), b"OK"),
                  *((("INCR", key), 6) for key in lefts),
                  (("MULTI",), b"OK"), *((("INCR", key), b"QUEUED") for key in lefts),
                  (("EXEC",), [7] * len(lefts)), (("MGET", *lefts), [b"7"] * len(lefts))]
        if self.rounds % 2:
            rights = [key.replace("left", "right") for key in lefts]
            steps.append((("DEL", *lefts, *rights), 2 * len(lefts)))
        replies = self.call_all([command for command, _ in steps])
        for (command, expected), reply in zip(steps, replies):
            assert reply == expected, f"{command}: {reply} and not {expected}"


class Appender(Busy):
    """Pipelines numbers onto lists. Only an error that says that it may have run is allowed."""

    def __init__(self, port, keys):
        super().__init__(port)
        self._keys, self._next, self.acknowledged, self.doubtful = keys, 0, set(), set()

    def round(self):
        numbers = range(self._next, self._next + 10 * len(self._keys))
        self._next = numbers.stop
        commands = [("RPUSH", self._keys[number % len(self._keys)], number) for number in numbers]
        for number, reply in zip(numbers, self.call_all(commands)):
            assert not isinstance(reply, Error) or b"may have run" in reply, reply
            (self.doubtful if isinstance(reply, Error) else self.acknowledged).add(number)

    def check(self, wire):
        lists = [list(map(int, decode(wire.call("LRANGE", key, 0, -1)))) for key in self._keys]
        assert all(items == sorted(set(items)) for items in lists), "doubled or reordered"
        present = {item for items in lists for item in items} - self.doubtful
        assert present == self.acknowledged, present ^ self.acknowledged


class Jobs(Busy):
    """Queues one job at a time through one port for a consumer that blocks at another."""

    def __init__(self, ports, queue, database=0):
        super().__init__(ports[0], database)
        self._queue, self._consumer = queue, Wire(ports[-1])
        self._consumer.call("SELECT", database)

    def __exit__(self, *failure):
        with self._consumer:
            super().__exit__(*failure)

    def round(self):
        self._consumer.send(encode("BLPOP", self._queue, 50))
        self._stopping.wait(0.005)
        replies = [*self.call_all([("RPUSH", self._queue, self.rounds)]),
                   decode(self._consumer.reply())]
        assert replies == [1, [self._queue.encode(), b"%d" % self.rounds]], replies


class Messages(Busy):
    """Publishes through one port to a subscriber at another. Each number goes out twice, since
    equal messages must not be taken for copies of one."""

    def __init__(self, ports, channels, prefix=""):
        super().__init__(ports[0])
        self._channels, self._prefix, self._subscriber = channels, prefix, Wire(ports[-1])
        self._subscriber.pipeline([(f"{prefix}SUBSCRIBE", channel) for channel in channels])

    def __exit__(self, *failure):
        with self._subscriber:
            super().__exit__(*failure)

    def round(self):
        texts = [b"%d" % (5 * self.rounds + step // 2) for step in range(10)]
        replies = self.call_all([(f"{self._prefix}PUBLISH", channel, text)
                                 for text in texts for channel in self._channels])
        assert not any(isinstance(reply, Error) for reply in replies), replies
        heard = {channel.encode(): [] for channel in self._channels}
        for _ in replies:
            _, channel, text = decode(self._subscriber.reply())
            heard[channel].append(text)
        assert list(heard.values()) == [texts] * len(self._channels), heard
