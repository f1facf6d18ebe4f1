"""Keyway nodes and stock Redis nodes in one cluster, each kind in each part."""
import pytest

from support.nodes import (KINDS, form, join, start_members, wait_until_acquainted,
                           wait_until_settled)
from support.waiting import wait_for
from support.wire import Error, decode, slot_of

each_way = pytest.mark.parametrize("one, other", ["ks", "sk"])


def wait_for_value(node, key, value):
    wait_for(lambda: node.call("GET", key) == value, f"{node.address} to serve {key}", timeout=40)


def replicate(master, key, value):
    with master.wire() as wire:
        assert wire.call("SET", key, value) == b"+OK\r\n"
        assert wire.call("WAIT", 1, 20000) == b":1\r\n"


@each_way
def test_nodes_find_each_other_through_the_other_kind(processes, ports, one, other):
    nodes = first, middle, last = start_members(processes, ports, one + other + one,
                                                cluster_announce_hostname="node.example")
    first.meet(middle)
    middle.meet(last)
    wait_until_acquainted(nodes)
    for node in nodes:
        wait_for(lambda: all(row.address.endswith(",node.example") and row.link == "connected"
                             for row in node.table().values()), "each host name")
    wait_for(lambda: len({node.myself().epoch for node in nodes}) == 3, "the epochs to differ")


@each_way
def test_messages_reach_each_subscriber_once(processes, ports, one, other):
    nodes = master, outsider, replica = form(processes, ports, one + other, other)
    channel = master.key()
    wires = [node.wire() for node in nodes]
    for wire in wires:
        wire.call("SUBSCRIBE", "news")
    wires[2].call("SSUBSCRIBE", channel)

    assert master.do("SPUBLISH", channel, "shard") == 0
    assert decode(wires[2].reply()) == [b"smessage", channel.encode(), b"shard"]
    for number, node in enumerate([master, outsider, replica, master]):
        assert node.do("PUBLISH", "news", b"\0%d" % number) == 1
        for wire in wires:
            assert decode(wire.reply()) == [b"message", b"news", b"\0%d" % number]
    for wire in wires:
        assert wire.is_silent()
        wire.close()


@each_way
def test_each_kind_elects_the_other_when_a_whole_node_dies(processes, ports, one, other):
    nodes = master, *_, replica = form(processes, ports, one * 3, other, cluster_node_timeout=1000)
    key = master.key()
    replicate(master, key, "kept")
    master.kill()
    wait_for_value(replica, key, b"kept")
    assert all(voter.cluster_info()["cluster_stats_messages_auth-ack_sent"] for voter in nodes[1:3])
    master.start()
    wait_for(lambda: master.follows(replica), "the old master to rejoin")
    wait_until_settled(nodes)


@pytest.mark.parametrize("one, other", ["ks", "sk", "kk"])
def test_a_manual_failover_loses_no_write_and_gives_no_error(processes, ports, one, other):
    master, _, _, replica = form(processes, ports, one + "ks", other)
    key, count = master.key(), 0
    with master.wire() as wire:
        while not isinstance(reply := decode(wire.call("INCR", key)), Error):
            count += 1
            assert reply == count
            if count == 200:
                replica.do("CLUSTER", "FAILOVER")
    assert reply == f"MOVED {slot_of(key)} {replica.address}".encode()
    wait_for_value(replica, key, b"%d" % count)
    wait_for(lambda: master.follows(replica), "the old master to follow")


@each_way
def test_force_needs_votes_and_takeover_does_not(processes, ports, one, other):
    master, second, third, replica = form(processes, ports, other * 3, one,
                                          cluster_node_timeout=60000)
    master.process.freeze()
    replica.do("CLUSTER", "FAILOVER", "FORCE")
    wait_for(replica.is_master, "the replica to be elected")
    master.process.thaw()
    wait_for(lambda: master.follows(replica), "the old master to follow")

    for node in (second, third, replica):
        node.process.freeze()
    master.do("CLUSTER", "FAILOVER", "TAKEOVER")
    assert master.is_master()
    for node in (second, third, replica):
        node.process.thaw()
    wait_for(lambda: replica.follows(master), "the others to accept that")


