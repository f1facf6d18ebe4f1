"""SCAN, KEYS, RANDOMKEY and the commands on whole databases, through the proxy."""
import collections
import random

import pytest

from support.mock_server import MockServer
from support.proxy import equal_ranges
from support.waiting import wait_for
from support.wire import Error, Wire, decode, encode, slot_of, string

KEYS = [b"key:%d" % number for number in range(600)]


def ask(wire, *arguments):
    return decode(wire.call(*arguments))


def fill(wire, keys=KEYS):
    assert set(wire.pipeline([("SET", key, 1) for key in keys])) == {b"+OK\r\n"}


def scan(wires, *options, between=lambda step: None):
    """Every key of a whole SCAN, with its repeats. The connections take turns."""
    cursor, found = b"0", []
    for step in range(2000):
        cursor, keys = ask(wires[step % len(wires)], "SCAN", cursor, *options)
        assert int(cursor) < 2 ** 53
        found += keys
        if cursor == b"0":
            return found
        between(step)
    raise AssertionError("the SCAN does not end")


def add_strays(shards, servers, count):
    for group, server in enumerate(servers):
        names = (f"stray:{number}" for number in range(count))
        server.client.mset({name: 1 for name in names if shards.group_of(name) != group})


def move(shards, servers, ranges):
    """Copies keys to their new owners, and leaves the old copies behind as strays."""
    for server, own in zip(servers, ranges):
        keys = [key for key in KEYS if any(first <= slot_of(key) <= last for first, last in own)]
        server.client.mset(dict.fromkeys(keys, 1))
    shards.publish([server.address for server in servers], slots=ranges)
    shards.wait_for_epoch()


@pytest.mark.parametrize("protocol, database", [(2, 0), (3, 0), (3, 1)])
def test_scan_and_keys_list_what_one_redis_lists(shards, servers, start_shards, start_redis,
                                                 protocol, database):
    add_strays(shards, servers, 300)
    servers[(shards.group_of("1") + 1) % 3].client.swapdb(0, 1)
    add_strays(shards, servers, 300)
    with shards.connect() as wire, start_shards(servers).connect() as other, \
            Wire(start_redis().port) as plain:
        for each in wire, other, plain:
            each.pipeline([("HELLO", protocol), ("SELECT", database)])
        assert scan([wire]) == []
        assert wire.call("KEYS", "*") == plain.call("KEYS", "*")
        assert wire.call("RANDOMKEY") == plain.call("RANDOMKEY")
        for each in wire, plain:
            fill(each, KEYS + [b"", b"\r\n\0", b"long" * 50000])
            each.pipeline([("SADD", f"set:{number}", 1) for number in range(20)])
        for options in [(), ("COUNT", 1), ("match", "key:1*", "count", 50), ("TYPE", "set"),
                        ("COUNT", 2 ** 63 - 1), ("MATCH", "COUNT")]:
            assert sorted(scan([wire, other], *options)) == sorted(scan([plain], *options))
        for pattern in "*", "key:?", "stray*":
            assert sorted(ask(wire, "KEYS", pattern)) == sorted(ask(plain, "KEYS", pattern))


def test_a_large_list_of_keys_comes_whole(shards, servers):
    for server in servers:
        server.client.execute_command("DEBUG", "POPULATE", 60000)
    with shards.connect() as wire:
        assert sorted(ask(wire, "KEYS", "*")) == sorted(b"key:%d" % each for each in range(60000))


def test_count_bounds_a_reply_and_a_small_keyspace_comes_in_one(shards):
    with shards.connect() as wire:
        assert ask(wire, "SCAN", 0) == [b"0", []]
        keys = [shards.key_on(group).encode() for group in range(3)]
        *_, page, _ = wire.pipeline([("SET", key, 1) for key in keys] +
                                    [("SCAN", 0), ("DEL", keys[2])])
        assert decode(page) == [b"0", keys]
        fill(wire)
        cursor, keys = ask(wire, "SCAN", 0, "COUNT", 20)
        assert cursor != b"0" and 20 <= len(keys) < 40


