"""CLIENT's subcommands name, list and close the clients of every worker thread."""
import contextlib

import pytest

from support.waiting import wait_for
from support.wire import Wire, decode, encode

OK = b"+OK\r\n"


@pytest.fixture
def shards(start_shards, servers):
    """Has no client left over from the wait for its port."""
    started = start_shards(servers, "--threads", 3)
    with started.connect() as wire:
        wire.send(encode("CLIENT", "KILL", "SKIPME", "no"))
        wire.rest()
    return started


@pytest.fixture(params=["proxy", "redis"])
def connect(request, start_redis):
    """Tests that use this hold for a plain Redis too."""
    port = (request.getfixturevalue("shards") if request.param == "proxy" else start_redis()).port
    with contextlib.ExitStack() as stack:
        def run():
            wire = stack.enter_context(Wire(port))
            wire.id = decode(wire.call("CLIENT", "ID"))
            wire.address = "%s:%d" % wire.socket.getsockname()
            return wire
        yield run


def rows_of(reply):
    return [dict(field.split("=", 1) for field in line.split())
            for line in decode(reply).decode().splitlines()]


def listed(wire, *selection):
    return [int(row["id"]) for row in rows_of(wire.call("CLIENT", "LIST", *selection))]


@pytest.mark.parametrize("protocol", [2, 3])
def test_replies_and_errors_are_redis_s(shards, start_redis, protocol):
    calls = [("CLIENT", *call.split(" ")) for call in [
        "GETNAME", "SETNAME one", "GETNAME", "SETNAME a\nb", "SETNAME é", "GETNAME", "SETNAME ",
        "GETNAME", "NO-EVICT On", "NO-EVICT off", "NO-EVICT x", "UNPAUSE", "ID x", "LIST x",
        "LIST TYPE x", "LIST TYPE master", "LIST TYPE Slave", "LIST TYPE pubsub", "LIST ID",
        "LIST ID 99 x", "LIST ID 0 -1 99", "LIST TYPE normal x", "KILL x", "KILL ", "KILL ID 0",
        "KILL ID x", "KILL ID 99", "KILL TYPE x", "KILL TYPE replica", "KILL USER x",
        "KILL USER DEFAULT", "KILL SKIPME x", "KILL a b", "KILL ID 99 x", "KILL ID 0 x",
        "KILL ADDR x", "KILL ADDR ", "KILL LADDR " + "x" * 999, "KILL USER default"]]
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in (wire, plain):
            each.call("HELLO", protocol)
        assert list(zip(calls, wire.pipeline(calls))) == list(zip(calls, plain.pipeline(calls)))


def test_a_client_is_described_with_redis_s_fields(shards, start_redis):
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for call in ["PING", "CLIENT SETNAME me", "SELECT 3", "HELLO 3", "CLIENT NO-EVICT ON",
                     "RESET"]:
            ours, theirs = (each.pipeline([call.split(), ("CLIENT", "INFO")])[1]
                            for each in (wire, plain))
            assert ours[:1] == theirs[:1]
            [ours], [theirs] = rows_of(ours), rows_of(theirs)
            assert list(ours) == [*theirs, "lib-name", "lib-ver"]
            for name in "name flags db sub psub ssub multi events cmd user redir resp".split():
                assert ours[name] == theirs[name], (call, name)
        assert ours["addr"] == "%s:%d" % wire.socket.getsockname()
        assert ours["laddr"] == f"127.0.0.1:{shards.port}"


def test_a_library_s_name_and_version_are_listed(shards):
    with shards.connect() as wire, shards.connect() as other:
        assert wire.pipeline([("CLIENT", "SETINFO", *pair) for pair in [
            ("lib-name", "mine"), ("LIB-VER", "1.2"), ("lib-ver", "1 3"), ("lib", "x")]]) == [
            OK, OK, b"-ERR lib-ver cannot contain spaces, newlines or special characters.\r\n",
            b"-ERR Unrecognized option 'lib'\r\n"]
        assert {(row["lib-name"], row["lib-ver"])
                for row in rows_of(other.call("CLIENT", "LIST"))} == {("mine", "1.2"), ("", "")}


def test_every_client_is_listed_from_the_oldest(connect):
    wires = [connect() for _ in range(7)]
    ids = [wire.id for wire in wires]
    for wire in wires:
        assert listed(wire) == listed(wire, "TYPE", "normal") == ids
    assert listed(wires[0], "ID", ids[5], 999, ids[1], ids[5]) == [ids[5], ids[1], ids[5]]
    wires.pop().close()
    wait_for(lambda: listed(wires[0]) == ids[:-1], "the client to go")


def test_a_list_keeps_its_place_in_a_pipeline(connect):
    replies = connect().pipeline([("CLIENT", *call) for name in "abcdef"
                                  for call in [("SETNAME", name), ("LIST",)]])
    assert [rows_of(reply)[0]["name"] for reply in replies[1::2]] == list("abcdef")


