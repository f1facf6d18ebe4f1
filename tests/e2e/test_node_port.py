"""A node's port answers as a stock cluster node does that is given the same commands.

KEYWAY_SEEDS=7 plays another seed, and KEYWAY_SEEDS=1-50 many.
"""
import contextlib
import os
import random
import re
import socket

import pytest

from differential import catalogue, pushes
from differential.call import Call, table
from differential.generator import Generator
from differential.replies import agree
from differential.scenarios import USUAL
from differential.trial import payloads
from support.port_rig import Twins, shared_processes, wait_until_blocked
from support.reference import QUEUED, split
from support.wire import decode, encode, slot_of, string

# {b} and {c} are the node's, and {a} is its partner's.
HERE, THERE = slot_of("b"), slot_of("a")
# These change the cluster, or describe it or the process, or are listed as differences.
LEFT_OUT = re.compile(r"cluster.*|role|info|memory\|(stats|usage)|client\|list")
REDIRECT = re.compile(rb"-MOVED|-CROSSSLOT")


def seeds():
    first, _, last = os.environ.get("KEYWAY_SEEDS", "1").partition("-")
    return range(int(first), int(last or first) + 1)


@pytest.fixture(scope="module")
def shared_twins(tmp_path_factory):
    with shared_processes(tmp_path_factory) as (processes, ports, checked):
        twins = Twins(processes, ports)
        checked.append(twins.ours)
        yield twins


@pytest.fixture
def twins(shared_twins):
    for node in shared_twins.nodes:
        assert node.call("FLUSHALL") == node.call("FUNCTION", "FLUSH") == b"OK"
    return shared_twins


class Both:
    """One client, played on each of the two nodes."""

    def __init__(self, twins):
        self.twins = twins
        self.wires = [node.wire() for node in twins.nodes]
        self.ids = [decode(wire.call("CLIENT", "ID")) for wire in self.wires]
        self._queued = []

    def close(self):
        for wire in self.wires:
            wire.close()

    def send(self, script):
        for wire in self.wires:
            wire.send(b"".join(encode(*command) for command in split(script)))

    def reply(self):
        got, expected = (self.twins.anonymous(wire.reply()) for wire in self.wires)
        assert got == expected
        return got

    def __call__(self, script):
        """For commands that get one reply each. Returns the last."""
        return self.run([Call(*command, exact=True) for command in split(script)])[-1]

    def run(self, calls, are_mutated=False):
        ours, stock = ([self.twins.anonymous(reply)
                        for reply in wire.pipeline([call.arguments for call in calls])]
                       for wire in self.wires)
        for call, got, expected in zip(calls, ours, stock):
            # Redis guesses at the keys of a call that is malformed, and a node finds none.
            is_malformed = are_mutated and got.startswith(b"-") and REDIRECT.match(expected)
            assert is_malformed or agree(call, expected, got, self._queued), (
                f"{call}: expected {expected[:500]!r}, got {got[:500]!r}")
            if expected == QUEUED:
                self._queued.append(call)
            elif call.name in ("exec", "discard", "reset"):
                self._queued = []
        return ours

    def exchange(self, script=""):
        """For any number of replies: all that comes before the answer to a PING."""
        marker = string("the-end")
        self.send(script + "; PING the-end" if script else "PING the-end")
        replies = [self.reply()]
        while not replies[-1].endswith(marker):
            assert replies[-1]
            replies.append(self.reply())
        return replies[:-1]


@pytest.fixture
def connect(twins):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Both(twins)))


def set_slot(twins, slot, how):
    for node, partner in zip(twins.nodes, twins.partners):
        node.do("CLUSTER", "SETSLOT", slot, how, *([] if how == "STABLE" else [partner.id]))


