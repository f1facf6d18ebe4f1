"""keyway slots, and the API's checks of what it is asked to change."""
import json
import os
import pty
import signal
import subprocess

import pytest

from support.cluster import keyway
from support.programs import program
from support.waiting import wait_for

PAIR = ("--groups", 2, "--replicas", 0)
# With this limit, fill() takes minutes to move.
SLOW = ("--set", "move-rate-limit=10kb")
KEYS = 2000


def fill(cluster):
    """All in slot 3300, which is group 1's."""
    values = {f"{{b}}{number}": os.urandom(1000) for number in range(KEYS)}
    cluster.client().mset(values)
    return values


def wait_until_copying(cluster):
    return wait_for(lambda: [move for move in cluster.status()["moves"] if move["keys"]],
                    "keys to be copied")[0]


def ending(command):
    return command.child.wait(60), command.log()


def test_a_move_is_interrupted_cancelled_joined_and_finished(cluster, processes):
    cluster.up("--groups", 3, "--replicas", 0, *SLOW)
    values, before = fill(cluster), cluster.slots()
    move = ("slots", "move", "3000-3999,16000", "--to", 3)

    screen, terminal = pty.openpty()
    with subprocess.Popen([program("keyway"), "--dir", cluster.directory, *map(str, move)],
                          stderr=terminal) as first:
        shown = b""
        while b" left" not in shown:
            shown += os.read(screen, 4096)
        first.send_signal(signal.SIGINT)
        while b"\n" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    assert first.returncode == 1 and b"copying: " in shown and b" keys, " in shown
    assert f"slots cancel 1 --dir {cluster.directory}".encode() in shown

    report = wait_until_copying(cluster)
    assert (report["id"], report["from"], report["to"]) == (1, 1, 3)
    assert report["slots"] == [[3000, 3999]] and report["bytes"] > 0 and not report["problem"]
    assert "copying" in cluster.run("status").stdout
    assert "on its way to group 3 in move 1" in cluster.refusal("slots", "move", 3300, "--to", 2)
    assert "cancel it first" in cluster.refusal("group", "remove", 3)
    assert "move 1 is still open" in cluster.refusal("rebalance", "--dry-run")
    joined = cluster.api.send("POST", "/moves", slots=[[3300, 3300]], to=3).body
    assert [move["id"] for move in joined["moves"]] == [1]

    second = cluster.begin(processes, "slots", "move", "3000-4000", "--to", 3)
    wait_for(lambda: len(cluster.status()["moves"]) == 2, "a second move")
    assert "Cancelled 2 moves" in cluster.run("slots", "cancel").stdout
    status, said = ending(second)
    assert status == 1 and "was cancelled" in said
    assert cluster.slots() == before and cluster.server(2).dbsize() == 0
    assert "has already ended" in cluster.refusal("slots", "cancel", 1)

    third = cluster.begin(processes, *move)
    wait_until_copying(cluster)
    cluster.run("config", "set", "move-rate-limit", 0)
    status, said = ending(third)
    assert status == 0 and f"Moved 1000 slots ({KEYS} keys" in said
    assert [cluster.server(index).dbsize() for index in range(3)] == [0, 0, KEYS]
    assert cluster.client().mget(values) == list(values.values())
    assert "already owns" in cluster.run(*move).stdout
    listed = cluster.api.call("GET", "/moves").body
    assert listed["moves"] == []
    assert [move["outcome"] for move in listed["ended"]] == ["done", "cancelled", "cancelled"]


def test_the_wait_follows_a_new_leader(cluster, processes):
    cluster.up(*PAIR, *SLOW, "--dashboards", 2)
    fill(cluster)
    leader = next(entry for entry in cluster.status()["dashboards"] if entry["leader"])
    standby = next(entry for entry in cluster.status()["dashboards"] if not entry["leader"])
    command = processes.start([program("keyway"), "--dashboard", leader["url"],
                               "slots", "move", 3300, "--to", 2])
    wait_until_copying(cluster)
    shown = json.loads(keyway("status", "--json", "--dashboard", standby["url"]).stdout)
    assert shown["moves"][0]["keys"] > 0
    cluster.kill(leader["pid"])
    cluster.run("config", "set", "move-rate-limit", 0)
    assert ending(command)[0] == 0, command.log()
    assert [cluster.server(index).dbsize() for index in range(2)] == [0, KEYS]


def test_a_failed_move_gives_its_cause(cluster):
    cluster.up(*PAIR)
    fill(cluster)
    cluster.server(1).config_set("maxmemory", cluster.server(1).info()["used_memory"] + 200000)
    said = cluster.refusal("slots", "move", 3300, "--to", 2)
    assert "failed" in said and "maxmemory" in said
    assert cluster.slots()[1] == [[0, 8191]] and cluster.server(0).dbsize() == KEYS


def test_a_stuck_move_is_reported_and_goes_with_its_dead_group(cluster, processes):
    cluster.up("--groups", 1, "--replicas", 0, *SLOW)
    fill(cluster)
    cluster.run("group", "add")
    command = cluster.begin(processes, "slots", "move", 3300, "--to", 2)
    wait_until_copying(cluster)
    cluster.kill_server(1)
    assert cluster.api.call("DELETE", "/moves/1").status == 200
    status, said = ending(command)
    assert status == 1 and "stuck while undoing" in said and "will finish it" in said
    assert cluster.api.send("POST", "/moves", slots="3300", to=1).body["wait_for"][0]["id"] == 1

    cluster.run("group", "remove", 2)
    assert cluster.status()["moves"] == [] and cluster.slots() == {1: [[0, 16383]]}
    assert cluster.client().dbsize() == KEYS


