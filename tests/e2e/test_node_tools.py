"""redis-cli --cluster, on Keyway nodes and on clusters of both kinds."""
import os
import subprocess

import pytest

from support.nodes import SLOTS, start_members, wait_until_acquainted, wait_until_settled
from support.resharding import (Counters, count, do_all, keys_in, open_slot, scans, set_slot,
                                shared_cluster, slots_of, tag_in)
from support.waiting import wait_for
from support.wire import slot_of

IS_LONG = bool(os.environ.get("KEYWAY_LONG"))


def tool(*arguments, succeeds=True):
    done = subprocess.run(["redis-cli", "--cluster", *map(str, arguments), "--cluster-yes"],
                          input="yes\n" * 3, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True, timeout=100)
    assert (done.returncode == 0) == succeeds, done.stdout[-3000:]
    return done.stdout


def check(members):
    wait_until_settled(members)
    assert "[OK] All 16384 slots covered" in tool("check", members[0].address)


def reshard(source, target, slot_count):
    tool("reshard", source.address, "--cluster-from", source.id, "--cluster-to", target.id,
         "--cluster-slots", slot_count)


def total(masters):
    return sum(master.do("DBSIZE") for master in masters)


@pytest.fixture(scope="module")
def shared_masters(tmp_path_factory):
    # Or fix would race with the gossip, as MIGRATE is refused while the cluster is down.
    with shared_cluster(tmp_path_factory.mktemp("tools"), "kks",
                        cluster_require_full_coverage="no") as members:
        yield members


@pytest.fixture
def masters(shared_masters):
    for master in shared_masters:
        master.do("FLUSHALL")
    return shared_masters


@pytest.mark.parametrize("kinds", ["kkkkk", "sksks"] + ["ksksk", "ssskk"] * IS_LONG)
def test_a_cluster_is_created_grown_rebalanced_and_shrunk(processes, ports, kinds):
    *founders, master, replica = members = start_members(processes, ports, kinds)
    entry = founders[0].address
    tool("create", *(founder.address for founder in founders))
    check(founders)
    tags = [tag_in(slots_of(founder)[:3]) for founder in founders]
    with Counters(founders[0].port, tags, writers=1) as counters:
        tool("add-node", master.address, entry)
        wait_until_acquainted(members[:4])
        check(members[:4])
        tool("add-node", replica.address, entry, "--cluster-slave", "--cluster-master-id",
             founders[1].id)
        wait_for(lambda: replica.follows(founders[1]), "the replica to sync")
        check(members)
        share = 0.003  # about 16 slots
        tool("rebalance", entry, "--cluster-use-empty-masters", "--cluster-weight",
             f"{master.id}={share}")
        check(members)
        assert abs(len(slots_of(master)) - SLOTS * share / (3 + share)) < 4
        assert master.do("DBSIZE") > 0
        counters.wait_for_rounds()
        tool("rebalance", entry, "--cluster-weight", f"{master.id}=0")
        check(members)
        assert slots_of(master) == []
    counters.check()
    for leaver in (replica, master):
        tool("del-node", entry, leaver.id)
        assert len(leaver.table()) == 1
    wait_until_acquainted(founders)
    check(founders)
    assert f"[OK] {len(counters.expected)} keys in 3 masters" in tool("info", entry)


def test_a_cluster_is_created_with_replicas_of_the_other_kind(processes, ports):
    members = start_members(processes, ports, "kskskk")
    tool("create", *(member.address for member in members), "--cluster-replicas", 1)
    by_id = {member.id: member for member in members}
    for replica in members[3:]:
        wait_for(lambda: replica.follows(by_id[replica.myself().master]), "a replica to sync")
    check(members)
    assert tool("info", members[0].address).count("| 1 slaves") == 3


