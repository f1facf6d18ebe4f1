"""Changes to functions and settings that meet each other, or a master that refuses them."""
import pytest

from support.proxy import Proxy
from support.scripts import library
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string

OK = b"+OK\r\n"
ROUNDS = 150
LOAD = ("FUNCTION", "LOAD")


@pytest.fixture
def rivals(start_shards, servers, processes, ports):
    """Connections to two proxies."""
    shards = start_shards(servers, "--server-timeout-ms", 20000)
    other = Proxy(processes, ports.take(), shards.store, "--server-timeout-ms", 20000)
    with shards.connect() as first, Wire(other.port) as second:
        assert first.call("DBSIZE") == second.call("DBSIZE") == b":0\r\n"
        second.call("HELLO", 3)
        yield first, second


def race(rivals, commands, in_transaction=False):
    for wire, command in zip(rivals, commands):
        wire.send(encode("MULTI") + encode(*command) + encode("EXEC") if in_transaction
                  else encode(*command))
    if in_transaction:
        return [[wire.reply() for _ in range(3)][2].removeprefix(b"*1\r\n") for wire in rivals]
    return [wire.reply() for wire in rivals]


def holdings(server):
    libraries = server.client.execute_command("FUNCTION", "LIST", "WITHCODE")
    return sorted(entry[-1] for entry in libraries), server.client.config_get("maxmemory-policy")


def dump_of(server, *codes):
    for code in codes:
        server.client.execute_command(*LOAD, code)
    return server.client.execute_command("FUNCTION", "DUMP")


@pytest.mark.parametrize("in_transaction", [False, True])
def test_changes_at_one_moment_leave_all_masters_alike(rivals, servers, start_redis,
                                                       in_transaction):
    replace = (*LOAD, "REPLACE", library("one", "a"))
    restore = ("FUNCTION", "RESTORE", dump_of(start_redis(), library("one", "c")), "REPLACE")
    pairs = [[("CONFIG", "SET", "maxmemory-policy", policy)
              for policy in ("allkeys-lru", "noeviction")],
             [replace, (*LOAD, "REPLACE", library("one", "b"))],
             [replace, ("FUNCTION", "DELETE", "one")], [replace, restore],
             [restore, ("FUNCTION", "FLUSH")]]
    for commands in pairs * (ROUNDS // 2):
        for reply in race(rivals, commands, in_transaction):
            assert reply in (OK, string("one"), b"-ERR Library not found\r\n")
        first, *others = map(holdings, servers)
        assert others == [first, first], commands


@pytest.mark.parametrize("in_transaction", [False, True])
def test_of_two_loads_of_one_name_exactly_one_succeeds(rivals, servers, in_transaction):
    codes = [library("one", result).encode() for result in "ab"]
    for _ in range(ROUNDS):
        assert rivals[0].call("FUNCTION", "FLUSH") == OK
        replies = race(rivals, [(*LOAD, code) for code in codes], in_transaction)
        assert sorted(replies) == [string("one"), b"-ERR Library 'one' already exists\r\n"]
        winner = codes[replies.index(string("one"))]
        assert [holdings(server)[0] for server in servers] == [[winner]] * 3


def test_a_load_that_comes_second_is_refused_once_the_first_works_everywhere(rivals, servers):
    servers[0].client.execute_command(*LOAD, library("one", "a"))
    assert rivals[0].call(*LOAD, library("one", "b")) == b"-ERR Library 'one' already exists\r\n"
    assert [server.client.execute_command("FCALL", "one", 0) for server in servers] == [b"a"] * 3


def test_a_change_deletes_no_library_that_it_is_not_about(rivals, servers, start_redis):
    servers[2].client.execute_command(*LOAD, library("own"))
    assert rivals[0].pipeline([
        (*LOAD, library("one")), ("FUNCTION", "RESTORE", dump_of(start_redis(), library("two"))),
        ("FUNCTION", "DELETE", "one"), ("FUNCTION", "DELETE", "*")]) == [
        string("one"), OK, OK, b"-ERR Library not found\r\n"]
    assert holdings(servers[2])[0] == [library("own").encode(), library("two").encode()]


def test_what_the_first_group_refuses_changes_nothing(rivals, servers):
    servers[0].client.config_set("maxmemory", 1)
    assert rivals[0].call(*LOAD, library("one")).startswith(b"-OOM")
    assert [holdings(server)[0] for server in servers] == [[]] * 3


def test_what_another_group_refuses_is_reported_and_reaches_it_later(rivals, servers):
    servers[1].client.config_set("maxmemory", 1)
    refusal, cure = rivals[0].pipeline([(*LOAD, library("one")), ("CONFIG", "SET", "maxmemory", 0)])
    assert decode(refusal).startswith(b"ERR the change is in force on other groups, but server "
                                      + f"{servers[1].address} may lack it (OOM".encode())
    assert b"send the command again" in refusal and cure == OK
    wait_for(lambda: all(holdings(server)[0] for server in servers), "the library to arrive")
