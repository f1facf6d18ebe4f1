"""Moving slots key by key among nodes of either kind, and clients that write meanwhile."""
import contextlib
import itertools
import threading
from collections import Counter
from types import SimpleNamespace

from support.dashboards import calls
from support.nodes import form
from support.ports import PortBlock
from support.processes import Processes
from support.waiting import wait_for
from support.wire import Error, Wire, decode, slot_of


@contextlib.contextmanager
def shared_cluster(directory, *kinds, **settings):
    """For a module's tests. A sanitizer's finding shows in a node's exit status."""
    ports, processes = PortBlock(), Processes(directory)
    try:
        members = form(processes, ports, *kinds, **settings)
        yield members
        for member in reversed(members):
            assert member.process.stop() == 0, member.process.log()
    finally:
        processes.close()
        ports.close()


def do_all(member, commands):
    with member.wire() as wire:
        return [decode(reply) for reply in wire.pipeline(commands)]


def count(member, slot):
    return member.call("CLUSTER", "COUNTKEYSINSLOT", slot)


def keys_in(member, slot, limit=10 ** 6):
    return sorted(key.decode() for key in member.do("CLUSTER", "GETKEYSINSLOT", slot, limit))


def scans(node):
    """How many pages of SCAN its server has given."""
    return calls(SimpleNamespace(client=node.server), "scan")


def slots_of(member):
    ranges = (text.partition("-") for text in member.myself().slots if text[0] != "[")
    return [slot for first, _, last in ranges for slot in range(int(first), int(last or first) + 1)]


def tag_in(slots):
    """A hash tag, with its braces, whose slot is one of these."""
    return next(f"{{{number}}}" for number in itertools.count() if slot_of(number) in slots)


def set_slot(node, slot, *words):
    assert node.call("CLUSTER", "SETSLOT", slot, *words) == b"OK"


def open_slot(slot, source, target):
    set_slot(target, slot, "IMPORTING", source.id)
    set_slot(source, slot, "MIGRATING", target.id)


class Follower:
    """A cluster client that follows redirects, and counts them."""

    def __init__(self, port):
        self.redirects = Counter()
        self._first, self._wires, self._owners = port, {}, {}

    def close(self):
        for wire in self._wires.values():
            wire.close()

    def run(self, key, *commands):
        """The reply to the last of `commands`, which are one command or one transaction."""
        slot, asking, answer = slot_of(key), [], []
        port = self._owners.get(slot, self._first)

        def attempt():
            nonlocal port, asking
            if port not in self._wires:
                self._wires[port] = Wire(port)
            replies = [decode(reply) for reply in self._wires[port].pipeline([*asking, *commands])]
            error = next((reply for reply in replies if isinstance(reply, Error)), None)
            if error is None:
                answer.append(replies[-1])
                return True
            code = error.split()[0].decode()
            assert code in ("MOVED", "ASK", "TRYAGAIN"), (commands, error)
            self.redirects[code] += 1
            asking = [("ASKING",)] if code == "ASK" else []
            if code == "TRYAGAIN":
                port = self._owners.get(slot, self._first)
                return False
            port = int(error.rpartition(b":")[2])
            if code == "MOVED":
                self._owners[slot] = port
            return False
        if not (attempt() or attempt()):
            wait_for(attempt, f"{commands} to be served")
        return answer[0]


class Counters:
    """Threads that increment keys of some hash tags in several ways, and make new ones. Each key
    has one writer, so every reply is known beforehand: a lost or doubled write shows at once."""

    def __init__(self, port, tags, writers=3, keys=12):
        self.expected, self.redirects = Counter(), Counter()
        self._port, self._tags, self._keys = port, tags, keys
        self._stopping, self._failures = threading.Event(), []
        self._rounds = [0] * writers
        self._threads = [threading.Thread(target=self._run, args=(writer,))
                         for writer in range(writers)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        self.wait_for_rounds(self._keys)
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        assert not self._failures, self._failures

    def check(self):
        """After the writers have stopped."""
        with contextlib.closing(Follower(self._port)) as client:
            found = {key: int(client.run(key, ("GET", key))) for key in self.expected}
        assert found == self.expected

    def wait_for_rounds(self, rounds=2):
        wanted = [done + rounds for done in self._rounds]
        wait_for(lambda: self._failures or all(map(int.__ge__, self._rounds, wanted)), "writes")

    def _run(self, writer):
        client = Follower(self._port)
        try:
            while not self._stopping.is_set():
                for tag in self._tags:
                    self._write(client, f"{tag}{writer}:", self._rounds[writer])
                self._rounds[writer] += 1
        except Exception as failure:
            self._failures.append(failure)
        finally:
            client.close()
            self.redirects.update(client.redirects)

    def _write(self, client, prefix, number):
        key, other = (f"{prefix}{(number + step) % self._keys}" for step in (0, 1))
        way = number // self._keys % 4
        if way == 1:
            script = "return redis.call('INCR', KEYS[1])"
            values = {key: client.run(key, ("EVAL", script, 1, key))}
        elif way == 2:
            replies = client.run(key, ("MULTI",), ("INCR", key), ("INCR", other), ("EXEC",))
            values = dict(zip((key, other), replies))
        else:
            key = f"{prefix}new{number}" if way == 3 and number % 3 == 0 else key
            values = {key: client.run(key, ("INCR", key))}
        for name, value in values.items():
            self.expected[name] += 1
            assert value == self.expected[name], (name, value, self.expected[name])
        assert int(client.run(key, ("GET", key))) == self.expected[key], key
