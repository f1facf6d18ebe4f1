"""`keyway import --follow`: the source's writes, its deadlines, and the cut-over."""
import random
import re
import signal
import time

import pytest

from support.datasets import YEAR_2100_MS, Dataset, run, seeds
from support.importing import (AT_ONCE, await_failure, cut_over, library, start_redis_cluster,
                               start_twemproxy)
from support.programs import ROOT
from support.waiting import wait_for
from support.wire import Wire

SWAP = ("local a, b = redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2]) "
        "redis.call('SET', KEYS[1], b or 0) redis.call('SET', KEYS[2], a or 0)")


def random_write(chance):
    def key(kind):
        return f"{chance.choice(['', '{tag}'])}{kind}{chance.randrange(6)}"
    kind, number = chance.choice("nlsz"), chance.randrange(30)
    return chance.choice([
        ("INCR", key("n")), ("SET", key("n"), number, "PXAT", YEAR_2100_MS + number),
        ("MSET", key("n"), number, key("n"), 1), ("MSETNX", key("n"), number, key("n"), 2),
        ("EVAL", SWAP, 2, key("n"), key("n")), ("BITOP", "XOR", key("b"), key("n"), key("b")),
        ("RPUSH", key("l"), number, -number), ("LPOP", key("l")), ("LSET", key("l"), 0, number),
        ("LMOVE", key("l"), key("l"), "LEFT", "RIGHT"),
        ("SORT", key("l"), "BY", "n*", "GET", "#", "STORE", key("l")),
        ("SADD", key("s"), number), ("SPOP", key("s")), ("SMOVE", key("s"), key("s"), number),
        ("SUNIONSTORE", key("s"), key("s"), key("s")), ("ZINCRBY", key("z"), 1.5, number),
        ("ZUNIONSTORE", key("z"), 2, key("z"), key("s")), ("PFADD", key("p"), number),
        ("PFMERGE", key("p"), key("p")), ("XADD", key("x"), "*", "field", number),
        ("XGROUP", "CREATE", key("x"), "group", 0, "MKSTREAM"),
        ("XREADGROUP", "GROUP", "group", "me", "COUNT", 2, "STREAMS", key("x"), ">"),
        ("RENAME", key(kind), key(kind)), ("COPY", key(kind), key(kind), "REPLACE"),
        ("COPY", key(kind), key(kind), "DB", number % 2), ("MOVE", key(kind), number % 2),
        ("DEL", key(kind), key(kind)), ("EXPIRE", key(kind), 200 + 10 * number, "GT"),
        ("EXPIRE", key(kind), 200 + 10 * number), ("PERSIST", key(kind)),
        ("SELECT", int(number < 8))])


@pytest.mark.parametrize("seed", seeds())
def test_any_writes_come_out_right_while_slots_move(destination, start_redis, seed):
    source, chance = start_redis(*AT_ONCE), random.Random(seed)
    names = Dataset(seed).fill(source, small=1)
    process = destination.follow(source)
    with Wire(source.port) as wire:
        def write(rounds):
            for _ in range(rounds):
                wire.pipeline([random_write(chance) for _ in range(50)])
        run(wire, [("RENAME", name, b"new" + name) for name in names])
        run(wire, [("RPUSH", "wide", *range(10000)), ("SET", "long", "x" * 3000000)])
        for group in (2, 1):
            move = destination.start_move("0-4000", group)
            while move.running():
                write(1)
                time.sleep(0.005)
            assert move.child.returncode == 0, move.log()
        write(40)
    assert "Cut over after" in cut_over(process)
    destination.assert_holds(source)


def test_shows_the_lag_and_copies_stale_keys_before_the_cut_over(destination, start_redis):
    source, client = start_redis(*AT_ONCE), destination.client
    source.client.mset({"old": 1, "taken": 1})
    client.mset({"taken": "ours", "later": "ours", "renamed": "ours"})
    for name in ("kept", "dropped"):
        source.client.execute_command("FUNCTION", "LOAD", library(name, 1))
    process = destination.follow(source)
    with Wire(source.port) as wire:
        run(wire, [("APPEND", "taken", 2), ("DEL", "taken"), ("SET", "taken", 3),
                   ("RPUSH", "later", 1), ("RPUSH", "later", 2), ("COPY", "old", "renamed"),
                   ("FUNCTION", "LOAD", "REPLACE", library("kept", 2)),
                   ("FUNCTION", "DELETE", "dropped"), ("RENAME", "old", "new")])
    wait_for(lambda: client.mget("old", "new") == [None, b"1"], "the renamed key")
    process.wait_for_log("Following: lag 0 B, 0 stale keys, 9 writes")
    log = cut_over(process, status=1)
    assert "3 keys already existed" in log and "Key later already exists" in log
    assert client.mget("taken", "later", "renamed") == [b"ours"] * 3
    assert client.execute_command("FCALL", "kept_get", 0) == 2
    assert len(client.execute_command("FUNCTION", "LIST")) == 1


