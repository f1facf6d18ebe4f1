"""A node's keys by slot: counting and listing them, and deleting those of lost slots."""
import os
import random
import threading
from collections import Counter

import pytest
import redis

from support.nodes import SLOTS, form
from support.programs import ROOT
from support.resharding import (count, do_all, keys_in, open_slot, scans, set_slot, shared_cluster,
                                slots_of, tag_in)
from support.waiting import wait_for
from support.wire import Error, decode, encode, slot_of

SLOT = slot_of("t")
MEMO = "{}:keyway-scratch:purge:1"


@pytest.fixture(scope="module")
def shared_group(tmp_path_factory):
    with shared_cluster(tmp_path_factory.mktemp("keys"), "k", "k", max_index_size="256kb") as nodes:
        yield nodes


@pytest.fixture
def master(shared_group):
    shared_group[0].do("FLUSHALL")
    return shared_group[0]


@pytest.fixture
def replica(shared_group):
    return shared_group[1]


def counts(node, slots):
    return do_all(node, [("CLUSTER", "COUNTKEYSINSLOT", slot) for slot in slots])


def populate(node, size, prefix="key"):
    node.server.execute_command("DEBUG", "POPULATE", size, prefix)
    return Counter(slot_of(f"{prefix}:{number}") for number in range(size))


def test_every_way_of_making_and_removing_a_key_shows_at_once_without_another_scan(master, replica):
    assert keys_in(master, SLOT) == keys_in(replica, SLOT) == []
    before = scans(master), scans(replica)
    changes = [
        ("MSET", "{t}a", 1, "{t}b", 2, "{t}\r\n\0", 3), ("SET", "elsewhere", 1), ("DEL", "{t}a"),
        ("RENAME", "{t}b", "{t}c"), ("COPY", "{t}c", "{t}d"), ("GETDEL", "{t}d"),
        ("RPUSH", "{t}list", 1), ("LMOVE", "{t}list", "{t}next", "LEFT", "LEFT"),
        ("SORT", "{t}next", "STORE", "{t}sorted"), ("LPOP", "{t}next"), ("EXPIRE", "{t}c", -1),
        ("XGROUP", "CREATE", "{t}stream", "group", "$", "MKSTREAM"), ("SADD", "{t}set", 1),
        ("SINTERSTORE", "{t}sorted", "{t}set", "{t}none"), ("SPOP", "{t}set"),
        ("EVAL", "redis.call('SET', KEYS[1] .. 'made up', 1)", 1, "{t}"),
        ("EVAL", "redis.call('SET', KEYS[1], 1) redis.call('DEL', KEYS[1])", 1, "{t}brief"),
    ]
    with master.wire() as wire:
        for change in changes:
            assert not isinstance(decode(wire.call(*change)), Error), change
            expected = sorted(key.decode() for key in master.server.keys("{t}*"))
            assert (keys_in(master, SLOT), count(master, SLOT)) == (expected, len(expected)), change
        wait_for(lambda: keys_in(replica, SLOT) == expected, "the replica's list")
    assert len(keys_in(master, SLOT, 2)) == 2 and keys_in(master, SLOT, 0) == []

    do_all(master, [("KEYWAY", "PROXY"), ("SELECT", 5), ("SET", "{t}in another database", 1)])
    master.do("SET", "{t}expiring", 1, "PX", 1)
    wait_for(lambda: keys_in(master, SLOT) == keys_in(replica, SLOT) == expected, "the expiry")
    master.do("SET", "", 1)
    assert keys_in(master, 0) == [""]
    assert (scans(master), scans(replica)) == before


