"""Servers that die, freeze, come back, babble, or go by a name."""
import time

import pytest

from support.mock_server import MockNameServer, MockServer
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import encode, string

OK, NIL = b"+OK\r\n", b"$-1\r\n"
MIB = 2**20
PATIENT = ("--server-timeout-ms", 60000)


@pytest.fixture
def mock(ports):
    with MockServer(ports.take()) as server:
        yield server


def wait_until_served(wire, key):
    wait_for(lambda: wire.call("SET", key, "back") == OK, "the server to be used again")


@pytest.mark.parametrize("fault, cure", [
    (lambda server: server.process.kill(), lambda server: server.start()),
    (lambda server: server.process.freeze(), lambda server: server.process.thaw()),
], ids=["dead", "silent"])
def test_a_failed_server_gives_errors_for_its_own_slots_only(start_shards, servers, fault, cure):
    shards = start_shards(servers, "--server-timeout-ms", 1000)
    keys = [shards.key_on(group) for group in range(3)]
    with shards.connect() as wire:
        assert wire.call("DBSIZE") == b":0\r\n"
        fault(servers[1])
        first, failed, last, split = wire.pipeline([("INCR", key) for key in keys]
                                                   + [("MGET", *keys)])
        assert first == last == b":1\r\n"
        for error in failed, split:
            assert error.startswith(b"-ERR") and servers[1].address.encode() in error

        shards.process.wait_for_log("is unavailable")
        assert b"was not sent" in wire.call("DEL", *keys)
        assert wire.call("MGET", keys[0], keys[2]) == encode(1, 1)
        cure(servers[1])
        wait_until_served(wire, keys[1])


def test_a_silent_server_delays_no_other_client_nor_earlier_replies(start_shards, servers):
    shards = start_shards(servers, *PATIENT)
    with shards.connect() as stuck, shards.connect() as other:
        stuck.call("DBSIZE")
        servers[0].process.freeze()
        stuck.send(encode("GET", shards.key_on(1)) + encode("INCR", shards.key_on(0)))
        assert stuck.reply() == NIL
        assert other.call("INCR", shards.key_on(2)) == b":1\r\n"
        servers[0].process.thaw()
        assert stuck.reply() == b":1\r\n"


def test_requests_wait_for_a_server_that_is_restarting(start_shards, start_redis):
    server = start_redis()
    shards = start_shards([server], *PATIENT)
    with shards.connect() as wire:
        wire.call("DBSIZE")
        server.process.kill()
        shards.process.wait_for_log("lost the connection")
        wire.send(encode("INCR", "a") * 3)
        server.start()
        assert [wire.reply() for _ in range(3)] == [b":1\r\n", b":2\r\n", b":3\r\n"]


def test_requests_wait_for_a_server_to_load_and_to_be_made_master(start_shards, start_redis):
    server = start_redis("--key-load-delay", 1000, "--loading-process-events-interval-bytes", 1024)
    server.client.mset({f"key{number}": bytes(range(100)) for number in range(1000)})
    server.client.save()
    server.process.kill()
    shards = start_shards([server], *PATIENT)
    with shards.connect() as wire:
        wire.send(encode("DEL", "key1"))
        server.start()
        assert wire.reply() == b":1\r\n"

    replica = start_redis("--replicaof", "127.0.0.1", 0)
    with start_shards([replica], "--server-timeout-ms", 1000).connect() as wire:
        assert b"has not been made master" in wire.call("GET", "a")
        replica.client.execute_command("REPLICAOF", "NO", "ONE")
        wait_until_served(wire, "a")


def test_a_split_write_that_partly_ran_is_not_called_unsent(start_shards, start_redis, mock):
    shards = start_shards([start_redis(), mock], "--server-timeout-ms", 2000)
    with shards.connect() as wire:
        reply = wire.call("MSET", shards.key_on(0), 1, shards.key_on(1), 1)
        assert b"may have run" in reply and b"not sent" not in reply
        assert wire.call("GET", shards.key_on(0)) == string(1)


@pytest.mark.parametrize("reply, passed_on", [
    (b"-ERR a\r\n+b\r\n$16\r\nc\n\r\n", b"-ERR a  +b  $16  c \r\n"), (b"-\r\n", b"-\r\n"),
    (b"*2\r\n:1\r\n-E\r\n", b"*2\r\n:1\r\n-E\r\n"),
], ids=["breaks", "empty", "nested"])
def test_a_scripts_reply_ends_at_its_trailer_however_it_is_cut(start_shards, mock, reply,
                                                               passed_on):
    shards = start_shards([mock], *PATIENT)
    with shards.connect() as wire, shards.connect() as pacer, mock.accept() as server:
        for cut in range(1, len(reply) + 24):
            wire.send(encode("EVALSHA", "x", 0) + encode("GET", "a"))
            _, echo, _ = server.reply(), server.reply(), server.reply()
            stream = reply + echo.removeprefix(b"*2\r\n" + string("ECHO")) + NIL
            server.send(stream[:cut])
            pacer.call("PING")
            server.send(stream[cut:])
            assert [wire.reply(), wire.reply()] == [passed_on, NIL]


@pytest.mark.parametrize("replies", [b"-BUSY script\r\n" * 3, b":1\r\n+surplus\r\n"])
def test_a_connection_whose_trailer_does_not_come_is_dropped(start_shards, mock, replies):
    with start_shards([mock], *PATIENT).connect() as wire, mock.accept() as server:
        wire.send(encode("EVALSHA", "x", 0) + encode("GET", "a"))
        assert b"GET" in [server.reply() for _ in range(3)][-1]
        server.send(replies)
        assert b"may have run" in [wire.reply(), wire.reply()][-1]


