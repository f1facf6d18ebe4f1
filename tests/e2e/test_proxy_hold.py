"""The proxy's side of a move, with the test as the mover."""
import contextlib
import json
import threading
import time

import pytest

from support.dashboards import calls
from support.hand_mover import HandMover
from support.proxy import CLUSTER_ID, MARKER_USER
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of

OK, PONG = b"+OK\r\n", b"+PONG\r\n"
PATIENT = ("--server-timeout-ms", 30000)
# {b} and {f} are on group 1, {c} on group 2 and {a} on group 3. {b} moves, with database 3.
MOVING = [slot_of("b"), slot_of(3)]


@pytest.fixture
def mover(start_shards, servers):
    return HandMover(start_shards(servers, *PATIENT), servers)


@pytest.fixture
def send(mover):
    """Sends commands on a new connection, and returns that once the proxy has taken them."""
    with contextlib.ExitStack() as stack:
        def send(*commands, ready=()):
            wire = stack.enter_context(mover.shards.connect())
            wire.pipeline(ready)
            wire.send(b"".join(encode(*command) for command in [("PING",), *commands]))
            assert wire.reply() == PONG
            return wire
        yield send


@contextlib.contextmanager
def no_cancelling(mover):
    """Keeps the proxy from writing to the store, so that a hold lasts on a slow machine too."""
    lock = mover.shards.store / "topology.lock"
    lock.unlink(missing_ok=True)
    lock.mkdir()
    yield
    lock.rmdir()


def replies(wire, count):
    return [decode(wire.reply()) for _ in range(count)]


def wait_until_blocked(server, count):
    wait_for(lambda: server.client.info("clients")["blocked_clients"] == count,
             f"{count} blocked clients")


def test_commands_for_held_slots_wait_and_go_to_the_new_owner(mover, send):
    other = send(ready=[("MSET", "{b}old", 1, "{b}gone", 2, "{c}from", 3, "{c}copied", 4)])
    with no_cancelling(mover):
        mover.hold(MOVING, 2)
        record = wait_for(lambda: [record for record in [mover.shards.record()]
                                   if record["epoch"] == mover.shards.epoch], "the record")[0]
        assert record["name"] in [row["name"] for row in mover.source.client.client_list()]
        mover.carry()
        cases = [
            (send(("INCR", "{b}n"), ("INCR", "{b}n"), ("GET", "{b}n")), [1, 2, b"2"]),
            (send(("MGET", "{a}none", "{b}old")), [[None, b"1"]]),
            (send(("RENAME", "{c}from", "{b}to"), ("GET", "{b}to")), [b"OK", b"3"]),
            (send(("RENAME", "{b}gone", "{a}to")), [b"OK"]),
            (send(("COPY", "{c}copied", "x", "DB", 3)), [1]),
            (send(("SET", "y", 1), ("EXISTS", "y"), ready=[("SELECT", 3)]), [b"OK", 1]),
            (send(("MULTI",), ("INCR", "{a}t"), ("INCR", "{b}t"), ("EXEC",)),
             [b"OK", b"QUEUED", b"QUEUED", [1, 1]]),
            (send(("KEYS", "{b}old")), [[b"{b}old"]]),
            (send(("WATCH", "{b}old"), ("MULTI",), ("EXEC",)), [b"OK", b"OK", []]),
        ]
        flush = send(("FUNCTION", "FLUSH"))
        send(("SET", "{b}parting", 1)).close()
        assert other.pipeline([("SET", "{f}k", 1), ("MSET", "{a}k", 1, "{c}k", 1)]) == [OK, OK]
        assert mover.source.client.keys() == [b"{f}k"]
        assert calls(mover.source, "function|flush") == 0
        mover.step("cleaning")
    for wire, expected in cases:
        assert replies(wire, len(expected)) == expected
    assert flush.reply() == OK
    wait_for(lambda: mover.target.client.exists("{b}parting"), "the closed client's command")
    assert list(mover.source.client.info("keyspace")) == ["db0"]
    assert mover.source.client.keys() == [b"{f}k"]


def test_an_epoch_waits_for_what_has_begun(mover, send):
    """Group 3 is frozen, so a rename and a transaction stop halfway."""
    other = send(ready=[("SET", "{a}from", 1)])
    mover.servers[3].process.freeze()
    rename = send(("RENAME", "{a}from", "{b}to"))
    transaction = send(("MULTI",), ("INCR", "{a}t"), ("INCR", "{b}t"), ("EXEC",))
    with no_cancelling(mover):
        mover.hold(MOVING, 2, wait=False)
        for _ in range(100):
            assert other.call("GET", "{c}k") == b"$-1\r\n"
        assert not mover.shards.has_applied_epoch()
        mover.servers[3].process.thaw()
        mover.shards.wait_for_epoch()
        assert sorted(mover.source.client.keys()) == [b"{b}t", b"{b}to"]
        mover.commit()
    assert rename.reply() == OK
    assert replies(transaction, 4)[-1] == [1, 1]


