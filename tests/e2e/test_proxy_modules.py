"""Commands that the table does not have are routed by what the servers say of them."""
import pytest

from support.programs import module
from support.reference import split
from support.waiting import wait_for
from support.wire import decode, encode


@pytest.fixture
def servers(start_redis):
    return [start_redis("--loadmodule", module("probe"), group,
                        "--rename-command", "monitor", "spy") for group in range(3)]


def test_a_call_goes_to_the_owner_of_its_keys(shards):
    keys = [shards.key_on(group) for group in range(3)]
    with shards.connect() as wire:
        for group, key in enumerate(keys * 2):
            other = keys[(group + 1) % 3]
            replies = wire.pipeline([
                ("PROBE.second", other, key), ("probe.triples", key, other, other, f"{{{key}}}"),
                ("probe.movable", "x", "y", key, f"k{{{key}}}"), ("PING",)])
            assert replies == [b"+%d\r\n" % (group % 3)] * 3 + [b"+PONG\r\n"]
        assert wire.pipeline(split("probe.keyless; probe.second; probe.movable x")) == [
            b"+0\r\n"] * 3
        transaction = [("MULTI",), *(("probe.movable", "x", key) for key in keys), ("EXEC",)]
        assert decode(wire.pipeline(transaction)[-1]) == [b"0", b"1", b"2"]


def test_keys_in_several_slots_need_a_whole_database(shards):
    commands = split("probe.triples a x x b x x; probe.movable ka x kb")
    with shards.connect() as wire:
        assert all(reply.startswith(b"-CROSSSLOT") for reply in wire.pipeline(commands))
        wire.call("SELECT", 1)
        assert wire.pipeline(commands) == [b"+%d\r\n" % shards.group_of("1")] * 2


def test_a_command_that_blocks_delays_nobody(shards, servers):
    key = shards.key_on(2)
    with shards.connect() as wire, shards.connect() as other:
        number = decode(wire.call("CLIENT", "ID"))
        wire.send(encode("probe.wait", key))
        wait_for(lambda: servers[2].client.info()["blocked_clients"], "the wait")
        assert other.pipeline([("INCR", key), ("CLIENT", "UNBLOCK", number)]) == [b":1\r\n"] * 2
        assert wire.reply() == b"+2\r\n"


def test_what_could_harm_a_shared_connection_is_refused(shards):
    with shards.connect() as wire:
        for name in "probe.admin", "spy":
            assert wire.call(name).startswith(b"-ERR the proxy does not support")
        assert wire.call("probe.nosuch").startswith(b"-ERR unknown command")
        assert wire.call("INCR", "a") == b":1\r\n"


def test_a_module_that_is_loaded_later_is_found(start_shards, start_redis):
    server = start_redis("--enable-module-command", "local")
    with start_shards([server]).connect() as wire:
        assert wire.call("probe.keyless").startswith(b"-ERR unknown command")
        server.client.module_load(module("probe"), "late")
        assert wire.call("probe.keyless") == b"+late\r\n"


def test_a_call_is_not_guessed_at_when_no_server_can_be_asked(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 200)
    with shards.connect() as wire:
        wire.call("probe.movable", "k")
        for server in servers:
            server.process.kill()
        for name in "probe.movable", "probe.second":
            assert wire.call(name, "k").startswith(b"-ERR the command was not run")
