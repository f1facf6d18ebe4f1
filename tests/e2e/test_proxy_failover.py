"""What requests meet in a failover whose steps the test takes by hand."""
import concurrent.futures
import contextlib
import os
import threading
import time

import pytest

from support.failover import KEY, OTHER_KEY
from support.mock_server import MockServer
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string

OK, QUEUED = b"+OK\r\n", b"+QUEUED\r\n"
MAY_HAVE_RUN = b"may have run"
FAULTS = pytest.mark.parametrize("fault", ["kill", "freeze"])


def strike(server, fault):
    getattr(server.process, fault)()


def wait_until_blocked(server, count=1):
    wait_for(lambda: server.client.info("clients")["blocked_clients"] == count, "a blocked client")


@pytest.fixture
def wires():
    with contextlib.ExitStack() as stack:
        yield lambda rig, count: [stack.enter_context(rig.connect()) for _ in range(count)]


def test_unsent_requests_of_every_kind_go_to_the_new_master_in_order(hand_failover, wires):
    rig = hand_failover()
    library = "#!lua name=lib\nredis.register_function('one', function() return 1 end)"
    cases = [
        ([("RPUSH", KEY, "x"), ("RPUSH", KEY, "y"), ("LRANGE", KEY, 0, -1)], [b"x", b"y"]),
        ([("MSET", "{b}m", 1, "{a}m", 2), ("MGET", "{b}m", "{a}m")], [b"1", b"2"]),
        ([("MULTI",), ("INCR", "{b}t"), ("INCR", "{a}t"), ("EXEC",)], [1, 1]),
        ([("MULTI",), ("EVAL", "return 7", 1, KEY), ("EXEC",)], [7]),
        ([("HELLO", 3), ("INCR", "{b}3")], 1),
        ([("KEYS", "{b}old")], [b"{b}old"]),
        ([("RENAME", "{a}old", "{b}new"), ("GET", "{b}new")], b"2"),
        ([("WATCH", "{b}w"), ("MULTI",), ("INCR", "{b}w"), ("EXEC",)], [1]),
        ([("BLPOP", "{b}list", 0)], [b"{b}list", b"item"]),
        ([("CONFIG", "SET", "maxmemory-samples", 9)], b"OK"),
        ([("FUNCTION", "LOAD", library), ("FCALL", "one", 1, KEY)], 1),
        ([("SLOWLOG", "RESET")], b"OK"),
    ]
    bystander, *clients = wires(rig, 1 + len(cases))
    assert bystander.call("MSET", "{b}old", 1, "{a}old", 2) == OK
    assert bystander.call("RPUSH", "{b}list", "item") == b":1\r\n"
    rig.catch_up()
    rig.master.process.kill()
    rig.proxy.process.wait_for_log("lost the connection")
    for wire, (commands, _) in zip(clients, cases):
        rig.send(wire, *commands)
    assert bystander.call("INCR", OTHER_KEY) == b":1\r\n"
    rig.fail_over()
    for wire, (commands, last) in zip(clients, cases):
        replies = [wire.reply() for _ in commands]
        assert decode(replies[-1]) == last and all(reply[:1] != b"-" for reply in replies), replies
    assert rig.master.client.config_get("maxmemory-samples") == {"maxmemory-samples": "9"}


@FAULTS
def test_reads_in_flight_are_repeated_and_writes_are_not(hand_failover, wires, fault):
    rig = hand_failover("--server-timeout-ms", 60000)
    reader, writer, mixed, later = wires(rig, 4)
    assert reader.call("MSET", KEY, 1, OTHER_KEY, 2) == OK
    assert reader.call("EVAL_RO", "return 5", 1, KEY) == b":5\r\n"
    rig.catch_up()
    rig.master.process.freeze()
    rig.send(reader, ("GET", KEY), ("EVAL_RO", "return 5", 1, KEY), ("MGET", OTHER_KEY, KEY),
             ("DBSIZE",))
    rig.send(writer, ("INCR", KEY), ("EVAL", "return 5", 1, KEY))
    rig.send(mixed, ("GET", KEY), ("INCR", KEY), ("GET", KEY))
    if fault == "kill":
        rig.master.process.kill()
    rig.step("electing")
    rig.send(later, ("EVAL", "return 5", 1, KEY), ("INCR", KEY))
    rig.fail_over()
    assert [decode(reader.reply()) for _ in range(4)] == [b"1", 5, [b"2", b"1"], 2]
    assert MAY_HAVE_RUN in writer.reply() and MAY_HAVE_RUN in writer.reply()
    # The first read could otherwise show the write that follows it.
    assert MAY_HAVE_RUN in mixed.reply() and MAY_HAVE_RUN in mixed.reply()
    assert mixed.reply() == string(1)
    assert [later.reply(), later.reply()] == [b":5\r\n", b":2\r\n"]


