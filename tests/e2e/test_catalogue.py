"""Scripts, functions and data settings reach every group, later ones included."""
import pytest
import redis

from support.proxy import Proxy, equal_ranges
from support.scripts import digest, library
from support.waiting import wait_for
from support.wire import Wire, decode, string

OK = b"+OK\r\n"
PATIENT = ("--server-timeout-ms", 20000)
LOADED = b"return 'a + 100%41 \"*\" \\\\' -- \xff\n\t-- ~x &y\r\n"
EVALUATED = "return 'evaluated'"


def libraries(server):
    return {entry[1].decode() for entry in server.client.execute_command("FUNCTION", "LIST")}


def has_script(server, body):
    return server.client.script_exists(digest(body))[0]


def note(server, name):
    """The words of a note's key patterns and channels."""
    with Wire(server.port) as wire:
        fields = decode(wire.call("ACL", "GETUSER", f"keyway:1:{'5e' * 16}:{name}")) or []
    fields = dict(zip(fields[::2], fields[1::2]))
    return (fields.get(b"keys", b"") + b" " + fields.get(b"channels", b"").split(b":")[0]).split()


def wait_until_complete(servers):
    def agree():
        stamps = [note(server, "stamp") for server in servers]
        return b"&complete" in stamps[0] and stamps.count(stamps[0]) == len(stamps)
    wait_for(agree, "the stamps to agree")


def stock(shards):
    with shards.connect() as wire:
        replies = wire.pipeline([
            ("EVAL", EVALUATED, 0), ("SCRIPT", "LOAD", LOADED),
            ("FUNCTION", "LOAD", library("one")), ("FUNCTION", "LOAD", library("two")),
            ("CONFIG", "SET", "MAXMEMORY-policy", "allkeys-lfu", "notify-keyspace-events", "KEA")])
    assert not [reply for reply in replies if reply.startswith(b"-")]


def assert_stocked(wire, key):
    """With no second try: it must hold for the first commands that a master is sent."""
    assert wire.pipeline([("EVALSHA", digest(LOADED), 1, key),
                          ("EVALSHA", digest(EVALUATED), 1, key),
                          ("FCALL", "one", 1, key), ("FCALL", "two", 1, key)]) == [
        string('a + 100%41 "*" \\'), string("evaluated"), string("one"), string("two")]
    assert wire.call("SET", key, 1) == OK
    assert wire.call("OBJECT", "FREQ", key).startswith(b":")


def stop(shards, server):
    losses = shards.process.log().count(f"lost the connection to server {server.address}")
    server.process.kill()
    wait_for(lambda: shards.process.log().count(f"lost the connection to server {server.address}")
             > losses, "the proxy to notice")


@pytest.fixture
def shards(start_shards, servers):
    started = start_shards(servers, *PATIENT)
    wait_until_complete(servers)
    return started


def test_each_group_in_turn_is_restarted_and_given_everything(shards, servers):
    stock(shards)
    with shards.connect() as wire:
        for group, server in enumerate(servers):
            stop(shards, server)
            server.start()
            assert_stocked(wire, shards.key_on(group))
            assert server.client.config_get("notify*") == {"notify-keyspace-events": "AKE"}
        assert wire.call("DBSIZE") == b":3\r\n"
    assert "may lack" not in shards.process.log()


def test_what_was_deleted_does_not_come_back_from_a_stale_snapshot(shards, servers):
    stock(shards)
    servers[0].client.save()
    with shards.connect() as wire:
        assert wire.pipeline([("FUNCTION", "DELETE", "one"), ("SCRIPT", "FLUSH")]) == [OK, OK]
        wire.call("FUNCTION", "LOAD", library("three"))
        stop(shards, servers[0])
        servers[0].start()
        assert wire.call("FCALL", "one", 0) == b"-ERR Function not found\r\n"
        assert wire.call("EVALSHA", digest(LOADED), 0).startswith(b"-NOSCRIPT")
        assert [libraries(server) for server in servers] == [{"two", "three"}] * 3

        assert wire.call("FUNCTION", "FLUSH") == OK
        stop(shards, servers[0])
        servers[0].start()
        assert wire.call("FCALL", "two", 0) == b"-ERR Function not found\r\n"


