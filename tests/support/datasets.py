"""Seeded random keys of every type and encoding, and the comparison of what servers hold.

A server is anything with a `port`. Dataset.fill() also works through a proxy.
"""
import math
import os
import random
import struct

from support.wire import Error, Wire, decode

KINDS = ("string", "list", "set", "intset", "zset", "hash", "stream")
# No deadline passes during a test.
YEAR_2100_MS = 4102444800000
INTEGER_EDGES = [sign * 2 ** bits + step for sign in (1, -1) for step in (-1, 0)
                 for bits in (0, 7, 12, 15, 23, 31, 62)] + [2 ** 63 - 1, -2 ** 63]
ALMOST_INTEGERS = [b"", b"007", b"-0", b"+1", b"1 ", b"1.0", b"9223372036854775808"]
# Where the encoding of a length, in a snapshot or in a listpack, grows.
LENGTH_EDGES = [63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 16383, 16384]
SCORE_EDGES = [0.0, math.inf, -math.inf, 0.1, 5e-324, 1.7976931348623157e308, 2.0 ** 53, -2.0 ** 63]


def seeds():
    """KEYWAY_SEEDS=7 is another seed, and KEYWAY_SEEDS=1-50 many."""
    first, _, last = os.environ.get("KEYWAY_SEEDS", "1").partition("-")
    return range(int(first), int(last or first) + 1)


def run(wire, commands):
    """The decoded replies, none of which may be an error."""
    replies = []
    for start in range(0, len(commands), 1000):
        batch = commands[start:start + 1000]
        for command, reply in zip(batch, map(decode, wire.pipeline(batch))):
            assert not isinstance(reply, Error), f"{reply} from {command!r:.300}"
            replies.append(reply)
    return replies


