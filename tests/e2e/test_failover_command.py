"""keyway failover, and the events that operators hear of."""
import contextlib
import json
import sys

import pytest
import redis

from support.dashboards import NEVER_PROMOTED, WAITING, Dashboard, role
from support.failover import KEY, Events
from support.waiting import wait_for
from support.wire import Wire, encode
from support.workload import Workload


def test_a_planned_failover_gives_no_error_and_loses_nothing(failover_rig):
    rig = failover_rig([(*WAITING, "--min-replicas-to-write", 2,
                         "--repl-ping-replica-period", 1000)] * 3)
    wait_for(lambda: rig.master().client.info()["min_slaves_good_slaves"] == 2, "their first word")
    with Workload(rig.ports, spans_slots=True) as workload:
        for write_acks in ("master", "replica"):
            rig.keyway("config", "set", "write-acks", write_acks)
            assert rig.group()["protection"] == {"replica": "protected"}.get(write_acks)
            for successor in (*rig.servers[1:], rig.servers[0]):
                workload.wait_for_rounds()
                said = rig.keyway("failover", 1, "--to", successor.address).stdout
                assert said == f"{successor.address} is the master of group 1.\n"
                assert [role(server) == "master" for server in rig.servers] == \
                    [server is successor for server in rig.servers]
    assert not workload.errors
    rig.check(workload)
    assert sum(server.client.info()["sync_full"] for server in rig.servers) == 2
    assert "event unprotected" not in rig.leader().process.log()


def test_a_planned_failover_is_given_up_rather_than_fail_a_slow_request(failover_rig):
    rig = failover_rig([(*WAITING, "--busy-reply-threshold", 60000), WAITING], proxies=1)
    master = rig.master()
    master.client.client_pause(60000, all=False)
    with Wire(rig.ports[0]) as wire:
        wire.send(encode("INCR", KEY))
        wait_for(lambda: master.client.info()["blocked_clients"], "the write to stall")
        said = rig.keyway("failover", 1, check=False).stderr
        assert "given up" in said and "requests to the group did not end in time" in said
        master.client.client_unpause()
        assert wire.reply() == b":1\r\n"
    assert rig.master() is master


def test_a_planned_failover_passes_over_a_stalled_replica_and_fences_a_frozen_proxy(failover_rig):
    rig = failover_rig([WAITING, (*WAITING, "--replica-priority", 1), WAITING],
                       ["write-acks replica", "down-after-ms 2000"])
    _, stalled, successor = rig.servers
    with Workload(rig.ports[:1]) as workload:
        workload.wait_for_rounds()
        stalled.process.freeze()
        assert successor.address in rig.keyway("failover", 1).stdout
        rig.proxies[1].freeze()
        rig.keyway("failover", 1)
        workload.wait_for_rounds()
        rig.proxies[1].thaw()
        stalled.process.thaw()
    assert not workload.errors
    rig.check(workload)


def test_force_replaces_a_master_that_has_only_just_frozen(failover_rig):
    rig = failover_rig(settings=["down-after-ms 60000"], proxies=1)
    master, replica = rig.servers
    master.process.freeze()
    assert "its master does not serve; use --force" in rig.keyway("failover", 1, check=False).stderr
    assert replica.address in rig.keyway("failover", 1, "--force").stdout
    assert redis.Redis(port=rig.ports[0]).set(KEY, 1) and replica.client.get(KEY) == b"1"


def test_a_failover_that_cannot_be_made_is_refused_with_the_cause(failover_rig):
    rig = failover_rig([WAITING, (*WAITING, *NEVER_PROMOTED)], proxies=0)
    master, replica = rig.servers
    for arguments, cause in [([1], "has replica-priority 0"), ([2], "it has no replica"),
                             ([3], "there is no group 3"), (["one"], "a group's id"),
                             ([1, "--to", rig.other.address], "is not in group 1"),
                             ([1, "--to", "nowhere"], "not an address")]:
        result = rig.keyway("failover", *arguments, check=False)
        assert result.returncode == 1 and cause in result.stderr, result.stderr
    for body in ({"to": 1}, {"force": "yes"}, {"when": "now"}):
        assert rig.leader().send("POST", "/groups/1/failover", **body).status == 400
    rig.keyway("failover", 1, "--to", master.address)
    repeated = rig.leader().send("POST", "/groups/1/failover", **{"from": replica.address})
    assert repeated.body == {"master": master.address, "epoch": 1}
    rig.keyway("failover", 1, "--to", replica.address)
    assert rig.master() is replica


