"""The servers' reports on themselves as one, the probes for a cluster, and remedies."""
import contextlib

import pytest

from support.mock_server import MockServer
from support.wire import Error, Wire, decode, encode, string


def ask(wire, *arguments):
    return decode(wire.call(*arguments))


def as_map(value):
    return value if isinstance(value, dict) else dict(zip(value[::2], value[1::2]))


def shape(value):
    if isinstance(value, (list, dict)):
        return type(value), [(name, shape(item)) for name, item in as_map(value).items()]
    return type(value)


def resp(value):
    if isinstance(value, list):
        return b"*%d\r\n" % len(value) + b"".join(map(resp, value))
    if isinstance(value, Error):
        return b"-%b\r\n" % value
    if value is None:
        return b"$-1\r\n"
    return b":%d\r\n" % value if isinstance(value, int) else string(value)


@pytest.fixture
def merged(start_shards, ports):
    """What the proxy makes of the answers of two groups to a command."""
    with contextlib.ExitStack() as stack:
        mocks = [stack.enter_context(MockServer(ports.take())) for _ in range(2)]
        shards = start_shards(mocks)
        servers = [stack.enter_context(mock.accept()) for mock in mocks]
        wire = stack.enter_context(shards.connect())

        def merge(command, *answers):
            wire.send(encode(*command.split()))
            for server, answer in zip(servers, answers):
                assert server.reply() == encode(*command.split())
                server.send(resp(answer))
            return decode(wire.reply())
        yield merge


@pytest.mark.parametrize("protocol", [2, 3])
def test_idle_servers_report_as_one_redis_does(shards, start_redis, protocol):
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in wire, plain:
            each.pipeline([("HELLO", protocol), ("SLOWLOG", "RESET")])
        probes = [name.decode().split("|") + ["1"] * (abs(arity) - 2) for name, arity, *_
                  in ask(plain, "COMMAND", "INFO", "cluster")[0][-1]]
        assert len(probes) > 20
        for command in probes + [line.split() for line in [
                "ASKING", "READONLY", "READWRITE", "CLUSTER", "CLUSTER nosuch", "CLUSTER KEYSLOT",
                "ROLE", "SLOWLOG GET 0", "SLOWLOG GET -2", "SLOWLOG GET x", "SLOWLOG GET 1 2",
                "SLOWLOG RESET", "LATENCY LATEST", "LATENCY HISTORY x", "LATENCY GRAPH x",
                "LATENCY DOCTOR", "LATENCY HISTOGRAM get", "MEMORY DOCTOR"]]:
            assert wire.call(*command) == plain.call(*command), command
        assert wire.call("MEMORY", "MALLOC-STATS")[:1] == plain.call("MEMORY", "MALLOC-STATS")[:1]
        assert ask(wire, "MEMORY", "MALLOC-STATS").startswith(b"# Group 1\n___ Begin")


def test_the_slow_log_holds_every_groups_entries(shards, servers):
    keys = [shards.key_on(group).encode() for group in range(3)]
    with shards.connect() as wire:
        wire.pipeline([("GET", key) for key in keys])
        for server in servers:
            server.client.config_set("slowlog-log-slower-than", 0)
        wire.pipeline([("GET", key) for key in keys] * 5)
        for server in servers:
            server.client.config_set("slowlog-log-slower-than", -1)
        entries = ask(wire, "SLOWLOG", "GET", -1)
        assert len({entry[0] for entry in entries}) == len(entries) == ask(wire, "SLOWLOG", "LEN")
        assert sorted(entry[3][1] for entry in entries if entry[3][0] == b"GET") == sorted(keys * 5)
        assert ask(wire, "SLOWLOG", "GET") == entries[:10]
        assert ask(wire, "SLOWLOG", "RESET") == b"OK"
        assert [server.client.slowlog_len() for server in servers] == [0, 0, 0]


def test_slow_logs_are_merged_newest_first_and_an_id_ends_in_its_group(merged):
    logs = [[7, 30, 1, [b"a"]], [6, 10, 2, [b"b"]]], [[7, 40, 3, [b"c"]], [6, 20, 4, [b"d"]]]
    assert merged("SLOWLOG GET 3", *logs) == [
        [7002, 40, 3, [b"c"]], [7001, 30, 1, [b"a"]], [6002, 20, 4, [b"d"]]]


@pytest.mark.parametrize("protocol", [2, 3])
def test_memory_stats_have_the_shape_of_one_redis_and_count_every_key(shards, start_redis,
                                                                      protocol):
    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in wire, plain:
            each.call("HELLO", protocol)
            for database in range(12):
                each.pipeline([("SELECT", database), ("MSET", "a", 1, "b", 1, "c", 1)])
        stats = ask(wire, "MEMORY", "STATS")
        assert shape(stats) == shape(ask(plain, "MEMORY", "STATS"))
        assert as_map(stats)[b"keys.count"] == 36


