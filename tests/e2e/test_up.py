"""keyway up and down: starting, stopping, and keeping the data."""
import os
import shlex
import shutil
import signal
import socket
import subprocess

import pytest
import redis

from support.cluster import SMALL, Cluster, keyway
from support.programs import program
from support.waiting import wait_for

DATA = {f"key:{number}": f"value:{number}".encode() for number in range(300)}
PAIR = ("--groups", 1, "--replicas", 1)


def write_data(cluster):
    client = cluster.client()
    for key, value in DATA.items():
        client.set(key, value)
    client.set("mortal", 1, ex=1000)


def assert_data_kept(cluster):
    client = cluster.client()
    assert client.mget(list(DATA)) == list(DATA.values())
    assert 800 < client.ttl("mortal") <= 1000


def start_in_foreground(processes, cluster, *wrapper):
    process = processes.start([*wrapper, program("keyway"), *cluster.up_arguments(*SMALL)],
                              start_new_session=True)
    process.wait_for_log("Ctrl-C")
    return process


def test_a_default_cluster_is_ready_when_up_returns(cluster):
    output = cluster.up().stdout
    assert f"redis-cli -p {cluster.base}\n" in output
    status = cluster.status()
    assert status["healthy"]
    assert [[(server["role"], server["redis"]) for server in group["servers"]]
            for group in status["groups"]] == [
        [("master", f"127.0.0.1:{port}"), ("replica", f"127.0.0.1:{port + 1}")]
        for port in range(cluster.base + 100, cluster.base + 106, 2)]
    servers = [server for group in status["groups"] for server in group["servers"]]
    assert [(server["node"], server["node_pid"]) for server in servers] == [
        (f"127.0.0.1:{cluster.base + 150 + index}", cluster.node_pid(index)) for index in range(6)]
    assert all(cluster.server(index).info()["master_link_status"] == "up" for index in (1, 3, 5))
    write_data(cluster)
    sizes = [cluster.server(index).dbsize() for index in (0, 2, 4)]
    assert sum(sizes) == len(DATA) + 1 and min(sizes) > 50


@pytest.mark.parametrize("stop", [Cluster.down, Cluster.kill])
def test_every_key_and_deadline_outlives_a_stop(cluster, stop):
    cluster.up("--groups", 2)
    write_data(cluster)
    stop(cluster)
    keyway("up", "--dir", cluster.directory, "--detach")
    assert_data_kept(cluster)
    assert cluster.server(1).dbsize() + cluster.server(3).dbsize() == len(DATA) + 1


def test_several_proxies_and_dashboards_all_serve(cluster):
    cluster.up(*SMALL, "--proxies", 2, "--dashboards", 2, "--threads", 3, "--mode", "proxied")
    status = cluster.status()
    assert sorted(dashboard["leader"] for dashboard in status["dashboards"]) == [False, True]
    assert [len(os.listdir(f"/proc/{proxy['pid']}/task")) >= 3
            for proxy in status["proxies"]] == [True, True]
    cluster.client(0).set("key", "value")
    assert cluster.client(1).get("key") == b"value"


def test_up_starts_only_what_is_not_running(cluster):
    cluster.up(*PAIR)
    write_data(cluster)
    wait_for(lambda: cluster.server(1).exists("mortal"), "the replica to have the writes")
    status = cluster.status()
    for victim in [server[name] for name in ("redis_pid", "node_pid")
                   for server in status["groups"][0]["servers"]] + [
            status["proxies"][0]["pid"], status["dashboards"][0]["pid"]]:
        spared = {server[name] for name in ("redis_pid", "node_pid")
                  for server in cluster.status()["groups"][0]["servers"]}
        os.kill(victim, signal.SIGKILL)
        cluster.up()
        assert spared - {victim} <= cluster.pids()
        assert_data_kept(cluster)
    wait_for(lambda: len(cluster.pids()) == 6, "one process for each member")


@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_in_the_foreground_does_what_down_does(cluster, processes, request_to_stop):
    process = start_in_foreground(processes, cluster, "env", "--default-signal")
    write_data(cluster)
    os.killpg(process.pid, request_to_stop)
    assert process.child.wait(30) == 0
    assert cluster.pids() == set()
    cluster.up()
    assert_data_kept(cluster)


def test_the_foreground_tells_of_a_death_and_ends_after_down(cluster, processes):
    process = start_in_foreground(processes, cluster, "nohup")
    process.child.send_signal(signal.SIGHUP)
    cluster.kill(cluster.status()["proxies"][0]["pid"])
    process.wait_for_log(f"proxy on port {cluster.proxy_port} has stopped")
    assert cluster.server().ping()
    cluster.kill(cluster.server_pid())
    process.wait_for_log(f"server on port {cluster.server_port} has stopped; its node starts")
    cluster.down()
    assert process.child.wait(30) == 0


def test_two_ups_at_once_make_one_cluster(cluster, processes):
    command = [program("keyway"), *cluster.up_arguments("--detach", *SMALL)]
    both = [processes.start(command), processes.start(command)]
    assert [process.child.wait(60) for process in both] == [0, 0]
    assert len(cluster.pids()) == 4


@pytest.mark.parametrize("reached", ["keyway-initial.conf", "run/node-*", "run/dashboard-*",
                                     "store/topology.json"])
def test_an_up_that_was_killed_is_finished_by_the_next(cluster, processes, reached):
    options = (*SMALL, "--set", "cross-slot=strict")
    first = processes.start([program("keyway"), *cluster.up_arguments("--detach", *options)])
    wait_for(lambda: any(cluster.directory.glob(reached)) or not first.running(), reached)
    first.kill()
    cluster.up(*options)
    assert len(cluster.pids()) == 4
    assert cluster.run("config", "get", "cross-slot").stdout == "strict\n"