def test_a_read_is_repeated_once_and_whole_on_a_master_that_returns(start_shards, ports):
    with MockServer(ports.take()) as mock, start_shards([mock]).connect() as wire:
        read = encode("GET", KEY)
        wire.send(read)
        with mock.accept() as server:
            assert server.reply() == read
            server.send(b"$5\r\nwr")
        with mock.accept() as server:
            assert server.reply() == read
            server.send(string("right"))
            assert wire.reply() == string("right")
            wire.send(read)
            assert server.reply() == read
        with mock.accept() as server:
            assert server.reply() == read
        assert MAY_HAVE_RUN in wire.reply()


def test_an_electing_master_is_sent_nothing_until_it_is_confirmed(hand_failover, wires):
    rig = hand_failover()
    [wire] = wires(rig, 1)
    rig.step("electing")
    rig.send(wire, ("INCR", KEY))
    assert wire.is_silent() and rig.master.client.get(KEY) is None
    rig.step(None)
    assert wire.reply() == b":1\r\n"


def test_the_wait_for_a_failover_outlasts_the_timeout_and_is_bounded(hand_failover, wires):
    rig = hand_failover("--server-timeout-ms", 300, settings={"down-after-ms": "100"})
    sent, unsent = wires(rig, 2)
    rig.master.process.freeze()
    rig.send(sent, ("INCR", KEY))
    rig.step("electing")
    rig.send(unsent, ("INCR", KEY))
    assert MAY_HAVE_RUN in (error := sent.reply()) and b"2100 ms" in error
    assert b"was not sent" in (error := unsent.reply()) and b"not elected a master" in error
    rig.fail_over()
    assert unsent.call("INCR", KEY) == b":1\r\n"


@FAULTS
def test_waiting_clients_go_on_at_the_new_master(hand_failover, wires, fault):
    rig = hand_failover()
    popper, timed, follower, subscriber, tracker, watcher, wire = wires(rig, 7)
    assert decode(subscriber.call("SUBSCRIBE", KEY)) == [b"subscribe", KEY.encode(), 1]
    tracker.pipeline([("HELLO", 3), ("CLIENT", "TRACKING", "ON"), ("GET", "{b}cached")])
    assert watcher.call("WATCH", KEY) == OK
    popper.send(encode("BLPOP", "{b}list", 0))
    timed.send(encode("BLPOP", "{b}never", 3600))
    follower.send(encode("XREAD", "BLOCK", 0, "STREAMS", "{b}stream", "$"))
    wait_until_blocked(rig.master, 3)
    monitor = Wire(rig.servers[1].port)
    assert monitor.call("MONITOR") == OK
    strike(rig.master, fault)
    rig.fail_over()

    assert wire.call("XADD", "{b}stream", "1-1", "field", 1) == string("1-1")
    assert b"1-1" in follower.reply()
    assert wire.call("RPUSH", "{b}list", "item") == b":1\r\n"
    assert popper.reply() == encode("{b}list", "item")
    wait_until_blocked(rig.master)
    with monitor:
        pop = next(line for line in iter(monitor.reply, b"") if b'"{b}never"' in line)
    assert 3000 < float(pop.split(b'"')[-2]) < 3600
    assert wire.call("PUBLISH", KEY, "news") == b":1\r\n"
    assert subscriber.reply() == encode("message", KEY, "news")
    assert watcher.pipeline([("MULTI",), ("INCR", KEY), ("EXEC",)]) == [OK, QUEUED, b"*-1\r\n"]
    assert decode(tracker.reply()) == [b"invalidate", None]

    def is_told_of_a_change():
        tracker.send(encode("GET", "{b}cached"))
        while tracker.reply()[:1] == b">":
            pass
        wire.call("INCR", "{b}cached")
        return decode(tracker.reply()) == [b"invalidate", [b"{b}cached"]]
    wait_for(is_told_of_a_change, "an invalidation")


def test_a_pop_goes_on_when_its_master_is_demoted_before_the_proxy_knows(hand_failover, wires):
    rig = hand_failover()
    [popper] = wires(rig, 1)
    popper.send(encode("BLPOP", KEY, 0))
    wait_until_blocked(rig.master)
    rig.master.client.execute_command("REPLICAOF", "127.0.0.1", 0)
    assert popper.is_silent()
    rig.fail_over()
    rig.master.client.rpush(KEY, "item")
    assert popper.reply() == encode(KEY, "item")


def test_wait_does_not_vouch_for_writes_that_a_failover_may_have_lost(hand_failover, wires):
    rig = hand_failover(replicas=2)
    confirmed, careless, waiting, elsewhere = wires(rig, 4)
    assert confirmed.pipeline([("SET", KEY, 1), ("WAIT", 2, 0)]) == [OK, b":2\r\n"]
    assert careless.call("SET", KEY, 2) == waiting.call("SET", KEY, 3) == OK
    assert elsewhere.call("SET", OTHER_KEY, 1) == OK
    waiting.send(encode("WAIT", 3, 0))
    wait_until_blocked(rig.master)
    rig.master.process.freeze()
    rig.fail_over()
    rig.attach(rig.servers[2])
    assert b"may have been lost" in waiting.reply()
    assert b"may have been lost" in careless.call("WAIT", 1, 0)
    assert elsewhere.call("WAIT", 0, 0) == b":0\r\n"
    for wire in confirmed, careless:
        assert wire.pipeline([("SET", KEY, 4), ("WAIT", 1, 0)]) == [OK, b":1\r\n"]


