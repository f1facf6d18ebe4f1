"""What the proxy answers, held against a plain redis-server wherever they should agree."""
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from support.reference import OK, assert_same_replies
from support.wire import Wire, encode, slot_of, string


def random_command(rng):
    def key():
        return f"k{rng.randrange(40)}"

    def tagged():
        return f"{{{tag}}}{rng.randrange(3)}"

    def keys():
        return [key() for _ in range(rng.randrange(1, 9))]

    def value():
        return rng.choice([rng.randrange(100), rng.randbytes(rng.choice([0, 9, 5000, 70000]))])

    tag = rng.randrange(6)
    return rng.choice([
        lambda: ("SET", key(), value()), lambda: ("GET", key()), lambda: ("incr", key()),
        lambda: ("RPUSH", key(), value(), value()), lambda: ("LRANGE", key(), 0, -1),
        lambda: ("MGET", *keys()), lambda: ("DEL", *keys()), lambda: ("UNLINK", *keys()),
        lambda: ("EXISTS", *keys()), lambda: ("TOUCH", *keys()),
        lambda: ("MSET", *(word for name in keys() for word in (name, value()))),
        lambda: ("MSET", *keys()), lambda: ("PING",), lambda: ("ECHO", value()),
        lambda: ("ZADD", tagged(), rng.randrange(9), key()), lambda: ("DBSIZE",),
        lambda: ("ZUNIONSTORE", tagged(), 2, tagged(), tagged()),
        lambda: ("RENAME", tagged(), tagged()), lambda: ("ZRANGE", tagged(), 0, -1, "WITHSCORES"),
        lambda: ("EVAL", "return {KEYS, {ARGV, {}}, false}", 2, tagged(), tagged(), value()),
        lambda: ("EVAL", "return redis.call('incr', KEYS[1])", 1, key()),
        lambda: ("NOSUCH", key()), lambda: ("GET",),
    ])()


@pytest.mark.parametrize("flags", [["--io-uring", "yes"], ["--io-uring", "no"]])
def test_random_pipelines_get_the_replies_of_one_redis(start_shards, servers, start_redis, flags):
    shards, reference = start_shards(servers, *flags), start_redis()
    rng = random.Random(2)
    for _ in range(40):
        commands = [random_command(rng) for _ in range(rng.choice([1, 5, 300]))]
        assert_same_replies(shards, reference, commands)


def test_each_key_lands_on_the_owner_of_its_cluster_slot(shards, servers, start_redis, ports):
    node = start_redis("--cluster-enabled", "yes", "--cluster-port", ports.take())
    rng = random.Random(3)
    keys = {bytes(rng.choices(b"{}{}ab\0\xff\r\n", k=rng.randrange(12))) for _ in range(2000)}
    with shards.connect() as wire, Wire(node.port) as oracle:
        assert set(wire.pipeline([("SET", key, 1) for key in keys])) == {OK}
        slots = oracle.pipeline([("CLUSTER", "KEYSLOT", key) for key in keys])
    assert slots == [b":%d\r\n" % slot_of(key) for key in keys]
    for index, server in enumerate(servers):
        assert set(server.client.keys()) == {key for key in keys if shards.group_of(key) == index}


def test_errors_and_local_commands_are_those_of_redis(shards, start_redis):
    assert_same_replies(shards, start_redis(), [
        ("NOSUCH",), ("nosuch", "a", "b c"), ("x" * 300, "y" * 100, "z" * 100, "w"), ("",),
        (b"bad\r\n+OK", b"a\r\nb", b"c\0d", "%s%n"), (b"GET\0", "k"), ("N", *"a" * 70),
        ("GET",), ("get", "a", "b"), ("SET", "a"), ("MGET",), ("MSET", "a"),
        ("MSET", "a", 1, "b"), ("CONFIG",), ("config", "nosuch"), ("OBJECT", "x" * 200),
        ("OBJECT", "ENCODING"), ("CLIENT", "NOSUCH", "x"), ("EVAL", "return 1", 5),
        ("EVAL", "return 1", -1), ("ZUNIONSTORE", "a", "x", "b"), ("XREAD", "STREAMS", "a", "b", 0),
        ("PING",), ("ping", b"\0\r\n"), ("PING", "a", "b"), ("ECHO", ""), ("ECHO",),
        ("SELECT", 0), ("SELECT", -1), ("SELECT", 16), ("SELECT", "x"), ("SELECT", 2**40),
        ("AUTH", "x"), ("AUTH", "default", "x"), ("AUTH", "DEFAULT", "x"), ("AUTH", 1, 2, 3),
        ("EXEC",), ("DISCARD",), ("UNWATCH",), ("RESET",), ("COMMAND", "COUNT"), ("GET", "a"),
    ])


