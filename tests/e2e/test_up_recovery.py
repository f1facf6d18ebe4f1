"""keyway up on a cluster with an empty master or a bad member: it starts all that is safe."""
import os
import shutil
import signal
import socket

import pytest
import redis

from support.cluster import SMALL, Cluster
from support.programs import program
from support.waiting import wait_for

PAIR = ("--groups", 1, "--replicas", 1)
FIRST_KEY, SECOND_KEY = "b", "a"  # in the first and the second of two groups


def wait_for_rewrite(server):
    def has_ended():
        info = server.info()
        return not info["aof_rewrite_in_progress"] and not info["aof_rewrite_scheduled"]
    wait_for(has_ended, "the rewrite to end")


def replicate_a_job(cluster):
    # After a full copy, a replica has nothing on disk until then.
    wait_for_rewrite(cluster.server(1))
    cluster.client().rpush(FIRST_KEY, "job")
    wait_for(cluster.server(1).dbsize, "the replica to have the job")


def leave_running(cluster):
    pass


def kill_the_master(cluster):
    cluster.kill(cluster.server_pid(0))


def rewrite_and_kill(cluster):
    cluster.server().bgrewriteaof()
    wait_for_rewrite(cluster.server())
    cluster.kill()


@pytest.mark.parametrize("stop", [Cluster.down, Cluster.kill, leave_running, kill_the_master,
                                  rewrite_and_kill])
def test_a_master_that_was_emptied_is_the_truth(cluster, stop):
    cluster.up(*PAIR)
    replicate_a_job(cluster)
    cluster.kill_server(1)
    assert cluster.client().lpop(FIRST_KEY) == b"job"
    stop(cluster)
    cluster.up()
    assert cluster.status()["healthy"]
    assert cluster.client().lpop(FIRST_KEY) is None and cluster.server(1).dbsize() == 0


def start_empty(folder):
    shutil.rmtree(folder)
    folder.mkdir()
    (folder / "start-empty").touch()


def lose_the_writes(folder):
    next(folder.glob("appendonlydir/*.incr.aof")).write_bytes(b"")


@pytest.mark.parametrize("lose, keep", [(start_empty, True), (start_empty, False),
                                        (lose_the_writes, True)])
def test_a_master_that_lost_its_data_never_wipes_its_replica(cluster, lose, keep):
    cluster.up("--groups", 2)
    replicate_a_job(cluster)
    cluster.kill()
    master, replica = cluster.server_folder(0), cluster.server_folder(1)
    lose(master)
    for _ in range(2):
        message = cluster.up_refusal()
        assert f"replace the folder {master} with a copy of {replica}" in message
        assert "gave up" not in message
        assert cluster.client().set(SECOND_KEY, "served") and cluster.server(1).dbsize() == 1
        cluster.down()
        (master / "start-empty").unlink(missing_ok=True)

    if keep:
        shutil.rmtree(master)
        shutil.copytree(replica, master)
    else:
        start_empty(replica)
    cluster.up()
    assert cluster.client().llen(FIRST_KEY) == int(keep)


def test_a_frozen_replica_does_not_keep_the_rest_down(cluster):
    cluster.up("--groups", 2)
    cluster.client().mset({FIRST_KEY: 1, SECOND_KEY: 2})
    frozen = cluster.server_pid(1)
    os.kill(frozen, signal.SIGSTOP)
    cluster.kill_server(2)
    cluster.kill(cluster.status()["proxies"][0]["pid"])
    message = cluster.up_refusal()
    assert f"server on port {cluster.server_port + 1} (process {frozen})" in message
    assert f"kill -CONT {frozen}" in message and message.count("is not ready") == 1
    assert cluster.client().mget(FIRST_KEY, SECOND_KEY) == [b"1", b"2"]
    os.kill(frozen, signal.SIGCONT)
    cluster.up()


@pytest.mark.parametrize("kind", ["master", "node", "dashboards", "proxies"])
def test_any_frozen_member_is_named_and_the_rest_start(cluster, kind):
    cluster.up("--groups", 2, "--proxies", 2)
    frozen = {"master": cluster.server_pid(), "node": cluster.node_pid()}.get(kind) or next(
        entry["pid"] for entry in cluster.status()[kind]
        if entry.get("addr") != f"127.0.0.1:{cluster.proxy_port}")
    os.kill(frozen, signal.SIGSTOP)
    cluster.kill(*cluster.pids() - {frozen})
    message = cluster.up_refusal()
    assert f"kill -CONT {frozen}" in message and message.count("is not ready") == 1
    assert cluster.client().set(SECOND_KEY, "served")
    os.kill(frozen, signal.SIGCONT)
    cluster.up()


def test_a_server_that_will_not_answer_is_named_and_the_rest_start(cluster):
    cluster.up(*PAIR)
    busy, replica = cluster.server_pid(1), cluster.server(1)
    replica.config_set("busy-reply-threshold", 10)
    with socket.create_connection(("127.0.0.1", cluster.server_port + 1)) as client:
        client.sendall(b"EVAL \"while true do end\" 0\r\n")
        with pytest.raises(redis.ResponseError, match="BUSY"):
            wait_for(lambda: not replica.ping(), "the script to run")
        cluster.kill(cluster.status()["proxies"][0]["pid"])
        message = cluster.up_refusal()
    assert "BUSY" in message and f"kill -9 {busy}" in message
    assert cluster.client().set("key", "served")
    cluster.kill(busy)
    cluster.up()


def test_a_daemon_that_exits_leaves_the_rest_running(cluster, tmp_path):
    cluster.up(*SMALL)
    cluster.down()
    alone = shutil.copy(program("keyway"), tmp_path)
    for name in ("keyway-proxy", "keyway-server"):
        (tmp_path / name).symlink_to(program(name))
    broken = tmp_path / "keyway-dashboard"
    broken.write_text("#!/bin/sh\necho out of order\nexit 3\n")
    broken.chmod(0o755)
    assert 'exited with "out of order"' in cluster.up_refusal(binary=alone)
    assert cluster.client().set("key", "served")


def test_a_server_that_its_node_cannot_restart_is_named_and_then_started(cluster, tmp_path):
    cluster.up(*SMALL)
    cluster.client().set("key", "value")
    files = cluster.server_folder() / "appendonlydir"
    files.rename(tmp_path / "aside")
    cluster.kill(cluster.server_pid())
    assert f"{files}/appendonly.aof.manifest is missing" in cluster.up_refusal()
    assert not files.exists()
    (tmp_path / "aside").rename(files)
    cluster.up()
    assert cluster.client().get("key") == b"value"