def test_an_interrupted_detached_up_leaves_nothing_running(cluster, processes):
    cluster.up(*SMALL)
    write_data(cluster)
    cluster.server().bgrewriteaof()
    cluster.down()
    (cluster.directory / "redis.conf").write_text("key-load-delay 10000\n")
    process = processes.start([program("keyway"), *cluster.up_arguments("--detach")])
    wait_for(cluster.pids, "the server to start")
    process.child.send_signal(signal.SIGINT)
    assert process.child.wait(60) == 1
    assert "interrupted" in process.log() and cluster.pids() == set()
    (cluster.directory / "redis.conf").unlink()
    cluster.up()
    assert_data_kept(cluster)


def test_a_directory_may_have_any_name_and_be_moved(cluster, tmp_path):
    relative = "new/it's a \"dir\" $x *é\\/"
    cluster.directory = tmp_path / relative
    output = keyway("up", "--dir", relative, "--port-base", cluster.base, "--detach", *SMALL,
                    cwd=tmp_path).stdout
    assert shlex.split(output.splitlines()[-1])[-1] == str(cluster.directory)
    write_data(cluster)
    cluster.directory = cluster.directory.rename(tmp_path / "moved while running")
    assert cluster.status()["healthy"]
    cluster.kill(cluster.server_pid())
    wait_for(cluster.server().dbsize, "its node to restart it", ignoring=redis.RedisError)
    cluster.down()
    assert (cluster.server_folder() / "stopped.json").exists()
    cluster.directory = cluster.directory.rename(tmp_path / "moved again")
    cluster.up()
    assert_data_kept(cluster)


def test_the_welcomes_commands_run_as_printed(cluster, tmp_path):
    programs = os.path.dirname(program("keyway"))
    output = cluster.up(*SMALL, binary="./keyway", cwd=programs).stdout
    for line, answer in zip(output.splitlines()[-2:], ("is healthy", "Keyway is down")):
        assert answer in subprocess.check_output(line.split(":", 1)[1], shell=True, text=True,
                                                 cwd=tmp_path)
    on_path = {"PATH": f"{programs}:{os.environ['PATH']}"}
    assert " keyway down --dir" in cluster.up(binary="keyway", env=on_path).stdout


def test_down_in_a_copy_leaves_the_original_alone(cluster, tmp_path):
    cluster.up(*SMALL)
    copy = Cluster(tmp_path / "copy", cluster.base)
    shutil.copytree(cluster.directory, copy.directory)
    for lock in [*copy.directory.glob("run/*"), *copy.directory.glob("servers/*/*.lock")]:
        lock.write_text(str(min(cluster.pids())))
    assert "Nothing is running" in copy.down().stdout
    assert "no dashboard is running" in copy.run("status", check=False).stderr
    assert "in use" in copy.up_refusal()
    assert len(cluster.pids()) == 4 and cluster.status()["healthy"]


def test_processes_are_still_found_when_their_lock_files_are_deleted(cluster):
    cluster.up(*SMALL)
    before = cluster.pids()
    shutil.rmtree(cluster.directory / "run")
    (cluster.server_folder() / "server.lock").unlink()
    cluster.up()
    assert cluster.pids() == before and cluster.status()["healthy"]
    assert "Keyway is down" in cluster.down().stdout


def test_down_lets_a_request_in_flight_finish(cluster):
    cluster.up(*SMALL)
    cluster.server().execute_command("CLIENT PAUSE 700 WRITE")
    with socket.create_connection(("127.0.0.1", cluster.proxy_port)) as client:
        client.sendall(b"SET late yes\r\n")
        wait_for(lambda: cluster.server().info()["blocked_clients"] or cluster.server().get("late"),
                 "the write to reach the server")
        cluster.down()
        assert client.recv(16) == b"+OK\r\n"


@pytest.mark.parametrize("has_node", [True, False])
def test_down_saves_a_server_whose_append_only_file_was_turned_off(cluster, has_node):
    cluster.up(*SMALL)
    if not has_node:
        cluster.kill(cluster.node_pid())
    cluster.server().config_set("appendonly", "no")
    write_data(cluster)
    cluster.down()
    cluster.up()
    assert_data_kept(cluster)


@pytest.mark.parametrize("has_node", [True, False])
def test_down_stops_frozen_processes_and_an_endless_script(cluster, has_node):
    cluster.up(*SMALL)
    if not has_node:
        cluster.kill(cluster.node_pid())
    write_data(cluster)
    server = cluster.server()
    server.config_set("busy-reply-threshold", 10)
    with socket.create_connection(("127.0.0.1", cluster.server_port)) as client:
        client.sendall(b"EVAL \"redis.call('flushall') while true do end\" 0\r\n")
        with pytest.raises(redis.ResponseError, match="BUSY"):
            wait_for(lambda: not server.ping(), "the script to run")
        for pid in cluster.pids():
            os.kill(pid, signal.SIGSTOP)
        cluster.down()
    cluster.up()
    assert_data_kept(cluster)


def test_the_operators_redis_settings_apply_but_cannot_turn_off_saving(cluster):
    cluster.up(*SMALL)
    cluster.down()
    (cluster.directory / "redis.conf").write_text("appendfsync always\nappendonly no\n")
    cluster.up()
    settings = cluster.server().config_get("append*")
    assert (settings["appendfsync"], settings["appendonly"]) == ("always", "yes")


def test_the_daemons_keep_no_descriptor_of_the_caller(cluster):
    read_end, write_end = os.pipe()
    cluster.up(*SMALL, pass_fds=[write_end])
    os.close(write_end)
    assert subprocess.run(["cat"], stdin=read_end, timeout=20).returncode == 0
    os.close(read_end)
