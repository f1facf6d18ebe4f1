"""Commands across slots that race each other, and other clients' writes, through two proxies."""
import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.wire import decode, encode

OK, NO_KEY = b"+OK\r\n", b"-ERR no such key\r\n"


def keys_of(servers):
    return {key.decode() for server in servers for key in server.client.keys()}


@pytest.fixture
def race(start_shards, servers):
    """Sends each call on a connection of its own, through two proxies, and gives the replies."""
    proxies = [start_shards(servers), start_shards(servers)]
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(proxies[number % 2].connect()) for number in range(4)]

        def run(*calls):
            for wire, call in zip(wires, calls):
                wire.send(encode(*call))
            return [wire.reply() for wire, _ in zip(wires, calls)]
        run.wires = wires
        yield run


@pytest.mark.parametrize("targets", ("bcde", "bbbb"))
@pytest.mark.parametrize("call, won, lost", [(["RENAME"], OK, NO_KEY),
                                             (["SMOVE", 1], b":1\r\n", b":0\r\n")])
def test_of_rivals_for_one_source_exactly_one_wins(race, servers, targets, call, won, lost):
    for _ in range(25):
        race(("FLUSHALL",))
        race(("SADD", "a", 1))
        replies = race(*[(call[0], "a", target, *call[1:]) for target in targets])
        assert sorted(replies) == sorted([won, lost, lost, lost])
        assert keys_of(servers) == {targets[replies.index(won)]}


@pytest.mark.parametrize("call", (["RENAME"], ["SMOVE", 1]))
def test_transfers_in_opposite_directions_leave_one_key(race, servers, call):
    for _ in range(25):
        race(("SADD", "a", 1), ("SADD", "b", 1))
        race((call[0], "a", "b", *call[1:]), (call[0], "b", "a", *call[1:]))
        assert keys_of(servers) in ({"a"}, {"b"})


def test_renames_that_grab_a_counter_lose_and_repeat_no_increment(race, servers):
    def grab(wire, name):
        reply = wire.call("RENAME", "counter", name)
        assert reply in (OK, NO_KEY)
        return int(decode(wire.call("GETDEL", name))) if reply == OK else 0

    def keep_grabbing(wire, name):
        total = 0
        while not counting.done():
            total += grab(wire, name)
        return total + grab(wire, name)

    with ThreadPoolExecutor(4) as pool:
        counting = pool.submit(lambda: [race.wires[0].call("INCR", "counter") for _ in range(1500)])
        assert sum(pool.map(keep_grabbing, race.wires[1:], "bcd")) == 1500
    assert keys_of(servers) == set()


def test_no_push_to_either_key_of_a_rename_vanishes(race):
    def keep_pushing(wire, command, key):
        pushed = set()
        for number in itertools.count():
            if renaming.done():
                return pushed
            item = f"{key}{number}".encode()
            if decode(wire.call(command, key, item)):
                pushed.add(item)

    def drain(wire, key):
        return decode(wire.call("LPOP", key, 10 ** 6)) or []

    def keep_renaming(wire):
        found = set()
        for _ in range(300):
            wire.call("RENAMENX", "queue", "taken")
            found.update(drain(wire, "taken"))
        return found

    first, second, third, _ = race.wires
    with ThreadPoolExecutor(3) as pool:
        renaming = pool.submit(keep_renaming, first)
        pushes = [pool.submit(keep_pushing, second, "RPUSH", "queue"),
                  pool.submit(keep_pushing, third, "RPUSHX", "taken")]
    left = [drain(first, key) for key in decode(first.call("KEYS", "*"))]
    assert renaming.result().union(*left) == pushes[0].result() | pushes[1].result()
