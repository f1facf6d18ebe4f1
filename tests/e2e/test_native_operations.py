"""Groups, servers, failovers and imports in native mode, and the way from a stock cluster."""
import subprocess

from support.dashboards import Dashboard
from support.modes import servers_of
from support.native import ClusterWriters, NativeRig
from support.nodes import (TIMEOUT_MS, StockNode, form, start_members, wait_until_acquainted,
                           wait_until_settled)
from support.programs import program
from support.waiting import wait_for
from support.wire import Wire, decode


def server_of(node):
    return f"127.0.0.1:{node.server_port}"


def redis_cli(*words):
    subprocess.run(["redis-cli", "--cluster", *words], check=True, timeout=60)


def nodes_of(rig):
    return {group["id"]: [server["node"] for server in group["servers"]]
            for group in rig.status()["groups"]}


def test_groups_and_servers_of_either_kind_come_and_go(processes, ports, start_redis):
    rig = NativeRig(processes, ports, "kkk", proxies=1)
    first = list(rig.nodes)
    master, replica = start_members(processes, ports, "kk", initial_mode="proxied")
    stock, stranger, other = start_members(processes, ports, "sss")
    rig.nodes += [master, replica, stock]
    stranger.meet(other)
    wait_until_acquainted([stranger, other])
    plain = start_redis()
    for address, reason in ((plain.address, "it has no node"), ("127.0.0.1:%d" % ports.take(),
                            "cannot be reached"), (stranger.address, "in another cluster"),
                            (first[1].address, "already in group 2")):
        assert reason in rig.refusal("server", "add", 1, address)
    assert len(first[0].table()) == 3

    with ClusterWriters(rig.node_ports()) as writers:
        for _ in range(2):
            assert "Group 4 is up" in rig.keyway("group", "add", master.address,
                                                 server_of(replica)).stdout
        assert nodes_of(rig)[4] == [master.address, replica.address] and replica.follows(master)
        rig.keyway("slots", "move", "0-2999", "--to", 4)
        rig.keyway("failover", 4, "--to", replica.address)
        assert nodes_of(rig)[4] == [replica.address, master.address] and replica.is_master()
        assert "has no replica" in rig.refusal("failover", 1)
        assert "is the master" in rig.refusal("server", "remove", replica.address)

        rig.keyway("server", "add", 4, stock.address)
        rig.keyway("failover", 4, "--to", stock.address)
        rig.keyway("failover", 4, "--to", server_of(master))
        rig.keyway("server", "remove", stock.address)
        assert len(stock.table()) == 1 and stock.do("DBSIZE") == 0
        writers.wait_for_rounds()
    assert not writers.errors

    plain.client.mset({f"imported:{number}": number for number in range(100)})
    plain.client.rpush("long", *range(50000))
    rig.keyway("import", f"redis://{plain.address}")
    assert not rig.keyway("group", "remove", 4).stderr
    assert all(len(node.table()) == 1 and node.server.dbsize() == 0 for node in (master, replica))
    wait_until_acquainted(first)

    # A node that was removed can come back, and a stock node can lead a group.
    rig.keyway("group", "add", stock.address, master.address)
    assert nodes_of(rig)[5] == [stock.address, master.address]
    rig.keyway("slots", "move", "0-9", "--to", 5)
    rig.keyway("group", "remove", 5)
    assert list(nodes_of(rig)) == [1, 2, 3] and len(stock.table()) == len(master.table()) == 1
    rig.check_writers(writers)
    rig.check_placement()
    with rig.client() as client:
        assert [int(client.call("GET", f"imported:{number}")) for number in range(100)] == list(
            range(100))
        assert client.call("LLEN", "long") == 50000


def test_a_dead_master_is_replaced_only_by_force_and_then_removed(processes, ports):
    rig = NativeRig(processes, ports, "kkk", "k", cluster_replica_no_failover="yes")
    master, *_, replica = rig.nodes
    master.kill()
    rig.dashboard.wait_for_server(server_of(master), "down")
    assert "use --force" in rig.refusal("failover", 1)
    rig.keyway("failover", 1, "--force")
    assert replica.is_master()
    assert "may still replicate" in rig.keyway("server", "remove", master.address).stderr
    wait_until_acquainted(rig.nodes[1:])
    assert len(servers_of(rig.wait_until_settled())) == 3


def test_adoption_waits_for_a_whole_cluster_and_takes_no_managed_one(processes, ports):
    node = StockNode(processes, ports, cluster_node_timeout=TIMEOUT_MS + 1)

    def start(store, *options):
        return Dashboard(processes, ports.take(), processes.directory / store,
                         options=["--initial-nodes", f"127.0.0.1:{ports.take()}, {node.address}",
                                  *options])
    dashboard = start("first")
    dashboard.process.wait_for_log("slot 0 has no owner")
    node.do("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    dashboard.wait_for_topology().wait_until_healthy()
    assert dashboard.stored()["settings"] == {"cluster-node-timeout": str(TIMEOUT_MS + 1)}
    wait_for(lambda: node.do("ACL", "GETUSER", "keyway:1:marker"), "the marker")

    start("second").process.wait_for_log("to Keyway cluster " + dashboard.stored()["cluster_id"])
    start("third", "--initial-group", node.address).process.wait_for_log("are both set")


def test_a_stock_cluster_becomes_a_keyway_one_under_writes(processes, ports):
    stock = form(processes, ports, "sss")
    nodes, port = start_members(processes, ports, "kkk"), ports.take()
    front = processes.start([program("keyway-proxy"), "--port", port, "--threads", 1,
                             "--cluster-seeds", stock[0].address])
    front.wait_for_port(port)
    single, direct = ClusterWriters([port]), ClusterWriters([node.port for node in stock])
    with single:
        with direct:
            for node, old in zip(nodes, stock):
                redis_cli("add-node", node.address, old.address, "--cluster-slave",
                          "--cluster-master-id", old.id)
            wait_until_acquainted(stock + nodes)
            for node, old in zip(nodes, stock):
                wait_for(lambda: node.follows(old) and all(
                    other.table()[node.id].master == old.id for other in stock + nodes), "the sync")
                node.do("CLUSTER", "FAILOVER")
                wait_for(lambda: old.follows(node), "the failover")
            wait_until_settled(stock + nodes)
            direct.wait_for_rounds()
        assert not direct.errors
        for old in stock:
            redis_cli("del-node", nodes[0].address, old.id)
            old.kill()
        rig = NativeRig(processes, ports, nodes=nodes, proxies=1)
        with ClusterWriters(rig.ports) as moved:
            single.wait_for_rounds()
            single.__exit__()
            front.stop()
            rig.keyway("mode", "proxied")
            moved.wait_for_rounds()
    assert not single.errors and not moved.errors and not single.redirects
    assert rig.status()["mode"] == "proxied"
    with Wire(rig.ports[0]) as wire:
        for writers in (single, direct, moved):
            writers.check(lambda key: decode(wire.call("LRANGE", key, 0, -1)))