def test_a_group_that_is_added_and_one_that_returns_are_given_everything(shards, servers,
                                                                         start_redis):
    added = start_redis()
    stock(shards)
    with shards.connect() as wire:
        shards.publish([added.address, *shards.masters[1:]])
        shards.wait_for_epoch()
        assert_stocked(wire, shards.key_on(0))
        wire.call("FUNCTION", "LOAD", library("three"))
        assert wire.call("CONFIG", "SET", "maxmemory-policy", "volatile-lfu") == OK
        shards.publish([*shards.masters, added.address], slots=equal_ranges(4))
        shards.wait_for_epoch()
        assert wire.call("FCALL", "three", 0) == string("three")
    assert servers[0].client.config_get("maxmemory-policy") == {"maxmemory-policy": "volatile-lfu"}


def test_proxies_that_started_later_need_nothing_from_the_first(shards, servers, processes, ports):
    stock(shards)
    shards.process.stop()
    servers[1].process.kill()
    servers[1].start()
    proxies = [Proxy(processes, ports.take(), shards.store, "--threads", 2, *PATIENT)
               for _ in range(2)]
    for proxy in proxies * 2:
        with Wire(proxy.port) as wire:
            assert_stocked(wire, shards.key_on(1))
    wait_until_complete(servers)


def test_a_frozen_peer_does_not_keep_a_restarted_master_from_serving(shards, servers):
    stock(shards)
    servers[0].process.freeze()
    stop(shards, servers[1])
    servers[1].start()
    with shards.connect() as wire:
        assert_stocked(wire, shards.key_on(1))


def test_a_master_that_started_alone_wipes_nobody_and_catches_up(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 2000)
    wait_until_complete(servers)
    stock(shards)
    for server in servers[1:]:
        server.process.freeze()
    stop(shards, servers[0])
    servers[0].start()
    with shards.connect() as wire:
        assert wire.call("FCALL", "one", 0) == b"-ERR Function not found\r\n"
        assert wire.call("SCRIPT", "LOAD", "return 7") == string(digest("return 7"))
        for server in servers[1:]:
            server.process.thaw()
        wait_until_complete(servers)
        wait_for(lambda: wire.call("DBSIZE") == b":0\r\n", "every group to be used again")
        for group in range(3):
            assert_stocked(wire, shards.key_on(group))
            assert wire.call("EVALSHA", digest("return 7"), 1, shards.key_on(group)) == b":7\r\n"


def test_after_a_restart_of_all_nothing_is_deleted_and_the_empty_are_given_functions(shards,
                                                                                     servers):
    stock(shards)
    servers[1].client.save()
    servers[2].client.execute_command("FUNCTION", "LOAD", library("own"))
    servers[2].client.save()
    for server in servers:
        stop(shards, server)
    with shards.connect() as wire:
        for group, server in enumerate(servers):
            server.start()
            assert wire.call("SET", shards.key_on(group), 1) == OK
    wait_until_complete(servers)
    assert list(map(libraries, servers)) == [{"one", "two"}, {"one", "two"}, {"one", "two", "own"}]


def test_a_master_that_refuses_functions_serves_and_is_given_them_later(shards, servers,
                                                                        start_redis):
    with shards.connect() as wire:
        wire.call("FUNCTION", "LOAD", library("one"))
        added = start_redis("--maxmemory", 1)
        shards.publish([added.address, *shards.masters[1:]])
        shards.wait_for_epoch()
        assert wire.call("GET", shards.key_on(0)) == b"$-1\r\n"
        shards.process.wait_for_log(f"server {added.address} may lack")
        added.client.config_set("maxmemory", 0)
        wait_for(lambda: wire.call("FCALL", "one", 0) == string("one"), "another attempt")


def test_servers_without_acl_simply_serve(start_shards, start_redis):
    shards = start_shards([start_redis("--rename-command", "acl", "") for _ in range(2)])
    stock(shards)
    with shards.connect() as wire:
        for group in range(2):
            assert_stocked(wire, shards.key_on(group))


def test_a_flush_through_another_proxy_is_noticed(shards, servers, processes, ports):
    other = Proxy(processes, ports.take(), shards.store)
    commands = [("EVAL", EVALUATED, 0), ("EVALSHA", digest(EVALUATED), 1, shards.key_on(2))]
    expected = [string("evaluated")] * 2
    with shards.connect() as wire, Wire(other.port) as flusher:
        for _ in range(2):
            wait_for(lambda: wire.pipeline(commands) == expected, "the body to spread", timeout=5)
            wait_for(lambda: all(note(server, "scripts") for server in servers), "its notes")
            assert flusher.call("SCRIPT", "FLUSH") == OK
            assert not any(has_script(server, EVALUATED) or note(server, "scripts")
                           for server in servers)


