"""Messages: across workers, proxies and groups, and through faults."""
import contextlib
import random

import pytest

from support.reference import assert_same_transcript, split
from support.waiting import wait_for
from support.wire import Wire, decode, encode


def heard(wire):
    """The messages that a RESP2 subscriber has been sent so far."""
    wire.send(encode("PING"))
    return [decode(reply)[1:] for reply in iter(wire.reply, encode("pong", ""))]


@pytest.fixture
def stack():
    with contextlib.ExitStack() as opened:
        yield opened


def test_a_subscribers_replies_are_those_of_redis(shards, start_redis):
    assert_same_transcript(shards, start_redis(), split(
        "UNSUBSCRIBE; PUNSUBSCRIBE x; SUBSCRIBE a b a; PING; PING x; PING x y; GET a; CLIENT ID; "
        "NOSUCH; MULTI; HELLO 3; SSUBSCRIBE a b; PSUBSCRIBE a*; UNSUBSCRIBE b z b; UNSUBSCRIBE; "
        "UNSUBSCRIBE; SUNSUBSCRIBE a; SUNSUBSCRIBE; PUNSUBSCRIBE; PING; PUBSUB NUMSUB a"))


def test_each_message_comes_once_and_in_order_through_any_proxy(start_shards, servers, stack):
    proxies = [start_shards(servers, "--threads", 2) for _ in range(2)]
    channels = [proxies[0].key_on(group, "news") for group in range(3)]
    subscribers = [stack.enter_context(proxy.connect()) for proxy in proxies for _ in range(3)]
    for wire in subscribers:
        wire.pipeline([("SUBSCRIBE", channel) for channel in channels] + [("PSUBSCRIBE", "n*")])
    publishers = [stack.enter_context(proxy.connect()) for proxy in proxies]
    for index, wire in enumerate(publishers):
        wire.send(b"".join(encode("PUBLISH", channel, f"{index} {number}")
                           for number in range(100) for channel in channels))
    for wire in publishers:
        assert min(decode(wire.reply()) for _ in range(300)) >= 6
    for wire in subscribers:
        streams = {}
        for *source, text in heard(wire):
            streams.setdefault((*source, text[0]), []).append(int(text[2:]))
        assert list(streams.values()) == [list(range(100))] * 12
    assert servers[0].client.pubsub_numsub(channels[0])[0][1] == 4


def test_subscribe_is_answered_once_it_is_in_force_everywhere(shards, servers):
    with shards.connect() as wire:
        for number in range(60):
            wire.call("SUBSCRIBE", number)
            assert servers[number % 3].client.publish(number, "m") == 1
            assert wire.reply() == encode("message", number, "m")
            wire.call("UNSUBSCRIBE")
            assert servers[number % 3].client.publish(number, "m") == 0


def test_counts_are_those_of_one_redis_for_any_pattern(start_shards, servers, start_redis, stack):
    shards, reference = start_shards(servers, "--threads", 3), start_redis()
    generator = random.Random(5)

    def text(letters, longest):
        return bytes(generator.choices(letters, k=generator.randrange(longest + 1)))

    sides = [[stack.enter_context(Wire(port)) for _ in range(8)]
             for port in (shards.port, reference.port)]
    for _ in range(150):
        command = generator.choice([("PSUBSCRIBE", text(b"ab*?[]^-\\\xe9", 6)),
                                    ("SUBSCRIBE", text(b"ab", 2)), ("SSUBSCRIBE", text(b"ab", 2))])
        for index in generator.sample(range(1, 8), 4):
            assert sides[0][index].call(*command) == sides[1][index].call(*command)
    commands = [(generator.choice(["PUBLISH", "SPUBLISH"]), text(b"aab]^-\\\xe9", 4), "m")
                for _ in range(1500)]
    commands += split("PUBSUB NUMPAT; PUBSUB NUMSUB a ab none; PUBSUB SHARDNUMSUB a b none")
    for command, ours, theirs in zip(commands, *(side[0].pipeline(commands) for side in sides)):
        assert ours == theirs, command