def test_the_index_follows_eviction_swaps_reloads_resyncs_and_lost_connections(master, replica):
    master.do("MSET", "{t}a", 1, "{t}b", 1)
    assert count(master, SLOT) == 2
    master.server.swapdb(0, 1)
    assert count(master, SLOT) == 0
    master.server.swapdb(0, 1)
    assert count(master, SLOT) == 2
    master.server.execute_command("DEBUG", "RELOAD")
    wait_for(lambda: count(master, SLOT) == 2, "the reloaded keys")
    tracker, = (client for client in master.server.client_list() if "B" in client["flags"])
    master.server.client_kill_filter(_id=tracker["id"])
    master.server.set("{t}c", 1)
    assert count(master, SLOT) == 3

    # The keys that DEBUG POPULATE makes reach a replica only by a full resync.
    wait_for(lambda: count(replica, SLOT) == 3, "the replica's count")
    populate(master, 7, "{t}")
    master.server.execute_command("DEBUG", "CHANGE-REPL-ID")
    master.server.client_kill_filter(_type="slave")
    wait_for(lambda: count(replica, SLOT) == 10, "the resynced keys")

    assert count(master, SLOT) == 10
    master.server.config_set("maxmemory-policy", "allkeys-random")
    master.server.config_set("maxmemory", 1)
    wait_for(lambda: master.server.dbsize() == 0, "eviction")
    assert count(master, SLOT) == 0
    master.server.config_set("maxmemory", 0)
    master.server.config_set("maxmemory-policy", "noeviction")


def test_a_count_is_true_of_one_moment_while_keys_are_renamed(master):
    master.do("SET", "{t}0", 1)
    renames = [("RENAME", f"{{t}}{number}", f"{{t}}{number + 1}") for number in range(3000)]
    writer = threading.Thread(target=do_all, args=(master, renames))
    writer.start()
    seen = set(counts(master, [SLOT] * 200))
    writer.join()
    assert seen == {1}
    assert keys_in(master, SLOT) == ["{t}3000"]


def test_more_keys_than_fit_are_indexed_a_range_at_a_time(master):
    expected = populate(master, 12000)
    pages = 12000 // 1000 + 1
    for slots in (range(0, SLOTS, 64), range(SLOTS - 1, 0, -64)):
        before = scans(master)
        assert counts(master, slots) == [expected[slot] for slot in slots]
        assert 3 * pages < scans(master) - before < 10 * pages
    slots = random.Random(1).sample(sorted(expected), 5)
    assert counts(master, slots) == [expected[slot] for slot in slots]


def test_a_slot_whose_names_do_not_fit_can_be_emptied_but_not_counted(master):
    populate(master, 6000, "{t}")
    assert b"max-index-size" in count(master, SLOT)
    assert b"max-index-size" in master.call("CLUSTER", "GETKEYSINSLOT", SLOT, 6000)
    sizes = []
    while keys := keys_in(master, SLOT, 700):
        sizes.append(master.do("DEL", *keys))
    assert sizes == [700] * 8 + [400]
    assert master.do("DBSIZE") == count(master, SLOT) == 0


def test_names_of_keys_that_have_come_and_gone_do_not_crowd_out_the_index(master):
    assert count(master, SLOT) == 0
    before = scans(master)
    for batch in range(20):
        names = [f"brief:{batch}:{number}" for number in range(300)]
        do_all(master, [step for name in names for step in (("SET", name, 1), ("DEL", name))])
    assert count(master, SLOT - 1) == 0
    assert scans(master) == before


@pytest.mark.parametrize("waits", [False, True] if os.environ.get("KEYWAY_LONG") else [False])
def test_the_server_tracks_nothing_unless_the_index_is_in_use(processes, ports, waits):
    def is_tracking():
        return any("B" in client["flags"] for client in node.server.client_list())
    node, = form(processes, ports, "k")
    node.do("SET", "{t}a", 1)
    assert not is_tracking()
    assert count(node, SLOT) == 1 and is_tracking()
    node.kill_server()
    wait_for(lambda: node.call("SET", "{t}b", 1) == b"OK", "the restarted server")
    assert not is_tracking()
    assert keys_in(node, SLOT) == ["{t}a", "{t}b"]
    if waits:
        wait_for(lambda: not is_tracking(), "the index to be dropped", timeout=90)


def take(slot, loser, winner):
    """Gives the slot to `winner` without its keys."""
    set_slot(winner, slot, "IMPORTING", loser.id)
    set_slot(winner, slot, "NODE", winner.id)
    winner.do("CLUSTER", "BUMPEPOCH")
    wait_for(lambda: slot not in slots_of(loser), "the claim to be heard")


