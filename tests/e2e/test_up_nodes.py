"""keyway up with nodes: directories from before there were any, and native mode."""
import os
import shutil
import signal
import socket

import pytest
import redis

from support.cluster import node_status
from support.programs import ROOT
from support.waiting import wait_for

SAMPLE_BASE = 10000
NATIVE = ("--mode", "native", "--threads", 1, "--set", "cluster-node-timeout=2000")
DATA = {f"key:{number}": b"%d" % number for number in range(200)}
# How a server was started before there were nodes: with a lock in DIR/run that it keeps.
OLD_LAUNCH = """
import fcntl, os, sys
lock = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
os.set_inheritable(lock, True)
fcntl.lockf(lock, fcntl.LOCK_EX)
os.execvp("redis-server", ["redis-server", *sys.argv[2:]])
"""


@pytest.fixture
def old(cluster):
    """A stopped master and replica with two keys, as the version without nodes left them."""
    shutil.copytree(ROOT / "tests/samples/directory-1", cluster.directory)
    servers = cluster.directory / "servers"
    for index in (0, 1):
        (servers / str(SAMPLE_BASE + 100 + index)).rename(cluster.server_folder(index))
    for path in (cluster.directory / "keyway.json", cluster.directory / "store/topology.json"):
        text = path.read_text()
        for offset in (0, 80, 100, 101):
            for before in ": ", ":":
                text = text.replace(f"{before}{SAMPLE_BASE + offset}", f"{before}<{offset}>")
        for offset in (0, 80, 100, 101):
            text = text.replace(f"<{offset}>", str(cluster.base + offset))
        path.write_text(text)
    return cluster


def start_old_servers(cluster, processes):
    (cluster.directory / "run").mkdir()
    started = []
    for index, role in enumerate([[], ["--replicaof", "127.0.0.1", cluster.server_port]]):
        port, folder = cluster.server_port + index, cluster.server_folder(index)
        (folder / "stopped.json").unlink()
        started.append(processes.start(
            ["/usr/bin/python3", "-c", OLD_LAUNCH, cluster.directory / f"run/server-{port}.lock",
             "--port", port, "--bind", "127.0.0.1", "--save", "", "--appendonly", "yes",
             "--repl-diskless-sync-delay", 0, *role], cwd=folder))
        started[-1].wait_for_port(port)
    return started


def assert_has_the_samples_keys(cluster):
    assert cluster.client().get("first") == b"value"
    assert cluster.server(1).lrange("second", 0, -1) == [b"a", b"b"]
    assert [server["node_pid"] for server in cluster.status()["groups"][0]["servers"]] == [
        cluster.node_pid(0), cluster.node_pid(1)]


def test_a_directory_from_before_nodes_starts_and_can_turn_native(old):
    old.up()
    assert_has_the_samples_keys(old)
    old.run("mode", "native")
    assert old.node().get("first") == b"value"


def test_servers_from_before_nodes_get_nodes_and_are_not_restarted(old, processes):
    master, replica = start_old_servers(old, processes)
    old.up()
    assert_has_the_samples_keys(old)
    assert [old.server_pid(0), old.server_pid(1)] == [master.pid, replica.pid]
    replica.kill()
    wait_for(lambda: old.server(1).info()["master_link_status"] == "up", "a new replica",
             ignoring=redis.RedisError)
    old.down()
    assert master.child.wait(20) == 0 and (old.server_folder() / "stopped.json").exists()


def test_a_failed_up_leaves_servers_that_it_did_not_start(old, processes):
    master, replica = start_old_servers(old, processes)
    replica.kill()
    (old.directory / "redis.conf").write_text("maxmemory lots\n")
    assert "redis-server refuses this line" in old.up_refusal()
    assert master.running() and old.server().get("first") == b"value"
    old.down()


def roles(cluster):
    return [[server["node"] for server in group["servers"]] for group in cluster.status()["groups"]]


def assert_serves(cluster):
    """At once, since `up` has returned."""
    status = cluster.status()
    assert status["mode"] == "native" and status["healthy"]
    with redis.RedisCluster(host="127.0.0.1", port=cluster.node_port) as client:
        assert client.mget_nonatomic(list(DATA)) == list(DATA.values())
    assert cluster.client().mget(DATA) == list(DATA.values())
    for group in status["groups"]:
        for replica in group["servers"][1:]:
            index = int(replica["redis"].rpartition(":")[2]) - cluster.server_port
            assert cluster.server(index).info()["master_link_status"] == "up"


def test_a_native_cluster_keeps_its_roles_and_keys_through_down_and_through_kills(cluster):
    assert f"redis-cli -c -p {cluster.node_port}\n" in cluster.up(*NATIVE).stdout
    assert node_status(cluster.node(5))["cluster-node-timeout"] == "2000"
    cluster.client().mset(DATA)
    assert_serves(cluster)
    before = roles(cluster)
    ids = [cluster.node(index).execute_command("CLUSTER MYID") for index in range(6)]
    assert "contradicts" in cluster.up_refusal("--mode", "proxied")

    # A master that is slow to stop, for longer than the node timeout, is not replaced.
    with socket.create_connection(("127.0.0.1", cluster.server_port)) as client:
        client.sendall(b"EVAL \"local t = redis.call('time')[1] "
                       b"while redis.call('time')[1] - t < 4 do end\" 0\r\n")
        cluster.down()
    for index in range(6):
        assert (cluster.server_folder(index) / "stopped.json").exists()
    cluster.up()
    assert_serves(cluster)
    assert roles(cluster) == before

    cluster.kill()
    cluster.up("--mode", "native")
    assert_serves(cluster)

    server, spared = cluster.server_pid(), {cluster.server_pid(index) for index in range(1, 6)}
    os.kill(cluster.node_pid(), signal.SIGKILL)
    wait_for(lambda: server not in cluster.pids(), "the server to end with its node")
    cluster.up()
    assert_serves(cluster)
    assert spared <= cluster.pids()
    assert ids == [cluster.node(index).execute_command("CLUSTER MYID") for index in range(6)]


def test_a_native_server_is_restored_from_another_folder_or_starts_empty(cluster):
    cluster.up(*NATIVE, "--groups", 1)
    cluster.client().mset(DATA)
    master, replica = cluster.server_folder(0), cluster.server_folder(1)
    cluster.down()
    shutil.rmtree(master)
    shutil.copytree(replica, master)
    shutil.rmtree(replica)
    replica.mkdir()
    (replica / "start-empty").touch()
    cluster.up()
    assert_serves(cluster)
    assert cluster.server(1).dbsize() == len(DATA)


def test_a_native_master_that_lost_its_data_is_replaced_by_its_replica(cluster):
    cluster.up(*NATIVE, "--groups", 1)
    cluster.client().mset(DATA)
    cluster.down()
    shutil.rmtree(cluster.server_folder())
    cluster.server_folder().mkdir()
    (cluster.server_folder() / "start-empty").touch()
    cluster.up()
    assert_serves(cluster)
    assert roles(cluster) == [[f"127.0.0.1:{cluster.node_port + index}" for index in (1, 0)]]


def test_local_groups_come_and_go_in_native_mode(cluster):
    cluster.up(*NATIVE, "--groups", 1, "--replicas", 0)
    cluster.client().mset(DATA)
    for _ in range(2):
        cluster.run("group", "add", "--replicas", 1)
        assert node_status(cluster.node(2))["mode"] == "native"
        assert_serves(cluster)
        cluster.run("group", "remove", cluster.status()["groups"][1]["id"])
        assert len(cluster.pids()) == 4
