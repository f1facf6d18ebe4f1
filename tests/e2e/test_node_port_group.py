"""A node's port in a cluster: replicas, messages, and what clients see when a server fails."""
import contextlib
import subprocess

import pytest

from support.nodes import Node, fields, form, join, wait_until_settled
from support.port_rig import shared_processes, wait_until_blocked
from support.reference import OK, split
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of, string

SPIN = "while true do end"


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    """A Keyway master with a Keyway replica, and two stock masters, the first with one too."""
    with shared_processes(tmp_path_factory) as (processes, ports, checked):
        formed = form(processes, ports, "kss", "kk", cluster_node_timeout=5000)
        checked += [member for member in formed if isinstance(member, Node)]
        yield formed


class AttachedNode(Node):
    def command(self):
        flags = [word for pair in zip(self.flags[::2], self.flags[1::2]) for word in pair
                 if not pair[0].startswith("--server-")]
        return super().command()[:1] + flags


def moved(key, node):
    return b"-MOVED %d %s\r\n" % (slot_of(key), node.address.encode())


def test_a_replica_serves_reads_only_after_readonly(members):
    master, _, _, replica, _ = members
    key = master.key()
    with master.wire() as wire:
        assert wire.pipeline([("SET", key, 1), ("WAIT", 1, 0)]) == [OK, b":1\r\n"]
    with replica.wire() as wire:
        write = "#!lua\nreturn redis.call('set', KEYS[1], 2)"
        assert wire.pipeline([
            ("GET", key), ("READONLY",), ("GET", key), ("SET", key, 2), ("EVAL", write, 1, key),
            ("EVAL_RO", "return redis.call('get', KEYS[1])", 1, key), ("READWRITE",), ("GET", key)
        ]) == [moved(key, master), OK, string(1), moved(key, master), moved(key, master),
               string(1), OK, moved(key, master)]
        assert wire.call("FLUSHALL").startswith(b"-READONLY")
        assert decode(wire.call("HELLO", 3))[b"role"] == b"replica"


def test_each_message_reaches_every_nodes_subscribers_once(members):
    master, stock, _, replica, _ = members
    shard = master.key()
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(member.wire()) for member in members]
        for member, wire in zip(members, wires):
            wire.call("SUBSCRIBE", "news")
            if member in (master, replica):
                wire.call("SSUBSCRIBE", shard)
                wire.call("PING")
        script = "redis.call('publish', 'news', 'script') redis.call('spublish', KEYS[1], 'both')"
        with master.wire() as publisher:
            publisher.pipeline([("PUBLISH", "news", "master"), ("SPUBLISH", shard, "shard"),
                                ("EVAL", script, 1, shard), ("SET", shard, 1), ("WAIT", 1, 0)])
        replica.do("PUBLISH", "news", "replica")
        stock.do("PUBLISH", "news", "stock")
        for member, wire in zip(members, wires):
            expected = [b"master", b"replica", b"script", b"stock"]
            expected += [b"both", b"shard"] * (member in (master, replica))
            assert sorted(decode(wire.reply())[2] for _ in expected) == sorted(expected)
        # A second copy would have come by one of these ways, ahead of them.
        for member in (master, replica, stock):
            member.do("PUBLISH", "news", "end")
        for wire in wires:
            assert [decode(wire.reply())[2] for _ in range(3)] == [b"end"] * 3


def test_replication_passes_through_and_names_the_replicas_address(members, start_redis, tmp_path):
    master = members[0]
    key, value = master.key(), bytes(range(256)) * 20000
    master.do("SET", key, value)
    follower = start_redis("--replicaof", master.host, master.port,
                           "--bind-source-addr", "127.0.0.7")
    wait_for(lambda: follower.client.info()["master_link_status"] == "up", "the sync")
    assert f"ip=127.0.0.7,port={follower.port}," in master.do("INFO", "replication").decode()
    assert master.do("CLIENT", "LIST", "TYPE", "replica").count(b"flags=S") == 2

    follower.process.freeze()
    with master.wire() as wire:
        wire.pipeline([("SET", key, value)] * 5 + [("APPEND", key, "!")])
        wait_for(lambda: any(int(row["omem"]) > len(value) for row in master.server.client_list()),
                 "the backlog to stay with the server")
        follower.process.thaw()
        assert wire.call("WAIT", 2, 0) == b":2\r\n"
    assert follower.client.get(key) == value + b"!"
    master.do("SET", key, "small")

    subprocess.run(["redis-cli", "-p", str(master.port), "--rdb", tmp_path / "copy.rdb"],
                   check=True, capture_output=True)
    assert b"small" in (tmp_path / "copy.rdb").read_bytes()


def test_a_busy_script_can_be_killed_and_the_node_answers_meanwhile(members):
    master = members[0]
    master.do("CONFIG", "SET", "busy-reply-threshold", 20)
    with master.wire() as runner, master.wire() as reader, master.wire() as listener:
        runner.send(encode("EVAL", SPIN, 0))
        wait_for(lambda: master.status()["server_state"] == "busy", "the script to run")
        reader.send(encode("EXISTS", master.key("absent")))
        listener.call("SUBSCRIBE", "news")
        assert master.do("PUBLISH", "news", "x") == 1 and master.do("PING") == b"PONG"
        assert decode(listener.reply())[2] == b"x"
        assert decode(listener.call("PING")) == [b"pong", b""]
        assert master.call("BLPOP", master.key("absent"), 0).startswith(b"BUSY ")
        assert master.do("SCRIPT", "KILL") == b"OK"
        assert b"killed" in runner.reply()
        assert reader.reply() == b":0\r\n"


