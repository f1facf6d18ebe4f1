"""MIGRATE, and the commands of a slot whose keys are leaving. A stock node is the reference."""
import contextlib
import socket
import threading

import pytest

from support.gate import Gate
from support.nodes import form
from support.ports import PortBlock
from support.resharding import do_all, keys_in, open_slot, set_slot, shared_cluster, tag_in
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of

OURS, THEIRS = tag_in(range(100)), tag_in(range(16000, 16384))
A, B, C = (OURS + name for name in "abc")


@pytest.fixture(scope="module")
def ports():
    """None is used twice, since a gate goes on serving a connection that the node has cached."""
    with contextlib.closing(PortBlock()) as block:
        yield block


@pytest.fixture(scope="module")
def shared_pair(tmp_path_factory):
    with shared_cluster(tmp_path_factory.mktemp("migrate"), "ks") as members:
        yield members


@pytest.fixture
def pair(shared_pair):
    for member in shared_pair:
        member.do("FLUSHALL")
        for tag in (OURS, THEIRS):
            set_slot(member, slot_of(tag), "STABLE")
    return shared_pair


@pytest.fixture
def node(pair):
    return pair[0]


def migrate(port, *keys, options=(), timeout=20000):
    return ("MIGRATE", "127.0.0.1", port, "", 0, timeout, *options, "KEYS", *keys)


def test_options_and_errors_are_those_of_a_stock_node(pair, start_redis, ports):
    closed, silent = ports.take(), ports.take()

    def play(source, tag):
        target = start_redis()
        a, b, c, none = (tag + name for name in ("a", "b", "c", "none"))
        to = ("MIGRATE", "127.0.0.1", target.port)
        record = []

        def run(*command):
            source.do("MSET", a, 1, b, 2, c, 3)
            reply = source.call(*command)
            left = [key[-1] for key in keys_in(source, slot_of(tag))]
            record.append((command[4:6], reply, left))
        for words in [(none, 0, 0), ("", 0, 0, "KEYS"), ("", 0, 0, "KEYS", none), (a, "x", 0),
                      (a, 0, "1.5"), (a, 0, 0, "NONSENSE"), (a, 0, 0, "AUTH"),
                      (a, 0, 0, "AUTH2", "user"), (a, 0, 0, "KEYS", b), (a, 0), (a, 0, -1, "copy"),
                      (a, 0, 9000), ("", 0, 9000, "KEYS", b, a, none, c),
                      (a, 0, 9000, "replace"), ("", 3, 9000, "KEYS", a, a), (b, 3, 9000),
                      ("", 4, 9000, "COPY", "REPLACE", "KEYS", a, b), (a, 99, 9000),
                      (a, 5, 9000, "AUTH", "unwanted")]:
            run(*to, *words)
        record.append({name: row["keys"] for name, row in target.client.info("keyspace").items()
                       if name in ("db0", "db3")})
        target.client.execute_command("ACL", "SETUSER", "mover", "on", ">word", "~*", "+@all")
        target.client.config_set("requirepass", "secret")
        target.client.client_kill_filter(_type="normal", skipme=True)
        for words in [(), ("AUTH", "wrong"), ("AUTH2", "mover", "wrong"), ("AUTH", "secret"),
                      ("AUTH2", "mover", "word")]:
            run(*to, a, 6, 9000, "REPLACE", *words)
        for port in (closed, 0, 99999, "x", silent):
            run("MIGRATE", "127.0.0.1", port, a, 0, 100)
            run("MIGRATE", "127.0.0.1", port, none, 0, 100)
        return record

    with socket.create_server(("127.0.0.1", silent)):
        ours, theirs = play(pair[0], OURS), play(pair[1], THEIRS)
    assert ours == theirs


def test_values_and_deadlines_cross_in_both_directions_on_one_connection(pair):
    for source, target, tag in ((*pair, OURS), (*reversed(pair), THEIRS)):
        large = bytes(range(256)) * 12000
        many = [f"{tag}{number}" for number in range(250)]
        do_all(source, [("SET", tag + "large", large, "EX", 1000), ("HSET", tag + "hash", "f", 1),
                        ("XADD", tag + "stream", "1-1", "f", 1), *(("SET", k, k) for k in many)])
        keys = keys_in(source, slot_of(tag))
        assert b"MOVED" in source.call(*migrate(target.port, *keys))
        assert keys_in(source, slot_of(tag)) == keys
        open_slot(slot_of(tag), source, target)
        for some in (keys[:1], keys[1:]):
            assert source.call(*migrate(target.port, *some)) == b"OK"
        assert keys_in(source, slot_of(tag)) == [] and keys_in(target, slot_of(tag)) == keys
        reads = [("GET", tag + "large"), ("TTL", tag + "large"), ("TTL", many[0]),
                 ("HGET", tag + "hash", "f"), ("XLEN", tag + "stream"), ("MGET", *many)]
        asked = [command for read in reads for command in (("ASKING",), read)]
        value, life, *rest = do_all(target, asked)[1::2]
        assert value == large and 900 < life <= 1000
        assert rest == [-1, b"1", 1, [key.encode() for key in many]]
        assert target.do("CLIENT", "LIST").count(b"cmd=restore-asking") == 1