def test_resharding_between_the_kinds_loses_and_doubles_nothing(masters):
    first, second, stock = masters
    slots = slots_of(first)[:6]
    tags = [tag_in({slot}) for slot in slots[::2]]
    ballast = [f"{tag}ballast{number}" for tag in tags for number in range(150)]
    do_all(first, [("SET", key, key) for key in ballast])
    with Counters(first.port, tags) as counters:
        for source, target in [(first, stock), (stock, second), (second, first)] * (
                6 if IS_LONG else 2):
            reshard(source, target, len(slots))
            wait_until_settled(masters)
            assert slots_of(target)[:len(slots)] == slots
            counters.wait_for_rounds(8)
    counters.check()
    assert counters.redirects["ASK"] > 0
    assert do_all(first, [("GET", key) for key in ballast]) == [key.encode() for key in ballast]
    assert total(masters) == len(ballast) + len(counters.expected)


def test_resharding_many_slots_scans_once(masters):
    source, target, _ = masters
    owned = set(slots_of(source))
    keys = [key for number in range(15000) if slot_of(key := f"key{number}") in owned]
    do_all(source, [("SET", key, 1) for key in keys])
    before = scans(source)
    reshard(source, target, 100)
    check(masters)
    assert 0 < scans(source) - before <= len(keys) // 1000 + 1
    moved = set(sorted(owned)[:100])
    assert target.do("DBSIZE") == sum(slot_of(key) in moved for key in keys) > 0
    assert total(masters) == len(keys)


def fix(masters):
    tool("check", masters[0].address, succeeds=False)
    tool("fix", masters[0].address)
    check(masters)


def assert_whole(masters, slot, keys):
    owner, = (master for master in masters if slot in slots_of(master))
    assert keys_in(owner, slot) == sorted(keys)
    assert sum(count(master, slot) for master in masters) == len(keys)


def plant(master, owner, key):
    """Leaves a key on a master that does not own its slot."""
    set_slot(master, slot_of(key), "IMPORTING", owner.id)
    assert do_all(master, [("ASKING",), ("SET", key, 1)])[1] == b"OK"
    set_slot(master, slot_of(key), "STABLE")


def test_fix_closes_open_slots(masters):
    first, second, stock = masters
    cases = {}
    for source, target in ((first, stock), (stock, first), (first, second)):
        for marks in ("both", "migrating", "importing"):
            slot = next(slot for slot in reversed(slots_of(source)) if slot not in cases)
            tag = tag_in({slot})
            keys = cases[slot] = [f"{tag}{number}" for number in range(25)]
            do_all(source, [("SET", key, 1) for key in keys])
            open_slot(slot, source, target)
            source.do("MIGRATE", target.host, target.port, "", 0, 20000, "KEYS", *keys[:10])
            if marks != "both":
                set_slot(target if marks == "migrating" else source, slot, "STABLE")
    fix(masters)
    for slot, keys in cases.items():
        assert_whole(masters, slot, keys)


def test_fix_covers_slots_whose_keys_are_nowhere_on_one_node_or_on_several(masters):
    first, second, stock = masters
    empty, single, several = slots = slots_of(first)[100:103]
    keys = {empty: [], single: [tag_in({single})], several: [tag_in({several}) + n for n in "abc"]}
    for key in (keys[single][0], keys[several][0]):
        first.do("SET", key, 1)
    plant(second, first, keys[several][1])
    plant(stock, first, keys[several][2])
    for master in masters:
        master.do("CLUSTER", "DELSLOTS", *slots)
    for master in masters:
        master.call("CLUSTER", "DELSLOTS", *slots)
    fix(masters)
    for slot in slots:
        assert_whole(masters, slot, keys[slot])


def test_fix_gathers_the_keys_of_a_slot_with_several_owners(masters):
    first, second, stock = masters
    slot = slots_of(first)[300]
    keys = [tag_in({slot}) + name for name in "abcd"]
    first.do("MSET", keys[0], 1, keys[1], 1)
    plant(second, first, keys[2])
    plant(stock, first, keys[3])
    report = tool("check", first.address, "--cluster-search-multiple-owners", succeeds=False)
    assert f"Slot {slot} has 3 owners" in report and report.count(" owners:") == 1
    # Stock nodes, too, refuse the MIGRATE that fix sends for a slot that is not open.
    for master in (second, stock):
        set_slot(master, slot, "IMPORTING", first.id)
    fix(masters)
    assert_whole(masters, slot, keys)
