"""keyway group and keyway server: who may join a cluster, and what becomes of those that leave."""
import signal
import threading

from support.cluster import SMALL
from support.dashboards import Dashboard
from support.mock_server import MockServer
from support.waiting import wait_for
from support.wire import Wire

MARKER = "keyway:1:marker"
QUICK_SYNC = ("--repl-diskless-sync-delay", 0)


def has_marker(client):
    return MARKER in client.acl_users()


def wait_for_link(server):
    wait_for(lambda: server.client.info()["master_link_status"] == "up", "a replica's link")


def play_redis_6(mock):
    info = b"redis_version:6.2.14\r\nrun_id:ab\r\nrole:master\r\n# Keyspace\r\n"
    wire = Wire(None, connected=mock.listener.accept()[0])
    wire.reply()
    wire.send(b"$%d\r\n%s\r\n" % (len(info), info))
    wire.close()


def test_unfit_servers_are_refused_and_left_alone(cluster, start_redis, processes, ports, tmp_path):
    ports.take()  # the proxy's
    good, full, theirs = start_redis(), start_redis(), start_redis()
    stranger, follower = start_redis(*QUICK_SYNC), start_redis()
    full.client.execute_command("EVAL", "redis.call('select', 9) redis.call('set', 'k', 1)", 0)
    follower.client.replicaof(stranger.host, stranger.port)
    Dashboard(processes, ports.take(), tmp_path / "other", [[theirs.address]])
    unfit = [(start_redis(*options).address, cause) for options, cause in [
        (("--requirepass", "secret"), "needs a password"),
        (("--cluster-enabled", "yes", "--cluster-port", ports.take()), "cluster mode"),
        (("--rename-command", "ACL", ""), "lacks ACL"),
        (("--rename-command", "PSYNC", ""), "lacks PSYNC"),
        (("--user", "default", "on", "nopass", "~*", "+@all", "-psync"), "lacks PSYNC"),
        (("--databases", 4), "restart it with databases 16")]]
    unfit += [(f"127.0.0.1:{ports.take()}", "cannot be reached"),
              (f"127.0.0.1:{cluster.dashboard_port}", "does not answer as Redis"),
              (full.address, "holds data (1 key)"),
              (theirs.address, "another Keyway cluster"),
              (follower.address, f"is a replica of {stranger.address}"),
              (stranger.address, "has 1 replica outside"),
              (f"localhost:{cluster.server_port}", "already in group 1")]
    wait_for_link(follower)
    wait_for(lambda: has_marker(theirs.client), "the other cluster's marker")
    cluster.up(*SMALL)
    epoch = cluster.status()["epoch"]

    for address, cause in unfit:
        for path, body in [("/groups", {"servers": [address]}),
                           ("/groups", {"servers": [good.address, address]}),
                           ("/groups/1/servers", {"server": address})]:
            reply = cluster.api.send("POST", path, **body)
            assert reply.status == 409, (address, reply)
            assert f"cannot adopt {address}" in reply.body["error"] and cause in reply.body["error"]
    assert "same server" in cluster.refusal("group", "add", good.address, f"localhost:{good.port}")
    with MockServer(ports.take()) as mock:
        player = threading.Thread(target=play_redis_6, args=[mock])
        player.start()
        assert "Redis 6.2.14" in cluster.refusal("group", "add", mock.address)
        player.join()
    assert cluster.status()["epoch"] == epoch
    assert full.client.info()["db9"]["keys"] == 1 and not has_marker(good.client)

    assert "Group 2 is up" in cluster.run("group", "add", stranger.address, follower.address).stdout


def test_servers_join_leave_and_join_again(cluster, start_redis, ports):
    cluster.up(*SMALL)
    epoch = cluster.status()["epoch"]
    ports.take()  # the proxy's
    master, replica = start_redis(*QUICK_SYNC), start_redis("--replicaof", "127.0.0.1", 0)
    for _ in range(2):
        cluster.run("group", "add", master.address, "--weight", 3)
    for _ in range(2):
        cluster.run("server", "add", 2, replica.address)
    status = cluster.status()
    assert status["healthy"] and status["epoch"] == epoch + 2
    assert status["groups"][1]["weight"] == 3
    assert "already in group 2" in cluster.refusal("group", "add", replica.address)
    cluster.client().mset({f"key:{number}": number for number in range(500)})
    cluster.run("rebalance")
    wait_for(lambda: replica.client.dbsize() == master.client.dbsize() > 300, "the replica's keys")
    assert has_marker(replica.client)

    cluster.run("server", "remove", replica.address)
    assert replica.client.info()["role"] == "master" and not has_marker(replica.client)
    assert "holds data" in cluster.refusal("server", "add", 1, replica.address)
    replica.client.flushall()
    cluster.run("server", "add", 2, replica.address)
    assert replica.client.dbsize() == master.client.dbsize()

    cluster.run("group", "remove", 2)
    assert master.client.dbsize() == 0 and cluster.server().dbsize() == 500
    assert has_marker(master.client) and not has_marker(replica.client)
    assert "last group" in cluster.refusal("group", "remove", 1)
    assert "Group 3 is up" in cluster.run("group", "add", master.address, replica.address).stdout
    replica.process.kill()
    assert "may still replicate" in cluster.run("server", "remove", replica.address).stderr
    assert cluster.status()["healthy"]


def test_local_groups_come_and_go_and_up_knows_which(cluster, processes):
    def ports_in_use():
        return [int(server["redis"].rpartition(":")[2]) - cluster.server_port
                for group in cluster.status()["groups"] for server in group["servers"]]

    cluster.up(*SMALL)
    values = {f"key:{number}": b"%1000d" % number for number in range(1000)}
    cluster.client().mset(values)
    cluster.run("group", "add", "--replicas", 1)
    assert cluster.status()["healthy"] and cluster.slots()[2] == [] and ports_in_use() == [0, 1, 2]
    cluster.run("rebalance")
    cluster.down()
    assert "2 groups on 3 Redis servers" in cluster.up().stdout

    cluster.run("config", "set", "move-rate-limit", "10kb")
    removal = cluster.begin(processes, "group", "remove", 1)
    wait_for(lambda: cluster.status()["moves"], "the removal to begin")
    removal.child.send_signal(signal.SIGINT)
    assert removal.child.wait(20) != 0
    cluster.run("config", "set", "move-rate-limit", 0)
    cluster.run("group", "remove", 1)
    assert cluster.slots() == {2: [[0, 16383]]} and len(cluster.pids()) == 6
    assert "already removed" in cluster.run("group", "remove", 1).stdout

    cluster.run("server", "remove", f"127.0.0.1:{cluster.server_port + 2}")
    cluster.down()
    assert "1 group on 1 Redis server" in cluster.up().stdout and len(cluster.pids()) == 4
    cluster.run("group", "add", "--replicas", 1)
    assert ports_in_use() == [1, 0, 2] and cluster.server(2).dbsize() == 0
    assert (cluster.directory / "servers" / f"{cluster.server_port + 2}.removed-1").is_dir()

    assert cluster.api.call("DELETE", "/groups/3").status == 200
    cluster.run("group", "remove", 3)
    assert len(cluster.pids()) == 4
    assert cluster.client().mget(values) == list(values.values())
