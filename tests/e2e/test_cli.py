"""keyway's command line, and the commands that ask a dashboard: status and config."""
import json
import os
import re
import signal
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from support.cluster import SMALL, keyway, refusal
from support.programs import program
from support.waiting import wait_for


@pytest.fixture
def answer_with(ports):
    """Starts an HTTP server that has one answer to everything, and returns its URL."""
    servers = []

    def start(body):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.end_headers()
                self.wfile.write(body.encode())

        servers.append(HTTPServer(("127.0.0.1", ports.take()), Handler))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01]).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"
    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_help_and_version():
    assert re.fullmatch(r"keyway \d+\.\d+\.\d+\n", keyway("--version").stdout)
    assert all(word in keyway("--help").stdout for word in ("down", "config set", "--port-base"))
    assert "--port-base" not in keyway("status", "--help").stdout
    assert all(word in keyway("import", "--help").stdout
               for word in ("--follow", "KEYWAY_SOURCE_PASSWORD"))
    assert "Usage" in refusal()


@pytest.mark.parametrize("arguments, cause", [
    (["launch"], 'no command "launch" in this version'),
    (["stauts"], 'the nearest is "status"'),
    (["config", "ste", "password", "secret"], 'the nearest is "config set"'),
    (["up", "--replica=2"], "the nearest is --replicas"),
    (["up"], "--dir is missing"),
    (["down", "--dir", ""], "--dir needs a value"),
    (["down", "--dir", "nowhere"], "nowhere: No such file"),
    (["config"], "config get [NAME] | config set NAME VALUE"),
    (["config", "set", "read-from"], "config set NAME VALUE"),
    (["status", "--token=secret"], "no option --token\n"),
    (["status", "--json=yes"], "takes no value"),
    (["status", "--dir", ".", "--dashboard", "x"], "not both"),
    (["status", "--dashboard", "ftp://127.0.0.1:1"], "http://HOST:PORT"),
    (["status", "--dashboard", "http://me:secret@127.0.0.1:1"], "KEYWAY_TOKEN"),
    (["\x1b[2J\n"], r"\x1b[2J\x0a"),
])
def test_wrong_usage_is_explained(arguments, cause, tmp_path):
    message = refusal(*arguments, cwd=tmp_path)
    assert cause in message and "secret" not in message


def test_a_dashboard_that_is_not_there_is_named(ports, answer_with):
    absent = f"http://127.0.0.1:{ports.take()}"
    assert f"no answer from the dashboard at {absent}" in refusal("status", "--dashboard", absent)
    for body in ("<html>", "{}"):
        assert "Keyway dashboard" in refusal("status", "--dashboard", answer_with(body))


def test_text_from_a_server_stays_text(answer_with):
    detail = "café\x1b[2J\n\u009b\u202e%s"
    status = {"groups": [{"id": 1, "slots": [[slot, slot + 1] for slot in range(0, 50, 5)],
                          "servers": [{"detail": detail}]}]}
    url = answer_with(json.dumps(status))
    table = keyway("status", "--dashboard", url).stdout
    assert r"café\x1b[2J\x0a\xc2\x9b\xe2\x80\xae%s" in table and "20 in 10 ranges" in table
    printed = keyway("status", "--json", "--dashboard", url).stdout
    assert printed.isascii() and json.loads(printed) == status


def test_status_shows_what_the_api_gives_however_it_is_found(cluster):
    cluster.up("--groups", 2, "--replicas", 0)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            cluster.dashboard_url + "/api/v1/status") as response:
        expected = json.load(response)
    for result in (cluster.run("status", "--json"),
                   keyway("status", "--json", f"--dashboard={cluster.dashboard_url}/"),
                   keyway("--json", "status", env={"KEYWAY_DASHBOARD": cluster.dashboard_url})):
        assert json.loads(result.stdout) == expected

    row = rf"\n2 +8192-16383 +127.0.0.1:{cluster.server_port + 1} +master +"
    table = cluster.run("status").stdout
    assert "is healthy" in table and re.search(row + "up", table)
    cluster.kill_server(1)
    wait_for(lambda: re.search(row + "down", cluster.run("status").stdout), "a server shown down")
    assert "NOT healthy" in cluster.run("status").stdout


def test_the_headline_tells_of_a_store_error_and_of_no_proxy(cluster):
    def headline():
        return cluster.run("status").stdout.splitlines()[0]

    cluster.up(*SMALL)
    cluster.kill(cluster.status()["proxies"][0]["pid"])
    assert "no proxy is running" in headline() and "healthy" not in headline()
    assert cluster.status()["healthy"]
    cluster.up()
    (cluster.directory / "store/topology.json").write_text("{")
    assert wait_for(lambda: cluster.status()["store_error"], "a store error") in headline()
    assert "healthy" not in headline()