def test_clients_are_killed_by_each_filter(connect):
    killer, *others = [connect() for _ in range(8)]
    local = "%s:%d" % killer.socket.getpeername()
    assert killer.call("CLIENT", "KILL", "ID", others[0].id, "ADDR", others[1].address) == b":0\r\n"
    assert killer.call("CLIENT", "KILL", "ID", killer.id) == b":0\r\n"
    assert killer.call("CLIENT", "KILL", others[0].address) == OK
    assert killer.call("CLIENT", "KILL", "ID", others[1].id) == b":1\r\n"
    assert killer.call("CLIENT", "KILL", "addr", others[2].address, "TYPE", "normal") == b":1\r\n"
    assert listed(killer) == [wire.id for wire in [killer, *others[3:]]]
    assert killer.call("CLIENT", "KILL", "LADDR", local, "USER", "default") == b":4\r\n"
    assert [wire.rest() for wire in others] == [b""] * 7
    assert listed(killer) == [killer.id]


def test_a_client_that_kills_itself_is_answered_first(connect):
    wire = connect()
    wire.send(encode("SET", "a", 1) + encode("CLIENT", "KILL", wire.address) + encode("DEL", "a"))
    assert wire.rest() == OK + OK
    wire, other = connect(), connect()
    wire.send(encode("CLIENT", "KILL", "SKIPME", "no") + encode("DEL", "a"))
    assert (wire.rest(), other.rest()) == (b":2\r\n", b"")
    assert connect().call("EXISTS", "a") == b":1\r\n"


def test_clients_may_kill_each_other_at_once(shards):
    for _ in range(10):
        with contextlib.ExitStack() as stack:
            wires = [stack.enter_context(shards.connect()) for _ in range(6)]
            for wire in wires:
                wire.call("PING")
            for wire in wires:
                with contextlib.suppress(ConnectionError):
                    wire.send(encode("CLIENT", "LIST") + encode("CLIENT", "KILL", "SKIPME", "no"))
            for wire in wires:
                wire.rest()
    with shards.connect() as wire:
        wait_for(lambda: len(listed(wire)) == 1, "the others to go")


def test_too_long_a_list_and_a_pause_are_refused_with_a_remedy(start_shards, servers):
    with start_shards(servers, "--max-unread-replies", 1 << 20).connect() as wire:
        wire.call("CLIENT", "SETNAME", "n" * 60000)
        reply = wire.call("CLIENT", "LIST", "ID", *[decode(wire.call("CLIENT", "ID"))] * 100)
        assert reply.startswith(b"-ERR") and b"max-unread-replies" in reply
        assert b"send it to each server" in wire.call("CLIENT", "PAUSE", 100000)
        assert wire.call("SET", "a", 1) == OK


def test_each_mode_shows_in_the_list_and_in_info(connect):
    asker, subscriber, queueing, blocked, tracking, monitor = (connect() for _ in range(6))
    subscriber.pipeline([("SUBSCRIBE", "a"), ("PSUBSCRIBE", "b*"), ("PSUBSCRIBE", "c*"),
                         ("SSUBSCRIBE", "d")])
    queueing.pipeline([("MULTI",), ("GET", "a"), ("GET", "b")])
    blocked.send(encode("BLPOP", "list", 0))
    tracking.call("CLIENT", "TRACKING", "ON", "BCAST", "REDIRECT", subscriber.id)
    monitor.call("MONITOR")
    wait_for(lambda: b"blocked_clients:1\r\n" in asker.call("INFO"), "the client to block")
    assert b"tracking_clients:1\r\n" in asker.call("INFO")
    assert [" ".join(row[name] for name in "flags sub psub ssub multi redir cmd".split())
            for row in rows_of(asker.call("CLIENT", "LIST"))] == [
        "N 0 0 0 -1 -1 client|list", "P 1 2 1 -1 -1 ssubscribe", "x 0 0 0 2 -1 get",
        "b 0 0 0 -1 -1 blpop", f"tB 0 0 0 -1 {subscriber.id} client|tracking",
        "O 0 0 0 -1 -1 monitor"]
    assert listed(asker, "TYPE", "pubsub") == [subscriber.id]
    assert asker.call("CLIENT", "KILL", "TYPE", "pubsub") == b":1\r\n"
    assert asker.call("CLIENT", "KILL", "TYPE", "normal") == b":4\r\n"
    assert b"blocked_clients:0\r\n" in asker.call("INFO")


def test_they_work_in_a_transaction(connect):
    wire, other = connect(), connect()
    replies = decode(wire.pipeline([call.split() for call in [
        "MULTI", "CLIENT GETNAME", "CLIENT SETNAME me", "SET a 1", "CLIENT GETNAME", "CLIENT ID",
        "INFO keyspace", f"CLIENT KILL ID {other.id}", "CLIENT LIST", "EXEC"]])[-1])
    assert replies[:5] == [None, b"OK", b"OK", b"me", wire.id]
    assert b"db0:keys=1," in replies[5] and replies[6] == 1
    assert replies[7].count(b"\n") == 1 and b" name=me " in replies[7]
