"""Counts, draws and messages at chosen moments of a move, with the test as the mover."""
import json
import os
import re

import pytest

from support.waiting import wait_for
from support.wire import Error, decode, slot_of

NOTICES = "keyway:1:notices"
LEAVING, ARRIVING, ARRIVED = range(3)
# All of the first group's slots go to the second.
LAST_MOVING = 5460


def ask(wire, *arguments):
    return decode(wire.call(*arguments))


def set_step(shards, step):
    path = shards.store / "topology.json"
    topology = json.loads(path.read_text())
    shards.epoch += 1
    topology.update(format=2, epoch=shards.epoch, moves=[
        {"id": 1, "from": 1, "to": 2, "slots": [[0, LAST_MOVING]], "step": step,
         "since": shards.epoch}])
    if step == "cleaning":
        topology["groups"][1]["slots"] += topology["groups"][0]["slots"]
        topology["groups"][0]["slots"] = []
    (shards.store / "draft").write_text(json.dumps(topology))
    os.replace(shards.store / "draft", path)
    shards.wait_for_epoch()


def notice(shards, kind):
    slots = (2 ** (LAST_MOVING + 1) - 1).to_bytes(2048, "little")
    return "SPUBLISH", NOTICES, b"%d %d 1 %b" % (kind, shards.epoch, slots)


def run(server, *commands):
    for command in commands:
        server.client.execute_command(*command)


def test_a_group_that_is_mostly_copies_is_counted_and_drawn_from(shards, servers):
    source, target, _ = servers
    set_step(shards, "copying")
    own, tag = shards.key_on(1).encode(), shards.key_on(0)
    run(target, ("DEBUG", "POPULATE", 30000, f"{{{tag}}}"), ("SET", own, 1),
        ("SET", f"{{{own.decode()}}}:keyway-scratch:move:0", ""))
    whole = next(number for number in range(1, 16) if slot_of(number) <= LAST_MOVING)
    run(target, ("SET", "copy", 1), ("MOVE", "copy", whole))
    with shards.connect() as wire:
        assert (ask(wire, "DBSIZE"), ask(wire, "RANDOMKEY")) == (1, own)
        replies = wire.pipeline([("MULTI",), ("DBSIZE",), ("RANDOMKEY",), ("EXEC",)])
        assert decode(replies[-1]) == [1, own]
        assert re.findall(rb"db\d+:keys=\d+", wire.call("INFO", "keyspace")) == [b"db0:keys=1"]

        run(target, ("DEBUG", "POPULATE", 69999, f"{{{own.decode()}}}"))
        assert ask(wire, "DBSIZE") == pytest.approx(70000, abs=5000)
        run(source, ("SET", tag, 1))
        set_step(shards, "cleaning")
        assert ask(wire, "DBSIZE") == pytest.approx(100000, abs=50)


@pytest.mark.parametrize("outcome", ["cleaning", "copying"])
def test_notices_order_messages_and_say_whose_events_count(shards, servers, outcome):
    source, target, _ = servers
    key = shards.key_on(0)
    for server in source, target:
        server.client.config_set("notify-keyspace-events", "KA")
    with shards.connect() as subscriber:
        subscriber.call("PSUBSCRIBE", "*")
        set_step(shards, "copying")
        run(target, ("SET", key, 1))
        set_step(shards, "holding")
        # The target's part comes first, as it does when the source's feed lags.
        run(target, ("INCR", key), notice(shards, ARRIVING), ("EXPIRE", key, 1000),
            notice(shards, ARRIVED), ("APPEND", key, 1), ("PUBLISH", "news", "later"))
        run(source, ("PUBLISH", "news", "earlier"), ("SET", key, 1), notice(shards, LEAVING),
            ("UNLINK", key))
        set_step(shards, outcome)
        heard = [decode(subscriber.reply())[3] for _ in range(4)]
        last = b"append" if outcome == "cleaning" else b"del"
        assert [each for each in heard if each != b"later"] == [b"earlier", b"set", last]
        assert heard.index(b"later") > 0
        assert ask(subscriber, "PING") == [b"pong", b""]


def test_the_channel_of_notices_is_hidden_reserved_and_deaf_to_nonsense(shards, servers):
    with shards.connect() as subscriber, shards.connect() as wire:
        subscriber.call("SUBSCRIBE", "news")
        set_step(shards, "copying")
        assert ask(wire, "PUBSUB", "SHARDCHANNELS") == []
        for command in ("SSUBSCRIBE", "other", NOTICES), ("SPUBLISH", NOTICES, 1):
            refusal = ask(wire, *command)
            assert isinstance(refusal, Error) and b"another name" in refusal
        for text in "", "0 1 1 ", "9 1 1 " + "x" * 2048, "0 -1 1 " + "x" * 2048, " " * 2051:
            assert servers[0].client.execute_command("SPUBLISH", NOTICES, text) == 1
        # This one is well formed, but no hold will ever resolve it.
        run(servers[0], ("SPUBLISH", NOTICES, "0 999 1 " + "x" * 2048), ("PUBLISH", "news", "on"))
        assert decode(subscriber.reply()) == [b"message", b"news", b"on"]
        shards.publish()
        wait_for(lambda: not servers[0].client.execute_command("PUBSUB", "SHARDCHANNELS"),
                 "the proxy to leave the channel")