@pytest.mark.parametrize("seed", seeds())
def test_generated_commands_and_transactions_get_the_same_replies(twins, connect, seed):
    chance = random.Random(seed)
    with twins.stock.wire() as wire:
        generator = Generator(chance, {"reference-port": [0], **payloads(wire)}, lambda _: True)
    clients = [connect() for _ in range(3)]

    def draw(count, forms, **options):
        return [call for call in generator.many(count, forms, **options)
                if not LEFT_OUT.fullmatch(call.name)]

    outcomes = []
    for _ in range(4):
        clients[0].run(generator.filling(0.9) + generator.loading())
        for _ in range(30):
            client = chance.choice(clients)
            count = chance.choice((1, 10, 100))
            outcomes += client.run(draw(count, USUAL + pushes.PUBLISHER, wrong=0))
            client.run(draw(5, USUAL, wrong=1), are_mutated=True)
            client.run(draw(6, catalogue.SERVER + catalogue.SCRIPT_STORE))
            tag = chance.choice("bbca")
            queued = [call for call in draw(chance.randrange(5), USUAL, tag=tag, wrong=0)
                      if call.name != "hello"]
            client.run([Call("WATCH", f"{{{tag}}}string:1")] * chance.randrange(2)
                       + [Call("MULTI"), *queued, Call(chance.choice(["EXEC"] * 5 + ["DISCARD"]))])
    assert sum(not reply.startswith(b"-") for reply in outcomes) > len(outcomes) / 3
    assert {b"-MOVED", b"-CROSSSLOT"} < {reply.partition(b" ")[0] for reply in outcomes}
    clients[0].run([call for name in table() for call in generator.miscounted(name)])


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("script", [
    "SELECT 0; SELECT 1; SELECT -1; SELECT x; SELECT 99999999999; MOVE b 1; MOVE a 1; SWAPDB 0 0",
    "SET b 1; COPY b {b}2 DB 0; COPY b {b}3 DB 1; COPY b {b}3 DB -1; COPY b {b}3 DB x",
    "RPUSH b 2 1; SORT b BY w*; SORT b BY nosort; SORT_RO b GET #; SORT b LIMIT x 1 GET #",
    "REPLICAOF NO ONE; SLAVEOF localhost 1; FAILOVER; SHUTDOWN ABORT; SHUTDOWN SAVE NOSAVE",
    "MULTI; SET b 1; SET a 1; EXEC; GET b; MULTI; SET b 1; SET c 1; EXEC; GET b",
    "MULTI; PING; INCR b; CLUSTER KEYSLOT b; CLUSTER COUNTKEYSINSLOT 3300; PUBLISH x y; SELECT 1;"
    "READONLY; CONFIG GET cluster-enabled; BLPOP {b}list 0; WAIT 1 0; CLIENT SETNAME n; GET b;"
    "EXEC",
    "MULTI; MULTI; WATCH b; UNWATCH; EXEC; MULTI; SAVE; EXEC; MULTI; EXEC x; EXEC; MULTI; EXEC",
    "WATCH a; WATCH b c; WATCH b; SET b 1; MULTI; PING; EXEC; WATCH b; SET b 2; UNWATCH; MULTI;"
    "EXEC",
    "WATCH b; SET b 1; MULTI; nosuch; EXEC; MULTI; GET b; EXEC; MULTI; RESET; EXEC",
    "CLIENT REPLY SKIP; INCR b; INCR b; CLIENT REPLY OFF; INCR b; GET a; CLIENT REPLY ON; GET b",
    "SUBSCRIBE x y; PSUBSCRIBE x*; SSUBSCRIBE b; SSUBSCRIBE a; SSUBSCRIBE b c; GET b; GET a; PING;"
    "UNSUBSCRIBE x z; UNSUBSCRIBE; UNSUBSCRIBE; SUNSUBSCRIBE a; SUNSUBSCRIBE; PUNSUBSCRIBE; GET b",
    "SUBSCRIBE x; PUBLISH x 1; SPUBLISH a 1; SPUBLISH b 1; PUBSUB NUMSUB x; PUBSUB CHANNELS; RESET",
    "MULTI; SUBSCRIBE x; SSUBSCRIBE b; MONITOR; EXEC; UNSUBSCRIBE",
    "PROBE.second a b; probe.second b a; probe.triples b x x {b} x x; probe.triples b x x c x x;"
    "probe.movable x k{b} k{b}2; probe.movable x k{a}; probe.movable k{b} x k{c}; probe.keyless;"
    "MULTI; probe.movable k{b}; probe.echoed b; EXEC; probe.nosuch b",
    "CLIENT PAUSE x; CLIENT PAUSE -1; CLIENT PAUSE 1 some; CLIENT PAUSE 1 ALL x; CLIENT PAUSE 1;"
    "GET b; REPLCONF capa eof; REPLCONF nosuch 1; REPLCONF ACK 1; WAIT 0 0; WAIT x 0",
])
def test_commands_that_a_cluster_node_treats_in_its_own_way(connect, protocol, script):
    client = connect()
    client.run([Call("HELLO", protocol)])
    assert client.exchange(script)


