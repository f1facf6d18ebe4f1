"""sharded-databases changes only for empty databases, and strands no key silently."""
import contextlib
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from redis.crc import key_slot

from support.cluster import keyway
from support.dashboards import Dashboard
from support.waiting import wait_for

GROUPS = ("--groups", 3, "--replicas", 0)


def database(cluster, group, number):
    return redis.Redis("127.0.0.1", cluster.server_port + group, db=number, socket_timeout=60)


def group_of(key):
    return (key_slot(key) > 5460) + (key_slot(key) > 10922)


def change(cluster, value):
    return cluster.run("config", "set", "sharded-databases", value, check=False)


def setting(cluster):
    return cluster.run("config", "get", "sharded-databases").stdout.strip()


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def change_while_writing(cluster, value, writes):
    """Makes each (group, database, key) after the check, and before the proxy has the change."""
    before = cluster.status()
    with ThreadPoolExecutor() as pool, frozen(before["proxies"][0]["pid"]):
        changing = pool.submit(change, cluster, value)
        wait_for(lambda: cluster.status()["epoch"] > before["epoch"], "the change to be stored")
        for group, number, key in writes:
            database(cluster, group, number).set(key, key)
    return changing.result()


def test_only_empty_databases_change_kind(cluster):
    cluster.up(*GROUPS)
    epoch = cluster.status()["epoch"]
    assert cluster.client().set("stays", "sharded")
    database(cluster, 0, 7).set("stays", "whole")
    # Each is seen at once, and not only after the next check of the servers' health.
    database(cluster, 1, 2).mset({"a": 1, "b": 2})
    database(cluster, 2, 2).set("c", 3)
    database(cluster, 2, 3).set("d", 4)
    refused = change(cluster, "0-3")
    assert refused.returncode == 1
    assert "database 2 holds 3 keys, database 3 holds 1 key," in refused.stderr
    assert "FLUSHDB" in refused.stderr
    assert "database 0 holds 1 key," in change(cluster, "none").stderr
    assert "from 0 to 62" in change(cluster, "63").stderr
    assert (setting(cluster), cluster.status()["epoch"]) == ("0", epoch)

    for group, number in (1, 2), (2, 2), (2, 3):
        database(cluster, group, number).flushdb()
    # The servers have no database 62.
    assert change(cluster, "62 0-3").returncode == 0
    assert change(cluster, "0,1,2,3,62").returncode == 0
    assert (setting(cluster), cluster.status()["proxies"][0]["epoch"]) == ("0,1,2,3,62", epoch + 1)
    assert cluster.client().get("stays") == b"sharded"


def test_keys_written_during_the_change_are_kept_and_can_be_brought_back(cluster):
    cluster.up(*GROUPS, "--set", "sharded-databases=0,2")
    keys = [b"", b"it's \"$(odd)\" \\n\r\n\0\xff", b"-x", *(b"key:%d" % n for n in range(12))]
    # Where a proxy with the old setting would put them: 1 was whole, and 2 was sharded.
    writes = [(group_of(b"1"), 1, key) for key in keys] + [(group_of(key), 2, key) for key in keys]
    result = change_while_writing(cluster, "0,1", writes)
    counts = [sum(group_of(key) != group_of(home) for key in keys) for home in (b"1", b"2")]
    assert result.returncode == 1 and all(0 < count < len(keys) for count in counts)
    assert "database 1 holds %d keys, database 2 holds %d keys that" % tuple(counts) \
        in result.stderr
    assert "cannot reach" in (cluster.directory / "logs" /
                              f"dashboard-{cluster.dashboard_port}.log").read_text()
    assert setting(cluster) == "0,1"
    assert all(database(cluster, group, number).get(key) == key for group, number, key in writes)
    assert len(result.stdout.splitlines()) == sum(counts)
    assert set(change(cluster, "0,1").stdout.splitlines()) == set(result.stdout.splitlines())

    subprocess.run(["sh", "-e"], input=result.stdout, text=True, check=True, timeout=60)
    for key in keys:
        assert database(cluster, group_of(key), 1).get(key) == key
        assert database(cluster, group_of(b"2"), 2).get(key) == key
    assert change(cluster, "0,1").returncode == 0


def test_keys_that_the_new_setting_reaches_raise_no_alarm(cluster):
    cluster.up(*GROUPS, "--set", "sharded-databases=0,2")
    keys = [b"key:%d" % n for n in range(12)]
    writes = [(group_of(key), 1, key) for key in keys] + [(group_of(b"2"), 2, key) for key in keys]
    result = change_while_writing(cluster, "0,1", writes)
    assert result.returncode == 0, result.stderr