def test_a_transaction_goes_on_when_other_slots_move_midway(mover, send, start_redis):
    spare = mover.add_group(start_redis())
    mover.servers[3].process.freeze()
    transaction = send(("MULTI",), ("INCR", "{a}t"), ("INCR", "{c}t"), ("EXEC",))
    with no_cancelling(mover):
        mover.hold(MOVING, spare)
        mover.commit()
    mover.servers[3].process.thaw()
    assert replies(transaction, 4)[-1] == [1, 1]


def test_copying_waits_for_a_count_of_keys(mover, send):
    mover.plan(MOVING, 2)
    mover.target.process.freeze()
    count, other = send(("DBSIZE",)), send()
    mover.step("copying", wait=False)
    for _ in range(100):
        assert other.call("PING") == PONG
    assert not mover.shards.has_applied_epoch()
    mover.target.process.thaw()
    assert count.reply() == b":0\r\n"
    mover.shards.wait_for_epoch()


@pytest.mark.parametrize("ending", ["cleaning", "copying"])
def test_blocked_clients_and_watches_outlast_a_hold(mover, send, ending):
    other = send(ready=[("XADD", "{b}s", "1-0", "f", "old")])
    leaver_id = decode((leaver := send()).call("CLIENT", "ID"))
    leaver.send(encode("BLPOP", "{b}never", 0))
    pop, read = send(("BLPOP", "{b}q", 0)), send(("XREAD", "BLOCK", 0, "STREAMS", "{b}s", "$"))
    stays, gone = send(("BLPOP", "{f}q", 0)), send(("BLPOP", "{b}q2", 0))
    watcher = send(ready=[("WATCH", "{b}w")])
    wait_until_blocked(mover.servers[1], 5)
    with no_cancelling(mover):
        mover.hold(MOVING, 2)
        assert mover.source.client.info("clients")["blocked_clients"] == 1
        assert other.call("CLIENT", "UNBLOCK", leaver_id) == b":1\r\n"
        assert decode(leaver.reply()) is None
        gone.close()
        wait_for(lambda: other.call("CLIENT", "LIST").count(b"flags=b") == 3, "a client to go")
        mover.source.client.xadd("{b}s", {"f": "new"}, "2-0")
        if ending == "cleaning":
            mover.carry()
        mover.step(ending)
    assert decode(read.reply()) == [[b"{b}s", [[b"2-0", [b"f", b"new"]]]]]
    other.pipeline([("RPUSH", key, "item") for key in ("{b}q", "{b}q2", "{f}q")])
    assert [decode(wire.reply())[1] for wire in (pop, stays)] == [b"item", b"item"]
    assert other.call("LLEN", "{b}q2") == b":1\r\n"
    assert decode(watcher.pipeline([("MULTI",), ("EXEC",)])[1]) == (
        None if ending == "cleaning" else [])


def test_wait_counts_the_replicas_of_the_group_that_has_the_writes(mover, send, start_redis):
    mover.servers[2].client.config_set("repl-diskless-sync-delay", 0)
    start_redis("--replicaof", "127.0.0.1", mover.servers[2].port)
    writer = send(ready=[("SET", "{b}k", 1)])
    waiter = send(("WAIT", 1, 0), ready=[("SET", "{b}k", 1)])
    wait_until_blocked(mover.servers[1], 1)
    with no_cancelling(mover):
        mover.hold([slot for slot, owner in enumerate(mover.owners) if owner == 1], 2)
        mover.commit()
    assert [waiter.reply(), writer.call("WAIT", 1, 0)] == [b":1\r\n"] * 2


def test_a_long_hold_is_cancelled_or_else_refused_clearly(start_shards, servers):
    mover = HandMover(start_shards(servers, "--server-timeout-ms", 1000), servers)
    with mover.shards.connect() as wire, mover.shards.connect() as other:
        with no_cancelling(mover):
            mover.hold(MOVING, 2)
            assert b"the command was not run" in wire.call("INCR", "{b}n")
            assert wire.pipeline([("MULTI",), ("INCR", "{a}n"), ("INCR", "{b}n"), ("EXEC",)]
                                 )[-1].startswith(b"-EXECABORT")
            assert other.call("EXISTS", "{a}n", "{f}n") == b":0\r\n"
            mover.shards.process.wait_for_log("cannot cancel a hold")
        mover.shards.epoch += 1
        mover.shards.wait_for_epoch()
        stored = json.loads((mover.shards.store / "topology.json").read_text())
        assert [move["step"] for move in stored["moves"]] == ["copying"]
        assert wire.call("INCR", "{b}n") == b":1\r\n"


