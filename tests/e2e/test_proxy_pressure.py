"""Huge values, endless pipelines, clients that never read or vanish, and too many of them."""
import contextlib
import random
import resource
import socket
import struct

import pytest

from support.programs import BUILD, RELEASE_BUILD
from support.waiting import wait_for
from support.wire import encode, string

KIB, MIB = 2**10, 2**20
OK, PONG = b"+OK\r\n", b"+PONG\r\n"
FULL = b"-ERR max number of clients reached\r\n"


def test_a_value_of_100_mib_goes_both_ways(shards):
    value = random.Random(5).randbytes(MIB) * 100
    with shards.connect() as wire:
        assert wire.call("SET", "big", value) == OK
        assert wire.call("GET", "big") == string(value)
        assert wire.call("MGET", "a", "big", "b") == b"*3\r\n$-1\r\n%b$-1\r\n" % string(value)


def test_a_large_value_is_held_once_and_then_given_back(start_shards, servers):
    shards = start_shards(servers, build=RELEASE_BUILD)
    with shards.connect() as wire:
        assert wire.call("SET", "big", bytes(100 * MIB)) == OK
        assert wire.call("MSET", "a", 1, "big", bytes(100 * MIB), "b", 2) == OK
        assert len(wire.call("GET", "big")) > 100 * MIB
        assert shards.process.memory("VmHWM") < 130 * MIB
        wait_for(lambda: shards.process.memory() < 20 * MIB, "the memory to be given back")


def test_commands_of_100000_keys_are_split_and_merged(shards):
    keys = [f"key:{number}" for number in range(100_000)]
    with shards.connect() as wire:
        assert wire.call("MSET", *(word for key in keys for word in (key, key.upper()))) == OK
        assert wire.call("MGET", *keys) == encode(*(key.upper() for key in keys))
        assert wire.call("DEL", *keys, *keys) == b":100000\r\n"


def test_a_million_commands_written_before_any_reading_are_all_answered(shards):
    keys = [shards.key_on(group) for group in range(3)]
    rounds = 250_000
    with shards.connect() as wire:
        wire.send((b"".join(encode("INCR", key) for key in keys) + encode("PING")) * rounds)
        expected = b"".join(b":%d\r\n" % count * 3 + PONG for count in range(1, rounds + 1))
        assert wire.read(len(expected)) == expected


@pytest.mark.parametrize("direction", ["reply", "request"])
def test_work_grows_linearly_with_the_number_of_elements(start_shards, start_redis, direction):
    server = start_redis()
    shards = start_shards([server], build=RELEASE_BUILD)

    def cost(count):
        elements = string("e") * count
        push = b"*%d\r\n" % (count + 2) + string("RPUSH") + string("list") + elements
        request, reply = push + encode("DEL", "list"), b":%d\r\n:1\r\n" % count
        with shards.connect() as wire:
            if direction == "reply":
                wire.send(push)
                wire.reply()
                request, reply = encode("LPOP", "list", count), b"*%d\r\n" % count + elements
            before = shards.process.cpu_seconds()
            wire.send(request)
            assert wire.read(len(reply)) == reply
            assert wire.call("PING") == PONG
            return shards.process.cpu_seconds() - before

    # 32 times the size: linear work costs 32 times as much, and quadratic work 1024 times.
    assert min(cost(4_000_000) for _ in range(2)) < 180 * max(cost(125_000) for _ in range(2))


@pytest.mark.parametrize("build", [BUILD, RELEASE_BUILD], ids=["checked", "measured"])
@pytest.mark.parametrize("size, command", [(MIB, "GET"), (5 * KIB, "GET"), (300, "GET"),
                                           (100 * KIB, "MGET")])
