"""Moves in native mode: atomic ones between Keyway nodes, and key by key with stock nodes."""
import pytest

from support.move_rig import LONG
from support.native import ClusterWriters, NativeRig, keys_in, owner_of
from support.waiting import wait_for
from support.wire import Error, decode, encode, slot_of

HOME = slot_of("1")  # of database 1, in the second of three groups


def fill(rig, keys):
    with rig.client() as client:
        assert {client.call("SET", key, key, "EX", 3600) for key in keys} == {b"OK"}


def assert_has(rig, keys):
    with rig.client() as client:
        assert [client.call("GET", key) for key in keys] == [key.encode() for key in keys]
        assert 0 < client.call("TTL", keys[0]) <= 3600


def test_an_atomic_move_shows_cluster_clients_only_moved(processes, ports):
    rig = NativeRig(processes, ports, "kkk", "k")
    source, target, _, replica = rig.nodes
    keys, [queue] = keys_in(0, 999, 200), keys_in(0, 999, 1, "queue")
    fill(rig, keys)
    own = target.key("own")
    target.do("SET", own, 1)
    target.do("CONFIG", "SET", "notify-keyspace-events", "EA")

    with target.wire() as listener:
        listener.call("PSUBSCRIBE", "__keyevent@0__:*")
        rig.stall_move("0-999", 2)
        wait_for(lambda: target.server.dbsize() > 1, "copies on the target")
        assert target.do("KEYS", "*") == [own.encode()]
        assert target.do("SCAN", 0, "COUNT", 10000) == [b"0", [own.encode()]]
        assert {target.do("RANDOMKEY") for _ in range(10)} == {own.encode()}
        target.do("INCR", own)
        assert decode(listener.reply())[2:] == [b"__keyevent@0__:incrby", own.encode()]
    rig.keyway("slots", "cancel")
    assert rig.await_moves()["outcome"] == "cancelled"
    assert target.server.keys() == [own.encode()]

    with ClusterWriters(rig.node_ports()) as writers, source.wire() as blocked:
        blocked.send(encode("BLPOP", queue, 0))
        rig.keyway("slots", "move", "0-999", "--to", 2)
        assert blocked.reply() == f"-MOVED {slot_of(queue)} {target.address}\r\n".encode()

        # A group that is emptied stays one, can fail over, and takes slots again.
        rig.keyway("slots", "move", "0-5460", "--to", 3)
        assert rig.slots()[1] == [] and source.is_master() and replica.follows(source)
        rig.keyway("failover", 1)
        assert rig.members(0) == [replica, source] and source.follows(replica)
        rig.keyway("rebalance")
        writers.wait_for_rounds()
    assert not writers.errors and set(writers.redirects) == {"MOVED"}
    assert {sum(last + 1 - first for first, last in ranges)
            for ranges in rig.slots().values()} == {5461, 5462}
    rig.check_writers(writers)
    rig.check_placement()
    assert_has(rig, keys)


@pytest.mark.parametrize("masters", ["skk", "kss", "sss"] if LONG else ["sks"])
def test_slots_go_key_by_key_where_there_is_a_stock_node(processes, ports, masters):
    rig = NativeRig(processes, ports, masters)
    first, second, _ = rig.nodes
    keys = [f"{{{tag}}}{number}" for tag in keys_in(0, 19, 2) for number in range(250)]
    fill(rig, keys)
    first.do("FUNCTION", "LOAD", "#!lua name=one\nredis.register_function('one', "
             "function() return 1 end)")
    with ClusterWriters(rig.node_ports(), 0, 19) as writers:
        # A cancelled move finishes its open slot, and keeps those that have gone.
        rig.stall_move("0-19", 2)
        rig.keyway("slots", "cancel")
        rig.await_moves()
        gone = rig.slots()[2][0]
        assert gone[0] == 0 and gone[1] < 19
        rig.check_placement()

        rig.stall_move("0-19", 2)
        rig.dashboard.process.kill()
        assert "->-" in " ".join(first.myself().slots)
        rig.start_dashboard()
        assert rig.await_moves()["outcome"] == "done"
        assert rig.slots()[2][0] == [0, 19] and second.do("FCALL", "one", 0) == 1
        rig.keyway("slots", "move", "0-19", "--to", 1)
        writers.wait_for_rounds()
    assert not writers.errors
    rig.check_writers(writers)
    rig.check_placement()
    assert_has(rig, keys)


def test_a_whole_database_never_reaches_a_stock_node(processes, ports, start_redis):
    rig = NativeRig(processes, ports, "kks", "ss", proxies=1)
    _, home, stock, _, replica = rig.nodes
    with rig.proxy() as wire:
        assert b"stock" in wire.call("SELECT", 1)
    rig.keyway("server", "remove", replica.address)
    rig.wait_until_settled()
    with rig.proxy() as wire:
        wait_for(lambda: wire.call("SELECT", 1) == b"+OK\r\n", "the proxy to see the replica gone")
        assert wire.call("SET", "job", 1) == b"+OK\r\n"

    for group in (3, 1):
        said = rig.refusal("slots", "move", f"{HOME - 1}-{HOME}", "--to", group)
        assert f"slot {HOME} is the home of database 1" in said and "Leave that slot out" in said
    said = rig.refusal("server", "add", 2, replica.address)
    assert "group 2 has keys in database 1" in said and f"slot {HOME}" in said
    assert len(replica.table()) == 1 and owner_of(stock, HOME - 1) == home.id

    # Nor does it get there behind the dashboard's back.
    replica.meet(home)
    wait_for(lambda: home.id in replica.table() and replica.id in home.table(), "the handshake")
    replica.do("CLUSTER", "REPLICATE", home.id)
    replica.process.wait_for_log("A stock node has only database 0")
    assert replica.do("DBSIZE") == 0
    wait_for(lambda: replica in rig.members(1), "the mirror")
    rig.keyway("server", "remove", replica.address)

    plain = start_redis()
    plain.client.mset({f"imported:{number}": number for number in range(100)})
    plain.client.rpush(stock.key("long"), *range(50000))
    rig.keyway("import", f"redis://{plain.address}")
    imported = [key for node in rig.nodes[:3] for key in node.do("KEYS", "*")]
    assert sorted(imported) == sorted(plain.client.keys())

    stock.do("CONFIG", "SET", "maxmemory", 1)
    home.do("SET", keys_in(HOME - 1, HOME - 1, 1)[0], "x")
    assert "maxmemory" in rig.refusal("slots", "move", HOME - 1, "--to", 3)
    stock.do("CONFIG", "SET", "maxmemory", 0)
    rig.keyway("slots", "move", HOME - 1, "--to", 3)
    rig.check_placement()
    assert home.server.info("keyspace")["db1"]["keys"] == 1
    assert not isinstance(stock.call("GET", keys_in(HOME - 1, HOME - 1, 1)[0]), Error)
