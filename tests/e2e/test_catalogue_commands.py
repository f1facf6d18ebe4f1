"""SCRIPT, FUNCTION and CONFIG through the proxy, beside a plain redis-server."""
import pytest

from support.scripts import digest, library
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string

OK = b"+OK\r\n"
SPINNER = "#!lua name=spin\nredis.register_function('spin', function() while true do end end)"


@pytest.fixture
def compare(shards, start_redis):
    reference = start_redis()

    def run(commands):
        with shards.connect() as wire, Wire(reference.port) as plain:
            for command, got, expected in zip(commands, wire.pipeline(commands),
                                              plain.pipeline(commands)):
                assert got == expected or command[0] == "HELLO", command
    return run


def on_every_group(shards, *command):
    return [(*command, 1, shards.key_on(group)) for group in range(3)]


@pytest.mark.parametrize("protocol, database", [(2, 0), (3, 0), (3, 1)])
def test_a_pipeline_gets_the_replies_of_one_redis(shards, compare, start_redis, protocol, database):
    donor = start_redis().client
    donor.execute_command("FUNCTION", "LOAD", library("dumped"))
    payload = donor.execute_command("FUNCTION", "DUMP")
    one, two = digest("return 1"), digest("return 2")
    compare([
        ("HELLO", protocol), ("SELECT", database), ("SCRIPT", "EXISTS", one, two),
        ("SCRIPT", "LOAD", "return 1"), *on_every_group(shards, "EVALSHA", one),
        ("SCRIPT", "EXISTS", one, two, "x"), ("EVAL_RO", "return 2", 0),
        *on_every_group(shards, "EVALSHA", two), ("SCRIPT", "EXISTS", two),
        ("SCRIPT", "FLUSH", "wrong"), ("SCRIPT", "EXISTS", one), ("SCRIPT", "FLUSH", "ASYNC"),
        *on_every_group(shards, "EVALSHA", two), ("EVAL", "return 2", 0),
        *on_every_group(shards, "EVALSHA", two), ("SCRIPT", "LOAD", "return ("),
        ("SCRIPT", "LOAD", ""), ("EVAL", "", 0), ("SCRIPT", "KILL"), ("FUNCTION", "KILL"),
        ("FUNCTION", "LOAD", library("one")), ("FUNCTION", "LOAD", library("one")),
        ("FUNCTION", "LOAD", "REPLACE", library("one")), ("FUNCTION", "LOAD", "nonsense"),
        *on_every_group(shards, "FCALL", "one"), ("FUNCTION", "STATS"),
        ("FUNCTION", "DELETE", "one"), ("FUNCTION", "DELETE", "one"),
        *on_every_group(shards, "FCALL", "one"), ("FUNCTION", "RESTORE", payload),
        ("FUNCTION", "RESTORE", payload), ("FUNCTION", "RESTORE", "nonsense"),
        *on_every_group(shards, "FCALL", "dumped"), ("FUNCTION", "FLUSH"), ("FUNCTION", "LIST"),
        ("CONFIG", "SET", "maxmemory", "1gb", "Hash-Max-Ziplist-Entries", 7),
        ("CONFIG", "GET", "MAXMEMORY"), ("CONFIG", "GET", "hash-max-listpack-entries"),
        ("CONFIG", "SET", "maxmemory", 5, "maxmemory-policy", "nosuch"),
        ("CONFIG", "SET", "maxmemory", 5, "nosuch", 1), ("CONFIG", "SET", "max*", 1),
        ("CONFIG", "SET", "a\r\nb", 1), ("CONFIG", "SET", "maxmemory", 5, "maxmemory", 6),
        ("CONFIG", "SET", "maxmemory", 5, "port"), ("CONFIG", "GET", "maxmemory"),
        ("CONFIG", "GET", "nosuch"), ("CONFIG", "GET", "requirepass")])


def test_a_transaction_gets_the_replies_of_one_redis(shards, servers, compare):
    compare([
        ("MULTI",), ("SCRIPT", "LOAD", "return 1"),
        *on_every_group(shards, "EVALSHA", digest("return 1")), ("EVAL", "return 2", 0),
        *on_every_group(shards, "EVALSHA", digest("return 2")), ("SCRIPT", "LOAD", "return ("),
        ("FUNCTION", "LOAD", library("one")), *on_every_group(shards, "FCALL", "one"),
        ("FUNCTION", "STATS"), ("SCRIPT", "KILL"), ("CONFIG", "SET", "maxmemory-samples", 9),
        ("CONFIG", "SET", "nosuch", 1), ("CONFIG", "GET", "maxmemory-samples"), ("EXEC",),
        ("MULTI",), ("FUNCTION", "FLUSH"), ("NOSUCH",), ("EXEC",), ("FCALL", "one", 0)])
    servers[0].process.kill()
    shards.process.wait_for_log(f"lost the connection to server {servers[0].address}")
    servers[0].start()
    with shards.connect() as wire:
        assert wire.pipeline([("EVALSHA", digest("return 1"), 0), ("FCALL", "one", 0),
                              ("EVALSHA", digest("return 2"), 0)]) == [
            b":1\r\n", string("one"), b":2\r\n"]
    assert servers[0].client.config_get("maxmemory-samples") == {"maxmemory-samples": "9"}


