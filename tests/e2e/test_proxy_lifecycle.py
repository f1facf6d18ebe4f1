"""The proxy from its start, through changes of topology, to its stop."""
import signal
import socket
import subprocess
import threading

import pytest

from support.mock_server import MockServer
from support.programs import program
from support.proxy import Proxy, write_topology
from support.waiting import wait_for
from support.wire import Wire, encode, string

OK, PONG = b"+OK\r\n", b"+PONG\r\n"
PATIENT = ("--server-timeout-ms", 60000)


def refuses_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def test_open_connections_follow_a_new_topology(start_shards, servers):
    shards = start_shards(servers[:2], "--threads", 2)
    key = shards.key_on(0)
    with shards.connect() as wire:
        assert wire.call("SET", key, "before") == OK
        shards.publish([servers[2].address, servers[1].address])
        shards.wait_for_epoch()
        assert wire.call("SET", key, "after") == OK
    assert [server.client.get(key) for server in servers] == [b"before", None, b"after"]
    wait_for(lambda: len(servers[0].client.client_list()) == 1, "the former master to be left")


def test_a_clients_commands_stay_in_order_and_the_epoch_waits_for_them(start_shards, start_redis,
                                                                       ports):
    successor = start_redis()
    with MockServer(ports.take()) as mock:
        shards = start_shards([mock], *PATIENT)
        with shards.connect() as wire, mock.accept() as former, shards.connect() as other:
            wire.send(encode("SET", "a", "first"))
            former.reply()
            shards.publish([successor.address])
            wait_for(lambda: len(successor.client.client_list()) > 1, "the new routes")
            wire.send(encode("SET", "a", "second"))
            assert other.pipeline([("SET", "b", 1), ("EXISTS", "a")]) == [OK, b":0\r\n"]
            assert not shards.has_applied_epoch()
            former.send(OK)
            assert [wire.reply(), wire.reply()] == [OK, OK]
            shards.wait_for_epoch()
    assert successor.client.get("a") == b"second"


