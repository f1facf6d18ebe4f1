"""One client, played twice: a connection to the proxy and one to the reference."""
import contextlib
import itertools
import socket
from collections import namedtuple

from differential.call import Call
from differential.journal import Entry, Mismatch
from differential.policy import database_number
from differential.replies import agree
from support.wire import Wire, decode, encode

REPLY_TIMEOUT = 20
# Takes the place of a call that the proxy refuses to queue, so that Redis too aborts at EXEC.
SPOILER = encode("spoil-the-transaction")
MARKER = b"end-of-exchange"
NULLS = (b"*-1\r\n", b"_\r\n")

# `request` is what the reference gets. `stamps` are for an EXEC's watched slots, if slots move.
Awaited = namedtuple("Awaited", "entry request stamps")


class Client:
    """`database`, `queueing` and `watched` follow what was sent, for the policy's predictions."""

    def __init__(self, trial, name):
        self.name, self._policy, self._journal = name, trial.policy, trial.journal
        self._has_proxy = trial.has_proxy
        self.reference, self.proxy = self.wires = Wire(trial.reference_port), Wire(trial.port)
        for wire in self.wires:
            wire.socket.settimeout(REPLY_TIMEOUT)
        self.database, self.queueing, self.watched = 0, False, frozenset()
        self._awaited, self._queued = [], []
        self._restless, self._stamps = trial.restless, {}

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        """Waits until both sides have seen the end, or CLIENT LIST might still show this client."""
        for wire in self.wires:
            if not failure:
                with contextlib.suppress(OSError):
                    wire.socket.shutdown(socket.SHUT_WR)
                wire.rest()
            wire.close()

    def call(self, *arguments):
        return self.run([Call(*arguments)])[0]

    def run(self, calls):
        """Sends a pipeline, compares its replies, and returns the reference's."""
        self.send(calls)
        return self.receive()

    def send(self, calls):
        to_reference, to_proxy = [], []
        for call in calls:
            stamps = self._stamps if call.row and call.name == "exec" and self.queueing else {}
            departure = self._policy.departure(call, self.database, self.queueing, self.watched)
            request = encode(*call.arguments)
            to_reference.append(request if not departure else SPOILER if self.queueing else b"")
            to_proxy.append(request if self._has_proxy else to_reference[-1])
            self._awaited.append(Awaited(self.note(call, departure), to_reference[-1], stamps))
            if call.row and not departure:
                self._follow(call)
        self.proxy.send(b"".join(to_proxy))
        self._tell_reference(self._awaited[len(self._awaited) - len(calls):])

    def receive(self):
        awaited, self._awaited = self._awaited, []
        replies = []
        for index, (entry, request, stamps) in enumerate(awaited):
            if stamps:
                entry.reply = self.proxy.reply()
                is_excused = entry.reply in NULLS and any(
                    self._restless.may_have_moved(*stamp) for stamp in stamps.items())
                self.reference.send(encode("DISCARD") if is_excused else request)
                self._tell_reference(awaited[index + 1:])
                expected = self.reference.reply()
                replies.append(self._compare(entry, entry.reply if is_excused else expected))
                continue
            expected = self.reference.reply() if request else None
            if self._has_proxy or request:
                entry.reply = self.proxy.reply()
            replies.append(self._compare(entry, expected))
        return replies

    def note(self, call, departure=None):
        return self._journal.add(Entry(self.name, self.database, call, departure))

    def exchange(self, calls):
        """For calls with any number of replies: all that each side sends before a PING's answer."""
        entries = [self.note(call) for call in [*calls, Call("PING", MARKER)]]
        for wire in self.wires:
            wire.send(b"".join(encode(*entry.call.arguments) for entry in entries))
        expected, got = map(self._until_marker, self.wires)
        entries[-1].reply = b"".join(got)
        return expected, got

    def ids(self):
        """The connection's ID on each side."""
        self.note(Call("CLIENT", "ID"))
        return [decode(wire.call("CLIENT", "ID")) for wire in self.wires]

    def call_with_id(self, ids, before, after=()):
        """Makes a call that has another word, such as a client's ID, on each side."""
        entry = self.note(Call(*before, ids[1], *after))
        expected, entry.reply = (wire.call(*before, own, *after)
                                 for wire, own in zip(self.wires, ids))
        self.check(entry.call, expected, entry.reply)

    def check(self, call, expected, got):
        if not agree(call, expected, got, self._queued, slots_move=bool(self._restless)):
            keys = [key for each in [call, *self._queued] for key in self._policy.keys_of(each)]
            raise Mismatch(f"{self.name}: {call}", expected, got, keys)

    def expect_closed(self):
        expected, got = (wire.rest() for wire in self.wires)
        if expected != got:
            raise Mismatch(f"{self.name}: before closing", expected, got)

    def _follow(self, call):
        if call.name == "select" and database_number(call.arguments[1]) is not None:
            self.database = int(call.arguments[1])
        elif call.name == "multi":
            self.queueing = True
        elif call.name == "watch" and not self.queueing:
            self.watched |= self._policy.slots(call, self.database)
            if self._restless:
                self._stamps = {slot: self._stamps.get(slot, self._restless.stamp(slot))
                                for slot in self.watched}
        elif call.name == "reset":
            self.database, self.queueing, self.watched = 0, False, frozenset()
        elif call.name in (("exec", "discard") if self.queueing else ("unwatch",)):
            self.queueing, self.watched = False, frozenset()
        if not self.watched:
            self._stamps = {}

    def _tell_reference(self, awaited):
        """Stops at an EXEC that a move may abort: the reference must then do as the proxy did."""
        certain = itertools.takewhile(lambda each: not each.stamps, awaited)
        self.reference.send(b"".join(each.request for each in certain))

    def _compare(self, entry, expected):
        call = entry.call
        if entry.departure:
            if self._has_proxy and not entry.departure.fullmatch(entry.reply):
                raise Mismatch(f"{self.name}: {call}", entry.departure.pattern, entry.reply)
            return None
        self.check(call, expected, entry.reply)
        self._journal.count(call, expected)
        if expected == b"+QUEUED\r\n":
            self._queued.append(call)
        elif call.name in ("exec", "discard", "reset"):
            self._queued = []
        return expected

    def _until_marker(self, wire):
        replies = [wire.reply()]
        while not replies[-1].endswith(MARKER + b"\r\n"):
            if not replies[-1]:
                raise Mismatch(f"{self.name}: the connection closed", MARKER, replies)
            replies.append(wire.reply())
        return replies