def test_a_change_that_timed_out_says_that_it_may_still_be_applied(cluster):
    change = ("config", "set", "cross-slot", "strict", "--dashboard")
    assert "applied" not in refusal(*change, cluster.dashboard_url)
    cluster.up(*SMALL)
    os.kill(cluster.status()["dashboards"][0]["pid"], signal.SIGSTOP)
    assert "may still be applied later" in refusal(*change, cluster.dashboard_url)


def test_an_empty_value_removes_a_secret(cluster):
    cluster.up(*SMALL)
    assert "password is set" in cluster.run("config", "set", "password", "sesame").stdout
    assert "password is removed" in cluster.run("config", "set", "password", "").stdout
    assert cluster.client().ping()


def test_settings_are_read_changed_and_kept(cluster):
    cluster.up(*SMALL, "--set", "down-after-ms=700")
    assert "down-after-ms 700\n" in cluster.run("config", "get").stdout
    cluster.run("config", "set", "cross-slot", "strict")
    assert "split" in cluster.run("config", "set", "cross-slot", "loose", check=False).stderr
    for typo in (["get", "cros-slot"], ["set", "cros-slot", "split"]):
        assert "cross-slot" in refusal("config", *typo, "--dir", cluster.directory)
    cluster.down()
    cluster.up()
    assert cluster.run("config", "get", "Cross-Slot").stdout == "strict\n"
    assert json.loads(cluster.run("config", "get", "--json").stdout)["down-after-ms"] == "700"


def test_config_set_waits_for_every_live_proxy(cluster, processes):
    cluster.up(*SMALL, "--proxies", 2)
    before = cluster.status()
    slow = before["proxies"][1]["pid"]
    os.kill(slow, signal.SIGSTOP)
    change = processes.start([program("keyway"), "config", "set", "cross-slot", "strict",
                              "--dir", cluster.directory])
    wait_for(lambda: cluster.status()["proxies"][0]["epoch"] > before["epoch"], "the other proxy")
    assert change.running()
    os.kill(slow, signal.SIGCONT)
    assert change.child.wait(20) == 0
    assert [proxy["epoch"] for proxy in cluster.status()["proxies"]] == [before["epoch"] + 1] * 2


def test_a_change_finds_the_leader(cluster):
    cluster.up(*SMALL, "--dashboards", 2)
    standby, leader = sorted(cluster.status()["dashboards"], key=lambda entry: entry["leader"])
    keyway("config", "set", "down-after-ms", 600, "--dashboard", standby["url"])
    cluster.kill(leader["pid"])
    cluster.run("config", "set", "cross-slot", "strict")
    assert cluster.run("config", "get", "down-after-ms").stdout == "600\n"


def test_the_token_comes_from_the_directory_or_the_environment(cluster):
    cluster.up(*SMALL, "--set", "admin-token=first-token")
    by_url = ("status", "--dashboard", cluster.dashboard_url)
    assert "needs a token" in refusal(*by_url)
    assert "control character" in refusal(*by_url, env={"KEYWAY_TOKEN": "first-token\r"})
    keyway(*by_url, env={"KEYWAY_TOKEN": "first-token"})
    cluster.run("config", "set", "admin-token", "--", "--second-token")
    assert "refused the token" in refusal(*by_url, env={"KEYWAY_TOKEN": "first-token"})
    keyway(*by_url, env={"KEYWAY_TOKEN": "--second-token"})
    assert cluster.run("config", "get", "admin-token").stdout == "(hidden)\n"


def test_says_why_the_token_in_the_directory_cannot_be_read(cluster):
    cluster.up(*SMALL, "--set", "admin-token=token")
    path = cluster.directory / "store" / "topology.json"
    sound = path.read_bytes()
    path.write_bytes(sound[:20])
    said = cluster.refusal("status")
    path.write_bytes(sound)
    assert f"cannot use {path}" in said and "KEYWAY_TOKEN" in said


def test_secrets_are_only_in_the_topology_which_is_private(cluster):
    password = "hush \"a\" 'b' \\n #é="
    result = cluster.up(*SMALL, "--set", f"password={password}", "--set", "admin-token=hush-token",
                        env={"KEYWAY_TOKEN": "hush-token"})
    assert "hush" not in result.stdout + result.stderr + cluster.run("config", "get").stdout
    for pid in cluster.pids():
        for name in ("cmdline", "environ"):
            assert b"hush" not in Path(f"/proc/{pid}/{name}").read_bytes()
    topology = cluster.directory / "store/topology.json"
    assert [path for path in cluster.directory.rglob("*")
            if path.is_file() and b"hush" in path.read_bytes()] == [topology]
    assert topology.stat().st_mode & 0o077 == 0
    assert json.loads(topology.read_text())["settings"]["password"] == password
