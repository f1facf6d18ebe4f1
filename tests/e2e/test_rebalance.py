"""keyway rebalance, on real servers. tests/unit/test_plans.c has the planner's own properties."""
import contextlib
import json
import os
import threading

from support.wire import slot_of

TRIO = ("--groups", 3, "--replicas", 0)


def plan(cluster, *options):
    return json.loads(cluster.run("rebalance", "--dry-run", "--json", *options).stdout)


def loads(planned, when):
    return [group[when] for group in planned["groups"]]


def keys_in(first, last, count):
    names = (f"key:{number}" for number in range(10 ** 6))
    chosen = (name for name in names if first <= slot_of(name) <= last)
    return [next(chosen) for _ in range(count)]


def test_by_slots_follows_the_weights(cluster):
    cluster.up(*TRIO)
    cluster.client().mset({f"key:{number}": number for number in range(3000)})
    assert "Nothing to move" in cluster.run("rebalance").stdout
    cluster.run("group", "weight", 2, 2)
    assert "WEIGHT" in cluster.run("status").stdout
    epoch = cluster.status()["epoch"]
    assert "dry run" in cluster.run("rebalance", "--dry-run").stdout
    assert plan(cluster)["moves"] == [{"from": 1, "to": 2, "slots": [[4096, 5460]]},
                                      {"from": 3, "to": 2, "slots": [[10923, 12287]]}]
    assert cluster.status()["epoch"] == epoch

    assert "Moved 2730 slots" in cluster.run("rebalance").stdout
    assert cluster.slots() == {1: [[0, 4095]], 2: [[4096, 12287]], 3: [[12288, 16383]]}
    assert plan(cluster)["moves"] == []
    cluster.run("group", "weight", 1, 0)
    cluster.run("rebalance", "--by", "slots")
    counts = [cluster.server(index).dbsize() for index in range(3)]
    assert counts[0] == 0 and sum(counts) == 3000

    cluster.run("group", "weight", 2, 0)
    assert "none can take the slots" in cluster.refusal("group", "remove", 3)
    cluster.run("group", "weight", 3, 0)
    assert "every group has the weight 0" in cluster.refusal("rebalance")


def test_by_memory_sees_a_huge_key_and_a_whole_database(cluster):
    cluster.up(*TRIO)
    assert plan(cluster, "--by", "memory")["moves"] == []
    client = cluster.client()
    client.mset({key: os.urandom(900) for key in keys_in(0, 5460, 4000)})
    client.set("{b}huge", os.urandom(5 << 20))
    # The home slot of database 3 is 1584, which is group 1's as well.
    cluster.client(db=3).mset({f"job:{number}": os.urandom(900) for number in range(4000)})

    planned = plan(cluster, "--by", "memory")
    assert loads(planned, "before")[0] > 12 << 20 and loads(planned, "before")[1:] == [0, 0]
    assert not planned["estimated"]
    cluster.run("rebalance", "--by", "memory")
    holder, = [index for index in range(3) if cluster.server(index).exists("{b}huge")]
    assert cluster.server(holder).info("keyspace").keys() == {"db0"}
    assert cluster.server(holder).dbsize() < 100
    again = plan(cluster, "--by", "memory")
    assert again["moves"] == [] and min(loads(again, "before")) > 3 << 20
    assert client.dbsize() == 4001 and cluster.client(db=3).dbsize() == 4000

    cluster.kill_server(1)
    assert "master of group 2" in cluster.refusal("rebalance", "--by", "memory")


@contextlib.contextmanager
def traffic(cluster, keys, hot_key):
    """As many commands on one key as on all the others, and some that MONITOR shows at length."""
    def run():
        client = cluster.client()
        while not stop.is_set():
            batch = client.pipeline(transaction=False)
            for key in keys:
                batch.get(key).incr(hot_key)
            batch.set(keys[0], b'"\xff' * 20000).execute()
    stop = threading.Event()
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_by_ops_parts_a_hot_slot_from_the_rest(cluster):
    cluster.up("--groups", 2, "--replicas", 0)
    assert "too little traffic" in cluster.refusal("rebalance", "--by", "ops")
    keys = keys_in(4000, 8191, 200)
    with traffic(cluster, keys, "{b}hot"):
        planned = json.loads(cluster.run("rebalance", "--by", "ops", "--json").stdout)
    assert loads(planned, "before")[0] > 0 == loads(planned, "before")[1]
    assert min(loads(planned, "after")) > 0.7 * max(loads(planned, "after"))
    (first, last), = planned["moves"][0]["slots"]
    assert 4000 <= first < 4500 and last == 8191
    assert cluster.server(0).exists("{b}hot")
    assert not any("O" in client["flags"] for client in cluster.server(0).client_list())
