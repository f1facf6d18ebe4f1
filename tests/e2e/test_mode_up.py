"""Both modes in a cluster that `keyway up` runs."""
import contextlib

from support.ledgers import Appender, Jobs, Messages, Writer
from support.waiting import wait_for
from support.wire import Wire, slot_of

# One in each group, in order.
TAGS = ("b", "c", "a")
QUICK = ("--threads", 1, "--set", "cluster-node-timeout=2000")


def wait_until_healthy(cluster):
    """Returns the status."""
    return wait_for(lambda: (status := cluster.status())["healthy"] and status, "health", 40)


def test_a_switch_works_on_zookeeper_and_the_bus_heals_without_it(cluster, zookeeper):
    cluster.up(*QUICK, *zookeeper.flags, "--proxies", 2, "--set", "write-acks=replica")
    ends = [cluster.proxy_port, cluster.proxy_port + 1]
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(client) for client in (
            Writer(ends[0], "first", TAGS), Writer(ends[1], "whole", TAGS, database=1),
            Jobs(ends, "jobs", database=1), Messages(ends, TAGS))]
        for mode in ("native", "proxied", "native"):
            cluster.run("mode", mode)
            for client in clients:
                client.go_on()

    before = wait_until_healthy(cluster)
    cluster.kill(before["dashboards"][0]["pid"])
    zookeeper.kill()
    deaths = [(0, "redis_pid"), (0, "node_pid"), (1, "node_pid")]
    with Appender(ends[0], TAGS) as appender:
        for group, (index, process) in zip(before["groups"], deaths):
            appender.go_on()
            cluster.kill(group["servers"][index][process])
        appender.go_on()
    with Wire(ends[1]) as wire:
        appender.check(wire)

    zookeeper.wake()
    cluster.run("up", "--detach")
    wait_until_healthy(cluster)
    cluster.run("mode", "proxied")
    for old, new, (index, _) in zip(before["groups"], cluster.status()["groups"], deaths):
        assert new["servers"][0]["redis"] == old["servers"][1 - index]["redis"]
    with Wire(ends[0]) as wire:
        appender.check(wire)


def test_the_mode_and_a_whole_database_outlast_down_and_up(cluster):
    cluster.up(*QUICK, "--groups", 1, "--set", "password=sesame")
    for count, mode in enumerate(("native", "proxied"), 1):
        cluster.run("mode", mode)
        for database in (0, 1):
            assert cluster.client(password="sesame", db=database).incr("a") == count
        cluster.down()
        cluster.run("up", "--detach")
        assert cluster.status()["mode"] == mode
    assert cluster.client(password="sesame", db=1).get("a") == b"2"


def test_subscribers_follow_their_slots_to_a_group_that_joins_the_bus(cluster):
    cluster.up(*QUICK, "--mode", "native", "--groups", 1, "--replicas", 0)
    ends = [cluster.proxy_port]
    with Messages(ends, TAGS) as plain, Messages(ends, TAGS, prefix="S") as sharded:
        cluster.run("group", "add", "--replicas", 1)
        cluster.run("slots", "move", slot_of("a"), "--to", 2)
        plain.go_on()
        sharded.go_on()


def test_a_node_that_is_gone_is_one_reason_and_can_be_left_behind(cluster):
    cluster.up(*QUICK, "--mode", "native", "--groups", 1)
    cluster.kill_server(1)
    gone = f"127.0.0.1:{cluster.server_port + 1}"
    [reason] = cluster.refusal("mode", "proxied").splitlines()
    assert f"replica {gone} is down" in reason
    cluster.run("server", "remove", gone)
    cluster.run("mode", "proxied")
    assert cluster.client().set("a", 1)