def test_a_master_takes_writes_again_when_a_manual_failover_comes_to_nothing(processes, ports):
    master, *voters, replica = form(processes, ports, "kss", "k", cluster_node_timeout=60000)
    for voter in voters:
        voter.process.freeze()
    replica.do("CLUSTER", "FAILOVER")
    replica.process.wait_for_log("asking for votes")
    assert master.do("SET", master.key(), "later") == b"OK"
    assert master.is_master() and not replica.is_master()


def test_a_replica_with_nofailover_leaves_it_to_another(processes, ports):
    master, *voters, idle, keen = start_members(processes, ports, "skskk",
                                                cluster_node_timeout=1000)
    idle.do("CONFIG", "SET", "cluster-replica-no-failover", "yes")
    join([master, *voters], [idle])
    wait_for(lambda: "nofailover" in voters[1].table()[idle.id].flags, "the flag to spread")
    keen.meet(master)
    wait_until_acquainted([master, *voters, idle, keen])
    keen.do("CLUSTER", "REPLICATE", master.id)
    wait_for(lambda: keen.follows(master), "the second replica to sync")
    master.kill()
    wait_for(lambda: idle.follows(keen), "it to follow the other replica")
    assert "cluster_stats_messages_auth-req_sent" not in idle.cluster_info()


@each_way
def test_a_master_that_was_cut_off_stops_and_learns_by_update_that_it_is_replaced(
        processes, ports, network, one, other):
    hosts = [network.add_host() for _ in range(4)]
    nodes = master, second, third, replica = [
        KINDS[kind](host, ports, host.address, cluster_node_timeout=1000)
        for kind, host in zip(one + other * 3, hosts)]
    join(nodes[:3], [replica])
    key = master.key()
    replicate(master, key, "old")

    network.cut(hosts[:1], hosts[1:], "drop")
    wait_for(lambda: master.call("SET", key, "lost") == b"CLUSTERDOWN The cluster is down",
             "the minority to stop taking writes")
    wait_for(lambda: replica.call("SET", key, "new") == b"OK", "the replica to take over")
    # Only a third node can tell it now.
    network.heal()
    network.cut(hosts[:1], hosts[3:], "drop")
    wait_for(lambda: master.myself().master == replica.id, "the old master to step down")
    assert master.cluster_info()["cluster_stats_messages_update_received"]
    network.heal()
    wait_for(lambda: master.follows(replica), "it to sync", timeout=60)
    wait_until_settled(nodes)
    assert replica.do("GET", key) == b"new"


def test_a_spare_replica_turns_to_an_orphan_unless_the_barrier_keeps_it(processes, ports):
    rich, poor, spare, doomed, other = nodes = form(
        processes, ports, "ss", "ksk", cluster_node_timeout=1000, cluster_migration_barrier=2)
    goer, stayer = sorted((spare, other), key=lambda node: node.id)
    name = doomed.id
    doomed.kill()
    wait_for(lambda: "fail" in goer.table()[name].flags, "the replica to count as failed")
    assert goer.follows(rich)
    for node in nodes:
        if node is not doomed:
            node.do("CONFIG", "SET", "cluster-migration-barrier", 1)
    wait_for(lambda: goer.follows(poor), "the spare replica to migrate")
    assert stayer.follows(rich)


def test_the_keys_of_a_lost_slot_are_deleted(processes, ports):
    loser, taker = form(processes, ports, "ks")
    lost, kept = loser.key("lost"), loser.key("kept")
    loser.do("SET", lost, 1)
    loser.do("SET", kept, 1)
    taker.do("CLUSTER", "SETSLOT", slot_of(lost), "IMPORTING", loser.id)
    taker.do("CLUSTER", "SETSLOT", slot_of(lost), "NODE", taker.id)
    wait_for(lambda: loser.server.keys() == [kept.encode()], "the slot's keys to go")
