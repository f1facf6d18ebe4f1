"""Client-side caching."""
import random
import threading

import pytest

from support.reference import OK, assert_same_replies, split
from support.waiting import wait_for
from support.wire import Push, decode, encode

EVERYTHING = None


def pushes_before(wire, *command):
    """The pushes that come before the command's reply, and that reply."""
    wire.send(encode(*command))
    pushes = []
    while isinstance(reply := decode(wire.reply()), Push):
        pushes.append(reply)
    return pushes, reply


def invalidated(wire):
    pushes, _ = pushes_before(wire, "PING")
    return [key for _, keys in pushes for key in keys or [EVERYTHING]]


def tracking(shards, options=""):
    wire = shards.connect()
    assert wire.pipeline(split(f"HELLO 3; CLIENT TRACKING ON {options}"))[1] == OK
    return wire


def test_options_and_errors_are_those_of_redis(shards, start_redis):
    assert_same_replies(shards, start_redis(), [["CLIENT", *command] for command in split(
        "TRACKINGINFO; GETREDIR; CACHING yes; TRACKING x; TRACKING on x; TRACKING on PREFIX a; "
        "TRACKING on REDIRECT 999; TRACKING on REDIRECT x; TRACKING on REDIRECT; "
        "TRACKING on OPTIN OPTOUT; TRACKING on BCAST OPTIN; TRACKING on BCAST PREFIX a PREFIX ab; "
        "TRACKING on BCAST PREFIX b PREFIX a NOLOOP; TRACKINGINFO; TRACKING on BCAST PREFIX ab; "
        "TRACKING on BCAST; TRACKINGINFO; TRACKING on; CACHING yes; CACHING no; CACHING x; "
        "TRACKING off; TRACKING on OPTIN; TRACKING on OPTOUT; CACHING yes; TRACKINGINFO; "
        "TRACKING on; TRACKINGINFO; GETREDIR; TRACKING off PREFIX a; TRACKINGINFO")])


def test_a_reader_is_told_once_of_each_key_that_it_has_read(shards):
    keys = [shards.key_on(group).encode() for group in range(3)]
    with tracking(shards) as reader, shards.connect() as writer:
        reader.pipeline([("MGET", *keys), *split("MULTI; HGET h f; EXEC; SUNION s t; SET w 1")])
        assert invalidated(reader) == []
        writer.pipeline([("SET", key, 1) for key in [*keys, *keys, "h", "t", "w", "unread"]])
        assert sorted(invalidated(reader)) == sorted([*keys, b"h", b"t"])
        reader.call("GET", "h")
        writer.call("PEXPIRE", "h", 1)
        assert decode(reader.reply()) == [b"invalidate", [b"h"]]
        writer.call("FLUSHALL")
        assert invalidated(reader) == [EVERYTHING]
        reader.pipeline(split("GET h; CLIENT TRACKING OFF"))
        writer.call("SET", "h", 1)
        assert invalidated(reader) == []


def test_broadcasts_follow_prefixes(shards):
    with tracking(shards, "BCAST PREFIX user: PREFIX cart:") as some, \
            tracking(shards, "BCAST") as every, shards.connect() as writer:
        keys = [b"%b:%d" % (kind, number) for kind in (b"cart", b"other", b"user")
                for number in range(9)]
        writer.pipeline([("SET", key, 1) for key in keys])
        assert sorted(invalidated(some)) == keys[:9] + keys[18:]
        assert sorted(invalidated(every)) == keys
        writer.call("BITOP", "OR", "result", *keys)
        assert invalidated(every) == [b"result"]


@pytest.mark.parametrize("mode, flag, told", [("OPTIN", "YES", [b"a", b"c"]),
                                              ("OPTOUT", "NO", [b"b"])])
def test_client_caching_applies_to_the_next_command_or_transaction(shards, mode, flag, told):
    with tracking(shards, mode) as reader, shards.connect() as writer:
        reader.pipeline(split(f"CLIENT CACHING {flag}; GET a; GET b; CLIENT CACHING {flag}; "
                              "MULTI; PING; GET c; EXEC"))
        writer.call("MSET", "a", 1, "b", 1, "c", 1)
        assert sorted(invalidated(reader)) == told


@pytest.mark.parametrize("threads", [1, 2])
def test_invalidations_are_redirected_to_a_resp2_subscriber(start_shards, servers, threads):
    shards = start_shards(servers, "--threads", threads)
    with shards.connect() as target:
        number = decode(target.call("CLIENT", "ID"))
        target.call("SUBSCRIBE", "__redis__:invalidate")
        with tracking(shards, f"REDIRECT {number}") as reader, shards.connect() as writer:
            reader.call("GET", "a")
            writer.call("SET", "a", 1)
            assert decode(target.reply()) == [b"message", b"__redis__:invalidate", [b"a"]]
            target.call("QUIT")
            target.close()
            wait_for(lambda: not decode(writer.call("CLIENT", "LIST", "ID", number)), "its end")
            reader.call("GET", "a")
            writer.call("SET", "a", 2)
            assert decode(reader.reply()) == [b"tracking-redir-broken", number]


@pytest.mark.parametrize("doubt", ["restart", "slots moved", "too many keys", "keyless script"])
def test_everything_is_dropped_when_the_proxy_cannot_be_sure(start_shards, servers, doubt):
    shards = start_shards(servers, "--max-tracked-keys", 10)
    with tracking(shards) as reader:
        reader.call("GET", "a")
        if doubt == "restart":
            servers[0].process.kill()
            servers[0].start()
        elif doubt == "slots moved":
            shards.give_all_slots_to(0)
        elif doubt == "too many keys":
            reader.call("MGET", *range(9))
            reader.call("GET", "b")
        else:
            reader.call("EVAL", "return redis.call('get', 'hidden')", 0)
            servers[0].client.set("hidden", 1)
        assert decode(reader.reply()) == [b"invalidate", EVERYTHING]
        key = shards.key_on(0)

        def is_tracked_again():
            pushes_before(reader, "GET", key)
            servers[0].client.incr(key)
            return key.encode() in invalidated(reader)
        wait_for(is_tracked_again, "tracking to go on")


def test_a_cache_never_stays_stale_under_concurrent_writes(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    keys = [b"k%d" % number for number in range(6)]
    cache = {}

    def drop(pushes):
        for _, names in pushes:
            for name in names or list(cache):
                cache.pop(name, None)

    def write(seed):
        for key in random.Random(seed).choices(keys, k=20):
            writer.call("INCR", key)

    with tracking(shards) as reader, shards.connect() as writer:
        for seed in range(60):
            thread = threading.Thread(target=write, args=[seed])
            thread.start()
            while thread.is_alive():
                for key in keys:
                    if key not in cache:
                        pushes, value = pushes_before(reader, "GET", key)
                        drop(pushes)
                        cache[key] = value
                drop(pushes_before(reader, "CLIENT", "ID")[0])
            drop(pushes_before(reader, "PING")[0])
            assert cache == {key: decode(writer.call("GET", key)) for key in cache}