def test_bad_arguments_get_the_errors_of_redis_and_any_cursor_is_harmless(shards, start_redis):
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for arguments in [("x",), ("-",), (" 1",), ("1 ",), (2 ** 64,), ("x", "COUNT"), ("",),
                          ("\0x",), ("+0",), ("-0",), ("0" * 99,), (0, "COUNT"), (0, "COUNT", 0),
                          (0, "COUNT", -1), (0, "COUNT", "x"), (0, "MATCH"), (0, "nosuch", 1),
                          (12345, "COUNT", 0, "COUNT", 5), (0, "TYPE", "nosuch")]:
            assert wire.call("SCAN", *arguments) == plain.call("SCAN", *arguments), arguments
        fill(wire)
        numbers = random.Random(1)
        for cursor in [-1, 2 ** 64 - 1] + [numbers.getrandbits(bits) for bits in range(1, 65)]:
            following, keys = ask(wire, "SCAN", cursor)
            assert int(following) < 2 ** 53 and set(keys) <= set(KEYS)


def test_scan_misses_nothing_when_a_new_group_takes_slots(shards, servers, start_redis):
    def add_group(step):
        if step == 25:
            move(shards, servers + [start_redis()],
                 [[[2000, 5460], [14000, 16383]], [[7000, 10922]], [[10923, 13999]],
                  [[0, 1999], [5461, 6999]]])
    with shards.connect() as wire:
        fill(wire)
        assert set(scan([wire], between=add_group)) == set(KEYS)
        assert shards.epoch == 2
        assert sorted(scan([wire])) == sorted(KEYS)


def test_scan_ends_although_slots_move_after_every_call(shards, servers):
    numbers = random.Random(1)

    def shuffle(_):
        ranges = [own for [own] in equal_ranges(12)]
        numbers.shuffle(ranges)
        move(shards, servers, [sorted(ranges[group::3]) for group in range(3)])
    with shards.connect() as wire:
        fill(wire)
        assert set(scan([wire], between=shuffle)) == set(KEYS)


def test_scan_repeats_nothing_after_an_epoch_that_moves_no_slot(shards):
    def change_setting(step):
        if step == 25:
            shards.publish(settings={"cross-slot": "strict"})
            shards.wait_for_epoch()
    with shards.connect() as wire:
        fill(wire)
        assert sorted(scan([wire], between=change_setting)) == sorted(KEYS)
        assert shards.epoch == 2


@pytest.mark.parametrize("database", [0, 1])
@pytest.mark.parametrize("is_replaced", [False, True])
def test_scan_misses_nothing_when_another_process_has_the_keys(shards, servers, start_redis,
                                                               database, is_replaced):
    group = shards.group_of("1") if database else 0

    def change_process(step):
        if step != 10:
            return
        if is_replaced:
            successor = start_redis()
            with Wire(servers[group].port) as old, Wire(successor.port) as new:
                old.call("SELECT", database), new.call("SELECT", database)
                fill(new, ask(old, "KEYS", "*"))
            shards.publish(shards.masters[:group] + [successor.address] +
                           shards.masters[group + 1:])
            shards.wait_for_epoch()
        else:
            servers[group].client.save()
            servers[group].process.kill()
            servers[group].start()
        wait_for(lambda: ask(wire, "DBSIZE") == len(KEYS), "the keys to be back")
    with shards.connect() as wire:
        wire.call("SELECT", database)
        fill(wire)
        found = scan([wire], between=change_process)
        assert set(found) == set(KEYS) and len(found) > len(KEYS)


def test_randomkey_favours_no_group_and_gives_no_stray(shards, servers):
    on_group = [[key for key in KEYS if shards.group_of(key) == group] for group in range(3)]
    keys = on_group[0][:90] + on_group[1][:10]
    with shards.connect() as wire:
        fill(wire, keys)
        drawn = collections.Counter(map(decode, wire.pipeline([("RANDOMKEY",)] * 1000)))
        assert set(drawn) <= set(keys) and len(drawn) > 80
        assert 40 < sum(drawn[key] for key in on_group[1]) < 180

        wire.call("FLUSHDB")
        add_strays(shards, servers, 5000)
        assert ask(wire, "RANDOMKEY") is None
        fill(wire, on_group[2][:1])
        assert [ask(wire, "RANDOMKEY") for _ in range(5)] == on_group[2][:1] * 5


