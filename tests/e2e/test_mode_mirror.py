"""In native mode the topology, the status and the events follow what is done on the bus."""
import subprocess

from support.failover import Events
from support.modes import ModeRig, servers_of
from support.nodes import Node, StockNode, wait_until_settled
from support.waiting import wait_for


def redis_cli(*arguments):
    result = subprocess.run(["redis-cli", "--cluster", *map(str, arguments), "--cluster-yes"],
                            capture_output=True, text=True, timeout=100)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr


def wait_for_groups(rig, expected):
    """`expected` has each group's members, by its id. Returns the status."""
    wanted = {id: [node.address for node in nodes] for id, nodes in expected.items()}

    def matches():
        status = rig.status()
        assert {group["id"]: [server["node"] for server in group["servers"]]
                for group in status["groups"]} == wanted, status
        return status
    return wait_for(matches, f"the groups {wanted}", ignoring=AssertionError)


def wait_for_slots(rig, index, slots):
    wait_for(lambda: rig.status()["groups"][index]["slots"] == slots, f"the slots {slots}")


def test_what_redis_cli_does_is_mirrored_and_can_be_taken_into_proxied_mode(processes, ports):
    rig = ModeRig(processes, ports, replicas=0)
    rig.keyway("mode", "native")
    first, second, third = rig.nodes
    fourth, stock = Node(processes, ports), StockNode(processes, ports, cluster_node_timeout=9000)
    members = [*rig.nodes, fourth, stock]
    redis_cli("add-node", fourth.address, first.address)
    wait_for_groups(rig, {1: [first], 2: [second], 3: [third], 4: [fourth]})
    wait_until_settled(members[:4])
    redis_cli("add-node", stock.address, first.address, "--cluster-slave", "--cluster-master-id",
              second.id)
    wait_for_groups(rig, {1: [first], 2: [second, stock], 3: [third], 4: [fourth]})
    entry = servers_of(rig.wait_until_settled())[2]
    assert entry["stock"] and entry["node_pid"] == entry["redis_pid"] == stock.process.pid
    assert stock.do("CONFIG", "GET", "cluster-node-timeout")[1] == b"2000"

    wait_until_settled(members)
    epoch = rig.status()["epoch"]
    redis_cli("reshard", first.address, "--cluster-from", first.id, "--cluster-to", fourth.id,
              "--cluster-slots", 20)
    wait_for_slots(rig, 3, [[0, 19]])
    assert rig.status()["epoch"] - epoch < 7
    stock.do("CLUSTER", "REPLICATE", fourth.id)
    wait_for_groups(rig, {1: [first], 2: [second], 3: [third], 4: [fourth, stock]})
    redis_cli("del-node", first.address, stock.id)
    wait_for_groups(rig, {1: [first], 2: [second], 3: [third], 4: [fourth]})

    for node in members[:4]:
        node.do("CLUSTER", "DELSLOTS", 16383)
    wait_for(lambda: "1 slot has no owner" in (rig.status()["bus_error"] or ""), "a warning")
    assert not rig.status()["healthy"] and rig.status()["groups"][2]["slots"] == [[10923, 16382]]
    third.do("CLUSTER", "ADDSLOTS", 16383)
    rig.wait_until_settled()

    rig.keyway("mode", "proxied")
    wait_for_slots(rig, 3, [[0, 19]])
    with Events(rig.dashboard) as events:
        events.until("switched")
        seen = [(event["event"], event["group"]) for event in events.until("switched")]
    assert {("joined", 4), ("joined", 2), ("moved", 4), ("left", 2), ("left", 4)} <= set(seen)


def test_the_bus_fails_over_alone_and_a_stale_node_does_not_undo_that(processes, ports):
    rig = ModeRig(processes, ports, settings=["write-acks replica"])
    rig.keyway("mode", "native")
    groups = {id: rig.members(id - 1) for id in (1, 2, 3)}
    master, replica = groups[1]
    rig.dashboard.process.kill()
    master.kill()
    wait_for(replica.is_master, "the bus to fail over")
    rig.start_dashboard()
    groups[1] = [replica, master]
    wait_for_groups(rig, groups)
    rig.dashboard.wait_for_server(f"127.0.0.1:{master.server_port}", "down")
    assert rig.status()["groups"][0]["protection"] == "unprotected"

    # It comes back believing that it is the master, and is the only one that answers.
    others = [node for node in rig.nodes if node is not master]
    for node in others:
        node.process.freeze()
    try:
        master.start()
        assert master.is_master()
        wait_for(lambda: rig.status()["bus_error"], "the mirror to lose its trust")
        wait_for(lambda: rig.status()["groups"][0]["servers"][1]["node_pid"], "it to be heard")
        wait_for_groups(rig, groups)
    finally:
        for node in others:
            node.process.thaw()
    assert rig.wait_until_settled()["groups"][0]["protection"] == "protected"
    with Events(rig.dashboard) as events:
        seen = [event["event"] for event in events.until("rejoined")]
    assert seen.count("promoted") == 1