def test_a_proxy_that_is_stopping_runs_the_commands_that_are_held(start_shards, servers):
    mover = HandMover(start_shards(servers, "--drain-timeout-ms", 60000, *PATIENT), servers)
    with mover.shards.connect() as wire, no_cancelling(mover):
        mover.hold(MOVING, 2)
        wire.send(encode("PING") + encode("SET", "{b}k", 1))
        assert wire.reply() == PONG
        mover.shards.process.child.terminate()
        mover.shards.process.wait_for_log("stopping")
        mover.commit(wait=False)
        assert wire.reply() == OK
    assert mover.target.client.get("{b}k") == b"1"


@pytest.mark.parametrize("wakes", ["in the hold", "after the commit", "before it can read"])
def test_a_fenced_proxy_sends_nothing_to_the_former_owner(mover, send, wakes):
    script = "return redis.call('incr', KEYS[1])"
    cases = [
        ([("INCR", "{b}n"), ("INCR", "{f}n"), ("INCR", "{b}n"), ("GET", "{b}n")], [1, 1, 2, b"2"]),
        ([("MSET", "{b}m", 1, "{f}m", 2, "{a}m", 3), ("MGET", "{a}m", "{f}m", "{b}m")],
         [b"OK", [b"3", b"2", b"1"]]),
        ([("MULTI",), ("INCR", "{b}t"), ("MSET", "{f}t", 5, "{b}u", 6), ("EXEC",),
          ("INCR", "{b}t")], [[1, b"OK"], 2]),
        ([("MULTI",), ("INCR", "{a}v"), ("SELECT", 3), ("INCR", "v"), ("SELECT", 0),
          ("INCR", "{b}v"), ("EXEC",)], [[1, b"OK", 1, b"OK", 1]]),
        ([("MULTI",), ("EVAL", script, 1, "{b}e"), ("EXEC",)], [[1]]),
        ([("EVAL", script, 1, "{b}s"), ("EVAL", script, 1, "{b}s")], [1, 2]),
        ([("RENAME", "{b}from", "{a}to"), ("GET", "{a}to")], [b"OK", b"1"]),
        ([("KEYS", "{b}old")], [[b"{b}old"]]),
        ([("BLPOP", "{b}full", 0)], [[b"{b}full", b"item"]]),
        ([("WATCH", "{b}w"), ("GET", "{b}old")], [b"OK", b"1"]),
    ]
    other = send(ready=[("MSET", "{b}from", 1, "{b}old", 1), ("RPUSH", "{b}full", "item")])
    wires = [send() for _ in cases]
    pops = [send(("BLPOP", key, 0)) for key in ("{b}q", "{f}q")]
    wait_until_blocked(mover.servers[1], 2)
    with no_cancelling(mover):
        mover.shards.process.freeze()
        time.sleep(0.15)  # A mover fences only after 2 s; the proxy notices a stop of 0.1 s.
        mover.hold(MOVING, 2, wait=False)
        mover.fence()
        mover.carry()
        for wire, (commands, _) in zip(wires, cases):
            wire.send(b"".join(encode(*command) for command in commands))
        if wakes == "after the commit":
            mover.step("cleaning", wait=False)
        elif wakes == "before it can read":
            (mover.shards.store / "topology.json").unlink()
        refusals = calls(mover.source, "acl|getuser")
        mover.shards.process.thaw()
        if wakes != "after the commit":
            # If it reads the store before its clients, it holds their commands and is let in again.
            wait_for(lambda: calls(mover.source, "acl|getuser") > refusals + 20
                     or mover.shards.has_applied_epoch(), "the proxy to be refused, or catch up")
            assert other.call("SET", "{c}k", 1) == OK
            mover.step("cleaning")
    for wire, (commands, expected) in zip(wires, cases):
        assert replies(wire, len(commands))[-len(expected):] == expected
    other.pipeline([("RPUSH", key, "item") for key in ("{b}q", "{f}q")])
    assert [decode(wire.reply())[1] for wire in pops] == [b"item", b"item"]
    assert mover.source.client.keys("{b}*") == []