def test_a_subscriber_that_leaves_is_no_longer_counted(shards, servers):
    with shards.connect() as wire:
        with shards.connect() as subscriber:
            subscriber.call("SUBSCRIBE", "c")
        wait_for(lambda: wire.call("PUBSUB", "CHANNELS") == b"*0\r\n", "the channel to go")
        assert wire.call("PUBLISH", "c", "m") == b":0\r\n"


def test_scripts_and_keyspace_events_are_heard_from_every_group(shards, servers):
    keys = [shards.key_on(group) for group in range(3)]
    script = "redis.call('set', KEYS[1], 1) redis.call('publish', 'script', KEYS[1])"
    with shards.connect() as wire, shards.connect() as subscriber:
        wire.call("CONFIG", "SET", "notify-keyspace-events", "EA")
        subscriber.pipeline(split("SUBSCRIBE script; PSUBSCRIBE __keyevent@0__:*"))
        wire.pipeline([("EVAL", script, 1, key) for key in keys])
        assert wire.call("BITOP", "OR", "result", *keys) == b":1\r\n"
        assert sorted(message[-2:] for message in heard(subscriber)) == sorted(
            [[b"script", key.encode()] for key in keys]
            + [[b"__keyevent@0__:set", key.encode()] for key in keys + ["result"]])


@pytest.mark.parametrize("wrapping", [([], []), ([("MULTI",)], [("EXEC",)])])
def test_a_message_does_not_overtake_its_publishers_writes(shards, servers, wrapping):
    key, channel = shards.key_on(0), shards.key_on(1)
    commands = [*wrapping[0], ("SET", key, 1), ("PUBLISH", channel, "written"), *wrapping[1]]
    with shards.connect() as wire, shards.connect() as subscriber:
        subscriber.call("SUBSCRIBE", channel)
        servers[0].client.client_pause(60000, all=False)
        wire.send(b"".join(encode(*command) for command in commands))
        wait_for(lambda: servers[0].client.info()["blocked_clients"], "the write to be held")
        assert heard(subscriber) == []
        servers[0].client.client_unpause()
        assert subscriber.reply() == encode("message", channel, "written")


def test_a_resp3_client_gets_messages_while_it_is_blocked(shards):
    with shards.connect() as wire, shards.connect() as other:
        wire.pipeline(split("HELLO 3; SUBSCRIBE c"))
        wire.send(encode("BLPOP", "q", 0))
        wait_for(lambda: b"blocked_clients:1\r" in other.call("INFO"), "the client to block")
        other.call("PUBLISH", "c", "x" * 3_000_000)
        assert decode(wire.reply()) == [b"message", b"c", b"x" * 3_000_000]
        other.call("RPUSH", "q", "item")
        assert wire.reply() == encode("q", "item")


@pytest.mark.parametrize("limit", ["max-unread-replies", "max-unread-messages"])
def test_a_slow_subscriber_is_closed_and_the_others_miss_nothing(start_shards, servers, limit):
    shards = start_shards(servers, f"--{limit}", "1mb")
    message = encode("message", "c", "x" * 100000)
    with shards.connect() as wire, shards.connect() as slow, shards.connect() as quick:
        slow.call("SUBSCRIBE", "c")
        quick.call("SUBSCRIBE", "c")
        for _ in range(2000):
            count = wire.call("PUBLISH", "c", "x" * 100000)
            assert quick.reply() == message
            if count == b":1\r\n":
                break
        assert count == b":1\r\n" and limit in shards.process.log()


def test_subscriptions_have_a_limit(start_shards, servers):
    with start_shards(servers, "--max-request-size", "10kb").connect() as wire:
        assert b"max-request-size" in wire.call("SUBSCRIBE", *range(100))
        assert wire.call("PING") == b"+PONG\r\n"


