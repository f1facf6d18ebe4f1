"""Masters die, freeze and restart, while clients write through two proxies."""
import random
import time

import pytest
import redis

from support.dashboards import WAITING, role, wait_for_checks
from support.datasets import seeds
from support.failover import KEY, OTHER_KEY
from support.waiting import wait_for
from support.wire import Wire
from support.workload import Workload

ACKS, QUICK = "write-acks replica", "down-after-ms 1000"


def assert_errors_admit_doubt(workload):
    for _, error in workload.errors:
        assert "may have run" in str(error), error


def restart_empty(server):
    server.process.kill()
    server.start()


def test_a_killed_frozen_or_emptied_master_loses_no_answered_write(failover_rig):
    rig = failover_rig(settings=[ACKS, QUICK])
    workload = Workload(rig.ports)
    for fault, mend in [(lambda server: server.process.kill(), lambda server: server.start()),
                        (lambda server: server.process.freeze(),
                         lambda server: server.process.thaw()),
                        (restart_empty, lambda server: None)]:
        master = rig.master()
        with workload:
            workload.wait_for_rounds()
            fault(master)
            rig.wait_for_successor(master)
            workload.wait_for_rounds()
            mend(master)
            rig.wait_until_settled()
        assert_errors_admit_doubt(workload)
        rig.check(workload)
        assert role(master) == "slave" and rig.group()["protection"] == "protected"


@pytest.mark.parametrize("seed", seeds())
def test_the_leader_may_die_at_any_moment_of_a_failover(failover_rig, seed):
    chance = random.Random(seed)
    rig = failover_rig([WAITING] * 3, [ACKS, QUICK], dashboards=2)
    workload = Workload(rig.ports)
    for words in ("event down", "to replicate nothing more", "event promoted"):
        master, leader = rig.master(), rig.leader()
        rig.dashboards.remove(leader)
        said = leader.process.log().count(words)
        with workload:
            workload.wait_for_rounds()
            master.process.kill()
            deadline = time.monotonic() + 20
            while leader.process.log().count(words) == said:
                assert time.monotonic() < deadline, words
            time.sleep(chance.random() / 500)
            leader.process.kill()
            rig.wait_for_successor(master)
            workload.wait_for_rounds()
            master.start()
            rig.start_dashboard()
            rig.wait_until_settled()
        assert_errors_admit_doubt(workload)
        rig.check(workload)


def test_a_new_dashboard_finishes_a_recorded_election(failover_rig, processes):
    rig = failover_rig(proxies=0)
    master, replica = rig.servers
    master.client.set(KEY, 1)
    rig.wait_for_replicas()
    leader = rig.leader()
    rig.kill_leader()
    leader.topology_path = processes.directory / "store" / "topology.json"
    topology = leader.stored()
    topology["epoch"] += 1
    topology["groups"][0]["failover"] = {"step": "electing", "since": topology["epoch"]}
    leader.store(topology)
    rig.start_dashboard()
    assert rig.wait_for_successor(master) is replica
    rig.wait_until_settled()
    assert role(master) == "slave" and replica.client.get(KEY) == b"1"


def test_two_servers_of_three_and_another_groups_master_may_fail_at_once(failover_rig):
    rig = failover_rig([WAITING] * 3, [ACKS, QUICK])
    first, second, third = rig.servers
    with Workload(rig.ports) as workload:
        workload.wait_for_rounds()
        rig.other.process.freeze()
        first.process.kill()
        second.process.kill()
        assert rig.wait_for_successor(first) is third
        rig.other.process.thaw()
        workload.wait_for_rounds()
        assert rig.group()["protection"] == "unprotected"
        first.start()
        second.start()
    rig.check(workload)


def test_zookeeper_carries_a_failover_past_a_dead_proxy(failover_rig, zookeeper):
    rig = failover_rig(settings=[ACKS], zookeeper=zookeeper, dashboards=2)
    master = rig.master()
    with Workload(rig.ports[:1]) as workload:
        workload.wait_for_rounds()
        rig.proxies[1].kill()
        master.process.kill()
        rig.wait_for_successor(master)
        workload.wait_for_rounds()
        master.start()
    assert_errors_admit_doubt(workload)
    rig.check(workload)


def test_frozen_proxies_block_nothing(failover_rig):
    rig = failover_rig()
    master, replica = rig.servers
    for proxy in rig.proxies:
        proxy.freeze()
    master.process.kill()
    assert rig.wait_for_successor(master) is replica