def test_commands_wait_for_a_key_on_its_way_and_then_follow_it(pair, ports):
    node, target = pair
    node.do("MSET", A, 1, B, 1)
    elsewhere = tag_in(range(100, 200))
    open_slot(slot_of(OURS), node, target)
    ask = f"ASK {slot_of(OURS)} {target.address}".encode()
    with Gate(ports.take(), target) as gate, node.wire() as mover, node.wire() as writer, \
            node.wire() as transaction, node.wire() as reader, node.wire() as quitter:
        assert transaction.pipeline([("MULTI",), ("INCR", A)])[-1] == b"+QUEUED\r\n"
        stop = gate.stop_next("RESTORE-ASKING")
        mover.send(encode(*migrate(gate.address.split(":")[1], A)))
        stop.wait()
        quitter.send(encode("INCR", A))
        writer.send(encode("INCR", A) + encode("INCR", B))
        transaction.send(encode("EXEC"))
        reader.send(encode("MGET", A, B))
        assert node.do("INCR", elsewhere) == 1
        assert writer.is_silent()
        quitter.close()
        mover.close()
        stop.release()
        assert [decode(writer.reply()) for _ in range(2)] == [ask, 2]
        assert decode(transaction.reply()) == ask
        assert decode(reader.reply()).startswith(b"TRYAGAIN")
    assert node.call("SET", C, 1) == node.call("BLPOP", C, 0) == ask
    assert keys_in(node, slot_of(OURS)) == [B]
    assert do_all(target, [("ASKING",), ("GET", A)])[1] == b"1"


def test_a_write_from_before_the_slot_was_opened_is_waited_for(pair):
    node, target = pair
    with node.wire() as writer, node.wire() as reader, node.wire() as lister:
        reader.call("HELLO", 3)
        node.server.client_pause(60000, all=False)
        try:
            writer.send(encode("SET", A, 1))
            wait_for(lambda: node.server.info("clients")["blocked_clients"], "the write to arrive")
            open_slot(slot_of(OURS), node, target)
            reader.send(encode("GET", A))
            lister.send(encode("CLUSTER", "GETKEYSINSLOT", slot_of(OURS), 10))
            assert reader.is_silent() and lister.is_silent()
        finally:
            node.server.client_unpause()
        replies = [decode(wire.reply()) for wire in (writer, reader, lister)]
    assert replies == [b"OK", b"1", [A.encode()]]


def test_a_key_stays_unless_the_target_has_acknowledged_it(node, start_redis, ports):
    target = start_redis()
    node.do("MSET", A, 1, B, 2)
    with Gate(port := ports.take(), target) as gate, node.wire() as mover:
        first = gate.stop_next("RESTORE-ASKING")
        mover.send(encode(*migrate(port, A, B)))
        first.wait()
        second = gate.stop_next("RESTORE-ASKING")
        first.release()
        second.wait()
        second.cut()
        assert decode(mover.reply()) == b"IOERR error or timeout reading to target instance"
        # A cached connection that turns out to be dead is replaced.
        assert mover.call(*migrate(port, B, options=["COPY"])) == b"+OK\r\n"
        assert target.client.delete(B) == 1
        stop = gate.stop_next("RESTORE-ASKING")
        mover.send(encode(*migrate(port, B, options=["COPY"])))
        stop.wait()
        stop.cut()
        assert decode(mover.reply()) == b"OK" and target.client.delete(B) == 1
    assert (keys_in(node, slot_of(OURS)), target.client.keys()) == ([B], [A.encode()])

    node.server.config_set("min-replicas-to-write", 1)
    refusal = node.call(*migrate(target.port, B))
    node.server.config_set("min-replicas-to-write", 0)
    assert refusal.startswith(b"NOREPLICAS") and not target.client.exists(B)
    assert b"own server" in node.call(*migrate(node.server_port, B, options=["REPLACE"]))
    assert node.call(*migrate(node.port, B, timeout=100)).startswith(b"IOERR")
    assert node.do("GET", B) == b"2"

    node.server.config_set("maxmemory", 1)
    reply = node.call(*migrate(target.port, B))
    node.server.config_set("maxmemory", 0)
    assert reply == b"OK" and target.client.get(B) == b"2"


