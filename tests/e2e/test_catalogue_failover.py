"""Scripts, functions and settings in a cluster of one group, which has no other master to ask."""
import hashlib

from support.failover import KEY
from support.waiting import wait_for
from support.wire import Wire

OK = b"+OK\r\n"
LIBRARY = "#!lua name=lib\nredis.register_function('three', function() return 3 end)"


def sha(body):
    return hashlib.sha1(body.encode()).hexdigest()


def load(wire):
    assert wire.call("FUNCTION", "LOAD", LIBRARY) == b"$3\r\nlib\r\n"
    assert wire.call("EVAL", "return 1", 1, KEY) == b":1\r\n"
    assert wire.call("SCRIPT", "LOAD", "return 2")[:1] == b"$"
    assert wire.call("CONFIG", "SET", "maxmemory-samples", 9) == OK


def assert_loaded(wire):
    assert wire.pipeline([("EVALSHA", sha("return 1"), 0), ("EVALSHA", sha("return 2"), 0),
                          ("FCALL", "three", 0)]) == [b":1\r\n", b":2\r\n", b":3\r\n"]
    assert wire.call("CONFIG", "GET", "maxmemory-samples").endswith(b"\r\n9\r\n")


def wait_for_samples(server, value):
    wait_for(lambda: server.client.config_get("maxmemory-samples")["maxmemory-samples"] == value,
             "the setting to reach the replica")


def test_the_catalogue_outlives_its_master_and_the_proxy_that_spread_it(hand_failover):
    rig = hand_failover(alone=True)
    with rig.connect() as wire:
        load(wire)
    wait_for_samples(rig.servers[1], "9")
    rig.catch_up()
    rig.proxies.pop().process.kill()
    rig.master.process.kill()
    rig.fail_over()
    with Wire(rig.start_proxy().port) as wire:
        assert_loaded(wire)


def test_a_successor_that_has_nothing_is_given_it_by_the_former_master(hand_failover):
    rig = hand_failover(alone=True)
    replica = rig.servers[1]
    replica.process.kill()
    with rig.connect() as wire:
        load(wire)
        rig.proxies.pop().process.kill()
    replica.start()
    rig.attach(replica)
    rig.hand_over()
    with Wire(rig.start_proxy().port) as wire:
        assert_loaded(wire)


def test_a_replica_follows_changes_and_brings_nothing_back(hand_failover):
    rig = hand_failover(alone=True)
    master, replica = rig.servers
    with rig.connect() as wire:
        load(wire)
        wait_for_samples(replica, "9")
        assert wire.pipeline([("SCRIPT", "FLUSH"), ("FUNCTION", "FLUSH"),
                              ("CONFIG", "SET", "maxmemory-samples", 7)]) == [OK] * 3
        wait_for_samples(replica, "7")
        for server in master, replica:
            assert server.client.script_exists(sha("return 2")) == [False]
        assert master.client.execute_command("FUNCTION", "LIST") == []
        wait_for_samples(master, "7")


def test_a_replica_that_restarts_is_given_the_catalogue_again(hand_failover):
    rig = hand_failover(alone=True)
    replica = rig.servers[1]
    with rig.connect() as wire:
        load(wire)
    wait_for_samples(replica, "9")
    replica.process.kill()
    replica.start()
    rig.attach(replica)
    wait_for_samples(replica, "9")
    assert replica.client.script_exists(sha("return 2")) == [True]
