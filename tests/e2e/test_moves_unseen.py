"""What a client lists, counts and hears while a real dashboard moves slots."""
import collections
import contextlib
import os
import re

import pytest

from support.restless import Restless
from support.waiting import wait_for
from support.wire import Wire, decode, slot_of

COMMITS = 60 if os.environ.get("KEYWAY_LONG") else 5
HOME = slot_of("1")


@pytest.fixture
def restless(processes, ports, servers):
    return Restless(processes, ports, servers, proxies=2)


@pytest.fixture
def connect(restless):
    with contextlib.ExitStack() as stack:
        def one(proxy, *commands):
            wire = stack.enter_context(Wire(restless.ports[proxy]))
            assert not any(reply[:1] == b"-" for reply in wire.pipeline(commands))
            return wire
        yield one


def ask(wire, *arguments):
    return decode(wire.call(*arguments))


def fill(wire, count):
    keys = [b"key:%d" % number for number in range(count)]
    assert ask(wire, "MSET", *(word for key in keys for word in (key, 1))) == b"OK"
    return keys


def pushes(wire):
    """What comes before the answer to a PING."""
    replies = [wire.call("PING", "end")]
    while not replies[-1].endswith(b"\r\nend\r\n"):
        replies.append(wire.reply())
    return [decode(reply) for reply in replies[:-1]]


class Scanner:
    """Walks again and again, through each proxy in turn."""

    def __init__(self, wires, keys):
        self.wires, self.keys = wires, set(keys)
        self.cursor, self.found, self.walks = b"0", set(), 0

    def step(self):
        self.wires.reverse()
        self.cursor, page = ask(self.wires[0], "SCAN", self.cursor, "COUNT", 50)
        assert int(self.cursor) < 2 ** 53
        self.found.update(page)
        if self.cursor == b"0":
            assert self.found == self.keys
            self.found, self.walks = set(), self.walks + 1


def test_lists_and_counts_show_each_key_and_no_copy(restless, connect):
    wires = [[connect(proxy, ("SELECT", database)) for proxy in range(2)] for database in range(2)]
    keys = [fill(wires[0][0], 14000), fill(wires[1][0], 500)]
    scanners = [Scanner(list(pair), own) for pair, own in zip(wires, keys)]
    with restless.moving(1, [HOME]):
        def each_has_ended_a_walk():
            for scanner in scanners * 20:
                scanner.step()
            return all(scanner.walks for scanner in scanners)
        for number in restless.rounds(COMMITS):
            each_has_ended_a_walk()
            for pair, own in zip(wires, keys):
                wire = pair[number % 2]
                assert ask(wire, "DBSIZE") == len(own)
                assert ask(wire, "RANDOMKEY") in own
                assert sorted(ask(wire, "KEYS", "*7")) == sorted(
                    key for key in own if key.endswith(b"7"))
                assert decode(wire.pipeline([("MULTI",), ("DBSIZE",), ("EXEC",)])[2]) == [len(own)]
            assert re.findall(rb"db(\d+):keys=(\d+)", wire.call("INFO")) == [
                (b"0", b"14000"), (b"1", b"500")]
        wait_for(each_has_ended_a_walk, "SCAN to end while slots move", timeout=120)


def test_subscribers_get_each_message_once_and_in_order(restless, connect):
    channels = [f"channel:{number}".encode() for number in range(4)]
    publishers = [connect(0), connect(1), connect(1, ("SELECT", 1))]
    subscribers = [connect(proxy) for proxy in range(2)]
    for subscriber in subscribers:
        subscriber.pipeline([(name, channel) for name in ("SUBSCRIBE", "SSUBSCRIBE")
                             for channel in channels])
    heard, sent = [collections.defaultdict(list) for _ in subscribers], 0
    with restless.moving(2, [HOME, *map(slot_of, channels)]):
        for number in restless.rounds(COMMITS):
            for index, publisher in enumerate(publishers):
                publisher.pipeline([(name, channel, f"{index} {number}") for channel in channels
                                    for name in ("PUBLISH", "SPUBLISH")])
            sent += 1
            assert sorted(ask(publishers[0], "PUBSUB", "SHARDCHANNELS")) == channels
    for subscriber, own in zip(subscribers, heard):
        for kind, channel, message in pushes(subscriber):
            index, number = message.split()
            own[kind, channel, index].append(int(number))
        assert list(own.values()) == [list(range(sent))] * (2 * len(channels) * len(publishers))


def test_keyspace_events_are_those_of_clients_and_deadlines_alone(restless, connect):
    writers = [(database, connect(proxy, ("SELECT", database)))
               for proxy in range(2) for database in range(2)]
    keys = fill(writers[0][1], 1000)[:8]
    fill(writers[1][1], 100)
    assert ask(writers[0][1], "CONFIG", "SET", "notify-keyspace-events", "KEA") == b"OK"
    subscribers = [connect(proxy, ("PSUBSCRIBE", "__keyspace*")) for proxy in range(2)]
    expected = collections.defaultdict(list)
    with restless.moving(3, [HOME, *map(slot_of, keys)]):
        for number in restless.rounds(COMMITS):
            database, writer = writers[number % len(writers)]
            writer.pipeline([(name, key, 1) for key in keys for name in ("SET", "INCRBY")]
                            + [("SET", "{key:0}lasting", 1, "EX", 3600)])
            for key in keys:
                expected[b"__keyspace@%d__:%b" % (database, key)] += [b"set", b"incrby"]
            expected[b"__keyspace@%d__:{key:0}lasting" % database] += [b"set", b"expire"]
    for subscriber in subscribers:
        heard = collections.defaultdict(list)
        for _, _, channel, event in pushes(subscriber):
            heard[channel].append(event)
        assert heard == expected


def test_a_key_that_is_overdue_when_it_moves_is_announced_as_expired(restless, connect, servers):
    writer, slot = connect(0), slot_of("brief")
    source = restless.owners()[slot]
    servers[source].client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    writer.pipeline([("CONFIG", "SET", "notify-keyspace-events", "EA"),
                     ("SET", "brief", 1, "PX", 1)])
    subscriber = connect(1, ("PSUBSCRIBE", "__keyevent*"))
    restless.move([(slot, slot)], (source + 1) % 3)
    assert ask(writer, "GET", "brief") is None
    assert [push[2:] for push in pushes(subscriber)] == [[b"__keyevent@0__:expired", b"brief"]]


def test_caches_keep_no_stale_value_and_lose_no_other(restless, connect):
    writer, reader = connect(0), connect(1, ("HELLO", 3), ("CLIENT", "TRACKING", "ON"))
    keys = fill(writer, 200)
    changing = keys[:8]
    cache = dict(zip(keys, ask(reader, "MGET", *keys)))

    def forget(told):
        for _, names in told:
            assert names and set(names) <= set(changing)
            for name in names:
                cache.pop(name, None)
    with restless.moving(4, map(slot_of, changing)):
        for number in restless.rounds(COMMITS):
            key = changing[number % len(changing)]
            writer.call("SET", key, number)
            forget(pushes(reader))
            assert key not in cache
            reply = reader.call("GET", key)
            while reply[:1] == b">":
                forget([decode(reply)])
                reply = reader.reply()
            cache[key] = decode(reply)
            assert int(cache[key]) == number
