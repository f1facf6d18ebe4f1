"""A node outlives its server, and so heals the cluster sooner and more calmly than stock nodes."""
import threading
from types import SimpleNamespace

import pytest
import redis

from support.dashboards import wait_for_checks
from support.nodes import Node, StockNode, form, join, wait_until_acquainted, wait_until_settled
from support.waiting import wait_for
from support.wire import Error

# No test waits for this, so whatever heals has not done so by timing out.
NEVER_MS = 600_000


def write_through(master, replicas, value="kept"):
    """Returns a key that the master and that many replicas have."""
    key = master.key()
    with master.wire() as wire:
        assert wire.call("SET", key, value) == b"+OK\r\n"
        assert wire.call("WAIT", replicas, 20000) == b":%d\r\n" % replicas
    return key


def wait_for_value(node, key, value=b"kept"):
    wait_for(lambda: node.call("GET", key) == value, f"{node.address} to serve {key}")


def wait_for_new_server(node, former_pid):
    def is_new():
        status = node.status()
        return status["server_state"] == "up" and int(status["server_pid"]) != former_pid
    wait_for(is_new, "a new server")


def forgetful_group(processes, ports):
    """A master whose server keeps nothing on disk, its replica, and a key that both have."""
    master = Node(processes, ports, server_settings={"appendonly": "no", "save": '""'})
    replica = Node(processes, ports)
    join([master], [replica])
    return master, replica, write_through(master, 1)


@pytest.mark.parametrize("masters, replicas",
                         [("kkk", "k"), ("kss", "k"), ("kss", "s"), ("k", "k")])
def test_a_dead_server_is_replaced_without_waiting_for_the_timeout(processes, ports, masters,
                                                                   replicas):
    nodes = form(processes, ports, masters, replicas, cluster_node_timeout=NEVER_MS)
    master, replica = nodes[0], nodes[-1]
    key = write_through(master, 1)
    master.kill_server()

    wait_for_value(replica, key)
    assert replica.do("SET", key, "new") == b"OK"
    wait_for(lambda: master.follows(replica), "the old master to rejoin")
    assert master.call("GET", key).endswith(replica.address.encode())
    wait_for(lambda: master.server.get(key) == b"new", "the old master to catch up")
    wait_for(lambda: all(node.is_ok() for node in nodes), "every node to find the cluster ok")


def test_a_group_heals_again_and_again_and_its_other_replica_follows(processes, ports):
    nodes = form(processes, ports, "k", "kk", cluster_node_timeout=NEVER_MS)
    master = nodes[0]
    for round in range(4):
        key = write_through(master, 2, round)
        # A node that has not yet seen its replicas follow trusts its server's own disk instead.
        wait_for_checks(SimpleNamespace(client=master.server))
        master.kill_server()
        master = wait_for(lambda: next((node for node in nodes if node is not master
                                        and node.call("GET", key) == b"%d" % round), None),
                          "a replica to take over")
        wait_for(lambda: all(node is master or node.follows(master) for node in nodes),
                 "the others to follow it")
        wait_until_settled(nodes)


def test_the_replica_that_has_most_is_promoted(processes, ports):
    master, *replicas = form(processes, ports, "k", "kk", cluster_node_timeout=NEVER_MS)
    # Had they the same, the smaller id would win.
    behind, ahead = sorted(replicas, key=lambda node: node.id)
    write_through(master, 2, "old")
    behind.server.config_set("masterauth", "wrong")
    behind.server.config_set("masteruser", "nobody")
    behind.server.execute_command("CLIENT", "KILL", "TYPE", "master")
    key = write_through(master, 1)
    master.kill_server()
    wait_for_value(ahead, key)
    wait_for(lambda: behind.myself().master == ahead.id, "the other replica to turn to it")


def test_a_lone_master_comes_back_from_its_disk_and_the_cluster_stays_up(processes, ports):
    master, other = form(processes, ports, "ks", cluster_node_timeout=NEVER_MS)
    key = write_through(master, 0)
    wait_for_new_server(master, master.kill_server())
    wait_for_value(master, key)
    assert "cluster_stats_messages_fail_received" not in other.cluster_info()


def test_an_empty_server_waits_for_a_replica_that_is_away(processes, ports):
    master, replica, key = forgetful_group(processes, ports)
    replica.process.stop()
    wait_for_new_server(master, master.kill_server())

    master.process.wait_for_log("has come back empty")
    assert master.server.info("replication")["role"] == "slave"
    assert isinstance(master.call("SET", key, "lost"), Error)
    replica.start()
    wait_for_value(replica, key)
    wait_for(lambda: master.follows(replica), "the old master to rejoin")
    assert master.server.get(key) == b"kept"


