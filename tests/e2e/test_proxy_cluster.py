"""A proxy without a store makes a stock Redis Cluster look like one Redis."""
import contextlib
import subprocess

import pytest

from support.fronts import (SeededFront, close_slot, count, lasting_cluster, migrate, move_slot,
                            open_slot, wipe)
from support.ledgers import Jobs, Messages, Writer
from support.move_rig import LONG
from support.programs import program
from support.waiting import wait_for
from support.wire import Error, Wire, decode, encode, slot_of

# One on each master, in order.
TAGS = ("b", "c", "a")


@pytest.fixture(scope="module")
def stock_cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, "sss", cluster_node_timeout=15000) as members:
        yield members


@pytest.fixture
def masters(stock_cluster):
    wipe(stock_cluster)
    return stock_cluster


@pytest.fixture
def start_front(processes, ports, masters):
    return lambda *flags, **options: SeededFront(processes, ports.take(), masters, *flags,
                                                 **options)


@pytest.fixture
def front(start_front):
    return start_front()


@pytest.fixture
def half_moved(masters):
    """The slot of {b} is open from the first master to the second. Its value closes the slot."""
    slot = slot_of("b")
    masters[0].do("MSET", "{b}gone", 1, "{b}here", 2)
    open_slot(slot, *masters[:2])
    migrate(*masters[:2], "{b}gone")

    def close():
        if any("->-" in entry for entry in masters[0].myself().slots):
            close_slot(slot, *masters[:2], masters)
    yield close
    close()
    move_slot(slot, masters[1], masters[0], masters)


def call(wire, *command):
    return decode(wire.call(*command))


def call_all(wire, *commands):
    return [decode(reply) for reply in wire.pipeline([command.split() for command in commands])]


def rejections(node, code):
    return count(node, "errorstats", f"errorstat_{code}")


def scan_all(wire):
    cursor, found = b"0", []
    while True:
        cursor, keys = call(wire, "SCAN", cursor)
        found += keys
        if cursor == b"0":
            return found


def test_commands_and_transactions_span_the_slots_of_a_node(front, masters):
    keys = [b"key:%d" % number for number in range(200)]
    with front.connect() as wire:
        assert call(wire, "MSET", *(word for key in keys for word in (key, key))) == b"OK"
        assert all(master.do("DBSIZE") for master in masters)
        assert call(wire, "MGET", *keys, "absent", keys[0]) == [*keys, None, keys[0]]
        assert sorted(scan_all(wire)) == sorted(call(wire, "KEYS", "*")) == sorted(keys)
        assert call(wire, "DEL", *keys[2:]) == 198
        assert call_all(wire, "MULTI", "SET x 1", "DBSIZE", "SET y 1", "MGET x y key:0", "FLUSHDB",
                        "INCR x", "DBSIZE", "EXEC")[-1] == [
                            b"OK", 3, b"OK", [b"1", b"1", b"key:0"], b"OK", 1, 1]
        assert call_all(wire, "SADD s 1 2", "RENAME s t", "SADD s 2", "SINTERSTORE u s t") == [
            2, b"OK", 1, 1]
        assert b"cluster_enabled:0" in call(wire, "INFO")
        assert call(wire, "CONFIG", "GET", "cluster-enabled") == [b"cluster-enabled", b"no"]
    assert [rejections(master, code) for master in masters for code in ("MOVED", "CROSSSLOT")] == [
        0] * 6


def test_other_databases_are_refused_with_the_remedy(front):
    with front.connect() as wire:
        replies = call_all(wire, "SET k v", "SELECT 0", "SELECT 1", "MOVE k 1", "COPY k l DB 1",
                           "MULTI", "SELECT 2", "EXEC", "GET k", "DBSIZE")
    for refusal in (*replies[2:5], replies[6]):
        assert b"only database 0" in refusal and b"keyway-server" in refusal
    assert replies[7].startswith(b"EXECABORT") and replies[8:] == [b"v", 1]


def test_initial_settings_apply_and_scripts_reach_every_node(start_front, masters):
    front = start_front(settings={"password": "sesame", "cross-slot": "strict"})
    with front.connect() as wire:
        assert call(wire, "GET", "k").startswith(b"NOAUTH")
        assert call(wire, "AUTH", "sesame") == b"OK"
        assert call(wire, "RENAME", "{a}", "{b}").startswith(b"CROSSSLOT")
        digest = call(wire, "SCRIPT", "LOAD", "return redis.call('INCR', KEYS[1])")
        assert [call(wire, "EVALSHA", digest, 1, tag) for tag in TAGS] == [1, 1, 1]


