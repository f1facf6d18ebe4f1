"""A node starts its server or attaches to one, keeps it running, and ends it."""
import contextlib
import os
import re
import signal
import socket
from pathlib import Path

import pytest
import redis

from support.cluster import node_status
from support.mock_server import MockServer
from support.nodes import form
from support.programs import program
from support.waiting import wait_for

PROXIED = ("--initial-mode", "proxied")
DEBUG = ("--server-setting", "enable-debug-command yes")
ENDLESS_SCRIPT = b"EVAL \"redis.call('flushall') while true do end\" 0\r\n"


def is_alive(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Node:
    """One directory and its ports, on which nodes are started in turn."""

    def __init__(self, processes, ports, directory):
        self.processes, self.directory = processes, directory
        self.server_port = ports.take()
        self.port = self.server_port + 50
        self.client = redis.Redis("127.0.0.1", self.port, socket_timeout=60)
        self.server = redis.Redis("127.0.0.1", self.server_port, socket_timeout=60)

    def launch(self, *flags):
        return self.processes.start([program("keyway-server"), "--port", self.port,
                                     "--dir", self.directory, *flags])

    def start(self, *flags, state="up"):
        self.process = self.launch(*flags)
        self.process.wait_for_port(self.port)
        return self.wait_for_state(state)

    def refusal(self, *flags):
        process = self.launch(*flags)
        assert process.child.wait(20) == 1
        return process.log()

    def status(self):
        return node_status(self.client)

    def wait_for_state(self, state, other_than=None):
        """Returns the id of the server's process."""
        def has_come():
            status = self.status()
            return status["server_state"] == state and status["server_pid"] != str(other_than) \
                and status
        return int(wait_for(has_come, f"a server that is {state}",
                            ignoring=redis.ConnectionError)["server_pid"] or 0)

    def wait_for_failure(self, text):
        wait_for(lambda: text in self.status()["server_failure"], f"the failure {text!r}")
        assert self.status()["server_state"] == "absent" and text in self.process.log()

    def take_all_slots(self):
        self.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        self.wait_until_it_serves()

    def wait_until_it_serves(self):
        wait_for(lambda: self.client.exists("any") == 0, "the node to serve",
                 ignoring=redis.RedisError)

    def send_to_server(self, command):
        connection = socket.create_connection(("127.0.0.1", self.server_port))
        connection.sendall(command)
        return connection


@pytest.fixture
def make_node(processes, ports, tmp_path):
    """Also ends the servers that outlive their nodes."""
    made = []

    def make():
        made.append(Node(processes, ports, tmp_path / f"node {len(made)}"))
        return made[-1]
    yield make
    processes.close()
    for link in Path("/proc").glob("[0-9]*/cwd"):
        with contextlib.suppress(OSError):
            if Path(os.readlink(link)) in [node.directory for node in made]:
                os.kill(int(link.parent.name), signal.SIGKILL)


@pytest.fixture
def node(make_node):
    return make_node()


def test_a_bare_node_serves_and_keeps_its_keys_through_a_stop_and_a_kill(node):
    pid = node.start()
    node.take_all_slots()
    node.client.set("stop", 1)
    assert node.process.stop() == 0 and not is_alive(pid)
    assert (node.directory / "stopped.json").exists()

    pid = node.start()
    node.wait_until_it_serves()
    node.client.set("kill", 2)
    node.process.kill()
    wait_for(lambda: not is_alive(pid), "the server to end with its node")
    with open(next(node.directory.glob("appendonlydir/*.incr.aof")), "ab") as file:
        file.write(b"*3\r\n$3\r\nSET\r\n$5\r\nhal")
    node.start()
    node.wait_until_it_serves()
    assert [node.client.get("stop"), node.client.get("kill")] == [b"1", b"2"]


def test_each_new_server_is_parked_and_marked_and_each_death_is_explained(node):
    pid = node.start(*PROXIED, *DEBUG)
    for die, cause in [(lambda: os.kill(pid, signal.SIGKILL), "was ended by signal 9"),
                       (node.server.shutdown, "exited with status 0")]:
        assert node.server.info()["master_port"] == 0
        assert node.status()["server_run_id"] == str(node.server.info()["run_id"])
        user = wait_for(lambda: [line for line in node.server.acl_list() if "keyway-node" in line],
                        "the mark")[0].split()
        assert "off" in user and [word for word in user if word[0] == "~"] == [
            f"~127.0.0.1:{node.port}"]
        node.server.execute_command("REPLICAOF NO ONE")
        node.server.incr("runs")
        die()
        node.process.wait_for_log(f"(process {pid}) {cause}")
        pid = node.wait_for_state("up", other_than=pid)
    assert node.server.get("runs") == b"2"


def test_a_busy_server_is_told_from_a_stopped_one(node):
    pid = node.start(*PROXIED, *DEBUG, "--server-setting", "busy-reply-threshold 10")
    with node.send_to_server(b"EVAL \"while true do end\" 0\r\n"):
        node.wait_for_state("busy")
        os.kill(pid, signal.SIGSTOP)
        node.wait_for_state("stopped")
        os.kill(pid, signal.SIGCONT)
        node.wait_for_state("busy")
        node.server.script_kill()
    node.wait_for_state("up")
    node.server.client_kill_filter(_type="normal")
    with node.send_to_server(b"DEBUG SLEEP 600\r\n"):
        assert node.wait_for_state("busy") == pid
        os.kill(pid, signal.SIGKILL)
    node.wait_for_state("up", other_than=pid)


def test_settings_come_in_order_and_a_file_that_goes_wrong_keeps_no_server_down(node, tmp_path):
    path = tmp_path / "my redis.conf"
    path.write_text("hz 7\ntimeout 70\nappendfsync always\nport 1\n", "utf-16", newline="\r\n")
    pid = node.start(*PROXIED, "--server-config-file", path, "--server-setting", "timeout 80",
                     "--server-setting", "save 900 1 800 2")
    expected = {"hz": "7", "timeout": "80", "appendfsync": "always", "save": "900 1 800 2"}
    for text in ("hz 8\nappendfsync always\n", "hz 9\nrequirepass sesame\n"):
        assert node.server.config_get(*expected) == expected
        path.write_text(text)
        os.kill(pid, signal.SIGKILL)
        pid = node.wait_for_state("up", other_than=pid)
        expected["hz"] = "8"
    assert node.server.config_get(*expected) == expected
    assert f"{path}:2: requirepass" in node.process.log() and "sesame" not in node.process.log()


def test_a_server_that_cannot_start_is_tried_ever_more_slowly_until_it_can(node, tmp_path):
    path = tmp_path / "redis.conf"
    path.write_text("hz 7\nmaxmemory lots\n")
    node.start("--server-config-file", path, state="absent")
    node.wait_for_failure(f"{path}:2: redis-server refuses this line")
    node.process.wait_for_log("again in 400 ms")
    assert re.findall(r"again in (\d+) ms", node.process.log())[:3] == ["100", "200", "400"]
    path.write_text("")
    node.wait_for_state("up")
    assert node.status()["server_failure"] == ""
    assert node.process.stop() == 0

    node.start("--server-setting", "hz often", state="absent")
    node.wait_for_failure("refuses the server-setting hz")
    assert node.process.stop() == 0


def test_what_can_be_found_wrong_at_the_start_stops_the_node(node, make_node, start_redis):
    for flags, cause in [
            (["--server-program", "no-such-redis"], "cannot find no-such-redis"),
            (["--server-program", "/dev/null"], "/dev/null is not a program"),
            (["--server-config-file", node.directory / "absent"], "absent: No such file"),
            (["--server-setting", "cluster-enabled yes"], "cluster-enabled must be no"),
            (["--server-setting", "requirepass sesame"], "lock Keyway out"),
            (["--server-setting", "maxmemory"], "a name and then its value"),
            (["--server-port", start_redis().port], "already in use"),
            (["--attach", start_redis("--cluster-enabled", "yes").address], "cluster mode"),
            (["--attach", start_redis("--requirepass", "sesame").address], "NOAUTH"),
            (["--attach", start_redis().address, "--server-setting", "hz 7"], "or attach")]:
        said = node.refusal(*flags)
        assert cause in said and "sesame" not in said

    pid = node.start()
    second = make_node()
    second.directory = node.directory
    assert f"another node (process {node.process.pid})" in second.refusal()
    assert node.wait_for_state("up") == pid


def test_damaged_files_are_never_cut_short_nor_lost_ones_replaced(node, tmp_path):
    node.start()
    node.take_all_slots()
    node.client.mset({"{a}1": "value", "{a}2": "value"})
    node.process.stop()
    path = next(node.directory.glob("appendonlydir/*.incr.aof"))
    whole = path.read_bytes()
    path.write_bytes(whole[:-4])
    assert "accept the loss by removing" in node.refusal()

    damaged = whole.replace(b"$5\r\nvalue", b"$999\r\nval", 1)
    path.write_bytes(damaged)
    node.start(state="absent")
    node.wait_for_failure("append")
    node.process.wait_for_log("again in 400 ms")
    assert node.process.stop() == 0 and path.read_bytes() == damaged

    path.write_bytes(whole)
    pid = node.start()
    path.parent.rename(tmp_path / "aside")
    os.kill(pid, signal.SIGKILL)
    node.wait_for_failure("is missing")
    (tmp_path / "aside").rename(path.parent)
    node.wait_until_it_serves()
    assert node.client.get("{a}2") == b"value"


def test_a_proxied_server_outlives_its_node_and_is_taken_over(node):
    pid = node.start(*PROXIED)
    node.server.execute_command("REPLICAOF NO ONE")
    # It was tethered in between.
    for epoch, mode in enumerate(["native", "proxied"], 1):
        node.client.execute_command("KEYWAY", "MODE", mode, epoch)
    node.server.execute_command("REPLICAOF NO ONE")
    node.process.kill()
    assert node.server.set("key", "value")

    os.kill(pid, signal.SIGSTOP)
    node.start(state="absent")
    os.kill(pid, signal.SIGCONT)
    assert node.wait_for_state("up") == pid and node.server.info()["role"] == "master"
    node.process.kill()

    (node.directory / "server.lock").unlink()
    assert node.start() == pid
    node.client.execute_command("KEYWAY", "MODE", "native", 3)
    node.process.kill()
    wait_for(lambda: not is_alive(pid), "the server to end with its new node")


@pytest.mark.parametrize("state", ["in a script", "writing its first file", "frozen"])
def test_a_native_server_ends_with_a_killed_node_whatever_it_is_doing(node, state):
    pid = node.start("--server-setting", "rdb-key-save-delay 2000000")
    node.take_all_slots()
    node.client.set("key", "value")
    with node.send_to_server(ENDLESS_SCRIPT if state == "in a script" else b""):
        if state == "in a script":
            node.wait_for_state("busy")
        elif state == "frozen":
            os.kill(pid, signal.SIGSTOP)
        else:
            node.server.config_set("appendonly", "no")
            node.server.config_set("appendonly", "yes")
        node.process.kill()
        wait_for(lambda: not is_alive(pid), "the server to end")
    assert "shutdown" not in (node.directory / "redis.log").read_text().lower()


def test_an_attached_server_is_watched_and_ends_only_with_a_native_node(node, start_redis):
    server = start_redis()
    attach = ("--attach", server.address)
    assert node.start(*attach, *PROXIED) == server.process.pid
    assert node.process.stop() == 0 and server.client.ping()

    server.process.kill()
    node.start(*attach, state="absent")
    server.start()
    assert node.wait_for_state("up") == server.process.pid
    node.client.execute_command("KEYWAY", "MODE", "native", 1)
    node.process.kill()
    assert server.process.child.wait(20) == -signal.SIGKILL

    server.start()
    node.start(*attach)
    assert node.process.stop() == 0 and server.process.child.wait(20) == 0


def test_a_process_that_an_attached_server_only_claims_to_be_is_left_alone(node, processes, ports):
    bystander = processes.start(["sleep", "600"])
    info = b"run_id:%s\r\nprocess_id:%d\r\nrole:master\r\n# Keyspace\r\n" % (b"a" * 40,
                                                                             bystander.pid)
    with MockServer(ports.take()) as mock:
        process = node.launch("--attach", mock.address)
        with mock.listener.accept()[0] as connection:
            assert b"INFO" in connection.recv(1024)
            connection.sendall(b"$%d\r\n%s\r\n" % (len(info), info))
            assert process.child.wait(20) == 1
    assert f"calls itself process {bystander.pid}" in process.log() and bystander.running()


def test_roles_are_restored_and_a_promotion_keeps_the_history(processes, ports):
    master, heir, sibling = form(processes, ports, "k", "kk")
    master.do("SET", "key", "value")
    assert {master.server.info()[f"slave{index}"]["port"] for index in (0, 1)} == {
        heir.port, sibling.port}

    period = master.server.config_get("repl-ping-replica-period")
    heir.do("CLUSTER", "FAILOVER")
    wait_for(lambda: master.follows(heir) and sibling.follows(heir), "the others to follow")
    stats = heir.server.info("stats")
    assert (stats["sync_full"], stats["sync_partial_ok"]) == (0, 2)
    wait_for(lambda: master.server.config_get("repl-ping-replica-period") == period, "its pings")

    prompts = sibling.server.info("commandstats")["cmdstat_replconf"]["calls"]
    sibling.server.execute_command("REPLICAOF NO ONE")
    wait_for(lambda: heir.server.info("stats")["sync_full"] and sibling.follows(heir), "a copy")
    wait_for(lambda: sibling.server.info("commandstats")["cmdstat_replconf"]["calls"] > prompts,
             "the replica to be made to acknowledge")
    assert sibling.server.get("key") == b"value"
