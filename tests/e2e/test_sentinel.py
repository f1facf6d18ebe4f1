"""Clients that are configured for Sentinel, with the proxies as their sentinels."""
import json
import socket

import pytest
import redis
from redis.sentinel import Sentinel

import clients
from support.proxy import Proxy
from support.waiting import wait_for
from support.wire import Wire, decode, encode

HOST = "127.0.0.1"
PASSWORD = "sesame"


def peers_of(port):
    with redis.Redis(HOST, port) as client:
        return [(peer["ip"], peer["port"]) for peer in client.sentinel_sentinels("mymaster")]


@pytest.fixture
def start_pair(start_shards, start_redis, processes, ports):
    """Two proxies, of which the first knows of the second."""
    def start(**settings):
        first = start_shards([start_redis()], settings=settings)
        second = Proxy(processes, ports.take(), first.store)
        wait_for(lambda: peers_of(first.port) == [(HOST, second.port)], "the second's record")
        return first, second
    return start


def test_a_proxy_names_itself_under_the_clusters_name(start_shards, start_redis):
    shards = start_shards([start_redis()], settings={"sentinel-master-name": "shop"})
    own = {b"ip": HOST.encode(), b"port": b"%d" % shards.port}
    with shards.connect() as wire:
        def ask(*words):
            return decode(wire.call("SENTINEL", *words))
        assert ask("get-master-addr-by-name", "shop") == list(own.values())
        assert wire.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster") == b"*-1\r\n"
        flat = ask("MASTER", "shop")
        wire.call("HELLO", 3)
        master = ask("MASTER", "shop")
        assert ask("MASTERS") == [master] == [dict(zip(flat[::2], flat[1::2]))]
        assert master.items() >= {**own, b"name": b"shop", b"flags": b"master",
                                  b"num-other-sentinels": b"0"}.items()
        [replica] = ask("REPLICAS", "shop")
        assert replica.items() >= {**own, b"flags": b"slave"}.items()
        assert ask("SLAVES", "shop") == [replica]
        assert ask("SENTINELS", "shop") == []
        for word in ("MASTER", "REPLICAS", "SLAVES", "SENTINELS"):
            assert ask(word, "other") == b"ERR No such master with that name"
            assert ask(word).startswith(b"ERR wrong number of arguments for 'sentinel|")
        assert b"MASTERS" in ask("HELP")
        assert b"`keyway failover`" in ask("FAILOVER", "shop")
        shards.publish(settings={"sentinel-master-name": "till"})
        shards.wait_for_epoch()
        assert ask("GET-MASTER-ADDR-BY-NAME", "till") == list(own.values())


def test_the_announced_host_is_the_one_named(start_shards, start_redis):
    shards = start_shards([start_redis()], "--announce-host", "proxy.example")
    with shards.connect() as wire:
        assert decode(wire.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")) == [
            b"proxy.example", b"%d" % shards.port]


def test_only_a_plain_info_from_a_host_that_asked_for_replicas_has_no_role(start_shards,
                                                                           start_redis):
    shards = start_shards([start_redis()])
    with shards.connect() as wire, redis.Redis(HOST, shards.port) as client:
        assert client.info()["role"] == "master"
        wire.call("SENTINEL", "REPLICAS", "mymaster")
        report = client.info()
        assert "role" not in report and report["connected_slaves"] == 0
        assert client.info("replication")["role"] == "master"
    with Wire(None, connected=socket.create_connection((HOST, shards.port),
                                                       source_address=("127.0.0.2", 0))) as other:
        assert b"\r\nrole:master\r\n" in other.call("INFO")


def test_redis_py_finds_another_proxy_with_the_store_away_and_no_password_for_sentinel(start_pair):
    first, second = start_pair(password=PASSWORD)
    wait_for(lambda: peers_of(second.port) == [(HOST, first.port)], "the first's record")
    for proxy in (first, second):
        proxy.process.freeze()
    first.store.rename(first.store.with_name("away"))
    first.store.write_text("not a directory")
    for proxy in (first, second):
        proxy.process.thaw()
    with redis.Redis(HOST, first.port, password=PASSWORD) as client:
        later = client.info("server")["uptime_in_seconds"] + 2
        wait_for(lambda: client.info("server")["uptime_in_seconds"] >= later, "a failed listing")
    sentinel = Sentinel([(HOST, first.port), (HOST, second.port)], min_other_sentinels=1,
                        password=PASSWORD, socket_timeout=60)
    master, replica = sentinel.master_for("mymaster"), sentinel.slave_for("mymaster")
    assert master.incr("count") == 1 and replica.get("count") == b"1"
    assert master.info("server")["tcp_port"] == first.port
    with first.connect() as wire:
        assert wire.call("GET", "count").startswith(b"-NOAUTH")
    first.process.kill()
    assert master.incr("count") == 2 and replica.get("count") == b"2"
    assert master.info("server")["tcp_port"] == second.port


@pytest.mark.parametrize("options", [
    {}, {"password": PASSWORD, "sentinelPassword": PASSWORD}, {"password": PASSWORD, "protocol": 2},
], ids=["open", "both passwords", "one password"])
def test_ioredis_learns_of_another_proxy_and_goes_on_there(start_pair, options):
    first, second = start_pair(password=options.get("password", ""))
    assert clients.run_node(f"redis://{HOST}:{first.port}", "use_ioredis_sentinel.js",
                            first.process.pid, json.dumps(options)) == 2
    assert not first.process.running()


def test_a_draining_proxy_sends_clients_to_the_others(start_pair):
    first, second = start_pair()
    questions = [("GET-MASTER-ADDR-BY-NAME", "mymaster"), ("MASTERS",), ("SLAVES", "mymaster"),
                 ("SENTINELS", "mymaster")]
    request = b"".join(encode("SENTINEL", *words) for words in questions)
    with first.connect() as wire, first.connect() as idle:
        idle.call("PING")
        wire.send(encode("PING") + request[:1])
        wire.reply()
        first.process.child.terminate()
        assert idle.rest() == b""
        wire.send(request[1:])
        address, [master], replicas, [peer] = (decode(wire.reply()) for _ in questions)
    assert (address, replicas) == (None, [])
    assert b"s_down" in master[master.index(b"flags") + 1]
    assert b"%d" % second.port in peer
    wait_for(lambda: not first.process.running(), "the first to stop")
    wait_for(lambda: peers_of(second.port) == [], "its record to go")
