"""Real clients, unmodified, do their usual work on a database sharded over three groups: in
proxied mode, in native mode, and on a stock cluster."""
import csv
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

import clients
from clients.staging import lasting_stages, staged_front, staged_servers  # noqa: F401
from support.waiting import wait_for

KEYS = [f"key:{number}" for number in range(300)]
BENCHMARK_SUITE = ["PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "LPUSH", "RPUSH", "LPOP",
                   "RPOP", "SADD", "HSET", "SPOP", "ZADD", "ZPOPMIN", "LPUSH", "LRANGE_100",
                   "LRANGE_300", "LRANGE_500", "LRANGE_600", "MSET"]


@pytest.fixture(params=["proxied", "native", "stock"])
def kind(request):
    return request.param


@pytest.fixture
def url(shards):
    return f"redis://127.0.0.1:{shards.port}"


@pytest.fixture
def client(url):
    with redis.Redis.from_url(url) as connected:
        yield connected


@pytest.fixture
def cli(url):
    def run(*arguments, **options):
        result = clients.run(url, "redis-cli", "-u", url, *arguments, **options)
        assert result.stderr == ""
        return result.stdout
    return run


def every_group_has_keys(servers):
    return all(server.client.dbsize() for server in servers)


def test_redis_cli_pipes_data_in_and_scans_it(cli, servers):
    commands = "".join(f"*3\r\n$3\r\nSET\r\n${len(key)}\r\n{key}\r\n$1\r\nx\r\n" for key in KEYS)
    assert cli("--pipe", stdin=commands).endswith("errors: 0, replies: 300\n")
    assert every_group_has_keys(servers)
    assert set(cli("--scan").split()) == set(KEYS)
    assert set(cli("--scan", "--pattern", "key:1?").split()) == set(KEYS[10:20])


def test_redis_cli_finds_the_biggest_keys_of_all_groups(cli, client, shards):
    string, items, fields = (shards.key_on(group, "big") for group in range(3))
    client.mset({**dict.fromkeys(KEYS, "x"), string: "x" * 5000})
    client.rpush(items, *range(70))
    client.hset(fields, mapping=dict.fromkeys(range(9), "x"))
    summary = cli("--bigkeys").partition("summary")[2]
    assert "Sampled 303 keys" in summary
    assert set(re.findall(r"""Biggest +(\w+) found '"(.*)"' has (\d+)""", summary)) == {
        ("string", string, "5000"), ("list", items, "70"), ("hash", fields, "9")}
    assert f"""string found '"{string}"'""" in cli("--memkeys").partition("summary")[2]


def test_redis_cli_shows_resp3_types(cli):
    session = ["HSET user name Ada", "HGETALL user", "ZADD scores 1.5 a", "ZSCORE scores a",
               "SADD left x", "SUNION left right", "MGET absent missing"]
    assert cli("-3", "--no-raw", stdin="\n".join(session)).splitlines() == [
        "(integer) 1", '1# "name" => "Ada"', "(integer) 1", "(double) 1.5",
        "(integer) 1", '1~ "x"', "1) (nil)", "2) (nil)"]


@pytest.mark.parametrize("options", [[], ["-r", 1000, "-P", 4]], ids=["default", "random keys"])
def test_redis_benchmark_runs_its_whole_suite(url, client, options):
    result = clients.run(url, "redis-benchmark", "-u", url, "-n", 600, "--csv", *options)
    # It only warns when it cannot read the server's settings.
    assert result.stderr == ""
    rows = csv.DictReader(result.stdout.splitlines())
    assert [row["test"].split()[0] for row in rows] == BENCHMARK_SUITE
    assert sum(map(int, client.mget(client.keys("counter:*")))) == 600
    assert client.llen("mylist") == 600


