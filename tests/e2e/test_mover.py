"""What a move does to the data. Writes go straight to the source, so any command can be tried."""
import json
import random
import time

import pytest

from support.dashboards import calls
from support.datasets import Dataset, assert_same_contents, contents, run, seeds
from support.mover import EVERY_SLOT, Mover
from support.programs import module
from support.waiting import wait_for
from support.wire import Wire, slot_of

HALF = [[0, 8191]]
AT_ONCE = ("--repl-diskless-sync-delay", 0)
LIBRARY = "#!lua name=lib\nredis.register_function('f', function() return 7 end)"


@pytest.fixture
def start_mover(processes, ports, start_redis):
    def start(groups=2, replicas=0, server_options=AT_ONCE, options=()):
        servers = [[start_redis(*server_options) for _ in range(1 + replicas)]
                   for _ in range(groups)]
        return Mover(processes, ports.take(), servers, options)
    return start


@pytest.fixture
def mover(start_mover):
    return start_mover()


def send(server, commands):
    """Errors are allowed."""
    with Wire(server.port) as wire:
        for start in range(0, len(commands), 1000):
            wire.pipeline(commands[start:start + 1000])


def now_ms():
    return int(time.time() * 1000)


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("replicas, server_options", [(0, ()), (1, AT_ONCE)],
                         ids=["through the master's disk", "from a replica"])
def test_every_kind_of_key_arrives_whole(start_mover, seed, replicas, server_options):
    mover = start_mover(3, replicas, server_options, ["--max-spool-size", "1mb"])
    data = Dataset(seed)
    for database in (0, 1, 2):
        data.fill(mover.source, small=5, big=database == 0, database=database)
    mover.source.client.function_load(LIBRARY)
    before = contents(mover.source)
    syncs = mover.source.client.info()["sync_full"]

    reports = mover.move([[0, 6000], [9000, 9999]], 2)
    assert reports[0]["keys"] == len(contents(mover.target)) > 0
    assert mover.source.client.info()["sync_full"] == syncs + (replicas == 0)
    assert mover.target.client.fcall("f", 0) == 7
    assert_same_contents(before, mover.contents())
    assert len(mover.move(EVERY_SLOT, 3)) == 2
    assert_same_contents(before, mover.contents())


@pytest.mark.parametrize("seed", seeds())
def test_small_strings_arrive_whole_in_few_commands(mover, seed):
    chance, later = random.Random(seed), now_ms() + 10 ** 7
    lengths = [0, 1, 44, 45, 8000, *range(16370, 16390), 60000]
    for database in (0, 1, 2):
        values = [*map(chance.randbytes, lengths), *(b"a" * length for length in lengths),
                  *range(-1000, 1000), "007", 2 ** 63]
        send(mover.source, [("SELECT", database), ("SET", "", ""), *(
            ("SET", f"k{number}", value, *["PXAT", later + number] * (chance.random() < 0.05))
            for number, value in enumerate(values))])
    before = contents(mover.source)
    mover.move(EVERY_SLOT, 2)
    assert_same_contents(before, mover.contents())
    assert 0 < calls(mover.target, "mset") < len(before) / 20


@pytest.mark.parametrize("policy, option, query", [("allkeys-lru", "IDLETIME", "idletime"),
                                                   ("allkeys-lfu", "FREQ", "freq")])
def test_a_small_string_keeps_its_eviction_age(start_mover, policy, option, query):
    mover = start_mover(server_options=(*AT_ONCE, "--maxmemory-policy", policy,
                                        "--lfu-decay-time", 0))
    source = mover.source.client
    source.set("key", "value")
    source.execute_command("RESTORE", "key", 0, source.dump("key"), "REPLACE", option, 200)
    mover.move(EVERY_SLOT, 2)
    assert mover.target.client.object(query, "key") >= 200


