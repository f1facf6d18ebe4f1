"""Whom a port serves in each mode, what it allows a proxy, and what clients leave behind."""
import contextlib
import itertools
import random
import socket
import struct

import pytest

from support.nodes import form
from support.port_rig import shared_processes, wait_until_blocked
from support.reference import OK, QUEUED, split
from support.waiting import wait_for
from support.wire import decode, encode, slot_of, string

# The first of two nodes has {b} and {c}, and the home of database 2 but not that of database 1.
GREETING = split("KEYWAY PROXY; CLIENT SETNAME keyway-proxy-1; ROLE")


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with shared_processes(tmp_path_factory) as (processes, ports, checked):
        checked += form(processes, ports, "kk", cluster_node_timeout=60000)
        yield checked


@pytest.fixture
def proxy(nodes):
    nodes[0].do("FLUSHALL")
    with nodes[0].wire() as wire:
        assert wire.pipeline(GREETING)[:2] == [OK, OK]
        yield wire


def moved(key, node):
    return b"-MOVED %d %s\r\n" % (slot_of(key), node.address.encode())


def test_a_proxy_may_name_several_slots_of_the_node(nodes, proxy):
    assert proxy.pipeline(split("MSET b 1 c 2; MGET b a c; MULTI; INCR b; INCR c; EXEC")) == [
        OK, moved("a", nodes[1]), OK, QUEUED, QUEUED, b"*2\r\n:2\r\n:3\r\n"]
    assert nodes[0].call("MGET", "b", "c").startswith(b"CROSSSLOT")


def test_a_whole_database_is_routed_by_its_home_slot(nodes, proxy):
    assert proxy.pipeline(split("SELECT 2; MSET a 1 b 2; DBSIZE; SELECT 99; GET a")) == [
        OK, OK, b":2\r\n", b"-ERR DB index is out of range\r\n", string(1)]
    assert proxy.pipeline(split("SELECT 1; GET b; DBSIZE; SCRIPT FLUSH; FUNCTION FLUSH")) == [
        OK, moved(1, nodes[1]), moved(1, nodes[1]), OK, OK]
    replies = proxy.pipeline(split("MULTI; SELECT 2; INCR a; SELECT 0; SET b 7; EXEC; GET b"))
    assert replies[-2:] == [b"*4\r\n+OK\r\n:2\r\n+OK\r\n+OK\r\n", string(7)]


def test_a_proxys_pipeline_reaches_the_server_without_a_pause(nodes, proxy):
    commands = split("WAIT 1 0; MULTI; INCR b; EXEC; PUBLISH news x; INCR b")
    number = decode(proxy.call("CLIENT", "ID"))
    proxy.pipeline([("INCR", "c")] * 100)
    proxy.send(b"".join(encode(*command) for command in commands))
    wait_for(lambda: any(row["name"] == "keyway-proxy-1" and int(row["qbuf"]) >= len(
        b"".join(encode(*command) for command in commands[1:4]))
        for row in nodes[0].server.client_list()), "the commands behind the WAIT to arrive")
    assert nodes[0].do("CLIENT", "UNBLOCK", number) == 1
    assert [decode(proxy.reply()) for _ in commands] == [0, b"OK", b"QUEUED", [1], 0, 2]


def test_a_gone_proxys_wait_ends_even_if_its_input_is_backed_up(nodes, proxy):
    proxy.send(encode("WAIT", 1, 0) + encode("CLUSTER", "MYID"))
    wait_until_blocked(nodes[:1], 1)
    proxy.send(encode("PING"))
    proxy.socket.shutdown(socket.SHUT_WR)
    wait_until_blocked(nodes[:1], 0)


@pytest.mark.parametrize("probe", ["PING", "HELLO"])
def test_a_probe_is_answered_after_all_that_the_server_had_pushed(nodes, proxy, probe):
    proxy.pipeline(split("HELLO 3; CLIENT TRACKING ON BCAST; SUBSCRIBE news; SSUBSCRIBE a; PING"))
    for _ in range(50):
        batch = nodes[0].server.pipeline(transaction=False)
        batch.set("b", 1).publish("news", "x").execute_command("SPUBLISH", "a", "x").execute()
        proxy.send(encode(probe))
        pushes = itertools.takewhile(lambda reply: reply.startswith(b">"), iter(proxy.reply, b""))
        kinds = sorted(decode(push)[0] for push in pushes)
        assert kinds == [b"invalidate", b"message", b"smessage"]


def test_a_proxy_that_is_fenced_at_the_server_loses_its_connection(nodes, proxy):
    for row in nodes[0].server.client_list():
        if row["name"] == "keyway-proxy-1":
            nodes[0].server.client_kill_filter(_id=row["id"])
    proxy.send(encode("SET", "b", 1))
    assert proxy.rest() == b""
    assert nodes[0].do("GET", "b") is None