@pytest.mark.parametrize("flags, words", [
    (["--cluster-seeds", "nonsense"], "cluster-seeds: "),
    (["--cluster-seeds", ","], "at least one"),
    (["--cluster-seeds", "127.0.0.1:1", "--store-dir", "store"], "give only one"),
    (["--cluster-seeds", "127.0.0.1:1", "--initial-setting", "sharded-databases 0,1"],
     "only database 0")])
def test_settings_that_cannot_work_are_refused(tmp_path, flags, words):
    result = subprocess.run([program("keyway-proxy"), *flags], cwd=tmp_path, capture_output=True,
                            text=True, timeout=60)
    assert result.returncode == 1 and words in result.stderr


def test_a_seed_that_is_no_node_is_reported_and_passed_over(processes, ports, start_redis, masters):
    plain, port = start_redis(), ports.take()
    lost = processes.start([program("keyway-proxy"), "--port", port, "--threads", 1,
                            "--cluster-seeds", plain.address, "--server-timeout-ms", 100])
    lost.wait_for_log("cluster support disabled")
    with Wire(port) as wire:
        assert wire.reply().startswith(b"-LOADING no node in cluster-seeds")
    seeds = f"127.0.0.1:{ports.take()},{plain.address},{masters[0].address}"
    found = processes.start([program("keyway-proxy"), "--port", ports.take(), "--threads", 1,
                             "--cluster-seeds", seeds])
    found.wait_for_log("is the master of group 3")


def test_keys_of_an_open_slot_are_found_on_either_side(front, masters, half_moved):
    with front.connect() as wire, front.connect() as waiter:
        assert call_all(wire, "INCR {b}gone", "INCR {b}here", "INCR {b}new", "MGET {b}gone {a}",
                        "MULTI", "INCR {b}gone", "INCR {b}new", "EXEC") == [
                            2, 3, 1, [b"2", None], b"OK", b"QUEUED", b"QUEUED", [3, 2]]
        assert call(wire, "EVAL", "return redis.call('INCR', KEYS[1])", 1, "{b}gone") == 4
        assert call_all(wire, "MULTI", "EVAL return(1) 1 {b}gone", "EXEC")[-1] == [1]
        keys = [b"{b}gone", b"{b}here", b"{b}new"]
        assert sorted(scan_all(wire)) == sorted(call(wire, "KEYS", "*")) == keys
        assert call(wire, "DBSIZE") == 3
        wire.send(encode("CLIENT", "REPLY", "SKIP") + encode("INCR", "{b}gone"))
        assert call(wire, "GET", "{b}gone") == b"5"

        assert call(waiter, "BLPOP", "{b}queue", 0.05) is None
        waiter.send(encode("XREAD", "BLOCK", 0, "STREAMS", "{b}stream", "$"))
        asked = rejections(masters[0], "ASK")
        wait_for(lambda: rejections(masters[0], "ASK") > asked + 4, "the waiter to poll")
        call(wire, "XADD", "{b}stream", "1-1", "f", "v")
        assert decode(waiter.reply()) == [[b"{b}stream", [[b"1-1", [b"f", b"v"]]]]]


def test_a_later_command_does_not_overtake_one_whose_keys_are_torn(front, masters, half_moved):
    with front.connect() as wire, front.connect() as other:
        wire.send(encode("MSET", "{b}gone", 10, "{b}here", 20) + encode("INCR", "{b}here"))
        wait_for(lambda: rejections(masters[0], "TRYAGAIN") > 1, "the proxy to try again")
        assert call(other, "GET", "{b}here") == b"2"
        half_moved()
        assert [decode(wire.reply()) for _ in range(2)] == [b"OK", 21]


def test_a_slot_that_stays_torn_fails_the_command_in_the_end(start_front, half_moved):
    front = start_front("--server-timeout-ms", 1000, settings={"cluster-node-timeout": 100})
    with front.connect() as wire:
        error, after = call_all(wire, "MSET {b}gone 10 {b}here 20", "INCR {b}here")
    assert error.startswith(b"TRYAGAIN") and b"it was not run" in error and after == 3