def test_line_breaks_in_a_servers_error_shift_no_reply(shards, servers):
    breaks = "a\r\n+b\n+c"
    commands = [("FUNCTION", "LOAD", f"#!lua name=l\nx = 1 [[{breaks}]]"),
                ("FUNCTION", "LOAD", '#!lua name=l "a\\r\\n+b"\n'),
                ("FUNCTION", "LOAD", "#!lua name=l\nerror('a\\r\\n+b')"),
                ("SCRIPT", "LOAD", f"x = 1 [[{breaks}]]"), ("EVAL", "error(ARGV[1])", 0, breaks),
                ("EVAL", "error({err=ARGV[1]})", 0, breaks * 200_000),
                ("EVAL", "return {{err=ARGV[1]}, {ok=ARGV[1]}}", 0, breaks)]
    with Wire(servers[0].port) as plain:
        names = plain.call("COMMAND", "LIST").decode().split()[2::2]
    changing_the_connection = {"quit", "multi", "monitor", "client|reply", "wait"}
    for name in set(names) - changing_the_connection:
        if "subscribe" in name or name.startswith(("bl", "br", "bz")):
            continue
        for count in range(1, 7):
            commands += [(*name.split("|"), *[breaks] * count),
                         (*name.split("|"), "k", *[0] * count, breaks)]
    keys = [shards.key_on(group) for group in range(3)]
    with shards.connect() as wire:
        for command in commands:
            _, *replies = wire.pipeline([command] + [("INCRBY", key, 0) for key in keys])
            assert replies == [b":0\r\n"] * 3, command[:3]
    assert "lost the connection" not in shards.process.log()


def test_quit_is_answered_after_earlier_commands_and_nothing_later_runs(shards):
    with shards.connect() as wire, shards.connect() as other:
        wire.send(encode("SET", "a", 1) + encode("QUIT") + encode("SET", "b", 1))
        assert wire.rest() == OK + OK
        assert other.call("EXISTS", "b") == b":0\r\n"


def test_keys_of_different_slots_are_refused_even_within_one_group(start_shards, start_redis):
    with start_shards([start_redis()]).connect() as wire:
        for command in [("MSETNX", "a", 1, "b", 1), ("EVAL", "return 1", 2, "a", "b"),
                        ("LMOVE", "a", "b", "LEFT", "LEFT"), ("BLPOP", "a", "b", 0),
                        ("SORT", "a", "BY", "weight_*")]:
            reply = wire.call(*command)
            assert reply.startswith(b"-CROSSSLOT"), command
            assert b"hash tag" in reply and b"whole database" in reply
        assert wire.call("MSETNX", "{t}a", 1, "{t}b", 1) == b":1\r\n"


def test_refused_commands_leave_the_connection_and_the_servers_alone(shards, servers):
    with shards.connect() as wire:
        wire.call("SET", "a", 1)
        for command in [("SYNC",), ("SHUTDOWN",), ("REPLICAOF", "no", "one"), ("SAVE",),
                        ("DEBUG", "SLEEP", 9)]:
            reply = wire.call(*command)
            assert reply.startswith(b"-ERR the proxy does not support " + command[0].encode())
        assert wire.call("GET", "a") == string(1)


def test_scripts_and_flushes_reach_every_group(shards, servers):
    client = redis.Redis(port=shards.port)
    script = client.register_script("return redis.call('incr', KEYS[1])")
    assert [script([shards.key_on(group)]) for group in range(3)] == [1, 1, 1]
    assert client.dbsize() == 3
    client.flushall()
    assert [server.client.dbsize() for server in servers] == [0, 0, 0]


def test_an_error_from_one_group_is_the_reply_to_a_split_command(shards, servers):
    servers[1].client.config_set("maxmemory", 1)
    with shards.connect() as wire:
        assert wire.call("MSET", shards.key_on(0), 1, shards.key_on(1), 1).startswith(b"-OOM")
        assert wire.call("PING") == b"+PONG\r\n"


def test_a_password_is_asked_for_as_redis_does(start_shards, servers, start_redis):
    shards = start_shards(servers, settings={"password": "open sesame"})
    assert_same_replies(shards, start_redis("--requirepass", "open sesame"), [
        ("GET", "a"), ("PING",), ("NOSUCH",), ("GET",), ("AUTH", "wrong"), ("AUTH", ""),
        ("AUTH", b"open sesame\0"), ("AUTH", "bob", "open sesame"), ("SET", "a", 1),
        ("AUTH", "open sesame"), ("MGET", *"abcdefghijkl"), ("AUTH", "wrong"), ("GET", "a"),
        ("RESET",), ("GET", "a"), ("AUTH", "default", "open sesame"), ("SET", "a", "x" * 20000),
    ])
    for request, error in [(b"*11\r\n", b"multibulk"), (b"*1\r\n$16385\r\n", b"bulk")]:
        with shards.connect() as wire:
            wire.send(request)
            assert wire.rest() == b"-ERR Protocol error: unauthenticated %b length\r\n" % error
    assert "sesame" not in shards.process.log()


def test_clients_on_several_threads_each_get_their_own_replies(start_shards, servers):
    shards = start_shards(servers, "--threads", 3)

    def count(name):
        keys = [shards.key_on(group, name) for group in range(3)]
        with shards.connect() as wire:
            for turn in range(1, 200):
                replies = wire.pipeline([("INCR", key) for key in keys] + [("MGET", *keys)])
                assert replies == [b":%d\r\n" % turn] * 3 + [encode(turn, turn, turn)]

    with ThreadPoolExecutor(9) as pool:
        list(pool.map(count, "abcdefghi"))
    names = [client["name"] for client in servers[0].client.client_list()]
    assert names.count(shards.record()["name"]) == 3