def test_clients_that_vanish_in_any_state_leave_nothing_behind(nodes):
    node, chance = nodes[0], random.Random(1)
    commands = split(
        "GET b; INCR c; GET a; BLPOP {b}list 0; RPUSH {b}list x; WATCH b; MULTI; EXEC; EXEC; RESET;"
        "PUBLISH news x; SUBSCRIBE news; SSUBSCRIBE b; PING; HELLO 3; KEYWAY PROXY; WAIT 5 0; INFO;"
        "CLIENT TRACKING ON; CLUSTER COUNTKEYSINSLOT 3300; EVAL return 1 b; AUTH default x;"
        "MONITOR")
    node.do("CLUSTER", "SETSLOT", slot_of("b"), "MIGRATING", nodes[1].id)
    for _ in range(30):
        with contextlib.ExitStack() as stack:
            wires = [stack.enter_context(node.wire()) for _ in range(8)]
            redirects = [("CLIENT", "TRACKING", "ON", "REDIRECT", decode(wire.call("CLIENT", "ID")))
                         for wire in wires]
            for wire in wires:
                picks = chance.choices(commands + redirects[:3], k=chance.randrange(1, 12))
                wire.send(b"".join(encode(*command) for command in picks))
                wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                       struct.pack("ii", chance.randrange(2), 0))
            node.do("DBSIZE")
    node.do("CLUSTER", "SETSLOT", slot_of("b"), "STABLE")
    wait_for(lambda: b"connected_clients:1\r" in node.do("INFO"), "the clients to be gone")
    wait_for(lambda: node.server.info()["blocked_clients"] == 0, "their waits to end")
    assert node.do("PUBSUB", "CHANNELS") == node.do("PUBSUB", "SHARDCHANNELS") == []


def test_costly_commands_of_many_clients_do_not_shut_out_the_others(nodes):
    node = nodes[0]
    work = b"CLIENT REPLY OFF\r\nPUBLISH begun x\r\n" + b"CLIENT LIST\r\n" * 100
    with contextlib.ExitStack() as stack:
        hogs = [stack.enter_context(node.wire()) for _ in range(200)]
        listener, operator = (stack.enter_context(node.wire()) for _ in range(2))
        for wire in (*hogs, operator):
            wire.call("PING")
        listener.call("SUBSCRIBE", "begun")
        node.process.freeze()
        for hog in hogs:
            hog.send(work + b"QUIT\r\n")
        node.process.thaw()
        listener.reply()
        assert decode(operator.call("CLIENT", "KILL", "TYPE", "normal")) > len(hogs) / 2
    wait_for(lambda: b"connected_clients:1\r" in node.do("INFO"), "the clients to be gone")


def test_a_lost_server_is_not_logged_for_each_client_nor_at_all_when_stopping(processes, ports):
    [node] = form(processes, ports, "k")
    with contextlib.ExitStack() as stack:
        for end in (node.kill_server, node.process.stop):
            wait_for(lambda: node.call("SET", "key", 1) == b"OK", "the server")
            for _ in range(40):
                stack.enter_context(node.wire()).send(encode("BLPOP", "list", 0))
            wait_until_blocked([node], 40)
            end()
            wait_for(lambda: not node.process.running() or "signal 9" in node.process.log(), "it")
    before, _, after = node.process.log().partition("info stopping")
    assert 0 < before.count(" warning ") < 20
    assert " warning " not in after


def test_a_client_that_pings_keeps_its_state_past_the_servers_timeout(nodes):
    node = nodes[0]
    with node.wire() as pinger, node.wire() as idler:
        assert pinger.call("WATCH", "b") == idler.call("WATCH", "b") == OK
        node.do("CONFIG", "SET", "timeout", 2)
        wait_for(lambda: pinger.call("PING") and not idler.is_silent(), "the idle client's end")
        node.do("CONFIG", "SET", "timeout", 0)
        assert pinger.pipeline(split("MULTI; SET b 1; EXEC")) == [OK, QUEUED, b"*1\r\n" + OK]


def test_the_default_user_cannot_be_restricted_and_a_node_that_is_locked_out_still_stops(
        processes, ports):
    [node] = form(processes, ports, "k")
    before = node.do("ACL", "LIST")
    for rules in split("off; >secret; resetpass; -@dangerous; -INFO; resetkeys ~a*; resetchannels;"
                       "reset on nopass ~* +@all; +@all -config; #" + "a" * 64):
        assert b"every right" in node.call("ACL", "SETUSER", "default", *rules), rules
    assert node.do("ACL", "LIST") == before
    node.do("ACL", "SETUSER", "default", "reset", "ON", "nopass", "~*", "&*", "+@all")
    node.do("ACL", "SETUSER", "other", "off", "-@all")
    node.server.execute_command("ACL", "SETUSER", "default", "-@dangerous")
    node.process.wait_for_log("cannot use the server")
    assert node.process.stop() == 0


def test_each_mode_serves_only_those_that_it_should(processes, ports, start_redis):
    [node] = form(processes, ports, "k")
    with node.wire() as proxy, node.wire() as popper, node.wire() as operator:
        proxy.pipeline(GREETING)
        popper.send(encode("BLPOP", "list", 0))
        wait_until_blocked([node], 1)

        operator.call("KEYWAY", "MODE", "standby", 1)
        assert popper.rest() == b""
        assert operator.call("GET", "key").startswith(b"-CLUSTERDOWN The cluster is switching")
        assert proxy.pipeline(split("RPUSH list x; LLEN list; PING")) == [
            b":1\r\n", b":1\r\n", b"+PONG\r\n"]

        operator.call("KEYWAY", "MODE", "proxied", 2)
        assert proxy.rest() == b""
        for command in split("GET key; DBSIZE; EVAL x 0; PUBLISH a b; SUBSCRIBE a; FLUSHALL"):
            assert b"proxied mode" in (reply := operator.call(*command))
            assert b"keyway-proxy" in reply
        assert operator.call("PING") == b"+PONG\r\n"
        assert b"role:master" in operator.call("INFO")
    wait_for(lambda: node.server.pubsub_numpat() == 0, "the node to stop listening")
    follower = start_redis("--replicaof", node.host, node.port)
    wait_for(lambda: follower.client.info().get("db0"), "the replica to sync through the port")