def test_one_snapshot_serves_all_of_a_sources_targets(start_mover):
    mover = start_mover(3)
    Dataset(1).fill(mover.source, big=0)
    before = contents(mover.source)
    syncs = mover.source.client.info()["sync_full"]
    topology = mover.dashboard.stored()
    topology["epoch"] += 1
    topology["moves"] = [{"id": 10 + to, "from": 1, "to": to, "slots": [slots], "step": "waiting"}
                         for to, slots in ((2, [0, 5000]), (3, [5001, 10000]))]
    mover.dashboard.store(topology)
    assert [report["outcome"] for report in mover.ended(12, 13)] == ["done", "done"]
    assert mover.source.client.info()["sync_full"] == syncs + 1
    assert_same_contents(before, mover.contents())


def random_write(chance):
    """Keys of a family have one type. Two keys may share a slot or not, and may move or not."""
    def key(family):
        return f"{family}{chance.randrange(3)}{{{chance.randrange(8)}}}"

    def pair(family):
        first = key(family)
        return first, chance.choice([key(family), family + "2" + first[first.index("{"):]])

    number, later = chance.randrange(20), now_ms() + chance.randrange(10 ** 6, 10 ** 7)
    family = chance.choice("vlszhx")
    return chance.choice([
        ("SELECT", chance.choice([0, 0, 0, 1, 2])),
        ("SET", key("v"), number), ("SET", key("v"), number, "PXAT", later),
        ("INCRBYFLOAT", key("v"), 0.5), ("APPEND", key("v"), 1), ("GETEX", key("v"), "EX", 5000),
        ("MSET", key("v"), 1, key("v"), 2), ("MSETNX", key("v"), 3, key("v"), 4),
        ("BITOP", "XOR", *pair("v"), key("v")), ("DEL", key(family), key(family)),
        ("RPUSH", key("l"), number, 1), ("LMOVE", *pair("l"), "LEFT", "RIGHT"),
        ("SORT", key("l"), "BY", "v0{*}", "STORE", key("l")),
        ("SADD", key("s"), number, 1, 2), ("SPOP", key("s")), ("SMOVE", *pair("s"), 1),
        ("SUNIONSTORE", *pair("s"), key("s")), ("ZINCRBY", key("z"), 1, number),
        ("ZUNIONSTORE", key("z"), 2, *pair("z")), ("HINCRBY", key("h"), number, 1),
        ("XADD", key("x"), "MAXLEN", "~", 50, "*", "f", number),
        ("XGROUP", "CREATE", key("x"), "g", 0), ("XAUTOCLAIM", key("x"), "g", "d", 0, 0),
        ("XREADGROUP", "GROUP", "g", "c", "COUNT", 2, "STREAMS", key("x"), ">"),
        ("PEXPIREAT", key(family), later, chance.choice(["NX", "XX", "GT", "LT"])),
        ("PEXPIREAT", key(family), 2 ** 48 + chance.randrange(2 ** 40)),
        ("PERSIST", key(family)), ("RENAME", *pair(family)),
        ("COPY", *pair(family), "DB", chance.choice([0, 1]), "REPLACE"),
        ("MOVE", key(family), chance.choice([0, 1, 2])), ("PUBLISH", "channel", number),
        ("EVAL", "redis.call('incr', KEYS[1]); redis.call('set', ARGV[1], 1)", 1, *pair("v")),
    ])


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("slots", [HALF, EVERY_SLOT], ids=["some keys stay", "all move"])
def test_random_writes_during_a_move_all_arrive(start_mover, seed, slots):
    mover, chance = start_mover(replicas=seed % 2), random.Random(seed)
    send(mover.source, [random_write(chance) for _ in range(3000)])
    ids = mover.stall(slots, 2)
    send(mover.source, [random_write(chance) for _ in range(3000)]
         + [("SET", "b", chance.randbytes(3 << 20))])
    expected = contents(mover.source)
    mover.finish(*ids)
    assert_same_contents(expected, mover.contents())
    assert calls(mover.target, "publish") == 0


