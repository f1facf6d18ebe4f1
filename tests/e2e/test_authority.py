"""Only the leading dashboard changes a server, and it keeps the server's marker."""
import contextlib

import pytest

from support.dashboards import WAITING, Dashboard, calls, role, wait_for_checks
from support.gate import Gate
from support.waiting import wait_for
from support.wire import Wire, encode

MARKER = "keyway:1:marker"


@pytest.fixture
def launch(processes, ports, tmp_path):
    def start(*servers, store="store", **keywords):
        groups = [[server.address for server in servers]] if servers else []
        return Dashboard(processes, ports.take(), tmp_path / store, groups,
                         **keywords).wait_for_topology()
    return start


def leader_connections(server):
    return {client["id"]: client["name"] for client in server.client.client_list()
            if client["name"].startswith("keyway-leader:")}


def marker(server):
    user = server.client.execute_command("ACL", "GETUSER", MARKER)
    return user and user[user.index(b"keys") + 1].decode().split()


def depose(leader):
    leader.process.freeze()
    (leader.topology_path.parent / "leader.lock").unlink()


def wake(deposed, epoch):
    deposed.process.thaw()
    deposed.process.wait_for_log("has lost the lead")
    wait_for(lambda: deposed.status()["epoch"] == epoch, "the deposed leader to catch up")
    deposed.wait_until_healthy()


def change_group(dashboard, servers=(), fenced=False):
    """Stores the next epoch, and returns it."""
    topology = dashboard.stored()
    topology["epoch"] += 1
    (group,) = topology["groups"]
    if servers:
        group["servers"] = [{"redis": server.address, "role": "replica" if index else "master"}
                            for index, server in enumerate(servers)]
    if fenced:
        group["fence"] = topology["epoch"]
    dashboard.store(topology)
    return topology["epoch"]


def test_a_successor_cuts_a_frozen_leader_off_everywhere(launch, start_redis):
    servers = [start_redis(*WAITING), start_redis(*WAITING)]
    old = launch(*servers)
    old.wait_until_healthy()
    servers[0].client.set("precious", "1")
    wait_for(lambda: servers[1].client.get("precious"), "the key to be replicated")
    (old_name,) = {name for server in servers for name in leader_connections(server).values()}
    new = launch()
    depose(old)
    for server in servers:
        wait_for(lambda: (names := leader_connections(server).values()) and old_name not in names,
                 "the successor to take over a server that needs no change")

    epoch = change_group(new, servers[::-1])
    wait_for(lambda: [role(server) for server in servers] == ["slave", "master"], "the swap")
    new.wait_until_healthy()
    before = [(calls(server, "replicaof"), leader_connections(server)) for server in servers]
    wake(old, epoch)
    assert [(calls(server, "replicaof"), leader_connections(server))
            for server in servers] == before
    assert servers[1].client.get("precious") == b"1"


@pytest.mark.parametrize("commands", [
    ["CLIENT"], ["CLIENT", "CLIENT"], ["REPLICAOF"]], ids=["naming", "listing", "ordering"])
def test_a_deposed_leaders_command_that_is_on_its_way_changes_nothing(
        launch, start_redis, ports, commands):
    first, second = start_redis(*WAITING), start_redis(*WAITING)
    with Gate(ports.take(), second) as gate:
        held = gate.stop_next(commands[0])
        old = launch(first, gate)
        held.wait()
        for command in commands[1:]:
            passed, held = held, gate.stop_next(command)
            passed.release()
            held.wait()
        depose(old)
        epoch = change_group(old, [second, first])
        launch().wait_until_healthy()
        successor = max((int(id), name) for id, name in leader_connections(first).items())[1]

        def successors_connections():
            return [id for id, name in leader_connections(second).items() if name == successor]
        before = successors_connections()
        held.release()
        wake(old, epoch)
        assert (role(second), calls(second, "replicaof")) == ("master", 1)
        assert successors_connections() == before


def test_a_leader_that_hears_of_its_loss_closes_its_connections(launch, start_redis):
    server = start_redis()
    dashboard = launch(server)
    before = wait_for(lambda: leader_connections(server), "the leader's connection")
    (dashboard.topology_path.parent / "leader.lock").unlink()
    wait_for(lambda: (names := set(leader_connections(server).values())) and
             names.isdisjoint(before.values()), "the next term's name")
    assert calls(server, "client|kill") == 0


def test_a_long_list_of_clients_is_searched_and_only_leaders_are_closed(launch, start_redis):
    server = start_redis(*WAITING)
    with contextlib.ExitStack() as stack:
        def connect(name):
            wire = stack.enter_context(Wire(server.port))
            wire.send(encode("CLIENT", "SETNAME", name))
            assert wire.reply() == b"+OK\r\n"
            return wire
        # As many bytes as 50,000 ordinary clients take.
        others = [connect("x" * 400_000 + "keyway-leader:") for _ in range(50)]
        rivals = [connect(f"keyway-leader:{number % 2}") for number in range(5)]
        launch(server).wait_until_healthy()
        assert not any(rival.reply() for rival in rivals)
        for other in others:
            other.send(encode("PING"))
            assert other.reply() == b"+PONG\r\n"