def test_memory_ratios_are_those_of_the_sums(merged, start_redis):
    with Wire(start_redis().port) as plain:
        plain.call("DEBUG", "POPULATE", 1000)
        stats = ask(plain, "MEMORY", "STATS")
    blank = [item if index % 2 == 0 else {int: 0, bytes: b"1", list: []}[type(item)]
             for index, item in enumerate(stats)]
    doubled, single = (as_map(merged("MEMORY STATS", other, stats)) for other in (stats, blank))
    for name, value in as_map(stats).items():
        if isinstance(value, bytes) or name == b"keys.bytes-per-key":
            assert float(doubled[name]) == pytest.approx(float(value), rel=1e-5), name
            assert float(single[name]) == pytest.approx(float(value), rel=1e-5), name
        elif isinstance(value, list):
            assert as_map(doubled[name]) == {key: 2 * size for key, size in as_map(value).items()}
        else:
            assert (single[name], doubled[name]) == (value, 2 * value), name


def test_latency_reports_and_lastsave_are_merged(merged):
    assert merged("LASTSAVE", 20, 10) == merged("LASTSAVE", 10, 20) == 10
    assert merged("LATENCY LATEST", [[b"command", 10, 9, 90]],
                  [[b"command", 20, 5, 6], [b"fork", 1, 2, 3]]) == [
        [b"command", 20, 5, 90], [b"fork", 1, 2, 3]]
    assert merged("LATENCY HISTORY command", [[1, 5], [3, 9]], [[2, 6], [3, 7]]) == [
        [1, 5], [2, 6], [3, 9]]
    samples = [[time, 1] for time in range(200)]
    assert merged("LATENCY HISTORY command", samples[::2], samples[1::2]) == samples[-160:]

    def histogram(*buckets):
        return [b"calls", buckets[-1], b"histogram_usec", list(buckets)]
    assert merged("LATENCY HISTOGRAM", [b"get", histogram(1, 2, 8, 5)],
                  [b"get", histogram(4, 1, 8, 3), b"set", histogram(2, 1)]) == [
        b"get", histogram(1, 2, 4, 3, 8, 8), b"set", histogram(2, 1)]

    none = Error(b"ERR No samples available for event 'x'")
    assert merged("LATENCY GRAPH x", none, b"graph\n") == b"# Group 2\ngraph\n"
    assert merged("LATENCY DOCTOR", b"a\n", b"b\n") == b"# Group 1\na\n\n# Group 2\nb\n"


def test_odd_answers_do_no_harm_and_an_error_is_passed_on(merged):
    most = 2 ** 63 - 1
    oddities = [None, most, b"", [], [None], [[]], [None, None], [most, most], [[most] * 4] * 2,
                [b"db.0", 1], [b"db.0", [None, []]], [[b"event"]], [b"get", None],
                [b"keys.bytes-per-key", 1, b"total.allocated", most, b"keys.count", 1],
                [b"get", [b"calls", most, b"histogram_usec", [1, most, 2, -most]]]]
    for command in ["SLOWLOG GET", "MEMORY STATS", "MEMORY DOCTOR", "LATENCY LATEST", "LASTSAVE",
                    "LATENCY HISTORY x", "LATENCY HISTOGRAM", "LATENCY GRAPH x"]:
        for first, second in zip(oddities * 2, oddities + oddities[::-1]):
            merged(command, first, second)
        assert merged(command, Error(b"BUSY now"), []) == b"BUSY now"
        assert isinstance(merged(command, None, None), Error)


def test_each_refusal_names_its_own_remedy(shards):
    remedies = {
        "BGSAVE": "redis.conf", "SAVE": "redis.conf", "REPLICAOF no one": "topology",
        "SYNC": "replicate from", "ACL LIST": "password", "MIGRATE 127.0.0.1 0 a 0 1": "RESTORE",
        "SCRIPT DEBUG yes": "--ldb", "MODULE UNLOAD x": "loadmodule", "SHUTDOWN": "keyway down",
        "CONFIG REWRITE": "redis.conf", "DEBUG JMAP": "keyway status"}
    with shards.connect() as wire:
        for command, remedy in remedies.items():
            refusal = ask(wire, *command.split()).decode()
            assert refusal.startswith("ERR the proxy does not support " + command.split()[0])
            assert remedy in refusal
        assert ask(wire, "DBSIZE") == 0