def test_forgetting_that_replica_lets_the_empty_server_serve(processes, ports):
    master, replica, key = forgetful_group(processes, ports)
    lost = replica.id
    replica.kill()
    wait_for_new_server(master, master.kill_server())
    master.process.wait_for_log("CLUSTER FORGET")
    master.do("CLUSTER", "FORGET", lost)
    wait_for_value(master, key, None)


@pytest.mark.parametrize("has_keys", [True, False])
def test_after_all_have_restarted_each_has_its_role_and_its_data(processes, ports, has_keys):
    nodes = master, replica = form(processes, ports, "k", "k", cluster_node_timeout=NEVER_MS)
    key = write_through(master, 1) if has_keys else master.key()
    for node in reversed(nodes):
        assert node.process.stop() == 0
    for node in nodes:
        node.start()
    wait_for_value(master, key, b"kept" if has_keys else None)
    wait_for(lambda: replica.follows(master), "the replica to sync")


def test_a_busy_server_is_not_failed_over_until_its_limit(processes, ports):
    master = Node(processes, ports, cluster_node_timeout=1000, server_busy_limit_ms=5000)
    voters = [StockNode(processes, ports, cluster_node_timeout=1000) for _ in range(2)]
    replica = Node(processes, ports, cluster_node_timeout=1000)
    join([master, *voters], [replica])
    key, epoch = write_through(master, 1), master.myself().epoch

    assert master.do("DEBUG", "SLEEP", 2.5) == b"OK"
    wait_for_value(master, key)
    assert master.is_master() and master.myself().epoch == epoch

    sleeper = threading.Thread(target=master.server.execute_command, args=("DEBUG", "SLEEP", 7))
    sleeper.start()
    wait_for_value(replica, key)
    sleeper.join()
    assert "server-busy-limit-ms" in master.process.log()
    wait_for(lambda: master.follows(replica), "the old master to rejoin")


def test_a_frozen_server_is_failed_over_and_confirms_no_write_when_it_wakes(processes, ports):
    master, _, _, replica = form(processes, ports, "kss", "k")
    key = write_through(master, 1)
    with master.wire() as wire:
        wire.call("GET", key)
        with master.frozen_server():
            wire.send(f"SET {key} lost\r\n".encode())
            wait_for_value(replica, key)
        assert wire.reply()[:1] in (b"-", b"")
    wait_for(lambda: master.follows(replica), "the old master to rejoin")
    wait_for(lambda: master.server.get(key) == b"kept", "it to have its master's data")


def test_a_frozen_server_without_a_replica_is_reported_failed_until_it_wakes(processes, ports):
    nodes = master, _, _ = form(processes, ports, "kks", cluster_node_timeout=1000)
    key, name = write_through(master, 0), master.id
    with master.frozen_server():
        for other in nodes[1:]:
            wait_for(lambda: "fail" in other.table()[name].flags, "it to count as failed")
    wait_until_settled(nodes)
    wait_for_value(master, key)


def test_a_node_that_was_frozen_takes_no_write_before_it_has_heard_from_others(processes, ports):
    master, _, _, replica = form(processes, ports, "kkk", "k")
    key = write_through(master, 1)
    with master.wire() as wire:
        wire.call("PING")
        master.process.freeze()
        wait_for_value(replica, key)
        wire.send(f"SET {key} lost\r\n".encode())
        master.process.thaw()
        assert wire.reply().split()[0] in (b"-MOVED", b"-CLUSTERDOWN")
    wait_for(lambda: master.follows(replica), "the old master to rejoin")


def test_a_replica_that_synced_while_its_node_was_not_looking_counts_as_synced(processes, ports):
    master = Node(processes, ports, server_settings={"repl-diskless-sync-delay": 1})
    replica = Node(processes, ports)
    join([master])
    key = write_through(master, 0)
    replica.meet(master)
    wait_until_acquainted([master, replica])
    replica.do("CLUSTER", "REPLICATE", master.id)
    wait_for(lambda: replica.server.info("replication")["role"] == "slave", "the role")
    wait_for(lambda: replica.id in str(master.do("CLUSTER", "REPLICAS", master.id)), "the news")
    replica.process.freeze()
    wait_for(lambda: replica.server.exists(key), "the sync", ignoring=redis.BusyLoadingError)
    master.kill()
    wait_for(lambda: replica.server.info("replication")["master_link_status"] == "down", "the loss")
    replica.process.thaw()
    wait_for(lambda: b"online" in replica.do("CLUSTER", "SHARDS")[0][3][1], "it to count as synced")


def test_a_replica_that_has_just_lost_its_link_is_preferred_to_an_old_snapshot(processes, ports):
    master, replica, key = forgetful_group(processes, ports)
    master.server.save()
    write_through(master, 1, "newer")
    replica.server.config_set("masterauth", "wrong")
    master.server.client_kill_filter(_type="slave")
    wait_for_checks(SimpleNamespace(client=master.server))
    master.kill_server()
    wait_for_value(replica, key, b"newer")