def test_a_request_that_may_have_run_is_never_sent_again(start_shards, mock):
    with start_shards([mock], *PATIENT).connect() as wire:
        wire.send(encode("INCR", "first"))
        with mock.accept() as server:
            assert server.reply() == encode("INCR", "first")
            server.send(b"$100\r\nhalf a reply")
        assert b"may have run" in wire.reply()
        wire.send(encode("INCR", "second"))
        with mock.accept() as server:
            assert server.reply() == encode("INCR", "second")
            server.send(b":1\r\n")
            assert wire.reply() == b":1\r\n"


def test_the_rest_of_a_half_sent_request_is_dropped_and_later_ones_are_kept(start_shards, mock):
    shards = start_shards([mock], *PATIENT)
    with shards.connect() as first, shards.connect() as second:
        with mock.accept() as server:
            first.send(encode("SET", "big", bytes(32 * MIB)))
            server.read(1000)
            second.call("PING")
            second.send(encode("GET", "a"))
        assert b"may have run" in first.reply()
        with mock.accept() as server:
            assert server.reply() == encode("GET", "a")
            server.send(NIL)
            assert second.reply() == NIL


def test_a_client_is_closed_if_its_server_dies_in_a_reply_that_has_begun_to_leave(start_shards,
                                                                                  mock):
    beginning = b"$%d\r\n" % (9 * MIB) + bytes(2 * MIB)
    with start_shards([mock], *PATIENT).connect() as wire:
        wire.send(encode("GET", "a"))
        with mock.accept() as server:
            server.reply()
            server.send(beginning)
            assert wire.read(len(beginning)) == beginning
        assert wire.rest() == b""


@pytest.mark.parametrize("babble", [b"HTTP/1.1 400\r\n", b"$-7\r\n", b"*" + b"9" * 30 + b"\r\n"])
def test_a_server_that_sends_no_reply_but_something_else_is_dropped(start_shards, mock, babble):
    with start_shards([mock], *PATIENT).connect() as wire, mock.accept() as server:
        wire.send(encode("GET", "a"))
        server.reply()
        server.send(babble)
        assert b"not a reply" in wire.reply()
        assert server.rest() == b""


def test_a_reply_of_the_wrong_shape_is_not_merged(start_shards, mock, start_redis):
    shards = start_shards([mock, start_redis()], *PATIENT)
    keys = shards.key_on(0), shards.key_on(1)
    with shards.connect() as wire, mock.accept() as server:
        for command, reply in [("MGET", b"*0\r\n"), ("MGET", OK), ("DEL", NIL)]:
            wire.send(encode(command, *keys))
            server.reply()
            server.send(reply)
            assert wire.reply().startswith(b"-ERR a server gave")


def test_a_refusing_server_is_tried_ever_less_often_and_its_reason_is_passed_on(start_shards, mock):
    shards = start_shards([mock], "--server-timeout-ms", 1000)
    started = time.monotonic()
    for _ in range(9):
        mock.accept(b"-NOAUTH Authentication required.\r\n").close()
    assert time.monotonic() - started > 1
    with shards.connect() as wire:
        assert b"NOAUTH" in wire.call("GET", "a")


def test_a_stall_of_the_proxy_is_not_taken_for_a_silent_server(start_shards, mock):
    shards = start_shards([mock], "--server-timeout-ms", 1500)
    with shards.connect() as wire, mock.accept() as server:
        wire.send(encode("GET", "a"))
        server.reply()
        shards.process.freeze()
        deadline = time.monotonic() + 1.6
        server.send(string("late"))
        wait_for(lambda: time.monotonic() > deadline, "the timeout to pass")
        shards.process.thaw()
        assert wire.reply() == string("late")


def test_the_queue_for_a_server_has_a_limit(start_shards, mock):
    shards = start_shards([mock], "--max-server-queue", "1mb", *PATIENT)
    with shards.connect() as wire:
        wire.send(encode("SET", "a", bytes(MIB)) + encode("SET", "b", 1))
        with shards.connect() as other:
            assert other.call("ECHO", bytes(4 * MIB)) == string(bytes(4 * MIB))
            assert b"max-server-queue" in other.call("GET", "a")
        with mock.accept() as server:
            assert server.reply() == encode("SET", "a", bytes(MIB))
            server.send(OK)
            assert wire.reply() == OK
            assert b"max-server-queue" in wire.reply()


def test_servers_may_be_named_by_ipv4_ipv6_or_host_name(start_shards, start_redis):
    servers = [start_redis(), start_redis(host="::1"), start_redis()]
    shards = start_shards([servers[0], servers[1], f"localhost:{servers[2].port}"])
    with shards.connect() as wire:
        assert wire.call("MSET", *(word for group in range(3)
                                   for word in (shards.key_on(group), 1))) == OK
    assert [server.client.dbsize() for server in servers] == [1, 1, 1]


def test_a_name_is_resolved_without_blocking_and_again_on_reconnect(start_shards, start_redis,
                                                                    processes, ports):
    port = ports.take()
    old, new = (RedisServer(processes, port, host=host) for host in ("127.0.0.2", "127.0.0.3"))
    with MockNameServer(ports.take()) as names:
        shards = start_shards([f"db.keyway.test:{port}", start_redis()], *PATIENT,
                              "--dns-server", names.address)
        key = shards.key_on(0)
        with shards.connect() as wire:
            assert wire.call("SET", shards.key_on(1), "while the look-up hangs") == OK
            names.answer_with(old.host)
            assert wire.call("SET", key, "old") == OK
            assert old.client.get(key) == b"old"
            names.answer_with(new.host)
            old.process.kill()
            wait_until_served(wire, key)
            assert new.client.get(key) == b"back"