def test_a_whole_database_needs_only_its_home(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 1000)
    with shards.connect() as wire:
        wire.call("SELECT", 1)
        fill(wire, [b"a"])
        for group, server in enumerate(servers):
            if group != shards.group_of("1"):
                server.process.kill()
        commands = [("DBSIZE",), ("KEYS", "*"), ("SCAN", 0), ("RANDOMKEY",), ("FLUSHDB", "SYNC"),
                    ("DBSIZE",)]
        replies = [ask(wire, *command) for command in commands]
        assert replies == [1, [b"a"], [b"0", [b"a"]], b"a", b"OK", 0]
        wire.call("SELECT", 0)
        for command in commands:
            assert isinstance(ask(wire, *command), Error), command


def test_swapdb_swaps_sharded_databases_and_refuses_whole_ones(start_shards, servers, start_redis):
    shards = start_shards(servers, settings={"sharded-databases": "0,2"})
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        fill(wire), fill(plain)
        for pair in [(0, 1), (1, 2), (3, 4)]:
            refusal = ask(wire, "SWAPDB", *pair)
            assert isinstance(refusal, Error) and b"sharded-databases" in refusal
        for pair in [(0, 0), (1, 1), (0, 16), (99, 1), (99, 99), (-1, 0), (0, -1), ("x", "y"),
                     (99, "x"), (2 ** 31, 0), (0, "02"), (0, 2)]:
            assert wire.call("SWAPDB", *pair) == plain.call("SWAPDB", *pair), pair
        commands = [("DBSIZE",), ("SELECT", 2), ("DBSIZE",), ("MGET", *KEYS), ("FLUSHDB", "x"),
                    ("FLUSHDB",), ("DBSIZE",)]
        assert wire.pipeline(commands) == plain.pipeline(commands)


def test_odd_answers_from_a_server_become_errors(start_shards, ports):
    info = string("# Server\r\nrun_id:abc\r\n")
    cases = [(("KEYS", "*"), [answer]) for answer in (b":1\r\n", b"*-1\r\n", b"*1\r\n*0\r\n")]
    cases += [(("SCAN", 0), answers) for answers in [
        [b":1\r\n", b"*2\r\n$1\r\n0\r\n*0\r\n"], [b"-ERR no\r\n", b"*0\r\n"], [info, b"*0\r\n"],
        [info, b"*2\r\n$1\r\nx\r\n*0\r\n"], [info, b"*2\r\n*0\r\n*0\r\n"],
        [info, b"*2\r\n$1\r\n0\r\n:1\r\n"], [info, b"*2\r\n$1\r\n0\r\n*1\r\n$-1\r\n"]]]
    cases += [(("RANDOMKEY",), [b":1\r\n"] * 5), (("RANDOMKEY",), [b"*0\r\n"] * 5)]
    with MockServer(ports.take()) as mock:
        shards = start_shards([mock])
        with mock.accept() as server, shards.connect() as wire:
            for command, answers in cases:
                wire.send(encode(*command))
                for _ in answers:
                    server.reply()
                server.send(b"".join(answers))
                assert wire.reply().startswith(b"-ERR"), (command, answers)


@pytest.mark.parametrize("database", [0, 1])
def test_a_transaction_can_list_the_keys_that_it_writes(shards, servers, database):
    def alone(*command):
        return decode(wire.pipeline([("MULTI",), command, ("EXEC",)])[-1])[0]
    add_strays(shards, servers, 100)
    with shards.connect() as wire:
        wire.call("SELECT", database)
        replies = wire.pipeline([("MULTI",), ("RANDOMKEY",), ("SET", "a", 1), ("KEYS", "*"),
                                 ("RANDOMKEY",), ("DEL", "a"), ("EXEC",)])
        assert decode(replies[-1]) == [None, b"OK", [b"a"], b"a", 1]
        fill(wire)
        cursor, found = alone("SCAN", 0, "COUNT", 100)
        for _ in range(20):
            if cursor != b"0":
                cursor, keys = alone("SCAN", cursor, "COUNT", 100)
                found += keys
        assert cursor == b"0" and sorted(found) == sorted(KEYS)


def test_a_transaction_with_a_refused_swap_runs_nothing(shards):
    with shards.connect() as wire:
        replies = wire.pipeline([("MULTI",), ("SET", "a", 1), ("SWAPDB", 0, 1), ("EXEC",)])
        assert b"sharded-databases" in replies[2] and replies[3].startswith(b"-EXECABORT")
        replies = wire.pipeline([("MULTI",), ("GET", "a"), ("SWAPDB", 0, 99), ("EXEC",)])
        assert decode(replies[3]) == [None, b"ERR DB index is out of range"]