def test_a_late_proxy_is_named_and_the_next_leader_repeats_the_search(cluster):
    cluster.up(*GROUPS, "--dashboards", 2)
    epoch = cluster.status()["epoch"]
    status = cluster.status()
    standby, leader = sorted(status["dashboards"], key=lambda entry: entry["leader"])
    with frozen(status["proxies"][0]["pid"]):
        result = change(cluster, "none")
        assert result.returncode == 1 and f"stored as epoch {epoch + 1}" in result.stderr
        assert f"proxy 127.0.0.1:{cluster.proxy_port} has not applied" in result.stderr
        database(cluster, (group_of(b"0") + 1) % 3, 0).mset(dict.fromkeys(range(2500), 1))
    cluster.kill(leader["pid"])
    result = keyway("config", "set", "sharded-databases", "none", "--dashboard", standby["url"],
                    check=False)
    assert result.returncode == 1 and "database 0 holds 2500 keys" in result.stderr
    assert len(result.stdout.splitlines()) == 1000


@pytest.fixture
def dashboard(processes, ports, servers, tmp_path):
    started = Dashboard(processes, ports.take(), tmp_path / "store",
                        [[server.address] for server in servers]).wait_for_topology()
    started.wait_until_healthy()
    return started


def test_a_master_that_cannot_be_asked_prevents_the_change(dashboard, servers):
    def refusal():
        reply = dashboard.put("sharded-databases", "0,1")
        assert reply.status == 503 and servers[1].address in reply.body["error"]
        return reply.body["error"]

    pid = servers[1].client.info()["process_id"]
    with frozen(pid):
        assert "no full answer" in refusal()
    servers[1].client.execute_command("ACL SETUSER default -info")
    assert "NOPERM" in refusal()
    servers[1].client.shutdown(nosave=True)
    refusal()
    assert dashboard.put("sharded-databases", "0").body == {"epoch": 1}
    assert dashboard.stored()["epoch"] == 1


def start_held_change(pool, dashboard):
    """Of two changes at once one is refused, and the other is returned."""
    changes = [pool.submit(dashboard.put, "sharded-databases", "0,1") for _ in range(2)]
    refused = wait_for(lambda: next((each for each in changes if each.done()), None), "a refusal")
    assert refused.result().status == 503 and "under way" in refused.result().body["error"]
    changes.remove(refused)
    return changes[0]


def test_a_check_holds_up_no_other_change_and_counts_only_for_its_epoch(dashboard, servers):
    with ThreadPoolExecutor() as pool, frozen(servers[0].client.info()["process_id"]):
        held = start_held_change(pool, dashboard)
        assert dashboard.put("cross-slot", "strict").body == {"epoch": 2}
    assert held.result().status == 503 and "topology changed" in held.result().body["error"]
    servers[0].client.set("key", "value")
    assert dashboard.put("sharded-databases", "1").status == 409
    assert dashboard.put("sharded-databases", "0,1").body == {"epoch": 3}


def test_the_dashboard_stops_in_good_order_during_a_check(dashboard, servers):
    with frozen(servers[0].client.info()["process_id"]), ThreadPoolExecutor() as pool:
        start_held_change(pool, dashboard)
        dashboard.process.child.terminate()
        assert dashboard.process.child.wait(20) == 0
    assert dashboard.stored()["epoch"] == 1


def with_a_move(dashboard):
    """The next epoch, in which slot 0 is on its way to the second server."""
    topology = dashboard.stored()
    epoch = topology["epoch"] + 1
    move = {"id": 1, "from": 1, "to": 2, "slots": [[0, 0]], "step": "copying", "since": epoch}
    return {**topology, "epoch": epoch, "last_move": 1, "moves": [move]}


def test_no_database_changes_kind_while_slots_move(dashboard, servers):
    with frozen(servers[1].process.pid):
        dashboard.store(with_a_move(dashboard))
        wait_for(lambda: dashboard.status()["epoch"] > 1, "the move")
        reply = dashboard.put("sharded-databases", "0,1")
        assert reply.status == 409 and "while slots are moving" in reply.body["error"]
        assert dashboard.put("sharded-databases", "0").status == 200
    assert dashboard.stored()["settings"] == {}


def test_a_move_that_begins_during_the_check_prevents_the_change(dashboard, servers):
    # A target that takes no write can be counted, but keeps the key from arriving.
    servers[0].client.set("{06S}", "in slot 0")
    servers[1].client.execute_command("CLIENT PAUSE 60000 WRITE")
    with ThreadPoolExecutor() as pool, frozen(servers[0].process.pid):
        held = start_held_change(pool, dashboard)
        dashboard.store(with_a_move(dashboard))
    reply = held.result()
    servers[1].client.execute_command("CLIENT UNPAUSE")
    assert reply.status == 409 and "while slots are moving" in reply.body["error"]
    assert dashboard.stored()["settings"] == {}