def test_only_clients_with_state_end_with_the_servers_connections(members):
    master = members[0]
    key = master.key()
    with master.wire() as plain, master.wire() as watcher, master.wire() as former:
        plain.call("SET", key, 1)
        watcher.call("WATCH", key)
        former.pipeline([("WATCH", key), ("UNWATCH",)])
        master.server.client_kill_filter(_type="normal")
        assert watcher.rest() == b""
        assert plain.call("GET", key) == former.call("GET", key) == string(1)


def test_no_write_fails_or_is_lost_in_a_manual_failover(members):
    master, _, _, replica, _ = members
    key = master.key("counter")
    for old, new in (master, replica), (replica, master):
        old.do("SET", key, 0)
        with old.wire() as writer, old.wire() as popper:
            popper.send(encode("BLPOP", f"{{{key}}}list", 0))
            wait_until_blocked([old], 1)
            new.do("CLUSTER", "FAILOVER")
            replies = []
            while moved(key, new) not in replies:
                replies += writer.pipeline(split(f"INCR {key}; MULTI; INCR {key}; EXEC") * 5)
            assert popper.reply() == moved(key, new)
        errors = {reply for reply in replies if reply.startswith(b"-")}
        assert {error for error in errors if b"previous errors" not in error} == {moved(key, new)}
        count = sum(reply.startswith((b":", b"*")) for reply in replies)
        assert new.do("GET", key) == b"%d" % count
        wait_for(lambda: old.follows(new), "the old master to follow")
        wait_until_settled(members)


@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_the_clients_of_a_failed_server_are_sent_to_its_successor(processes, ports, fault):
    master, _, _, replica = form(processes, ports, "kkk", "k")
    key = master.key()
    with contextlib.ExitStack() as stack:
        popper, reader, writer, late, listener = (stack.enter_context(master.wire())
                                                  for _ in range(5))
        writer.pipeline([("SET", key, 1), ("WAIT", 1, 0)])
        listener.call("SUBSCRIBE", "news")
        popper.send(encode("BLPOP", f"{{{key}}}list", 0))
        wait_until_blocked([master], 1)
        with contextlib.suppress(ProcessLookupError), master.frozen_server():
            reader.send(encode("GET", key))
            writer.send(encode("INCR", key))
            assert reader.is_silent() and master.do("PUBLISH", "news", "x") == 1
            if fault == "killed":
                master.kill_server()
            wait_for(lambda: master.status()["server_ready"] == "0", "the node to notice")
            assert late.call("SET", key, 2) == moved(key, replica)
            assert reader.reply() == popper.reply() == moved(key, replica)
            assert b"may have run" in writer.reply()
        assert writer.call("GET", key) == moved(key, replica)
        replica.do("PUBLISH", "news", "y")
        assert [decode(listener.reply())[2] for _ in range(2)] == [b"x", b"y"]


def test_a_node_without_a_server_answers_for_itself_and_holds_commands_for_a_while(
        processes, ports, start_redis):
    server = start_redis()
    node = AttachedNode(processes, ports, attach=server.address, cluster_node_timeout=500,
                        max_clients=4)
    join([node])
    node.do("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
    with node.wire() as wire:
        wire.call("SET", "key", 1)
        node.do("CLUSTER", "DELSLOTS", 0)
        wait_for(lambda: not node.is_ok(), "the cluster to be down")
        assert wire.pipeline(split("GET key; SET key 2; SPUBLISH key x")) == [
            string(1), b"-CLUSTERDOWN The cluster is down and only accepts read commands\r\n",
            b":0\r\n"]
        assert wire.call("GET", "") == b"-CLUSTERDOWN Hash slot not served\r\n"
        node.do("CLUSTER", "ADDSLOTS", 0)

        server.process.kill()
        wait_for(lambda: node.status()["server_ready"] == "0", "the node to notice")
        assert fields(node.do("INFO"))["cluster_enabled"] == "1"
        assert node.do("HELLO", 3)[b"mode"] == b"cluster"
        assert node.call("PSYNC", "?", -1).startswith(b"NOMASTERLINK")
        assert all(reply.startswith(b"-CLUSTERDOWN") and b"not run" in reply
                   for reply in wire.pipeline([("SET", "key", 3)] * 50))
        with contextlib.ExitStack() as stack:
            crowd = [stack.enter_context(Wire(node.port)) for _ in range(4)]
            assert b"max number of clients" in crowd[-1].rest()
        assert wire.call("SHUTDOWN") == b""
    assert node.process.child.wait(20) == 0


def test_a_subscriber_that_does_not_read_is_cut_off(processes, ports):
    node = Node(processes, ports, max_unread_messages="1mb")
    with node.wire() as listener, node.wire() as publisher:
        listener.call("SUBSCRIBE", "news")
        wait_for(lambda: publisher.call("PUBLISH", "news", b"x" * 900_000) == b":0\r\n",
                 "the subscriber to be closed")
    assert "max-unread-messages" in node.process.log()