def test_a_body_used_since_an_unnoticed_flush_spreads_and_no_other_does(shards, servers, processes,
                                                                        ports):
    other = Proxy(processes, ports.take(), shards.store)
    with shards.connect() as wire, Wire(other.port) as flusher:
        for turn in range(2):
            unused, used = f"return 'a{turn}'", f"return 'b{turn}'"
            wire.pipeline([("EVAL", unused, 0), ("EVAL", used, 0)] * 2)
            wait_for(lambda: all(len(note(server, "scripts")) >= 2 + turn for server in servers),
                     "their notes")
            assert flusher.call("SCRIPT", "FLUSH") == OK
            wire.call("EVAL", used, 1, shards.key_on(1))
            wait_for(lambda: all(has_script(server, used) and note(server, "scripts")
                                 for server in servers), "the body to spread", timeout=5)
            assert not any(has_script(server, unused) for server in servers)


def test_notes_that_were_saved_do_not_pass_for_the_scripts(start_shards, servers, start_redis,
                                                           tmp_path):
    users = tmp_path / "users.acl"
    users.touch()
    saver = start_redis("--aclfile", users)
    shards = start_shards([saver, servers[0]], *PATIENT)
    wait_until_complete([saver, servers[0]])
    with shards.connect() as wire:
        wire.call("SCRIPT", "LOAD", EVALUATED)
        saver.client.execute_command("ACL", "SAVE")
        stop(shards, saver)
        shards.process.freeze()
        saver.start()
        assert b"&complete" in note(saver, "stamp")
        shards.process.thaw()
        wait_for(lambda: wire.call("EVALSHA", digest(EVALUATED), 0) == string("evaluated"),
                 "the script to be given", timeout=5)
    wait_until_complete([saver, servers[0]])


def test_a_known_body_is_not_sent_again_and_a_broken_one_leaves_no_note(shards, servers):
    with shards.connect() as wire:
        assert wire.call("EVAL", "return (", 0).startswith(b"-ERR Error compiling")
        assert wire.call("SCRIPT", "LOAD", "return (").startswith(b"-ERR Error compiling")
        for _ in range(2):
            wire.pipeline([("EVAL", EVALUATED, 0)] * 50 + [("DBSIZE",)])
    for server in servers:
        assert server.client.info("commandstats")["cmdstat_script|load"]["calls"] == 3
        assert note(server, "scripts") == [b"~=return+%27evaluated%27"]


def test_endless_bodies_meet_a_limit_until_a_flush(shards, servers):
    with shards.connect() as wire:
        numbers = range(1200)
        replies = wire.pipeline([("EVAL", f"return {number}", 0) for number in numbers])
        assert list(map(decode, replies)) == list(numbers)
        shards.process.wait_for_log("pass values in ARGV")
        wire.call("DBSIZE")
        assert has_script(servers[2], "return 999") and not has_script(servers[2], "return 1000")

        for number in range(1200, 1400):
            assert wire.call("SCRIPT", "LOAD", f"return {number}").startswith(b"$40")
        shards.process.wait_for_log("the servers have notes of 1000 scripts")
        count = len(note(servers[2], "scripts"))
        wire.call("SCRIPT", "LOAD", EVALUATED)
        assert has_script(servers[2], EVALUATED) and len(note(servers[2], "scripts")) == count

        wire.call("SCRIPT", "FLUSH")
        assert wire.pipeline([("EVAL", "return 1000", 0),
                              ("EVALSHA", digest("return 1000"), 1, shards.key_on(2))]) == [
            b":1000\r\n"] * 2


def test_keyway_up_gives_a_server_that_was_killed_everything(cluster):
    cluster.up("--groups", 2, "--replicas", 0)
    client = cluster.client()
    sha = client.script_load("return redis.call('incr', KEYS[1])")
    client.execute_command("FUNCTION", "LOAD", library("one"))
    client.config_set("maxmemory-policy", "allkeys-lru")
    cluster.kill(cluster.server(0).info()["process_id"])
    cluster.up()
    wait_for(lambda: client.dbsize() == 0, "both groups", ignoring=redis.ResponseError)
    assert [client.evalsha(sha, 1, key) for key in "ab"] == [1, 1]
    assert client.execute_command("FCALL", "one", 0) == b"one"
    assert cluster.server(0).config_get("maxmemory-policy") == {"maxmemory-policy": "allkeys-lru"}