def test_redis_py_runs_its_default_pipeline_over_many_slots(client, servers):
    pipeline = client.pipeline()
    for number, key in enumerate(KEYS):
        pipeline.set(key, number).incr(key)
    *replies, values, deleted = pipeline.mget(KEYS).delete(*KEYS[:100]).execute()
    assert replies == [reply for number in range(300) for reply in (True, number + 1)]
    assert values == [b"%d" % (number + 1) for number in range(300)]
    assert (deleted, client.dbsize()) == (100, 200)
    assert every_group_has_keys(servers)


def test_redis_py_retries_a_watched_transaction(client, shards):
    balance, history = shards.key_on(2, "balance"), shards.key_on(0, "history")
    client.set(balance, 10)
    seen = []

    def double(pipeline):
        seen.append(int(pipeline.get(balance)))
        if len(seen) == 1:
            client.incr(balance)
        pipeline.multi()
        pipeline.rpush(history, seen[-1]).set(balance, seen[-1] * 2)

    assert client.transaction(double, balance) == [1, True]
    assert seen == [10, 11]
    assert (client.get(balance), client.lrange(history, 0, -1)) == (b"22", [b"11"])


def test_redis_py_locks_exclude_each_other(client, shards):
    for group in range(3):
        name = shards.key_on(group, "lock")
        with client.lock(name, timeout=100) as lock:
            assert not client.lock(name).acquire(blocking=False)
            assert lock.extend(1000) and client.ttl(name) > 100
            assert lock.reacquire() and client.ttl(name) <= 100
        assert not lock.locked()

    def count(_):
        with client.lock("lock", sleep=0.001):
            client.set("count", int(client.get("count") or 0) + 1)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count, range(40)))
    assert client.get("count") == b"40"


def test_redis_py_iterates_over_all_keys(client):
    client.mset(dict.fromkeys(KEYS, 1))
    client.sadd("members", *KEYS)
    expected = {key.encode() for key in KEYS}
    assert set(client.scan_iter()) == expected | {b"members"}
    assert set(client.scan_iter(match="key:*", count=1000)) == expected
    assert set(client.scan_iter(_type="set")) == {b"members"}
    assert set(client.sscan_iter("members")) == expected


def test_redis_py_subscribes_and_publishes(client):
    channels = [b"news:%d" % number for number in range(10)]
    with client.pubsub() as subscriber:
        def receive(count):
            messages = [wait_for(subscriber.get_message, "a message") for _ in range(count)]
            return [(message["type"], message["channel"], message["data"]) for message in messages]

        subscriber.subscribe(*channels)
        subscriber.psubscribe("news:*")
        assert [count for _, _, count in receive(11)] == list(range(1, 12))
        assert sorted(client.pubsub_channels()) == channels
        assert [client.publish(channel, "hello") for channel in channels] == [2] * 10
        assert sorted(receive(20)) == [(kind, channel, b"hello")
                                       for kind in ("message", "pmessage") for channel in channels]
        subscriber.unsubscribe()
        subscriber.punsubscribe()
        assert [count for _, _, count in receive(11)] == list(range(10, -1, -1))
        assert not subscriber.subscribed


def test_redis_py_runs_a_registered_script_on_any_key(client):
    add = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    assert [add([key], [5]) for key in KEYS[:20]] == [5] * 20
    # A pipeline asks whether its scripts exist, and loads those that do not.
    client.script_flush()
    pipeline = client.pipeline()
    for key in KEYS[:20]:
        add([key], [5], pipeline)
    assert pipeline.execute() == [10] * 20


@pytest.mark.parametrize("program, options, checks", [
    ("use_ioredis.js", {}, 9), ("use_ioredis.js", {"protocol": 2}, 9),
    ("use_node_redis.js", {}, 11), ("use_node_redis.js", {"RESP": 2}, 10),
], ids=["ioredis", "ioredis with RESP2", "node-redis", "node-redis with RESP2"])
def test_a_node_client_does_its_usual_work(url, servers, program, options, checks):
    """Both speak RESP3 by default. RESP2 is what their earlier versions speak."""
    assert clients.run_node(url, program, json.dumps(options)) == checks
    assert every_group_has_keys(servers)