def test_a_client_that_never_reads_is_cut_off_near_the_limit(start_shards, servers, build, size,
                                                             command):
    shards = start_shards(servers, "--max-unread-replies", "64mb", build=build)
    keys = [shards.key_on(group) for group in range(3)]
    requests = encode("MGET", *keys) if command == "MGET" else b"".join(
        encode("GET", key) for key in keys)
    with shards.connect() as bystander, shards.connect() as greedy:
        for key in keys:
            bystander.call("SET", key, bytes(size))
        with pytest.raises(ConnectionError):
            for _ in range(2**31 // size):
                greedy.send(requests * 100)
                assert bystander.call("STRLEN", keys[0]) == b":%d\r\n" % size
        assert bystander.call("STRLEN", keys[1]) == b":%d\r\n" % size
    assert "max-unread-replies" in shards.process.log()
    if build == RELEASE_BUILD:
        assert shards.process.memory("VmHWM") < 96 * MIB
        wait_for(lambda: shards.process.memory() < 20 * MIB, "the memory to be given back")


def widen_window(wire, key):
    wire.pipeline([("EXISTS", key)] * 50)


def test_replies_stuck_behind_a_silent_server_count_as_unread(start_shards, servers):
    shards = start_shards(servers, "--max-unread-replies", "4mb", "--server-timeout-ms", 60000)
    with shards.connect() as wire:
        wire.call("MSET", shards.key_on(0), 1, shards.key_on(1), bytes(MIB))
        widen_window(wire, shards.key_on(1))
        servers[0].process.freeze()
        wire.send(encode("GET", shards.key_on(0)) + encode("GET", shards.key_on(1)) * 10)
        assert wire.rest().startswith(b"-ERR more replies are waiting than max-unread-replies")
    servers[0].process.thaw()


def test_a_closed_clients_replies_are_freed_while_its_server_is_still_silent(start_shards, servers):
    shards = start_shards(servers, "--max-unread-replies", "8mb", "--server-timeout-ms", 60000,
                          build=RELEASE_BUILD)
    silent, large = shards.key_on(0), shards.key_on(1)
    servers[1].client.set(large, bytes(MIB))
    with shards.connect() as wire:
        wire.call("DBSIZE")
    servers[0].process.freeze()
    for request in [encode("GET", large), encode("MGET", silent, large)] * 10:
        with shards.connect() as wire:
            widen_window(wire, large)
            wire.send(encode("GET", silent) + request * 10)
            assert b"max-unread-replies" in wire.rest()
    assert shards.process.memory("VmHWM") < 40 * MIB
    servers[0].process.thaw()


def test_a_client_without_the_password_may_leave_little_unread(start_shards, servers):
    shards = start_shards(servers, settings={"password": "secret"})
    with shards.connect() as wire, contextlib.suppress(ConnectionError):
        wire.send(b"x\n" * 500_000)
        shards.process.wait_for_log("before AUTH")
    assert "before AUTH" in shards.process.log()


@pytest.mark.parametrize("earlier, most", [([1] * 2000, 4), ([5000], 128)],
                         ids=["one at a time", "pipelined"])
def test_earlier_small_replies_do_not_let_a_burst_of_large_ones_through(start_shards, start_redis,
                                                                        earlier, most):
    server = start_redis()
    shards = start_shards([server], "--max-unread-replies", "256kb")
    server.client.set("large", bytes(300 * KIB))
    with shards.connect() as greedy, shards.connect() as bystander:
        for count in earlier:
            greedy.pipeline([("EXISTS", "large")] * count)
        greedy.send(encode("GET", "large") * 1000)
        assert b"max-unread-replies" in greedy.rest()
        assert bystander.call("EXISTS", "large") == b":1\r\n"
    assert server.client.info("commandstats")["cmdstat_get"]["calls"] <= most


def test_a_client_that_reads_more_slowly_than_the_servers_answer_is_waited_for(start_shards,
                                                                               servers):
    with start_shards(servers, "--max-unread-replies", "48mb").connect() as wire:
        wire.call("SET", "a", bytes(100 * KIB))
        wire.send(encode("GET", "a") * 2000)
        remaining = 2000 * len(string(bytes(100 * KIB)))
        while remaining:
            piece = wire.socket.recv(2 * KIB)
            assert piece
            remaining -= len(piece)


def test_a_client_that_keeps_reading_may_read_more_than_the_limit(start_shards, servers):
    with start_shards(servers, "--max-unread-replies", "1mb").connect() as wire:
        wire.call("SET", "a", bytes(300 * KIB))
        for _ in range(30):
            assert wire.pipeline([("GET", "a")] * 2) == [string(bytes(300 * KIB))] * 2


def test_no_memory_is_taken_on_the_word_of_a_length(start_shards, servers):
    shards = start_shards(servers, build=RELEASE_BUILD)
    with contextlib.ExitStack() as stack:
        pacer = stack.enter_context(shards.connect())
        pacer.call("GET", "a")
        before = shards.process.memory("VmSize")
        for _ in range(200):
            wire = stack.enter_context(shards.connect())
            wire.call("PING")
            wire.send(b"*100000000\r\n$536870912\r\nabc")
        pacer.call("PING")
        assert shards.process.memory("VmSize") - before < 100 * MIB


@pytest.mark.parametrize("reset", [False, True])
def test_the_replies_of_a_client_that_vanished_reach_nobody_else(shards, servers, reset):
    keys = [shards.key_on(group) for group in range(3)]
    mine = shards.key_on(0, "mine")
    with shards.connect() as wire:
        wire.call("MSET", mine, "mine", *(word for key in keys for word in (key, "theirs")))
        descriptors = shards.process.descriptors()
        servers[0].process.freeze()
        for _ in range(50):
            with shards.connect() as doomed:
                doomed.call("PING")
                doomed.send((encode("GET", keys[0]) + encode("MGET", *keys)) * 40 + b"*2\r\n$3")
                wire.call("PING")
                if reset:
                    doomed.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                             struct.pack("ii", 1, 0))
        with shards.connect() as heir:
            heir.send(encode("GET", mine) + encode("QUIT"))
            servers[0].process.thaw()
            assert heir.rest() == string("mine") + OK
        assert wire.call("GET", mine) == string("mine")
        wait_for(lambda: shards.process.descriptors() <= descriptors, "their sockets to close")