def test_no_request_is_lost_or_doubled_while_topologies_change(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    sent = 0
    with shards.connect() as wire:
        for turn in range(30):
            shards.publish((shards.masters * 2)[turn % 3:][:1 + turn % 2])
            while not shards.has_applied_epoch():
                replies = wire.pipeline([("INCR", f"key{number}") for number in range(200)])
                assert all(reply.startswith(b":") for reply in replies)
                sent += len(replies)
    assert sent == sum(int(server.client.get(key)) for server in servers
                       for key in server.client.keys())


def test_requests_waiting_for_a_replaced_master_go_to_its_successor(start_shards, start_redis):
    former, successor = start_redis(), start_redis()
    former.process.kill()
    shards = start_shards([former], *PATIENT)
    with shards.connect() as wire:
        wire.send(encode("PING") + encode("SET", "a", 1))
        assert wire.reply() == PONG
        shards.publish([successor.address])
        assert wire.reply() == OK
        shards.wait_for_epoch()
    assert successor.client.get("a") == b"1"


def test_requests_waiting_for_a_first_connection_outlast_a_new_topology(start_shards, start_redis):
    former, successor = start_redis(), start_redis()
    former.process.freeze()
    shards = start_shards([former], *PATIENT)
    with shards.connect() as wire:
        wire.send(encode("PING") + encode("SET", "a", 1))
        assert wire.reply() == PONG
        shards.publish([successor.address])
        assert wire.reply() == OK
        shards.wait_for_epoch()
    former.process.thaw()
    assert [former.client.get("a"), successor.client.get("a")] == [None, b"1"]


def test_requests_are_never_sent_to_a_former_owner_on_a_new_connection(start_shards, start_redis,
                                                                       ports):
    successor = start_redis()
    with MockServer(ports.take()) as mock:
        shards = start_shards([mock], *PATIENT)
        with shards.connect() as first, shards.connect() as second:
            with mock.accept() as stalled:
                first.send(encode("SET", "big", bytes(2**25)))
                stalled.read(1000)
                second.send(encode("PING") + encode("SET", "a", 1))
                assert second.reply() == PONG
                shards.publish([mock.address, successor.address], slots=[[[0, 0]], [[1, 16383]]])
                wait_for(lambda: len(successor.client.client_list()) > 1, "the new routes")
            assert b"may have run" in first.reply()
            assert second.reply() == OK
        shards.wait_for_epoch()
    assert successor.client.get("a") == b"1"


def test_a_password_set_later_guards_new_connections(shards):
    with shards.connect() as earlier:
        earlier.call("PING")
        shards.publish(settings={"password": "secret"})
        shards.wait_for_epoch()
        with shards.connect() as later:
            assert later.call("PING").startswith(b"-NOAUTH")
            assert later.call("AUTH", "secret") == OK
        assert earlier.call("PING") == PONG


def test_a_damaged_topology_is_ignored_until_a_sound_one_comes(shards):
    shards.publish(slots=[[[0, 5]], [[3, 9]], [[10, 16383]]])
    shards.process.wait_for_log("slot 3")
    with shards.connect() as wire:
        assert wire.call("SET", "a", 1) == OK
    assert not shards.has_applied_epoch()
    shards.publish()
    shards.wait_for_epoch()


def test_without_a_topology_clients_are_told_so_until_there_is_one(processes, ports, start_redis,
                                                                   tmp_path):
    store = tmp_path / "store"
    store.mkdir()
    proxy = Proxy(processes, ports.take(), store, "--server-timeout-ms", 1000)
    with Wire(proxy.port) as wire:
        assert wire.call("PING").startswith(b"-LOADING the proxy has no topology")
    write_topology(store, [start_redis().address])
    proxy.process.wait_for_log("applied epoch 1")
    with Wire(proxy.port) as wire:
        assert wire.call("SET", "a", 1) == OK


def test_a_port_in_use_is_named(shards, processes):
    second = processes.start([program("keyway-proxy"), "--store-dir", shards.store, "--port",
                              shards.port])
    assert second.child.wait(20) == 1
    assert f"port {shards.port} is already in use" in second.log()


def test_sigterm_answers_what_was_sent_and_closes_the_idle(start_shards, servers):
    shards = start_shards(servers, "--threads", 2, "--drain-timeout-ms", 120000, *PATIENT)
    key = shards.key_on(0)
    with shards.connect() as busy, shards.connect() as idle, shards.connect() as midway:
        assert [wire.call("DBSIZE") for wire in (busy, idle, midway)] == [b":0\r\n"] * 3
        servers[0].process.freeze()
        busy.send(encode("INCR", key) * 2000)
        midway.send(encode("ECHO", "abc")[:-4])
        shards.process.child.terminate()
        assert idle.rest() == b""
        assert refuses_connections(shards.port) and shards.process.running()
        midway.send(b"bc\r\n")
        assert midway.rest() == string("abc")
        servers[0].process.thaw()
        assert busy.rest() == b"".join(b":%d\r\n" % count for count in range(1, 2001))
        assert shards.process.child.wait(20) == 0


def test_a_client_that_never_pauses_has_a_reply_for_all_that_ran(start_shards, start_redis):
    server = start_redis()
    shards = start_shards([server], "--drain-timeout-ms", 4000)

    def flood():
        try:
            while True:
                wire.send(encode("INCR", "a") * 1000)
        except OSError:
            pass

    with shards.connect() as wire:
        writer = threading.Thread(target=flood)
        writer.start()
        wire.reply()
        shards.process.child.terminate()
        replies = wire.rest()
        assert shards.process.child.wait(20) == 0
        writer.join()
    assert replies.endswith(b"\r\n:%b\r\n" % server.client.get("a"))


def test_a_drain_waits_for_replies_that_the_kernel_still_holds(start_shards, start_redis):
    server = start_redis()
    shards = start_shards([server], "--drain-timeout-ms", 120000)
    server.client.set("value", bytes(20000))
    with shards.connect() as wire:
        wire.send((encode("INCR", "a") + encode("GET", "value")) * 50)
        wait_for(lambda: server.client.get("a") == b"50", "the commands to run")
        shards.process.child.terminate()
        with pytest.raises(subprocess.TimeoutExpired):
            shards.process.child.wait(3)
        wire.send(encode("PING"))
        assert b":50\r\n" + string(bytes(20000)) in wire.rest()
    assert shards.process.child.wait(20) == 0


@pytest.mark.parametrize("drain_ms, signals", [(200, [signal.SIGTERM]),
                                               (120000, [signal.SIGTERM, signal.SIGINT])])
def test_a_drain_that_cannot_finish_ends_with_errors(start_shards, ports, drain_ms, signals):
    with MockServer(ports.take()) as mock:
        shards = start_shards([mock], "--drain-timeout-ms", drain_ms, *PATIENT)
        with shards.connect() as wire, mock.accept() as server:
            wire.send(encode("INCR", "a"))
            server.reply()
            for number in signals:
                shards.process.child.send_signal(number)
                shards.process.wait_for_log("stopping")
            assert b"(the proxy is stopping); the command may have run" in wire.rest()
            assert shards.process.child.wait(20) == 0