def test_a_script_that_imitates_a_redirect_is_not_run_again(front, masters):
    errors = ["TRYAGAIN later", "CLUSTERDOWN at home", "LOADING", f"MOVED 1 {masters[1].address}"]
    script = "redis.call('INCR', KEYS[1]) return redis.error_reply(ARGV[1] .. ' ')"
    with front.connect() as wire:
        for text in errors:
            reply = call(wire, "EVAL", script, 1, "runs", text)
            assert isinstance(reply, Error) and reply.strip() == text.encode()
        assert call(wire, "GET", "runs") == b"4"


def test_a_watched_transaction_aborts_when_its_slot_has_moved(front, masters):
    with front.connect() as wire:
        assert call_all(wire, "SET {b} 1", "WATCH {b}") == [b"OK", b"OK"]
        move_slot(slot_of("b"), *masters[:2], masters)
        assert call_all(wire, "MULTI", "INCR {b}", "INCR {a}", "EXEC")[-1] is None
        move_slot(slot_of("b"), masters[1], masters[0], masters)
        wait_for(lambda: call_all(wire, "WATCH {b}", "MULTI", "INCR {b}", "INCR {a}", "EXEC")[-1]
                 == [2, 1], "a new attempt to succeed")


def test_each_message_comes_once_from_wherever_it_arises(front, masters):
    def heard():
        subscriber.send(encode("PING"))
        return list(iter(lambda: decode(subscriber.reply()), [b"pong", b""]))

    with front.connect() as wire, front.connect() as subscriber:
        subscriber.pipeline([("SUBSCRIBE", "news"), ("PSUBSCRIBE", "__keyevent@0__:set"),
                             *(("SSUBSCRIBE", tag) for tag in TAGS)])
        call(wire, "CONFIG", "SET", "notify-keyspace-events", "E$")
        for master in masters:
            master.do("PUBLISH", "news", "same")
        assert call(wire, "PUBLISH", "news", "same") == 1
        assert [decode(subscriber.reply()) for _ in range(4)] == [
            [b"message", b"news", b"same"]] * 4
        assert [call(wire, "SPUBLISH", tag, "x") for tag in TAGS] == [1, 1, 1]
        call(wire, "MSET", "a", 1, "b", 1, "c", 1)
        call(wire, "CONFIG", "SET", "notify-keyspace-events", "")
        assert sorted((message[0], message[-2 if message[0] == b"smessage" else -1])
                      for message in heard()) == [
            (kind, tag) for kind in (b"pmessage", b"smessage") for tag in (b"a", b"b", b"c")]
        assert sorted(call(wire, "PUBSUB", "SHARDCHANNELS")) == [b"a", b"b", b"c"]
        assert call(wire, "PUBSUB", "SHARDNUMSUB", "a", "b", "z") == [b"a", 1, b"b", 1, b"z", 0]

        for source, target in (masters[:2], masters[1::-1]):
            move_slot(slot_of("b"), source, target, masters)
            wait_for(lambda: target.do("PUBSUB", "SHARDNUMSUB", "b")[1], "it to follow the slot")
            call(wire, "SPUBLISH", "b", "moved")
            assert heard() == [[b"smessage", b"b", b"moved"]]


def test_resharding_under_writes_loses_doubles_and_reorders_nothing(start_front, masters):
    ports = [start_front("--threads", 2).port, start_front().port]
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            *(Writer(port, name, TAGS) for name, port in enumerate(ports * 2)),
            Jobs(ports, "{b}jobs"), Messages(ports, TAGS))]
        for shift in range(60 if LONG else 3):
            for index, tag in enumerate(TAGS):
                source, target = (masters[(index + shift + step) % 3] for step in (0, 1))
                move_slot(slot_of(tag), source, target, masters, at_a_time=1)
            for client in clients:
                client.go_on()
    assert all(sum(rejections(master, code) for master in masters)
               for code in ("MOVED", "ASK", "TRYAGAIN"))


def test_a_crowd_that_is_redirected_causes_few_refreshes(start_front, masters):
    front = start_front("--threads", 4)
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(front.connect()) for _ in range(100)]
        front.process.freeze()
        move_slot(slot_of("b"), *masters[:2], masters)
        stack.callback(move_slot, slot_of("b"), masters[1], masters[0], masters)
        for wire in wires:
            wire.send(encode("INCR", "b") * 4)
        wipe(masters)
        front.process.thaw()
        assert sorted(decode(wire.reply()) for wire in wires for _ in range(4)) == [*range(1, 401)]
        assert sum(count(master, "commandstats", "cmdstat_cluster|nodes")
                   for master in masters) < 40