def test_subscriptions_reach_a_restarted_server_and_a_new_group(shards, servers, start_redis):
    with shards.connect() as wire:
        wire.call("SUBSCRIBE", "c")
        servers[1].process.kill()
        assert heard(wire) == []
        servers[1].start()
        wait_for(lambda: servers[1].client.publish("c", "restarted"), "the subscription")
        added = start_redis()
        shards.publish(shards.masters + [added.address])
        shards.wait_for_epoch()
        assert added.client.publish("c", "added") == 1
        assert sorted(heard(wire)) == [[b"c", b"added"], [b"c", b"restarted"]]


def test_subscribe_needs_one_server_at_least(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 300)
    with shards.connect() as wire:
        servers[0].process.freeze()
        assert decode(wire.call("SUBSCRIBE", "c")) == [b"subscribe", b"c", 1]
        assert servers[1].client.publish("c", "m") == 1 and heard(wire) == [[b"c", b"m"]]
        for server in servers:
            server.process.kill()
        assert wire.call("SUBSCRIBE", "d").startswith(b"-ERR no server is available")
        assert decode(wire.call("UNSUBSCRIBE")) == [b"unsubscribe", b"c", 0]


def test_subscribers_are_closed_rather_than_miss_messages_unawares(shards, servers):
    with shards.connect() as wire:
        wire.call("SUBSCRIBE", "quiet", "loud")
        wire.reply()
        servers[0].client.config_set("client-output-buffer-limit", "pubsub 100kb 0 0")
        servers[0].client.publish("loud", "x" * 200000)
        assert wire.rest() == b""
    assert "client-output-buffer-limit" in shards.process.log()


def test_a_stall_loses_no_message(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 200)
    with shards.connect() as wire, Wire(servers[0].port) as direct:
        wire.call("SUBSCRIBE", "c")
        servers[0].process.freeze()
        assert heard(wire) == []
        direct.send(encode("PUBLISH", "c", "m"))
        servers[0].process.thaw()
        assert wire.reply() == encode("message", "c", "m")


def test_a_busy_script_loses_no_message_and_only_delays_subscribe(shards, servers):
    script = "while true do redis.call('publish', 'c', 'm') for i = 1, 1e6 do end end"
    servers[0].client.config_set("busy-reply-threshold", 1)
    with shards.connect() as wire, shards.connect() as late, Wire(servers[0].port) as direct, \
            Wire(servers[0].port) as killer:
        wire.call("SUBSCRIBE", "c")
        direct.send(encode("EVAL", script, 0))
        assert wire.reply() == encode("message", "c", "m")
        late.send(encode("SUBSCRIBE", "d"))
        wait_for(lambda: servers[1].client.pubsub_numsub("d")[0][1], "the other servers to have it")
        heard(wire)
        assert killer.call("SCRIPT", "KILL") == b"+OK\r\n"
        assert decode(late.reply()) == [b"subscribe", b"d", 1]
        assert killer.call("PUBLISH", "d", "m") == b":1\r\n"
    assert "lost the connection for messages" not in shards.process.log()


def test_subscribe_fails_if_a_server_that_serves_has_no_room_for_it(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 500)
    with shards.connect() as wire:
        shards.wait_until_serving(wire)
        servers[0].client.config_set("maxclients", 1)
        assert b"max number of clients" in wire.call("SUBSCRIBE", "c")


def test_subscribe_catches_messages_before_it_is_answered(shards, servers):
    """As Celery relies on, which looks for a result without waiting for that reply."""
    with shards.connect() as wire:
        wire.call("SUBSCRIBE", "old")
        servers[0].process.freeze()
        wire.send(encode("UNSUBSCRIBE", "old"))
        wire.send(encode("UNSUBSCRIBE", "old") + encode("SUBSCRIBE", "new"))
        wait_for(lambda: servers[1].client.publish("new", "early"), "the subscription", 3)
        servers[0].process.thaw()
        assert [decode(wire.reply()) for _ in range(4)] == [
            [b"unsubscribe", b"old", 0], [b"unsubscribe", b"old", 0], [b"subscribe", b"new", 1],
            [b"message", b"new", b"early"]]
        wire.call("UNSUBSCRIBE")
        assert servers[1].client.publish("new", "late") == 0