def test_a_busy_or_loading_master_is_alive(failover_rig):
    options = (*WAITING, "--busy-reply-threshold", 50, "--key-load-delay", 20000,
               "--loading-process-events-interval-bytes", 1024, "--rdbcompression", "no")
    rig = failover_rig([options, WAITING], [QUICK])
    master, epoch = rig.master(), rig.leader().status()["epoch"]
    with Wire(master.port) as wire:
        wire.send(b'EVAL "while true do end" 0\r\n')
        rig.leader().wait_for_server(master.address, "down", "BUSY")
        time.sleep(2)
        master.client.script_kill()
        wire.reply()
        master.client.mset({f"{{{KEY}}}{number}": "x" * 1024 for number in range(100)})
        wire.send(b"DEBUG RELOAD\r\n")
        rig.leader().wait_for_server(master.address, "syncing", "loading")
        assert wire.reply() == b"+OK\r\n"
    rig.wait_until_settled()
    assert rig.master() is master and rig.leader().status()["epoch"] == epoch


def test_priority_decides_and_the_others_resync_in_part(failover_rig):
    rig = failover_rig([(*WAITING, "--replica-priority", priority) for priority in (9, 0, 7, 5, 8)])
    master = rig.master()
    master.client.set(KEY, 1)
    rig.wait_for_replicas()
    master.process.kill()
    successor = rig.wait_for_successor(master)
    assert successor is rig.servers[3]
    for replica in (rig.servers[1], rig.servers[2], rig.servers[4]):
        rig.leader().wait_for_server(replica.address, "up")
        assert replica.client.info()["master_port"] == successor.port
    assert [successor.client.info()[name] for name in ("sync_partial_ok", "sync_full")] == [3, 0]


def test_a_replica_that_is_out_of_sync_is_promoted_only_by_force(failover_rig):
    rig = failover_rig(settings=[ACKS, QUICK], proxies=1)
    master, replica = rig.servers
    client = redis.Redis(port=rig.ports[0])
    client.set(KEY, "shared")
    replica.process.freeze()
    master.client.client_kill_filter(_type="slave")
    client.set(KEY, "on the master alone")
    assert rig.group()["protection"] == "unprotected"
    assert "Group 1 is unprotected" in rig.keyway("status").stdout
    master.process.kill()
    replica.process.thaw()
    rig.wait_for_detail(f"{replica.address} is not in sync")
    wait_for_checks(replica)
    assert role(replica) == "slave" and client.set(OTHER_KEY, 1)

    assert "--force" in rig.keyway("failover", 1, check=False).stderr
    rig.keyway("failover", 1, "--force")
    assert client.get(KEY) == b"shared"


def test_a_replica_that_has_not_synced_since_it_started_is_not_promoted(failover_rig):
    rig = failover_rig(proxies=1)
    master, replica = rig.servers
    replica.process.kill()
    master.process.kill()
    replica.start()
    rig.wait_for_detail("has not synced")
    master.start()
    rig.wait_until_settled()
    assert rig.master() is master


def test_a_master_that_restarts_unguarded_is_replaced_before_it_can_feed_a_replica(failover_rig):
    rig = failover_rig([(), WAITING], proxies=0)
    master, replica = rig.servers
    master.client.set(KEY, "precious")
    rig.wait_for_replicas()
    leader = rig.leader()
    leader.process.freeze()
    restart_empty(master)
    leader.process.thaw()
    assert rig.wait_for_successor(master) is replica
    wait_for(lambda: master.client.get(KEY) == b"precious", "the former master to copy the key",
             ignoring=redis.ConnectionError)


def test_a_group_without_replicas_serves_again_when_its_master_returns(failover_rig):
    rig = failover_rig(proxies=1)
    restart_empty(rig.other)
    assert redis.Redis(port=rig.ports[0]).set(OTHER_KEY, 1)


def test_a_replica_of_a_replica_stays_until_its_source_fails(failover_rig):
    rig = failover_rig([WAITING] * 3, proxies=0)
    master, middle, last = rig.servers
    last.client.execute_command("REPLICAOF", middle.host, middle.port)
    master.client.set(KEY, 1)
    rig.wait_for_replicas()
    wait_for_checks(last)
    rig.wait_until_settled()
    assert last.client.info()["master_port"] == middle.port
    middle.process.kill()
    wait_for(lambda: last.client.info()["master_port"] == master.port, "a new source")


def test_up_starts_a_killed_master_as_a_replica_and_keeps_that_through_down(cluster):
    cluster.up("--groups", 1, "--replicas", 1, "--threads", 1, "--set", "write-acks=replica")
    cluster.client().set(KEY, 1)
    master, replica = cluster.status()["groups"][0]["servers"]
    cluster.kill(master["redis_pid"])
    assert cluster.client().get(KEY) == b"1"
    cluster.client().set(KEY, 2)
    for step in (lambda: None, cluster.down):
        step()
        cluster.up()
        [group] = cluster.status()["groups"]
        assert [server["redis"] for server in group["servers"]] == [replica["redis"],
                                                                    master["redis"]]
        assert group["protection"] == "protected"
        assert cluster.client().get(KEY) == cluster.server(0).get(KEY) == b"2"