def test_bad_input_is_refused_and_changes_nothing(cluster):
    cluster.up(*PAIR)
    epoch = cluster.status()["epoch"]
    master = f"127.0.0.1:{cluster.server_port}"
    for method, path, body, status, cause in [
            ("POST", "/moves", {"slots": "0-9", "to": 9}, 404, "no group 9"),
            ("POST", "/moves", {"slots": "9-0", "to": 2}, 400, "reversed"),
            ("POST", "/moves", {"slots": [[9, 0]], "to": 2}, 400, "reversed"),
            ("POST", "/moves", {"slots": [[0, 16384]], "to": 2}, 400, "no slot 16384"),
            ("POST", "/moves", {"slots": [[-1, 4]], "to": 2}, 400, "no slot -1"),
            ("POST", "/moves", {"slots": [[0, 1], [2.5, 3]], "to": 2}, 400, "ranges"),
            ("POST", "/moves", {"slots": [0, 1], "to": 2}, 400, "ranges"),
            ("POST", "/moves", {"slots": [], "to": 2}, 400, "ranges"),
            ("POST", "/moves", {"to": 2}, 400, "ranges"),
            ("POST", "/moves", {"slots": "0", "to": "2"}, 400, '"to" must be'),
            ("POST", "/moves", {"slots": "0", "to": 2 ** 32 + 2}, 400, '"to" must be'),
            ("POST", "/moves", {"slots": "0", "to": 2, "too": 1}, 400, 'no field "too"'),
            ("POST", "/moves", [], 400, "object"),
            ("PUT", "/moves", {}, 405, "GET, HEAD, POST, DELETE"),
            ("GET", "/moves?after=x", None, 400, "after=EPOCH"),
            ("DELETE", "/moves/7", None, 404, "does not exist"),
            ("DELETE", "/moves/0", None, 404, "no move"),
            ("DELETE", "/moves/", None, 404, "no such path"),
            ("POST", "/rebalance", {"by": "keys"}, 400, '"by" must be'),
            ("POST", "/rebalance", {"by": 1}, 400, '"by" must be'),
            ("POST", "/rebalance", {"dry_run": "yes"}, 400, "true or false"),
            ("POST", "/rebalance", {"dry-run": True}, 400, 'no field "dry-run"'),
            ("POST", "/groups", {"servers": []}, 400, '"servers" must'),
            ("POST", "/groups", {"servers": master}, 400, '"servers" must'),
            ("POST", "/groups", {"servers": [1]}, 400, "string"),
            ("POST", "/groups", {"servers": ["127.0.0.1"]}, 400, "127.0.0.1"),
            ("POST", "/groups", {"servers": [master, master]}, 400, "twice"),
            ("POST", "/groups", {"servers": [master], "weight": -1}, 400, '"weight" must'),
            ("POST", "/groups/2/servers", {"server": master}, 409, "already in group 1"),
            ("POST", "/groups/9/servers", {"server": master}, 404, "no group 9"),
            ("POST", "/groups/1/servers", {}, 400, '"server"'),
            ("PUT", "/groups/1/weight", {"weight": 1.5}, 400, '"weight" must'),
            ("PUT", "/groups/9/weight", {"weight": 1}, 404, "no group 9"),
            ("DELETE", "/groups/9", None, 404, "no group 9"),
            ("DELETE", "/groups/%ff", None, 404, "no group"),
            ("DELETE", f"/servers/{master}", None, 409, "master of group 1"),
            ("DELETE", f"/servers/127.0.0.1:{cluster.server_port + 9}", None, 404, "in no group"),
            ("DELETE", "/servers/x", None, 400, "x")]:
        reply = cluster.api.call(method, path, None if body is None else json.dumps(body))
        assert reply.status == status and cause in reply.body["error"], (path, body, reply)
    for arguments, cause in [
            (("slots", "move", "5-1", "--to", 1), "reversed"),
            (("slots", "move", "1-5"), "--to is missing"),
            (("slots", "cancel", "x"), "a move's id"),
            (("rebalance", "--by", "keys"), "slots, memory or ops"),
            (("group", "add", master, "--replicas", 1), "either"),
            (("group", "add", "--replicas", 49), "ports for 50 servers"),
            (("group", "weight", 1, "-1"), "a weight"),
            (("server", "add", "one", master), "a group's id")]:
        assert cause in cluster.refusal(*arguments)
    assert "--dir" in keyway("group", "add", "--dashboard", cluster.dashboard_url,
                             check=False).stderr
    assert cluster.status()["epoch"] == epoch and len(cluster.pids()) == 6


# The second case takes the command's 15 s of patience.
@pytest.mark.parametrize("returns", [True, False] if os.environ.get("KEYWAY_LONG") else [True])
def test_the_wait_outlasts_only_a_short_absence_of_the_dashboard(cluster, processes, returns):
    cluster.up(*PAIR, *SLOW)
    fill(cluster)
    command = cluster.begin(processes, "slots", "move", 3300, "--to", 2)
    wait_until_copying(cluster)
    cluster.kill(cluster.status()["dashboards"][0]["pid"])
    if not returns:
        status, said = ending(command)
        assert status == 1 and "no answer from the dashboard" in said and "will finish" in said
    cluster.up()
    cluster.run("config", "set", "move-rate-limit", 0)
    if returns:
        assert ending(command)[0] == 0, command.log()
    cluster.run("slots", "move", 3300, "--to", 2)
    assert [cluster.server(index).dbsize() for index in range(2)] == [0, KEYS]