def test_a_busy_script_delays_the_deletion_and_does_not_leave_two_copies(node, start_redis, ports):
    target = start_redis()
    node.do("SET", A, 1)
    node.server.config_set("busy-reply-threshold", 1)
    with Gate(port := ports.take(), target) as gate, node.wire() as mover, \
            Wire(node.server_port) as script, Wire(node.server_port) as other:
        stop = gate.stop_next("RESTORE-ASKING")
        mover.send(encode(*migrate(port, A)))
        stop.wait()
        script.send(encode("EVAL", "while true do end", 0))
        wait_for(lambda: other.call("PING").startswith(b"-BUSY"), "the script")
        stop.release()
        wait_for(lambda: target.client.exists(A), "the key to arrive")
        assert mover.is_silent()
        other.call("SCRIPT", "KILL")
        assert decode(mover.reply()) == b"OK"
    node.server.config_set("busy-reply-threshold", 5000)
    assert not node.server.exists(A)


def test_no_increment_is_lost_when_a_key_leaves_a_slot_that_is_not_open(node, start_redis):
    target, stopping, sent = start_redis(), threading.Event(), []

    def write(protocol):
        with node.wire() as wire:
            wire.call("HELLO", protocol)
            while not stopping.is_set():
                sent.append(sum(reply[:1] == b":" for reply in wire.pipeline([("INCR", A)] * 50)))
    writers = [threading.Thread(target=write, args=(protocol,)) for protocol in (2, 3)]
    for writer in writers:
        writer.start()
    moved = []

    def move():
        if node.do(*migrate(target.port, A)) == b"OK":
            moved.append(int(target.client.getdel(A)))
        return len(moved) >= 40
    try:
        wait_for(move, "forty moves")
    finally:
        stopping.set()
        for writer in writers:
            writer.join()
    move()
    assert sum(moved) == sum(sent)


def test_a_node_stops_in_good_order_with_keys_on_their_way(processes, ports, start_redis):
    node, = form(processes, ports, "k")
    node.do("SET", A, 1)
    with Gate(port := ports.take(), start_redis()) as gate:
        stop = gate.stop_next("RESTORE-ASKING")
        wires = [node.wire() for _ in range(4)]
        wires[0].send(encode(*migrate(port, A)))
        stop.wait()
        for wire, command in zip(wires[1:], [migrate(port, A), ("GET", A),
                                             ("CLUSTER", "COUNTKEYSINSLOT", slot_of(A))]):
            wire.send(encode(*command))
        assert wires[3].is_silent()
        assert node.process.stop() == 0
        stop.cut()
    for wire in wires:
        with wire:
            assert wire.rest()[:1] in (b"-", b"")


def test_a_migration_fails_and_frees_its_slot_when_the_server_dies(processes, ports, start_redis):
    node, = form(processes, ports, "k", server_settings={"appendfsync": "always"})
    node.do("SET", A, 1)
    with Gate(port := ports.take(), start_redis()) as gate, node.wire() as mover:
        stop = gate.stop_next("RESTORE-ASKING")
        mover.send(encode(*migrate(port, A)))
        stop.wait()
        pid = node.kill_server()
        wait_for(lambda: int(node.status()["server_pid"]) != pid, "the node to see it")
        stop.cut()
        assert mover.reply().startswith(b"-")
    wait_for(lambda: node.call("GET", A) == b"1", "the restarted server")
    assert keys_in(node, slot_of(A)) == [A]


def test_a_manual_failover_waits_for_one_migration_and_holds_the_next(processes, ports):
    node, target, replica = form(processes, ports, "ks", "k", cluster_node_timeout=20000)
    other = tag_in(range(100, 200))
    for key in (A, other):
        node.do("SET", key, 1)
        open_slot(slot_of(key), node, target)
    with Gate(ports.take(), target) as gate, node.wire() as first, node.wire() as second:
        stop = gate.stop_next("RESTORE-ASKING")
        first.send(encode(*migrate(gate.address.split(":")[1], A)))
        stop.wait()
        replica.do("CLUSTER", "FAILOVER")
        node.process.wait_for_log("pausing writes")
        second.send(encode(*migrate(target.port, other)))
        assert second.is_silent() and not replica.is_master()
        stop.release()
        assert decode(first.reply()) == b"OK"
        assert decode(second.reply()) == f"MOVED {slot_of(other)} {replica.address}".encode()
    assert replica.server.keys() == [other.encode()]
    assert target.do("KEYS", "*") == [A.encode()]
