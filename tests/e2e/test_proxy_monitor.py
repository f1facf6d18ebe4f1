"""MONITOR shows the commands of every worker thread's clients, as one Redis would."""
import contextlib
import re
import socket
import time

import pytest

from support.waiting import wait_for
from support.wire import Wire, encode

OK = b"+OK\r\n"
LINE = re.compile(rb"\+(\d+\.\d{6}) \[(\d+) (\S+)\] (.*)\r\n")


@pytest.fixture
def shards(start_shards, servers):
    return start_shards(servers, "--threads", 3)


def watch(port, calls, protocol=2):
    """What two monitors see while three clients take turns to make each list of calls."""
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(port)) for _ in range(5)]
        monitors, clients = wires[:2], wires[2:]
        addresses = [b"%b:%d" % (b"127.0.0.1", wire.socket.getsockname()[1]) for wire in clients]
        for monitor in monitors:
            monitor.call("HELLO", protocol)
        for monitor in monitors:
            assert monitor.call("MONITOR") == OK
        for index, pipeline in enumerate([*calls, [("ECHO", "end")]]):
            clients[index % 3].pipeline(pipeline)
        seen = [[], []]
        for monitor, lines in zip(monitors, seen):
            while not lines or lines[-1][2] != b'"ECHO" "end"':
                stamp, database, address, words = LINE.fullmatch(monitor.reply()).groups()
                assert abs(float(stamp) - time.time()) < 600
                lines.append((int(database), addresses.index(address), words))
        assert seen[0] == seen[1]
        return seen[0]


@pytest.mark.parametrize("protocol", [2, 3])
def test_the_lines_are_redis_s(shards, start_redis, protocol):
    calls = [[call.split() for call in pipeline.split(";")] for pipeline in [
        "SET a b EX 100", "LPUSH a b", "GET; NOSUCH", "SELECT 2; mget a b", "MSET a 1 b 2 c 3",
        "AUTH secret; AUTH user secret", "HELLO 2 AUTH default secret SETNAME x; GET a",
        "CLIENT ID; CLIENT LIST; CONFIG GET port; INFO cpu", "EVAL return(1) 0; RESET",
        "MULTI; GET a; DISCARD", "MULTI; SET a 1; GET b; EXEC", "PUBLISH c m"]]
    calls += [[("SET", bytes(range(256)), "")]] + [[("INCR", number)] for number in range(100)]
    assert watch(shards.port, calls, protocol) == watch(start_redis().port, calls, protocol)


def test_queued_commands_are_shown_when_they_run(shards):
    calls = [[("MULTI",), ("GET", "queued")], [("GET", "first")], [], [("EXEC",)]]
    assert [words for _, _, words in watch(shards.port, calls)][:-1] == [
        b'"MULTI"', b'"GET" "first"', b'"GET" "queued"', b'"EXEC"']


def test_no_password_is_shown_even_in_a_malformed_call(shards):
    calls = [[call.split()] for call in [
        "AUTH secret secret secret", "HELLO 4 AUTH secret secret", "HELLO 2 x auth secret secret",
        "HELLO 2 AUTH secret", "MIGRATE 127.0.0.1 1 key 0 1 AUTH secret"]]
    lines = watch(shards.port, calls)
    assert len(lines) == 5 and b"secret" not in b"".join(words for _, _, words in lines)


def test_a_monitor_is_answered_as_on_redis(shards, start_redis):
    def play(port):
        with Wire(port) as wire:
            replies = wire.pipeline([("MULTI",), ("MONITOR",), ("EXEC",), ("MONITOR",)])
            replies += wire.pipeline([call.split() for call in [
                "GET a", "SET a b", "DBSIZE", "PUBLISH a b", "SPUBLISH a b", "EVAL return 0",
                "FCALL f 0", "BLPOP a 0", "FLUSHALL"]])
            wire.send(encode("MONITOR"))
            replies += [wire.call("PING"), LINE.fullmatch(wire.reply())[4]]
            replies += [re.findall(rb"flags=\w+", wire.call("CLIENT", "LIST", "TYPE", "normal"))]
            return replies + wire.pipeline([("RESET",), ("SET", "a", "b"), ("GET", "a"), ("PING",)])
    assert play(shards.port) == play(start_redis().port)


def test_a_monitor_that_does_not_read_is_closed_and_delays_nobody(start_shards, servers):
    shards = start_shards(servers, "--threads", 2, "--max-unread-replies", 1 << 20)
    with shards.connect() as monitor, shards.connect() as wire:
        monitor.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        assert monitor.call("MONITOR") == OK

        def is_closed():
            assert wire.pipeline([("SET", "a", "x" * 100000)] * 10) == [OK] * 10
            return b"flags=O" not in wire.call("CLIENT", "LIST")
        wait_for(is_closed, "the monitor to be closed")
        assert "max-unread-replies" in shards.process.log()

    with shards.connect() as monitor, shards.connect() as wire:
        assert monitor.call("MONITOR") == OK
        assert wire.call("SET", "a", b"\0" * 300000) == OK
        assert monitor.rest().startswith(b"-ERR more replies are waiting than max-unread-replies")


def test_a_monitor_whose_lines_were_lost_is_closed(start_shards, servers):
    """EXEC shows both commands before the mailbox is opened, and the first one fills it."""
    shards = start_shards(servers, "--max-unread-replies", 1 << 30)
    with shards.connect() as monitor, shards.connect() as wire:
        assert monitor.call("MONITOR") == OK
        calls = [("MULTI",), ("SET", "a", b"\0" * (17 << 20)), ("DEL", "a"), ("EXEC",)]
        assert wire.pipeline(calls)[-1] == b"*2\r\n+OK\r\n:1\r\n"
        monitor.rest()
        assert "commands came faster than they could be shown" in shards.process.log()
