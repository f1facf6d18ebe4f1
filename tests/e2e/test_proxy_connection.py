"""HELLO, RESET, CLIENT REPLY and databases."""
import pytest

from support.reference import OK, assert_same_replies, assert_same_transcript, split
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string


def hello(wire, *arguments):
    """The reply, without the id, which differs between servers."""
    reply = wire.call("HELLO", *arguments)
    number = decode(wire.call("CLIENT", "ID")) if reply[:1] != b"-" else 0
    return reply.replace(b"id\r\n:%d\r\n" % number, b"id\r\n")


def test_hello_goes_to_resp3_and_back_as_on_redis(start_shards, servers, start_redis):
    shards = start_shards(servers, settings={"password": "sesame"})
    with shards.connect() as ours, Wire(start_redis("--requirepass", "sesame").port) as theirs:
        for arguments in split("3; 3 AUTH default wrong; 3 AUTH bob sesame; 3 AUTH default; x; 4; "
                               "3 SETNAME; 3 SETNAME é; 3 SETNAME early; 2 nonsense; "
                               "3 AUTH default sesame SETNAME one; ; 2; ; 3 setname two"):
            assert hello(ours, *arguments) == hello(theirs, *arguments), arguments
            for command in split("CLIENT GETNAME; HGETALL none; MGET a b c; ZSCORE z a; EXEC"):
                assert ours.call(*command) == theirs.call(*command), (arguments, command)


def test_hello_is_answered_while_every_server_is_down(start_shards, servers):
    shards = start_shards(servers, "--server-timeout-ms", 100)
    for server in servers:
        server.process.kill()
    with shards.connect() as wire:
        assert decode(wire.call("HELLO", 3))[b"proto"] == 3


def test_a_clients_commands_keep_their_order_across_protocols_and_databases(shards):
    commands = []
    for number in range(150):
        commands += [("HELLO", 2 + number % 2), ("SELECT", number % 3), ("INCR", "counter")]
    with shards.connect() as wire:
        assert [decode(reply) for reply in wire.pipeline(commands)[2::3]] == [
            number // 3 + 1 for number in range(150)]


def test_client_reply_silences_what_redis_silences(shards, start_redis):
    assert_same_transcript(shards, start_redis(), split(
        "CLIENT REPLY OFF; INCR a; NOSUCH; MGET a b c; CLIENT REPLY x; CLIENT REPLY SKIP; PING; "
        "SUBSCRIBE c; PING; UNSUBSCRIBE; MULTI; INCR a; INCR b; EXEC; BLPOP none 0.01; "
        "EVAL error() 0; CLIENT REPLY ON; GET a; CLIENT REPLY SKIP; CLIENT REPLY SKIP; INCR a; "
        "INCR a; CLIENT REPLY SKIP; NOSUCH; PING; CLIENT REPLY SKIP; CLIENT REPLY ON; PING; "
        "CLIENT REPLY OFF; RESET; CLIENT REPLY SKIP; RESET; CLIENT REPLY x"))


def test_reset_leaves_every_mode(shards, start_redis):
    assert_same_transcript(shards, start_redis(), split(
        "SET a 0; SELECT 1; CLIENT SETNAME n; WATCH a; SET a 1; MULTI; INCR a; RESET; GET a; "
        "CLIENT GETNAME; EXEC; MULTI; INCR a; EXEC; CLIENT TRACKING ON; SUBSCRIBE c; RESET; "
        "PUBLISH c m; CLIENT TRACKINGINFO"))


def test_all_of_redis_works_in_a_whole_database(shards, servers, start_redis):
    script = "for i = 1, 50 do redis.call('rpush', 'made:' .. i, i) end return 1"
    assert_same_replies(shards, start_redis(), [("SELECT", 1), ("EVAL", script, 0)] + split(
        "BRPOP none made:7 made:8 0; LMOVE made:1 made:2 LEFT LEFT; MSETNX x 1 y 2; WATCH x y; "
        "MULTI; RENAME x z; SORT made:2 BY w* GET made:*; EXEC; DBSIZE; SELECT 0; DBSIZE"))
    assert [bool(server.client.info("keyspace")) for server in servers] == [
        group == shards.group_of("1") for group in range(3)]


@pytest.mark.parametrize("databases", [4, 40])
def test_there_are_as_many_databases_as_the_servers_have(start_shards, start_redis, databases):
    *servers, reference = [start_redis("--databases", databases) for _ in range(3)]
    assert_same_replies(start_shards(servers), reference, [
        command for number in (databases, databases - 1, databases, 2, -1, "x", 2**31, 0)
        for command in (("SELECT", number), ("INCR", "visits"))])


def test_a_server_that_is_away_sends_nothing_to_the_wrong_database(start_shards, start_redis):
    server = start_redis()
    shards = start_shards([server], "--server-timeout-ms", 200)
    server.process.kill()
    with shards.connect() as wire, shards.connect() as doubtful:
        assert wire.call("SELECT", 1) == OK
        doubtful.send(encode("SELECT", 99) + encode("FLUSHDB"))
        assert doubtful.rest().count(b"\r\n") == 1
        server.start()
        shards.wait_until_serving(wire)
        assert wire.call("SET", "a", 1) == OK
    with Wire(server.port) as direct:
        assert direct.pipeline(split("DBSIZE; SELECT 1; GET a")) == [b":0\r\n", OK, string(1)]


@pytest.mark.parametrize("script", [
    "PING; RENAME a b; RENAME b a; RENAME a b; RENAME b a; INCR done",
    "PING; SCAN 0; SCAN 0; SCAN 0; WAIT 0 0; HELLO 3; INCR done", "GET a;" * 2000 + "INCR done"],
    ids=["renames", "scans", "long"])
def test_what_a_client_sent_before_it_closed_is_run(shards, script):
    with shards.connect() as wire:
        wire.call("SET", "a", 1)
        for count in range(1, 11):
            with shards.connect() as hasty:
                hasty.send(b"".join(encode(*command) for command in split(script)))
            wait_for(lambda: wire.call("GET", "done") == string(count), "the last command")