def test_blocked_clients_outlast_a_fence_that_falls_while_they_are_unblocked(mover, send):
    waiting = send(("BLPOP", "{b}q", 0))
    source, proxy = mover.servers[1], mover.shards.process
    wait_until_blocked(source, 1)
    # The shared connections, which carry CLIENT UNBLOCK, are the first to go.
    rows = sorted(source.client.client_list(), key=lambda row: "b" in row["flags"])
    kills = [("CLIENT", "KILL", "ID", row["id"]) for row in rows
             if row["name"].startswith("keyway-proxy:")]
    with Wire(source.port) as fencer, no_cancelling(mover):
        fencer.call("PING")
        source.process.freeze()
        fencer.send(b"".join(encode(*command) for command in kills))
        mover.hold(MOVING, 2, wait=False)
        time.sleep(0.3)  # for the proxy to ask the server, which cannot be seen
        proxy.freeze()
        source.process.thaw()
        assert replies(fencer, len(kills)) == [1] * len(kills)
        mover.commit(wait=False)
        proxy.thaw()
    mover.target.client.rpush("{b}q", "item")
    assert decode(waiting.reply()) == [b"{b}q", b"item"]


def test_a_server_that_is_ahead_or_another_clusters_is_refused(start_shards, servers):
    for server, mark in zip(servers, [f"{CLUSTER_ID}:2", f"{'0' * 32}:1", f"{CLUSTER_ID}:1"]):
        server.client.execute_command("ACL", "SETUSER", MARKER_USER, f"~{mark}")
    shards = start_shards(servers, "--server-timeout-ms", 1000)
    with shards.connect() as wire:
        wait_for(lambda: b"fenced at epoch 2" in wire.call("SET", "b", 1), "the fence")
        wait_for(lambda: b"another Keyway cluster" in wire.call("SET", "c", 1), "the refusal")
        wait_for(lambda: wire.call("SET", "a", 1) == OK, "the third server")
        shards.publish()
        wait_for(lambda: wire.call("SET", "b", 1) == OK, "the proxy to catch up")
    assert servers[1].client.dbsize() == 0
    assert len(servers[1].client.acl_users()) == 2


def test_the_catalogue_outlasts_the_groups_that_first_had_it(start_shards, start_redis):
    first = start_redis()
    mover = HandMover(start_shards([first], *PATIENT), [first])
    library = "#!lua name=l\nredis.register_function('f', function() return 7 end)"
    with mover.shards.connect() as wire, no_cancelling(mover):
        digest = decode(wire.call("SCRIPT", "LOAD", "return 5"))
        wire.pipeline([("FUNCTION", "LOAD", library), ("CONFIG", "SET", "maxmemory-samples", 9)])
        for former in (1, 2):
            mover.hold(range(16384), mover.add_group(start_redis()))
            mover.commit()
            assert wire.pipeline([("EVALSHA", digest, 1, "k"), ("FCALL", "f", 1, "k")]) == [
                b":5\r\n", b":7\r\n"]
            mover.remove_group(former)
    assert mover.target.client.config_get("maxmemory-samples") == {"maxmemory-samples": "9"}


def test_nothing_is_lost_or_doubled_while_slots_move_under_load(start_shards, servers):
    mover = HandMover(start_shards(servers, "--threads", 2, *PATIENT), servers)
    done, failures = threading.Event(), []

    def work(name):
        count, queue = f"{{b}}count{name}", f"{{b}}queue{name}"
        here, there = f"{{b}}ball{name}", f"{{a}}ball{name}"
        with mover.shards.connect() as wire:
            wire.call("SET", here, name)
            turn = 0
            while not done.is_set() and not failures:
                turn += 1
                got = [decode(reply) for reply in wire.pipeline([
                    ("INCR", count), ("RENAME", here, there), ("RENAME", there, here),
                    ("MULTI",), ("INCR", count), ("INCR", f"{{a}}count{name}"), ("EXEC",),
                    ("MGET", count, there), ("RPUSH", queue, turn), ("BLPOP", queue, 0)])]
                if got != [2 * turn - 1, b"OK", b"OK", b"OK", b"QUEUED", b"QUEUED",
                           [2 * turn, turn], [b"%d" % (2 * turn), None], 1,
                           [queue.encode(), b"%d" % turn]]:
                    failures.append(got)

    workers = [threading.Thread(target=work, args=(name,)) for name in range(4)]
    for worker in workers:
        worker.start()
    try:
        with no_cancelling(mover):
            for turn in range(12):
                mover.hold(MOVING, 2 - turn % 2)
                mover.fence(kills=False)
                mover.commit()
    finally:
        done.set()
        for worker in workers:
            worker.join()
    assert not failures
    assert all(int(mover.owner("b").client.get(f"{{b}}count{name}")) > 0 for name in range(4))