def test_a_hash_in_another_dialect_does_not_overtake_its_body(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 60000)
    with shards.connect() as first, shards.connect() as second:
        second.call("DBSIZE")
        first.call("HELLO", 3)
        servers[1].process.freeze()
        assert first.call("EVAL", "return 1", 0) == b":1\r\n"
        second.send(encode("PING") + encode("EVALSHA", digest("return 1"), 1, shards.key_on(1)))
        second.reply()
        servers[1].process.thaw()
        assert second.reply() == b":1\r\n"


def test_other_settings_are_refused_and_nothing_of_the_call_is_applied(shards, servers):
    with shards.connect() as wire:
        for name, remedy in [("appendonly", b"redis.conf"), ("REQUIREPASS", b"keyway config set"),
                             ("maxclients", b"max-clients"), ("maxmemory-clients", b"redis.conf")]:
            reply = wire.call("CONFIG", "SET", "maxmemory-samples", 9, name, 1)
            assert reply.startswith(b"-ERR the proxy does not support") and remedy in reply
        assert wire.call("CONFIG", "SET", "slowlog-max-len", 9) == OK
    for server in servers:
        assert server.client.config_get("maxmemory-samples", "slowlog-max-len") == {
            "maxmemory-samples": "5", "slowlog-max-len": "9"}


def test_config_get_hides_secrets_and_gives_the_proxys_port(start_shards, start_redis):
    server = start_redis("--masterauth", "hidden", "--tls-key-file-pass", "hidden",
                         "--tls-client-key-file-pass", "hidden")
    shards = start_shards([server], "--max-clients", 77)
    with shards.connect() as wire:
        assert wire.call("CONFIG", "GET", "MasterAuth") == encode("MasterAuth", "")
        wire.call("HELLO", 3)
        reply = wire.call("CONFIG", "GET", "*")
    assert b"hidden" not in reply
    settings = decode(reply)
    assert set(settings) == {name.encode() for name in server.client.config_get("*")}
    assert (int(settings[b"port"]), int(settings[b"maxclients"])) == (shards.port, 77)


@pytest.mark.parametrize("kind, other, call", [
    ("SCRIPT", "FUNCTION", ("EVAL", "while true do end")),
    ("FUNCTION", "SCRIPT", ("FCALL", "spin"))])
def test_a_script_that_keeps_a_server_busy_can_be_killed(start_shards, servers, kind, other, call):
    shards = start_shards(servers, "--server-timeout-ms", 60000)
    with shards.connect() as stuck, shards.connect() as wire:
        assert wire.call("CONFIG", "SET", "busy-reply-threshold", 10) == OK
        wire.call("FUNCTION", "LOAD", SPINNER)
        wire.call("HELLO", 3)
        stuck.send(encode(*call, 1, shards.key_on(1)))
        wait_for(lambda: wire.call(other, "KILL").startswith(b"-BUSY"), "the script to run")
        if kind == "FUNCTION":
            assert decode(wire.call("FUNCTION", "STATS"))[b"running_script"][b"name"] == b"spin"
        assert wire.call(kind, "KILL") == OK
        assert b"killed by user" in stuck.reply()
        assert stuck.call("GET", shards.key_on(1)) == b"$-1\r\n"


def test_with_a_group_down_scripts_load_and_other_changes_are_refused(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 1000)
    with shards.connect() as wire:
        wire.call("DBSIZE")
        servers[0].process.kill()
        shards.process.wait_for_log("is unavailable")
        assert wire.call("SCRIPT", "LOAD", "return 1") == string(digest("return 1"))
        assert wire.call("SCRIPT", "EXISTS", digest("return 1")) == b"*1\r\n:1\r\n"
        assert wire.call("SCRIPT", "LOAD", "return (").startswith(b"-ERR Error compiling")
        for command in [("FUNCTION", "LOAD", library("one")), ("SCRIPT", "FLUSH"),
                        ("CONFIG", "SET", "maxmemory", 1), ("SCRIPT", "KILL")]:
            assert f"{servers[0].address} is unavailable".encode() in wire.call(*command)
        assert wire.call("FUNCTION", "LIST") == b"*0\r\n"
        assert decode(wire.call("FUNCTION", "STATS"))[:2] == [b"running_script", None]


def test_a_proxy_stops_cleanly_while_changes_wait_for_a_server(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 60000, "--drain-timeout-ms", 200)
    with shards.connect() as first, shards.connect() as second:
        first.call("DBSIZE")
        servers[2].process.freeze()
        first.send(encode("EVAL", "return 1", 0) + encode("FUNCTION", "LOAD", library("one")))
        second.send(encode("SCRIPT", "KILL"))
        assert first.reply() == b":1\r\n"
        wait_for(lambda: "cmdstat_script|kill" in servers[0].client.info("commandstats"), "KILL")
        assert shards.process.stop() == 0
        assert b"the proxy is stopping" in first.reply()
        assert b"the proxy is stopping" in second.reply()