def test_deadlines_that_are_extended_while_the_move_lags_hold(mover):
    source, target = mover.source.client, mover.target.client
    names = [f"{kind}{number}" for kind in ("kept", "longer", "renamed", "gone", "reborn")
             for number in range(1000)]
    ids = mover.stall(EVERY_SLOT, 2)
    soon = now_ms() + 1000
    extensions = [command for number in range(1000) for command in (
        ("APPEND", f"kept{number}", "X"), ("PERSIST", f"kept{number}"),
        ("PEXPIREAT", f"longer{number}", soon + 10 ** 6, "GT"),
        ("RENAME", f"renamed{number}", f"new{number}"), ("PEXPIRE", f"new{number}", 10 ** 6))]
    # Time stands still in a script, so the extensions come before the deadline on any machine.
    script = "for _, call in ipairs(cjson.decode(ARGV[1])) do redis.call(unpack(call)) end"
    writes = [("SET", name, "base", "PXAT", soon) for name in names] + extensions
    source.eval(script, 0, json.dumps([list(map(str, call)) for call in writes]))
    wait_for(lambda: now_ms() > soon, "the deadline")
    send(mover.source, [("APPEND", f"reborn{number}", "X") for number in range(1000)])
    expected = contents(mover.source)

    mover.finish(*ids)
    assert_same_contents(expected, mover.contents())
    assert target.mget("kept0", "longer0", "new0", "gone0", "reborn0") == [
        b"baseX", b"base", b"base", None, b"X"]


def test_a_key_that_is_overdue_in_the_snapshot_stays_gone(mover):
    mover.source.client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    mover.source.client.set("overdue", 1, px=1)
    mover.move(EVERY_SLOT, 2)
    assert (mover.source.client.dbsize(), mover.target.client.dbsize()) == (0, 0)


def test_a_flush_of_the_source_takes_only_the_moving_keys_off_the_target(mover):
    mover.move([[8192, 16383]], 2)
    assert slot_of("own") > 8191 >= slot_of("b") and slot_of("c") <= 8191
    mover.target.client.set("own", 1)
    mover.source.client.set("b", 1)
    ids = mover.stall(HALF, 2)
    send(mover.source, [("FLUSHALL",), ("SET", "c", 1), ("SELECT", 5), ("FLUSHDB",)])
    mover.finish(*ids)
    assert set(mover.contents()) == {(0, b"own"), (0, b"c")}


def test_a_flush_of_the_target_starts_the_copy_again(mover):
    Dataset(1).fill(mover.source, small=2, big=0)
    ids = mover.stall(EVERY_SLOT, 2)
    expected = contents(mover.source)
    wait_for(mover.target.client.dbsize, "a key on the target")
    mover.target.client.flushall()
    mover.finish(*ids)
    assert_same_contents(expected, mover.contents())


def test_a_key_that_was_left_on_the_target_does_not_come_back(mover):
    send(mover.target, [("SET", "deleted", 1), ("SELECT", 3), ("SET", "deleted", 1)])
    mover.move(EVERY_SLOT, 2)
    assert mover.contents() == {}


def test_a_modules_commands_are_followed_by_their_keys(start_mover):
    mover = start_mover(server_options=(*AT_ONCE, "--loadmodule", module("probe"), "name"))
    ids = mover.stall(HALF, 2)
    assert slot_of("b") <= 8191 < slot_of("a")
    send(mover.source, [("probe.echoed", "a"), ("probe.echoed", "b"), ("probe.echoed", "b")])
    mover.finish(*ids)
    assert calls(mover.target, "probe.echoed") == 2