def test_a_planned_hold_waits_for_open_requests_and_begins_none(hand_failover, wires):
    rig = hand_failover()
    early, late, counter, popper, bystander = wires(rig, 5)
    popper.send(encode("BLPOP", "{b}list", 0))
    wait_until_blocked(rig.master)
    former = rig.master
    former.client.client_pause(60000, all=False)
    rig.send(early, ("INCR", KEY))
    rig.step("holding", wait=False)
    assert early.is_silent() and not rig.has_applied_epoch(rig.proxy)
    former.client.client_unpause()
    assert early.reply() == b":1\r\n"
    rig.wait_for_epoch()
    assert former.client.info("clients")["blocked_clients"] == 0
    rig.send(late, ("INCR", KEY), ("RPUSH", "{b}list", "item"))
    rig.send(counter, ("KEYS", KEY))
    assert bystander.call("INCR", OTHER_KEY) == b":1\r\n"
    assert late.is_silent(0) and counter.is_silent(0)
    rig.hand_over()
    assert [late.reply(), late.reply(), counter.reply()] == [b":2\r\n", b":1\r\n", encode(KEY)]
    assert popper.reply() == encode("{b}list", "item")
    assert former.client.get(KEY) == b"1"
    assert early.call("WAIT", 0, 0) == b":0\r\n"


def test_a_proxy_cancels_a_planned_hold_that_does_not_end(hand_failover, wires):
    rig = hand_failover()
    wire, subscriber = wires(rig, 2)
    subscriber.call("SUBSCRIBE", KEY)
    rig.step("holding")
    assert wire.call("PUBLISH", KEY, "once") == b":1\r\n"
    assert "failover" not in rig.stored()["groups"][0]
    assert subscriber.reply() == encode("message", KEY, "once")
    wait_for(lambda: not rig.servers[1].client.pubsub_channels(), "the successor to be left")
    assert decode(subscriber.call("PING")) == [b"pong", b""]


def test_a_proxy_that_is_fenced_in_a_planned_hold_sends_the_old_master_nothing(hand_failover,
                                                                               wires):
    rig = hand_failover()
    writer, popper = wires(rig, 2)
    popper.send(encode("BLPOP", "{b}list", 0))
    former = rig.master
    wait_until_blocked(former)
    rig.proxy.process.freeze()
    time.sleep(0.15)  # A dashboard fences only after 1 s; the proxy notices a stop of 0.1 s.
    writer.send(encode("INCR", KEY))
    rig.step("holding", wait=False)
    rig.raise_marker(former)
    former.client.client_kill_filter(_type="normal")
    rig.hand_over()
    rig.proxy.process.thaw()
    assert writer.reply() == b":1\r\n" and former.client.get(KEY) is None
    rig.master.client.rpush("{b}list", "item")
    assert popper.reply() == encode("{b}list", "item")


def test_readers_see_no_error_when_the_dashboard_replaces_a_master(failover_rig):
    rig = failover_rig(settings=["write-acks replica", "down-after-ms 1000"], proxies=1)
    large = bytes(200000)
    calls = [("GET", KEY), ("EVAL_RO", "return redis.call('get', KEYS[1])", 1, KEY),
             ("MGET", OTHER_KEY, KEY), ("GET", "{b}large"), ("DBSIZE",)] * 8
    rounds, is_done = [], threading.Event()

    def read():
        with Wire(rig.ports[0]) as wire:
            while not is_done.is_set():
                assert list(map(decode, wire.pipeline(calls))) == \
                    [b"1", b"1", [b"2", b"1"], large, 3] * 8
                rounds.append(True)

    def wait_for_rounds():
        count = len(rounds)
        wait_for(lambda: len(rounds) > count + 4 or any(reader.done() for reader in readers),
                 "the readers to go on")

    with Wire(rig.ports[0]) as wire, concurrent.futures.ThreadPoolExecutor() as pool:
        assert wire.call("MSET", KEY, 1, OTHER_KEY, 2, "{b}large", large) == OK
        readers = [pool.submit(read) for _ in range(2)]
        try:
            for fault in ["kill", "freeze"] * (10 if os.environ.get("KEYWAY_LONG") else 1):
                master = rig.master()
                wait_for_rounds()
                strike(master, fault)
                rig.wait_for_successor(master)
                wait_for_rounds()
                (master.start if fault == "kill" else master.process.thaw)()
                rig.wait_until_settled()
        finally:
            is_done.set()
        for reader in readers:
            reader.result()