def test_events_reach_the_log_the_stream_and_the_command(failover_rig, tmp_path):
    notes, command = tmp_path / "notes", tmp_path / "tell me; $(now)"
    command.write_text(f"#!{sys.executable}\nimport json, sys\n"
                       f"print(json.dumps(sys.argv[1:]), file=open({str(notes)!r}, 'a'))\n"
                       "sys.exit(3)\n")
    command.chmod(0o755)
    rig = failover_rig(settings=["write-acks replica"], options=["--notify-command", command])
    master, replica = rig.servers
    leader = rig.leader()
    with Events(leader) as events:
        assert events.response.headers["Content-Type"] == "text/event-stream"
        seen = events.until("protected")
        known = len(seen)
        master.process.kill()
        seen += events.until("unprotected")
        master.start()
        seen += events.until("protected")
        rig.keyway("slots", "move", "0-9", "--to", 2)
        seen += events.until("moved")
    assert [(event["event"], event["group"], event["server"]) for event in seen[known:]] == [
        ("suspect", 1, master.address), ("down", 1, master.address),
        ("promoted", 1, replica.address), ("unprotected", 1, replica.address),
        ("rejoined", 1, master.address), ("protected", 1, replica.address),
        ("moved", 2, rig.other.address)]
    for event in seen:
        assert "event {event}: group {group}, server {server}: {text}".format(**event) \
            in leader.process.log()
    expected = [[event["event"], str(event["group"]), event["server"], event["text"]]
                for event in seen]
    wait_for(lambda: list(map(json.loads, notes.read_text().splitlines())) == expected,
             "the command to hear of each", ignoring=(OSError, ValueError))
    leader.process.wait_for_log("notify-command exited with status 3")

    for way in ({"headers": {"Last-Event-ID": seen[-2]["id"]}},
                {"path": f"/api/v1/events?after={seen[-2]['id']}"}):
        with Events(leader, **way) as events:
            assert events.until("moved") == seen[-1:]


def test_event_streams_are_limited_and_end_with_their_token(failover_rig):
    rig = failover_rig([WAITING], proxies=0, dashboards=2)
    leader = rig.leader()
    [standby] = [dashboard for dashboard in rig.dashboards if dashboard is not leader]
    assert standby.call("GET", "/events").headers["Location"] == leader.url + "/api/v1/events"
    assert leader.call("GET", "/events?since=1").status == 400
    assert leader.call("HEAD", "/events").status == 200
    with contextlib.ExitStack() as streams:
        wait_for(lambda: streams.enter_context(Events(leader)).response.status == 503, "the limit")
        assert "64 event streams" in leader.call("GET", "/events").body["error"]
    wait_for(lambda: leader.call("HEAD", "/events").status == 200, "closed streams to be noticed")
    with Events(leader) as events:
        leader.put("admin-token", "secret")
        assert events.response.status == 200 and not list(events)
    with Events(leader, headers={"Authorization": "Bearer secret"}) as events:
        assert events.response.status == 200 and leader.process.stop() == 0


@pytest.mark.parametrize("command", ["missing", "/bin/echo hello"])
def test_a_notify_command_that_cannot_run_is_refused(processes, ports, tmp_path, command):
    process = Dashboard(processes, ports.take(), tmp_path / "store",
                        options=["--notify-command", command]).process
    assert process.child.wait(20) == 1
    assert f"notify-command {command} cannot be run" in process.log()