class Dataset:
    """Makes the commands that build keys. No two of its keys have one name."""

    def __init__(self, seed, prefix=b""):
        self.random = random.Random(seed)
        self._prefix = prefix
        self._made = 0

    def fill(self, server, small=20, big=1, database=0, kinds=KINDS):
        """Writes so many small and big keys of each kind, and returns their names."""
        names, commands = [], [("SELECT", database)]
        for kind in kinds:
            sizes = [self.random.choice([1, 2, 5, 20, 20, 150, 600]) for _ in range(small)]
            for size in sizes + [self.random.randint(1600, 3000) for _ in range(big)]:
                names.append(self.name())
                commands += self.key(kind, names[-1], size)
        with Wire(server.port) as wire:
            run(wire, commands)
        return names

    def name(self):
        self._made += 1
        tail = self.random.choice([b"", b":plain", b":\0\xff\r\n '\"", b":" + b"long" * 30])
        return b"%b%d%b" % (self._prefix, self._made, tail)

    def key(self, kind, name, size):
        """`size` is about the number of elements. A string of over 1,000 is a big one too."""
        commands = getattr(self, f"_{kind}")(name, size)
        if self.random.random() < 0.3:
            commands.append(("PEXPIREAT", name, YEAR_2100_MS + self.random.randrange(10 ** 9)))
        return commands

    def _bytes(self, length):
        """Compressible or not, with repeats from near and far."""
        unit = self.random.randbytes(min(length, self.random.choice([1, 7, 300, 8000, length])))
        return (unit * (length // max(len(unit), 1) + 1))[:length]

    def _integer(self, bits=64):
        edge = self.random.choice(INTEGER_EDGES)
        if self.random.random() < 0.3 and -2 ** (bits - 1) <= edge < 2 ** (bits - 1):
            return edge
        return self.random.getrandbits(bits) - 2 ** (bits - 1) >> self.random.randrange(bits // 2)

    def _element(self, long_share=0.0):
        chance = self.random.random()
        if chance < long_share:
            return self._bytes(self.random.choice(LENGTH_EDGES))
        if chance < 0.3:
            return b"%d" % self._integer(self.random.choice([8, 16, 32, 64]))
        if chance < 0.35:
            return self.random.choice(ALMOST_INTEGERS)
        return self._bytes(self.random.randint(1, 40))

    def _elements(self, count):
        long_share = self.random.choice([0, 0, min(3 / count, 0.2)])
        return [self._element(long_share) for _ in range(count)]

    def _score(self):
        any_double, = struct.unpack("d", self.random.randbytes(8))
        score = self.random.choice([any_double, self.random.random(), self._integer(32),
                                    self.random.choice(SCORE_EDGES)])
        return repr(0.5 if math.isnan(score) else score)

    def _string(self, name, size):
        if size > 1000:
            return [("SET", name, b"".join(self._bytes(size * 30) for _ in range(5)))]
        return [("SET", name, self._element(long_share=0.2))]

    def _list(self, name, size):
        return [("RPUSH", name, *self._elements(size))]

    def _set(self, name, size):
        return [("SADD", name, *self._elements(size))]

    def _intset(self, name, size):
        bits = self.random.choice([16, 32, 64])
        return [("SADD", name, *(self._integer(bits) for _ in range(size)))]

    def _zset(self, name, size):
        members = self._elements(size)
        return [("ZADD", name, *(part for member in members for part in (self._score(), member)))]

    def _hash(self, name, size):
        return [("HSET", name, *self._elements(2 * size))]

    def _stream(self, name, size):
        choose = self.random.choice
        ms, sequence, ids = choose([0, 1700000000000, 2 ** 63 + 5]), 0, []
        fields, commands = self._elements(choose([1, 3])), []
        for _ in range(size):
            step = choose([0, 0, 1, 10 ** 6])
            ms, sequence = ms + step, choose([0, 9, 2 ** 63]) if step else sequence + 1
            ids.append(f"{ms}-{sequence}")
            names = fields if self.random.random() < 0.8 else self._elements(choose([1, 2]))
            commands.append(("XADD", name, ids[-1],
                             *(part for field in names for part in (field, self._element()))))
        for number in range(choose([0, 1, 3] if size <= 1000 else [2, 3])):
            commands += self._group(name, b"%d%b" % (number, self._element()), ids)
        if self.random.random() < 0.6:
            commands.append(("XDEL", name, *self.random.sample(ids, size // 4 + 1)))
        if self.random.random() < 0.4:
            commands.append(("XTRIM", name, "MAXLEN", choose([0, size // 2])))
        if self.random.random() < 0.2:
            commands.append(("XSETID", name, f"{ms + 5}-5"))
        return commands

    def _group(self, name, group, ids):
        choose = self.random.choice
        consumers = [b"", b"worker", self._element()]
        commands = [("XGROUP", "CREATE", name, group, choose(["0", "0", "$", choose(ids)])),
                    ("XGROUP", "CREATECONSUMER", name, group, "idle")]
        for _ in range(choose([0, 2, 5])):
            commands.append(("XREADGROUP", "GROUP", group, choose(consumers),
                             "COUNT", len(ids) // 5 + 1, "STREAMS", name, ">"))
        for entry in self.random.sample(ids, len(ids) // 10 + 1):
            commands.append(choose([
                ("XACK", name, group, entry),
                ("XCLAIM", name, group, choose(consumers), 0, entry, "FORCE", "JUSTID",
                 "TIME", self.random.randrange(10 ** 12), "RETRYCOUNT", choose([0, 3, 2 ** 40]))]))
        return commands


def _fields(flat, *left_out):
    return {name: value for name, value in zip(flat[::2], flat[1::2]) if name not in left_out}


def _stream_state(reply):
    """All but its layout in memory and when its consumers were seen, which pieces do not keep."""
    state = _fields(reply, b"radix-tree-keys", b"radix-tree-nodes", b"entries")
    state[b"groups"] = [_fields(group) for group in state[b"groups"]]
    for group in state[b"groups"]:
        group[b"consumers"] = [_fields(consumer, b"seen-time", b"active-time")
                               for consumer in group[b"consumers"]]
    return state


def contents(*servers):
    """What the servers hold between them, by (database, name). No key may be on two."""
    found = {}
    for server in servers:
        with Wire(server.port) as wire:
            for line in run(wire, [("INFO", "keyspace")])[0].split()[2:]:
                database = int(line[2:line.index(b":")])
                for name, description in _describe_keys(wire, database):
                    assert (database, name) not in found, f"{name} is on two servers"
                    found[database, name] = description
    return found


def _describe_keys(wire, database):
    names = run(wire, [("SELECT", database), ("KEYS", "*")])[1]
    questions = {"type": ("TYPE",), "digest": ("DEBUG", "DIGEST-VALUE"),
                 "deadline": ("PEXPIRETIME",)}
    answers = [run(wire, [(*words, name) for name in names]) for words in questions.values()]
    for name, *values in zip(names, *answers):
        description = dict(zip(questions, values))
        if description["type"] == b"stream":
            reply, = run(wire, [("XINFO", "STREAM", name, "FULL", "COUNT", 0)])
            description.update(_stream_state(reply))
        yield name, description


def assert_same_contents(expected, actual):
    """Both are from contents(). Says where they first differ, as they may be too big to show."""
    difference = _first_difference(expected, actual)
    assert not difference, difference


def _first_difference(expected, actual):
    if expected == actual:
        return None
    if isinstance(expected, list) and isinstance(actual, list):
        expected, actual = dict(enumerate(expected)), dict(enumerate(actual))
    if not (isinstance(expected, dict) and isinstance(actual, dict)):
        return f"expected {expected!r:.300}, found {actual!r:.300}"
    parts = [part for part in {**expected, **actual} if expected.get(part) != actual.get(part)]
    inner = _first_difference(expected.get(parts[0]), actual.get(parts[0]))
    return f"{parts[0]!r:.100} (first of {len(parts)}): {inner}"