def test_deadlines_extended_during_a_lag_hold(destination, start_redis):
    source, client = start_redis(*AT_ONCE), destination.client
    process = destination.follow(source)
    # The source's own clock must not end a key, however slow the machine is.
    source.client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)

    def extend_while_frozen():
        source.client.delete("extended", "persisted", "expired")
        for name in ("expired", "extended", "persisted"):
            source.client.set(name, "base", px=500)
        wait_for(lambda: client.exists("persisted") or not source.client.exists("persisted"), "it")
        process.freeze()
        if source.client.expire("extended", 100) and source.client.persist("persisted"):
            return True
        process.thaw()
    wait_for(extend_while_frozen, "the deadlines to be extended in time")
    source.client.append("extended", "X")
    source.client.set("clock", 1, px=500)
    wait_for(lambda: not source.client.exists("clock"), "the first deadlines to pass")
    cut_over(process)
    assert client.mget("extended", "persisted", "expired") == [b"baseX", b"base", None]
    assert client.pttl("persisted") == -1
    assert deadline(client, "extended") == deadline(source.client, "extended")


def deadline(client, name):
    return client.execute_command("PEXPIRETIME", name)


def test_the_grace_is_renewed_and_runs_out_after_a_kill(destination, start_redis):
    source, client = start_redis(*AT_ONCE), destination.client
    source.client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    source.client.set("far", 1, ex=1000)
    process = destination.follow(source, "--grace", 6)
    source.client.set("near", 1, px=100)
    wait_for(lambda: client.exists("near"), "the key")
    first = deadline(client, "near")
    wait_for(lambda: deadline(client, "near") > first, "a renewal")
    process.kill()
    assert 0 < client.pttl("near") <= 6100
    assert deadline(client, "far") == deadline(source.client, "far")


def test_a_stall_beyond_the_grace_is_an_error(destination, start_redis):
    source, client = start_redis(*AT_ONCE), destination.client
    source.client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    process = destination.follow(source, "--grace", 1)
    source.client.set("near", 1, px=100)
    wait_for(lambda: client.exists("near") or not process.running(), "the key")
    process.child.send_signal(signal.SIGSTOP)
    wait_for(lambda: not client.exists("near"), "the grace to end")
    process.thaw()
    assert "raise --grace" in await_failure(process)


@pytest.mark.parametrize("fault, cause", [
    (("FLUSHALL",), "FLUSHALL"), (("FLUSHDB",), "FLUSHDB"), (("SWAPDB", 0, 1), "SWAPDB"),
    (("CLIENT", "KILL", "TYPE", "replica"), "cannot replicate"), (None, "closed|reset")])
def test_a_failure_leaves_true_deadlines(destination, start_redis, fault, cause):
    source, client = start_redis(*AT_ONCE), destination.client
    client.set("resident", 1)
    source.client.set("near", 1, ex=100)
    true_deadline = deadline(source.client, "near")
    process = destination.follow(source)
    assert deadline(client, "near") > true_deadline
    if fault:
        source.client.execute_command(*fault)
    else:
        client.execute_command("CLIENT", "KILL", "TYPE", "normal")
    assert re.search(cause, await_failure(process))
    assert deadline(client, "near") == true_deadline and client.get("resident") == b"1"


def test_follows_the_servers_of_a_twemproxy_at_once(destination, start_redis, processes, ports):
    sources = [start_redis(*AT_ONCE) for _ in range(2)]
    port = start_twemproxy(processes, ports, sources)
    counting = [("INCR", f"{number}:counter") for number in range(300)]
    with Wire(port) as wire:
        run(wire, counting[:200])
        followers = [destination.follow(source) for source in sources]
        run(wire, counting * 3)
    for follower in followers:
        cut_over(follower)
    assert all(source.client.dbsize() for source in sources) and destination.size() == 300
    destination.assert_holds(*sources)


def test_follows_the_masters_of_a_redis_cluster(destination, start_redis, ports):
    masters = start_redis_cluster(start_redis, ports)
    for master in masters.values():
        master.client.execute_command("FUNCTION", "LOAD", library("shared", 1))
    followers = [destination.follow(master) for master in masters.values()]
    for tag, master in masters.items():
        Dataset(1, prefix=tag.encode()).fill(master, small=1, big=0)
        master.client.rename(tag, tag + "renamed")
        master.client.execute_command("FUNCTION", "LOAD", "REPLACE", library("shared", 2))
    for follower in followers:
        cut_over(follower)
    destination.assert_holds(*masters.values())
    assert destination.client.execute_command("FCALL", "shared_get", 0) == 2


def test_follows_a_replica(destination, start_redis):
    master, replica = start_redis(*AT_ONCE), start_redis(*AT_ONCE)
    replica.client.execute_command("REPLICAOF", master.host, master.port)
    with Wire(master.port) as wire:
        wait_for(lambda: replica.client.info()["master_link_status"] == "up", "the replica")
        run(wire, [("SELECT", 2), ("SET", "first", 1), ("WAIT", 1, 0)])
        process = destination.follow(replica)
        run(wire, [("INCR", "first"), ("COPY", "first", "second"), ("WAIT", 1, 0)])
    cut_over(process)
    destination.assert_holds(master)


def test_a_missing_permission_is_found_before_anything_is_written(destination, start_redis):
    source = start_redis(*AT_ONCE)
    source.client.set("key", 1)
    needed = re.findall(r"\+[a-z|]+", (ROOT / "docs" / "importing.md").read_text())
    user = ("ACL", "SETUSER", "me", "reset", "on", ">word", "~*", *needed)
    url = f"redis://me:word@{source.address}"
    for command in ("function|list", "dump", "multi", "exec"):
        source.client.execute_command(*user, f"-{command}")
        assert f"'{command}'" in destination.refusal(url, "--follow")
        assert destination.size() == 0
    source.client.execute_command(*user)
    process = destination.start(url, "--follow")
    process.wait_for_log("To cut over")
    cut_over(process)
    assert destination.client.get("key") == b"1"