@pytest.mark.parametrize("is_foreseen", [True, False], ids=["at the start", "on the way"])
def test_a_target_without_room_is_refused_and_evicts_nothing(mover, is_foreseen):
    mover.move([[8192, 16383]], 2)
    with Wire(mover.target.port) as wire:
        run(wire, [("SET", f"{{a}}{number}", number) for number in range(1000)])
    target = mover.target.client
    target.config_set("maxmemory-policy", "allkeys-lru")
    target.config_set("maxmemory", target.info()["used_memory"] + (3 << 20))
    ids = [] if is_foreseen else mover.stall(HALF, 2)
    send(mover.source, [("SET", f"{{b}}{number}", "x" * 1000) for number in range(8000)])
    settings, before = target.config_get(), contents(mover.source)
    mover.dashboard.put("move-rate-limit", "0")

    report, = mover.ended(*(ids or mover.start(HALF, 2)))
    assert report["outcome"] == "failed" and "maxmemory" in report["problem"]
    assert (calls(mover.target, "mset") == 0) == is_foreseen
    assert target.info()["evicted_keys"] == 0 and target.config_get() == settings
    assert contents(mover.source) == before and target.dbsize() == 1000


def test_a_reset_of_the_targets_count_of_evictions_starts_the_copy_again(mover):
    target = mover.target.client
    target.set("earlier", 1)
    target.config_set("maxmemory-policy", "allkeys-random")
    target.config_set("maxmemory", 1)
    wait_for(lambda: target.dbsize() == 0, "an eviction")
    target.config_set("maxmemory", 0)
    ids = mover.stall(EVERY_SLOT, 2)
    expected = contents(mover.source)
    target.config_resetstat()
    mover.finish(*ids)
    assert "were reset" in mover.dashboard.process.log()
    assert_same_contents(expected, mover.contents())


def test_a_cancelled_move_leaves_nothing_on_the_target(mover):
    Dataset(1).fill(mover.source, small=2, big=0)
    move, = mover.stall(EVERY_SLOT, 2)
    before = contents(mover.source)
    wait_for(mover.target.client.dbsize, "a key on the target")
    assert mover.dashboard.call("DELETE", f"/moves/{move}").status in (200, 202)
    assert mover.ended(move)[0]["outcome"] == "cancelled"
    assert_same_contents(before, mover.contents())
    wait_for(lambda: mover.source.client.info()["connected_slaves"] == 0, "the link to close")


def test_the_rate_limit_is_kept_and_progress_is_shown(mover):
    send(mover.source, [("SET", number, random.randbytes(1000)) for number in range(1000)])
    mover.dashboard.put("move-rate-limit", "50kb")
    started = time.monotonic()
    ids = mover.start(EVERY_SLOT, 2)
    report = wait_for(lambda: next((move for move in mover.listing()["moves"]
                                    if move["keys"] >= 20 and move["left_ms"]), None), "progress")
    assert report["bytes"] <= 51200 * (time.monotonic() - started) + 4000
    assert report["expected_keys"] == 1000
    assert mover.finish(*ids)[0]["keys"] == 1000


def test_the_link_does_not_count_as_a_replica_for_wait(mover):
    ids = mover.stall(EVERY_SLOT, 2)
    with Wire(mover.source.port) as wire:
        assert run(wire, [("SET", "a", 1), ("WAIT", 1, 100)])[1] == 0
    mover.finish(*ids)


def test_a_spool_dir_that_is_missing_fails_the_move_with_the_cause(mover, processes, ports):
    mover.source.client.set("a", 1)
    mover.dashboard.process.stop()
    mover.dashboard = type(mover.dashboard)(
        processes, ports.take(), processes.directory / "store",
        options=["--spool-dir", processes.directory / "absent"]).wait_for_topology()
    wait_for(lambda: mover.dashboard.call("GET", "/moves").status == 200, "the lead")
    report, = mover.ended(*mover.start(EVERY_SLOT, 2))
    assert report["outcome"] == "failed" and "absent: No such file" in report["problem"]
    assert set(mover.contents()) == {(0, b"a")}