def test_a_scripts_error_with_line_breaks_does_not_reach_another_client(twins):
    with twins.ours.wire() as wire:
        raising = ("EVAL", "return {err='ERR one\\r\\n+two'}", 1, "b")
        replies = wire.pipeline([raising, ("SET", "b", "1"), ("GET", "b")])
    assert replies[0].startswith(b"-ERR one") and replies[1:] == [b"+OK\r\n", string("1")]


def test_a_client_that_has_stopped_sending_gets_all_that_needs_no_wait(connect):
    client = connect()
    client.send("RPUSH b 1 2; BLPOP b 0; WAIT 0 0; MULTI; LPOP b; PING; EXEC; BLPOP b 0; PING")
    for wire in client.wires:
        wire.socket.shutdown(socket.SHUT_WR)
    assert len(list(iter(client.reply, b""))) == 7


def test_open_slots_redirect_by_which_keys_are_there(twins, connect):
    client = connect()
    client("SET {b}here 1; RPUSH {b}list x")
    set_slot(twins, HERE, "MIGRATING")
    set_slot(twins, THERE, "IMPORTING")
    try:
        assert client("GET {b}here; GET {b}gone") == b"-ASK %d partner\r\n" % HERE
        assert client("MGET {b}here {b}gone").startswith(b"-TRYAGAIN")
        client("INCR {b}here; BLPOP {b}list 0; BLPOP {b}list 0; WATCH {b}gone; SPUBLISH b 1")
        client("MULTI; GET {b}here; GET {b}gone; EXEC; MULTI; INCR {b}here; PING; EXEC")
        client("MULTI; GET {b}here")
        connect()("DEL {b}here")
        assert client("EXEC").startswith(b"-ASK")
        assert client("GET a; ASKING; SET a 1; GET a").startswith(b"-MOVED")
        client("ASKING; PING; GET a; ASKING; MGET a {a}2; ASKING; MGET a a; RESTORE-ASKING a 0 x")
        client("ASKING; MULTI; INCR a; INCR a; EXEC; GET a; ASKING; MULTI; GET a; GET {a}2; EXEC")
        client("ASKING; DEL a")
    finally:
        set_slot(twins, HERE, "STABLE")
        set_slot(twins, THERE, "STABLE")


def test_blocked_clients_are_woken_unblocked_and_sent_after_their_slot(twins, connect):
    popper, reader, listener, other = (connect() for _ in range(4))
    popper.send("SET c 1; BLPOP b 0; INCR c")
    wait_until_blocked(twins.nodes, 1)
    other("GET c; RPUSH b item")
    assert [popper.reply() for _ in range(3)][1:] == [encode("b", "item"), b":2\r\n"]

    for reason, start in ("TIMEOUT", b"*-1"), ("ERROR", b"-UNBLOCKED"):
        popper.send("BLPOP b 0")
        wait_until_blocked(twins.nodes, 1)
        for node, number in zip(twins.nodes, popper.ids):
            assert node.call("CLIENT", "UNBLOCK", number, reason) == 1
        assert popper.reply().startswith(start)

    leaver = connect()
    leaver.send("BLPOP b 0")
    wait_until_blocked(twins.nodes, 1)
    leaver.close()
    wait_until_blocked(twins.nodes, 0)
    assert other("RPUSH b kept; LPOP b") == string("kept")

    slot = slot_of("leaving")
    listener("SSUBSCRIBE leaving")
    popper.send("BLPOP leaving 0")
    reader.send("XREAD BLOCK 0 STREAMS {leaving}2 $")
    wait_until_blocked(twins.nodes, 2)
    for partner in twins.partners:
        partner.do("CLUSTER", "SETSLOT", slot, "NODE", partner.id)
        partner.do("CLUSTER", "BUMPEPOCH")
    set_slot(twins, slot, "NODE")
    assert popper.reply() == reader.reply() == b"-MOVED %d partner\r\n" % slot
    assert decode(listener.reply()) == [b"sunsubscribe", b"leaving", 0]
    assert popper("GET c") == listener("GET c") == string("2")


