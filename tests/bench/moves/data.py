"""What the servers hold, and the check that a move has left it in the right place."""
import itertools
import time
from array import array
from binascii import crc_hqx
from functools import cache

from bench.moves.clusters import HALF, SOURCE, TARGET
from bench.traffic import Failure
from support.proxy import SLOT_COUNT
from support.wire import Wire, encode, slot_of

KEY, VALUE = b"key:%012d", b"%032d"
FIELD, FIELD_VALUE = b"field:%09d", b"value:%09d"
BATCH = 10_000
SAMPLES = 1000
LIFETIME = 3600  # seconds
DRIFT = 60  # seconds; MIGRATE passes a deadline on as the time left, so it slips


@cache
def _tag(slot):
    return next(f"{{{number}}}" for number in itertools.count() if slot_of(number) == slot)


def probe_keys():
    """Slot 0 always moves, and the last slot of each half never does."""
    slots = {"moving": 0, "source": HALF - 1, "target": SLOT_COUNT - 1}
    return {place: f"{_tag(slot)}probe" for place, slot in slots.items()}


@cache
def _numbers(group, count):
    """Of the first `count` keys that belong to the group."""
    return array("L", itertools.islice(
        (number for number in itertools.count()
         if crc_hqx(KEY % number, 0) % SLOT_COUNT // HALF == group), count))


def _wire(server):
    return Wire(server.get_connection_kwargs()["port"])


class Data:
    """Of the keys, `moving` are in the first `slots` slots. The others are counted by group in
    `staying`. Neither counts the probers' keys."""

    def load(self, cluster):
        cluster.settle()
        for master, *_ in cluster.groups:
            master.flushall()
        self._write([master for master, *_ in cluster.groups])
        for place, key in probe_keys().items():
            cluster.groups[TARGET if place == "target" else SOURCE][0].set(key, 0)
        # Whatever they held before, all start with a log of just this data.
        cluster.settle()
        for server in itertools.chain(*cluster.groups):
            server.bgrewriteaof()
        self.check(cluster, SOURCE)

    def check(self, cluster, owner):
        """Fails unless the moving keys are on each server of `owner`, and on no other."""
        cluster.settle()
        for group, name in ((SOURCE, "source"), (TARGET, "target")):
            expected = self.staying[group] + 1 + (self.moving + 1 if group == owner else 0)
            for server in cluster.groups[group]:
                if (found := server.dbsize()) != expected:
                    raise Failure(f"a server of the {name} has {found} keys, not {expected}")
        self._check_values(cluster.groups[owner][0])


class SmallKeys(Data):
    def __init__(self, count, slots, fills_target=False, has_deadlines=False):
        self.slots, self._counts = slots, [count, count if fills_target else 0]
        self._deadline = int(time.time()) + LIFETIME if has_deadlines else None
        moving = [number for number in _numbers(SOURCE, count)
                  if crc_hqx(KEY % number, 0) % SLOT_COUNT < slots]
        self.moving, self.staying = len(moving), [count - len(moving), self._counts[TARGET]]
        self._samples = moving[::len(moving) // SAMPLES + 1]

    def _write(self, masters):
        options = ["EXAT", self._deadline] if self._deadline else []
        request = encode("SET", KEY % 0, VALUE % 0, *options)
        request = request.replace(VALUE % 0, VALUE).replace(KEY % 0, KEY)
        for group, master in enumerate(masters):
            numbers = _numbers(group, self._counts[group])
            with _wire(master) as wire:
                for first in range(0, len(numbers), BATCH):
                    batch = numbers[first:first + BATCH]
                    wire.send(b"".join([request % (number, number) for number in batch]))
                    expected = b"+OK\r\n" * len(batch)
                    if (replies := wire.read(len(expected))) != expected:
                        raise Failure(f"loading was answered with {replies.lstrip(expected)[:99]}")

    def _check_values(self, master):
        pipeline = master.pipeline(transaction=False)
        for number in self._samples:
            pipeline.get(KEY % number).expiretime(KEY % number)
        replies = pipeline.execute()
        for number, value, deadline in zip(self._samples, replies[::2], replies[1::2]):
            if value != VALUE % number or abs(deadline - (self._deadline or -1)) > DRIFT:
                raise Failure(f"{KEY % number} has the value {value} and the deadline {deadline}")


class BigHash(Data):
    slots, moving, staying = 1, 1, (0, 0)

    def __init__(self, fields):
        self._fields, self._key = fields, f"{_tag(0)}hash"

    def _write(self, masters):
        with _wire(masters[SOURCE]) as wire:
            for first in range(0, self._fields, BATCH):
                numbers = range(first, min(first + BATCH, self._fields))
                wire.call("HSET", self._key, *(form % number for number in numbers
                                               for form in (FIELD, FIELD_VALUE)))

    def _check_values(self, master):
        numbers = range(0, self._fields, self._fields // SAMPLES + 1)
        if (found := master.hlen(self._key)) != self._fields:
            raise Failure(f"the hash has {found} fields, not {self._fields}")
        values = master.hmget(self._key, [FIELD % number for number in numbers])
        if values != [FIELD_VALUE % number for number in numbers]:
            raise Failure("fields of the hash have wrong values")

    def dump_and_restore(self, cluster):
        """The seconds that it takes to copy the hash in one piece. The copy is then dropped."""
        (source, *_), (target, *_) = cluster.groups
        copy = f"{_tag(SLOT_COUNT - 1)}copy"
        started = time.monotonic()
        with _wire(source) as reader, _wire(target) as writer:
            payload = reader.call("DUMP", self._key)
            if not payload.startswith(b"$"):
                raise Failure(f"DUMP was answered with {payload}")
            # The reply is already in the form of a last argument.
            writer.send(encode("RESTORE", copy, 0, "").removesuffix(b"$0\r\n\r\n"))
            writer.send(payload)
            reply = writer.reply()
        seconds = time.monotonic() - started
        if target.hlen(copy) != self._fields:
            raise Failure(f"RESTORE was answered with {reply}, and the copy lacks fields")
        target.unlink(copy)
        return seconds