def fill_with_clients(shards, stack, attempts):
    """Returns the clients that got in, having checked that the others were told why not."""
    wires = [stack.enter_context(shards.connect()) for _ in range(attempts)]
    answers = [wire.call("PING") for wire in wires]
    assert set(answers) == {PONG, FULL}
    return [wire for wire, answer in zip(wires, answers) if answer == PONG]


def wait_until_served(shards):
    def served():
        with shards.connect() as wire:
            return wire.call("PING") == PONG
    wait_for(served, "a new client to be served", ignoring=ConnectionError)


def test_clients_beyond_max_clients_are_refused(start_shards, servers):
    shards = start_shards(servers, "--max-clients", 10, "--threads", 3)
    with contextlib.ExitStack() as stack:
        assert 9 <= len(fill_with_clients(shards, stack, 20)) <= 10
    wait_until_served(shards)
    assert "max-clients" in shards.process.log()


def test_clients_leave_enough_descriptors_for_servers_and_the_store(start_shards, servers):
    shards = start_shards(
        servers, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    with contextlib.ExitStack() as stack:
        wire = fill_with_clients(shards, stack, 100)[0]
        shards.publish([f"localhost:{server.port}" for server in servers])
        shards.wait_for_epoch()
        assert wire.call("DBSIZE") == b":0\r\n"
    wait_until_served(shards)
    assert "ulimit -n" in shards.process.log()


def test_running_out_of_descriptors_refuses_clients_without_spinning(shards):
    process = shards.process
    with contextlib.ExitStack() as stack:
        assert stack.enter_context(shards.connect()).call("DBSIZE") == b":0\r\n"
        limits = resource.prlimit(process.pid, resource.RLIMIT_NOFILE)
        scarce = process.descriptors() + 5
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (scarce, limits[1]))
        wire = fill_with_clients(shards, stack, 50)[0]

        # With not even the spare descriptor, a client can only be left waiting.
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        waiting = stack.enter_context(shards.connect())
        before = process.cpu_seconds()
        waiting.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            waiting.socket.recv(1)
        assert process.cpu_seconds() - before < 0.25
        assert wire.call("SET", "a", 1) == OK
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, limits)
        waiting.socket.settimeout(20)
        assert waiting.call("GET", "a") == string(1)