def test_a_loading_server_is_taken_over_and_marked(launch, start_redis):
    server = start_redis(*WAITING, "--key-load-delay", "1000", "--rdbcompression", "no",
                         "--loading-process-events-interval-bytes", "1024")
    server.client.execute_command("REPLICAOF NO ONE")
    server.client.execute_command("DEBUG POPULATE 40000 key 200")
    server.client.save()
    server.process.kill()
    server.start()
    dashboard = launch(server, is_founded=True)
    wait_for(lambda: marker(server), "the marker")
    dashboard.wait_for_server(server.address, "syncing", "loading")
    server.client.config_set("key-load-delay", 0)
    dashboard.wait_until_healthy()


def test_markers_follow_the_fence_and_are_never_lowered(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    dashboard = launch(master, replica)
    dashboard.wait_until_healthy()

    def patterns(*epochs):
        return [f"~{dashboard.stored()['cluster_id']}:{epoch}" for epoch in epochs]
    assert marker(master) == marker(replica) == patterns(0)

    change_group(dashboard, fenced=True)
    wait_for(lambda: (marker(master), marker(replica)) == (patterns(0, 2), patterns(2)), "a raise")

    master.client.execute_command("ACL", "SETUSER", MARKER, "resetkeys", *patterns(1000))
    for _ in range(50):
        epoch = change_group(dashboard, fenced=True)
    wait_for(lambda: marker(replica) == patterns(epoch), "the last fence")
    wait_for_checks(master, 1)
    assert marker(master) == patterns(1000) and calls(master, "acl|setuser") == 3

    master.client.execute_command("ACL", "DELUSER", MARKER)
    wait_for(lambda: marker(master) == patterns(epoch), "the marker to be put back")


def test_a_restarted_server_is_marked_before_it_is_made_master(launch, start_redis, ports):
    server = start_redis(*WAITING)
    dashboard = launch(server)
    dashboard.wait_until_healthy()
    server.process.kill()
    with Gate(ports.take(), server) as gate:
        promotion = gate.stop_next("REPLICAOF")
        epoch = change_group(dashboard, [gate], fenced=True)
        wait_for(lambda: dashboard.status()["epoch"] == epoch, "the fence")
        server.start()
        promotion.wait()
        assert marker(server) == [f"~{dashboard.stored()['cluster_id']}:{epoch}"]
        promotion.release()
        dashboard.wait_until_healthy()


def test_another_clusters_server_is_left_alone_until_its_marker_is_deleted(launch, start_redis):
    taken, spare = start_redis(*WAITING), start_redis(*WAITING)
    owner = launch(taken)
    owner.wait_until_healthy()
    before = marker(taken), leader_connections(taken), calls(taken, "replicaof")

    founder = launch(taken, spare, store="other")
    detail = founder.wait_for_server(taken.address, "down", f"ACL DELUSER {MARKER}")["detail"]
    assert owner.stored()["cluster_id"] in detail
    founder.wait_for_server(spare.address, "syncing", "waiting for master")
    wait_for_checks(spare)
    assert (marker(taken), leader_connections(taken), calls(taken, "replicaof")) == before
    assert calls(spare, "replicaof") == 0

    owner.process.stop()
    taken.client.execute_command("ACL", "DELUSER", MARKER)
    founder.wait_until_healthy()
    wait_for(lambda: marker(taken) == [f"~{founder.stored()['cluster_id']}:0"], "the new marker")


def test_servers_without_the_acl_command_get_their_roles(launch, start_redis):
    master = start_redis(*WAITING, "--rename-command", "ACL", "")
    replica = start_redis(*WAITING, *"--user default on nopass ~* &* +@all -acl".split())
    launch(master, replica).wait_until_healthy()
    before = master.client.info("errorstats")["errorstat_ERR"]
    wait_for_checks(master, 2)
    assert master.client.info("errorstats")["errorstat_ERR"] == before


def test_a_link_that_only_reads_the_replication_stream_is_left_alone(launch, start_redis):
    servers = [start_redis(*WAITING), start_redis(*WAITING)]
    dashboard = launch(*servers)
    dashboard.wait_until_healthy()
    with Wire(servers[0].port) as on_master, Wire(servers[1].port) as on_replica:
        for link in on_master, on_replica:
            link.send(encode("PSYNC", "?", "-1"))
        wait_for_checks(servers[1], 2)
        assert dashboard.status()["healthy"]
        assert [server.client.info()["connected_slaves"] for server in servers] == [2, 1]
        assert [calls(server, "replicaof") for server in servers] == [1, 1]
