"""keyway mode: what it refuses, and what clients see of a switch."""
import json
import os

import redis

from support.cluster import keyway, refusal
from support.dashboards import WAITING, Dashboard
from support.failover import Events
from support.modes import Dawdler, ModeRig, servers_of
from support.nodes import StockNode
from support.programs import program
from support.waiting import wait_for
from support.wire import Error
from support.workload import Workload

ROUNDS = 10 if os.environ.get("KEYWAY_LONG") else 2


def test_a_switch_copies_nothing_and_hands_over_slots_roles_and_settings(processes, ports):
    rig = ModeRig(processes, ports, settings=["sharded-databases 0,2"])
    before, syncs = rig.status(), rig.full_syncs()
    assert [(server["node"], server["node_pid"]) for server in servers_of(before)] == \
        [(node.address, node.process.pid) for node in rig.nodes]
    master, replica = rig.members()
    master.server.set("b", "kept")
    assert isinstance(master.call("GET", "b"), Error)

    result = rig.keyway("mode", "native")
    assert (result.stdout, result.stderr) == ("The cluster is in native mode.\n", "")
    status = rig.status()
    assert status["healthy"] and status["mode"] == "native" and replica.follows(master)
    assert [group["slots"] for group in status["groups"]] == \
        [group["slots"] for group in before["groups"]]
    assert redis.RedisCluster(replica.host, replica.port).get("b") == b"kept"
    assert {node.status()["sharded-databases"] for node in rig.nodes} == {"0,2"}
    rig.keyway("mode", "native")
    assert rig.status()["epoch"] == status["epoch"]
    rig.keyway("config", "set", "cluster-node-timeout", 2500)
    assert {node.status()["cluster-node-timeout"] for node in rig.nodes} == {"2500"}

    # What the bus has done is what the dashboard takes over.
    replica.do("CLUSTER", "FAILOVER")
    wait_for(lambda: master.follows(replica), "the bus to fail over")
    rig.keyway("mode", "proxied")
    assert rig.members() == [replica, master]
    assert master.server.info("replication")["master_port"] == replica.server_port
    assert isinstance(replica.call("GET", "b"), Error)
    assert rig.full_syncs() == syncs
    with Events(rig.dashboard) as events:
        assert "native" in events.until("switched")[-1]["text"]
        assert "promoted" in [event["event"] for event in events.until("switched")]

    # The node restarts its server within moments, empty, and that must not become the master.
    replica.kill_server()
    wait_for(lambda: rig.members() == [master, replica], "the dashboard to fail over")
    rig.wait_until_settled()
    assert replica.server.get("b") == b"kept"


def test_switching_to_and_fro_under_writes_gives_no_error_and_loses_nothing(processes, ports):
    rig = ModeRig(processes, ports, proxies=2)
    workload, syncs = Workload(rig.ports), rig.full_syncs()
    with workload:
        for number in range(ROUNDS):
            rig.keyway("config", "set", "write-acks", ("master", "replica")[number % 2])
            for mode in ("native", "proxied"):
                workload.wait_for_rounds()
                rig.keyway("mode", mode)
        workload.wait_for_rounds()
    assert not workload.errors
    rig.check(workload)
    assert rig.full_syncs() == syncs


def test_a_switch_is_refused_with_each_reason(processes, ports, start_redis):
    rig = ModeRig(processes, ports, groups=2)
    url, plain = ("--dashboard", rig.dashboard.url), start_redis(*WAITING)
    assert "proxied or native" in refusal(*url, "mode", "fast")
    assert rig.dashboard.send("POST", "/mode", mode=1).status == 400
    rig.keyway("server", "add", 1, plain.address)
    rig.nodes[2].server.set("a", "x" * 100000)
    rig.keyway("config", "set", "move-rate-limit", 1024)
    assert rig.dashboard.send("POST", "/moves", slots="15495", to=1).status == 200
    with rig.without(rig.nodes[1]):
        assert rig.status()["healthy"]
        said = refusal(*url, "mode", "native")
    assert f"server {plain.address} has no node" in said and "1 move is open" in said
    assert f"node {rig.nodes[1].address} of" in said and "for 3 reasons" in said
    rig.keyway("slots", "cancel")
    plain.process.kill()
    reply = rig.dashboard.send("POST", "/mode", mode="native")
    assert reply.status == 409 and len(reply.body["reasons"]) == 1
    assert f"group 1 is not healthy: replica {plain.address} is down" in reply.body["error"]
    assert "switch" not in rig.dashboard.stored()

    rig.keyway("server", "remove", plain.address)
    rig.keyway("config", "set", "password", "secret")
    said = rig.keyway("mode", "native").stderr
    assert "only 2 groups have slots" in said and "password guards only the proxies" in said
    first, second = rig.members(0)[0], rig.members(1)[0]
    first.do("CLUSTER", "SETSLOT", 5, "MIGRATING", second.id)
    stock = StockNode(processes, ports)
    stock.meet(first)
    wait_for(lambda: stock.address in [server["redis"] for server in servers_of(rig.status())],
             "the stock node to be listed")
    said = refusal(*url, "mode", "proxied")
    assert f"{stock.address} is a stock cluster node" in said and "is migrating slot 5" in said
    assert "stock cluster node" in refusal(*url, "config", "set", "sharded-databases", "0,1")


def test_a_switch_excludes_other_changes_and_outdates_a_backup(processes, ports, tmp_path):
    rig = ModeRig(processes, ports, groups=1)
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    keyway("topology", "export", old, "--store-dir", rig.store)
    with Dawdler(rig.store) as dawdler:
        dawdler.stops = {"holding"}
        assert "requests did not end in time" in rig.keyway("mode", "native", check=False).stderr
        assert rig.wait_until_settled()["mode"] == "proxied"

        rig.begin("native")
        dawdler.wait_for("holding")
        assert rig.status()["switch"]["to"] == "native"
        reply = rig.dashboard.send("POST", "/groups/1/failover")
        assert reply.status == 409 and "switching" in reply.body["error"]
        rig.begin("proxied")
        assert "operator" in rig.wait_until_settled()["switch_failure"]

    rig.keyway("mode", "native")
    keyway("topology", "export", new, "--store-dir", rig.store)
    empty = ("--store-dir", tmp_path / "empty")
    assert "is in native mode" in refusal("topology", "load", old, "--force", *empty)
    keyway("topology", "load", new, *empty)
    assert json.loads(keyway("topology", "export", *empty).stdout) == rig.dashboard.stored()


def test_a_plain_server_gets_a_node_while_it_serves(processes, ports, start_redis):
    server, port = start_redis(*WAITING), ports.take()
    dashboard = Dashboard(processes, ports.take(), processes.directory / "store",
                          [[server.address]]).wait_for_topology()
    dashboard.wait_until_healthy()
    server.client.set("a", "kept")
    node = processes.start([program("keyway-server"), "--initial-mode", "proxied", "--attach",
                            server.address, "--port", port, "--dir", processes.directory / "node"])
    wait_for(lambda: servers_of(dashboard.status())[0]["node_pid"] == node.pid, "the node")
    keyway("--dashboard", dashboard.url, "mode", "native")
    assert redis.Redis(port=port, host="127.0.0.1").get("a") == b"kept"