def test_the_keys_of_a_lost_slot_are_deleted_even_if_it_comes_back_first(processes, ports):
    loser, winner = form(processes, ports, "kk")
    loser.do("KEYWAY", "SET", "sharded-databases", "0,2")
    whole = next(number for number in (1, *range(3, 16)) if slot_of(number) < SLOTS // 2)
    home, lost, kept = slot_of(whole), tag_in({slot_of(whole)}), tag_in({1})
    other = next(number for number in range(3, 16) if slot_of(number) < SLOTS // 2
                 and number != whole)

    def names(database):
        return do_all(loser, [("KEYWAY", "PROXY"), ("SELECT", database), ("KEYS", "*")])[-1]

    def write(*databases):
        for database in databases:
            replies = do_all(loser, [("KEYWAY", "PROXY"), ("SELECT", database), ("SET", lost, 1),
                                     ("SET", kept, 1)])
            assert set(replies) == {b"OK"}

    def sizes():
        return {name: row["keys"] for name, row in loser.server.info("keyspace").items()}

    write(0, 2, whole, other)
    open_slot(home, loser, winner)
    refusal = loser.call("CLUSTER", "GETKEYSINSLOT", home, 10)
    assert b"would leave database" in refusal and b"keyway slots move" in refusal
    set_slot(loser, home, "STABLE")
    take(home, loser, winner)
    wait_for(lambda: sizes() == {"db0": 1, "db2": 1, f"db{other}": 2}, "the purge")
    assert names(0) == names(2) == [kept.encode()]

    # With too few replicas the server refuses the purge's deletions, until the slot is back.
    take(home, winner, loser)
    populate(loser, 2500, lost)
    loser.server.config_set("min-replicas-to-write", 1)
    take(home, loser, winner)
    loser.process.wait_for_log("cannot delete the keys of lost slots yet")
    take(home, winner, loser)
    with loser.wire() as wire:
        wire.send(encode("GET", f"{lost}:7") + encode("SET", f"{lost}:8", "new"))
        assert loser.do("GET", kept) == b"1"
        assert wire.is_silent()
        loser.server.config_set("min-replicas-to-write", 0)
        assert [decode(wire.reply()) for _ in range(2)] == [None, b"OK"]
    assert keys_in(loser, home) == [f"{lost}:8"]
    assert loser.do("GET", f"{lost}:8") == b"new"


@pytest.mark.parametrize("ending", ["restart", "failover"])
def test_a_purge_that_is_cut_short_is_finished_by_the_next_master(processes, ports, ending):
    loser, winner, replica = form(processes, ports, "kk", "k", cluster_node_timeout=20000)
    lost, kept = tag_in({0}), tag_in({1})
    do_all(loser, [("SET", kept, 1), *(("SET", f"{lost}{number}", 1) for number in range(50))])
    loser.server.execute_command("ACL", "SETUSER", "default", "-unlink")
    take(0, loser, winner)
    loser.process.wait_for_log("cannot delete the keys of lost slots yet")
    wait_for(lambda: replica.server.exists(MEMO) and 0 in map(int, (
        text.partition("-")[0] for text in replica.table()[winner.id].slots)), "the replica")
    assert MEMO not in keys_in(replica, slot_of(MEMO))
    if ending == "restart":
        replica.kill()
        loser.kill()
        loser.start()
    else:
        replica.do("CLUSTER", "FAILOVER")
    master = loser if ending == "restart" else replica
    wait_for(lambda: master.server.keys() == [kept.encode()], "the purge")


def test_a_purge_goes_on_only_for_its_own_group_and_for_slots_that_are_still_lost(processes, ports):
    other, node = form(processes, ports, "sk", cluster_node_timeout=20000)
    set_slot(node, 2, "IMPORTING", other.id)
    lost, importing, owned, unlisted = (tag_in({slot}).encode() for slot in (1, 2, SLOTS - 1, 3))
    node.server.mset(dict.fromkeys([lost, importing, owned, unlisted], 1))
    sample = (ROOT / "tests/samples/purge-memo-1.bin").read_bytes()
    own = node.id.encode() + sample[40:]
    for memo, left in ((sample, {lost}), (own[:-1], {lost}), (own, set())):
        node.server.set(MEMO, memo)
        node.kill_server()
        wait_for(lambda: node.call("EXISTS", owned) == 1 and not node.server.exists(MEMO)
                 and node.status()["purging"] == "0", "the memo to be dealt with",
                 ignoring=redis.ConnectionError)
        assert set(node.server.keys()) == left | {importing, owned, unlisted}