@pytest.mark.parametrize("protocol", [2, 3])
def test_messages_from_clients_scripts_and_the_keyspace_arrive_once(twins, connect, protocol):
    listener, client = connect(), connect()
    listener.run([Call("HELLO", protocol)])
    listener.exchange("SUBSCRIBE news; PSUBSCRIBE n* __keyevent@0__:*; SSUBSCRIBE b")
    client("CONFIG SET notify-keyspace-events EA")
    try:
        assert client("PUBLISH news 1") == b":2\r\n"
        client("SPUBLISH b 2; PUBSUB NUMPAT; PUBSUB SHARDNUMSUB b; PUBSUB SHARDCHANNELS; SET b 1")
        assert len(listener.exchange()) == 4
        client("EVAL redis.call('publish','news',3)redis.call('spublish','b',4) 1 b")
        assert len(listener.exchange()) == 3
        listener.run([Call("SUBSCRIBE", "")])
        client("EVAL redis.call('publish','',5) 0")
        assert len(listener.exchange()) == 1
    finally:
        client.run([Call("CONFIG", "SET", "notify-keyspace-events", "")])


def test_invalidations_are_pushed_or_redirected(twins, connect):
    tracker, redirecting, target, writer = (connect() for _ in range(4))
    tracker.run([Call("HELLO", 3)])
    tracker("CLIENT TRACKING ON; GET b; CLIENT TRACKINGINFO")
    target("SUBSCRIBE __redis__:invalidate")
    for wire, number in zip(redirecting.wires, target.ids):
        assert wire.call("CLIENT", "TRACKING", "ON", "REDIRECT", number) == b"+OK\r\n"
        assert decode(wire.call("CLIENT", "GETREDIR")) == number
        assert decode(wire.call("CLIENT", "TRACKINGINFO"))[3] == number
    redirecting("GET c; CLIENT TRACKING ON REDIRECT 999999")
    writer("SET b 1; SET c 1")
    assert tracker.exchange() == [b">2\r\n$10\r\ninvalidate\r\n" + encode("b")]
    assert decode(target.exchange()[0])[2] == [b"c"]
    writer("FLUSHALL")
    assert len(tracker.exchange()) == len(target.exchange()) == 1


def test_a_users_rights_are_its_own_and_end_with_reset(twins, connect):
    admin, user = connect(), connect()
    admin("ACL SETUSER ann on >secret ~{b}* &news +get +acl|whoami +publish +subscribe +multi "
          "+exec")
    try:
        user("AUTH ann wrong; AUTH ann secret; ACL WHOAMI; GET {b}1; GET c; SET b 1; GET a")
        user("CLUSTER MYID; CONFIG GET port; SHUTDOWN")
        user("PUBLISH news 1; PUBLISH other 1; SUBSCRIBE x")
        user("MULTI; SET b 1; GET {b}1; EXEC")
        admin("ACL WHOAMI; SET c 1")
        assert user("RESET; GET c") == string("1")
        user.run([Call("HELLO", 3, "AUTH", "ann", "secret", "SETNAME", "hers")])
        assert user("GET c").startswith(b"-NOPERM")
        assert admin("CLIENT KILL USER ann") == b":1\r\n"
        assert user.reply() == b""
    finally:
        admin("ACL DELUSER ann")


def test_the_node_describes_itself_and_its_own_clients(twins, connect):
    node = twins.ours
    for field in (b"cluster_enabled:1", b"redis_mode:cluster", b"tcp_port:%d" % node.port):
        assert b"\n" + field + b"\r\n" in node.call("INFO")
    assert node.call("CONFIG", "GET", "port") == [b"port", b"%d" % node.port]
    assert node.call("ROLE")[0] == b"master"
    assert b"while it runs" in node.call("CONFIG", "SET", "requirepass", "x")
    with node.wire() as monitor, node.wire() as wire:
        address = "%s:%d" % wire.socket.getsockname()
        wire.call("CLIENT", "SETNAME", "listed")
        assert re.search(rf"addr={address} .* name=listed ", node.call("CLIENT", "LIST").decode())
        assert monitor.call("MONITOR") == b"+OK\r\n"
        wire.call("SET", "b", "a b")
        assert monitor.reply().endswith(f' [0 {address}] "SET" "b" "a b"\r\n'.encode())
        assert node.call("CLIENT", "KILL", address) == b"OK"
        assert wire.rest() == b""


def test_client_pause_holds_writes_until_it_is_lifted(twins, connect):
    admin, writer = connect(), connect()
    admin("CLIENT PAUSE 60000 WRITE")
    try:
        writer.send("SET b 1")
        assert all(wire.is_silent() for wire in writer.wires)
        assert admin("GET b") == b"$-1\r\n"
    finally:
        admin("CLIENT UNPAUSE")
    assert writer.reply() == b"+OK\r\n"
