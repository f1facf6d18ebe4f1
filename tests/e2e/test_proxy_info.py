"""INFO through the proxy reads as one Redis's, and adds up to the servers'."""
import contextlib
import re

import pytest
import redis

from support.mock_server import MockServer
from support.waiting import wait_for
from support.wire import Wire, decode, encode, string


def sections_of(reply):
    """{title: {name: value}}, in order. It insists on Redis's layout."""
    text = decode(reply).decode()
    assert re.fullmatch(r"(# \w+\r\n(.+:.*\r\n)*(\r\n(?=#)|\Z))*", text), text
    blocks = [block.splitlines() for block in text.split("\r\n\r\n") if block]
    return {lines[0][2:]: dict(line.split(":", 1) for line in lines[1:]) for lines in blocks}


def info(wire, *sections):
    return {name: value for fields in sections_of(wire.call("INFO", *sections)).values()
            for name, value in fields.items()}


@pytest.mark.parametrize("protocol", [2, 3])
def test_sections_and_fields_are_redis_s_in_its_order(shards, start_redis, protocol):
    def outline(wire, arguments):
        reply = wire.call("INFO", *arguments.split())
        by_use = re.compile("cmdstat_|errorstat_|latency_percentiles_")
        return reply[:1], [(title, [name for name in fields if not by_use.match(name)])
                           for title, fields in sections_of(reply).items()]

    with shards.connect() as wire, Wire(start_redis().port) as plain:
        for each in (wire, plain):
            each.pipeline([("HELLO", protocol), ("SET", "a", 1), ("SELECT", 10), ("SET", "a", 1),
                           ("SELECT", 2), ("SET", "a", 1), ("SELECT", 3), ("SET", "a", 1)])
        for arguments in ["", "default", "ALL", "Everything", "default commandstats"]:
            kind, sections = outline(wire, arguments)
            assert sections.pop()[0] == "Keyway"
            assert (kind, sections) == outline(plain, arguments)
        for arguments in ["Memory", "keyspace SERVER server", "nosuch", "nosuch cpu", "modules"]:
            assert outline(wire, arguments) == outline(plain, arguments)
        assert [title for title, _ in outline(wire, "KEYWAY cpu")[1]] == ["CPU", "Keyway"]
        assert [title for title, _ in outline(wire, "keyway")[1]] == ["Keyway"]


def test_a_library_reads_one_master_with_all_the_keys(servers, shards, start_redis):
    start_redis("--replicaof", "127.0.0.1", servers[0].port)
    wait_for(lambda: "slave0" in servers[0].client.info(), "the replica")
    client = redis.Redis(port=shards.port, host="127.0.0.1")
    for number in range(60):
        client.set(f"key{number}", 1, ex=1000 if number < 20 else None)
        client.get(f"key{number}")
    report = client.info("all")
    assert "slave0" not in report
    assert (report["db0"]["keys"], report["db0"]["expires"]) == (60, 20)
    assert report["cmdstat_set"]["calls"] == report["keyspace_hits"] == 60
    expected = {"redis_version": servers[0].client.info()["redis_version"], "role": "master",
                "redis_mode": "standalone", "connected_slaves": 0, "cluster_enabled": 0,
                "loading": 0, "maxmemory_policy": "noeviction", "tcp_port": shards.port}
    assert {name: report[name] for name in expected} == expected


def test_the_process_and_the_clients_are_the_proxy_s(servers, start_shards):
    shards = start_shards(servers, "--threads", 3, "--max-clients", 5)
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(shards.connect())]
        wait_for(lambda: info(wires[0])["connected_clients"] == "1", "the start-up probe to go")
        wires[0].call("CONFIG", "RESETSTAT")
        wires += [stack.enter_context(shards.connect()) for _ in range(4)]
        for wire in wires:
            wire.pipeline([("MGET", "a", "b"), ("DEL", "a", "b"), ("MGET", "{a}1", "{a}2")])
        with shards.connect() as refused:
            assert refused.reply().startswith(b"-ERR max number of clients")
        report = info(wires[0])
        expected = {"connected_clients": "5", "maxclients": "5", "total_connections_received": "4",
                    "total_commands_processed": "16", "rejected_connections": "1",
                    "process_id": str(shards.process.pid), "uptime_in_days": "0",
                    "keyway_epoch": "1", "keyway_threads": "3", "keyway_groups": "3",
                    "keyway_groups_left_out": "0", "keyway_split_mget": "5",
                    "keyway_split_del": "5"}
        assert {name: report[name] for name in expected} == expected
        assert re.fullmatch("[0-9a-f]{40}", report["run_id"])
        assert {info(wire)["run_id"] for wire in wires} == {report["run_id"]}
        assert report["run_id"] not in [server.client.info()["run_id"] for server in servers]

        assert wires[1].call("CONFIG", "RESETSTAT") == b"+OK\r\n"
        report = info(wires[2], "all")
        assert not {"keyway_split_mget", "cmdstat_mget"} & set(report)
        assert [report[name] for name in ("total_commands_processed", "rejected_connections",
                                          "total_connections_received")] == ["1", "0", "0"]


def test_info_keeps_its_place_in_a_pipeline(shards):
    with shards.connect() as wire:
        replies = wire.pipeline([command for number in range(1, 20)
                                 for command in [("SET", number, 1), ("INFO", "keyspace")]])
    assert [sections_of(reply)["Keyspace"]["db0"].split(",")[0] for reply in replies[1::2]] == [
        f"keys={number}" for number in range(1, 20)]


def test_groups_that_are_down_are_left_out(servers, start_shards):
    shards = start_shards(servers, "--server-timeout-ms", 500)
    with shards.connect() as wire:
        for group in range(3):
            wire.call("SET", shards.key_on(group), 1)
        servers[0].process.kill()
        report = info(wire)
        assert report["db0"].startswith("keys=2,") and report["loading"] == "0"
        assert report["keyway_groups_left_out"] == "1"
        assert report["keyway_left_out_group_1"] == servers[0].address
        assert b"is unavailable" in wire.call("CONFIG", "RESETSTAT")

        titles = list(sections_of(wire.call("INFO")))
        for server in servers[1:]:
            server.process.kill()
        assert list(sections_of(wire.call("INFO"))) == titles
        report = info(wire)
        names = ["redis_version", "role", "loading", "keyway_groups_left_out"]
        assert [report[name] for name in names] == ["7.0.0", "master", "0", "3"]
        assert list(sections_of(wire.call("INFO", "Cluster"))) == ["Cluster"]


@pytest.fixture
def merge(ports, start_shards):
    """What the proxy makes of two servers' replies to INFO."""
    with contextlib.ExitStack() as stack:
        mocks = [stack.enter_context(MockServer(ports.take())) for _ in range(2)]
        shards = start_shards(mocks)
        ends = [stack.enter_context(mock.accept()) for mock in mocks]
        wire = stack.enter_context(shards.connect())

        def run(*replies):
            wire.send(encode("INFO", "some"))
            for end, reply in zip(ends, replies):
                assert end.reply() == encode("INFO", "some")
                end.send(reply)
            return wire.reply()
        yield run


# A section, the lines of two servers, and the lines that they make.
MERGERS = [
    ("Memory", "used_memory:1048576 used_memory_human:1.00M used_memory_rss:3145728",
     "used_memory:524288 used_memory_human:512.00K used_memory_rss:3145728",
     "used_memory:1572864 used_memory_human:1.50M used_memory_rss:6291456"),
    ("Memory", "used_memory:100 used_memory_rss:900 mem_fragmentation_ratio:9.00",
     "used_memory:900 used_memory_rss:1100 mem_fragmentation_ratio:1.22",
     "used_memory:1000 used_memory_rss:2000 mem_fragmentation_ratio:2.00"),
    ("Memory", "used_memory:30 used_memory_startup:10 used_memory_dataset:5 "
     "used_memory_dataset_perc:25.00%", "used_memory:90 used_memory_startup:10 "
     "used_memory_dataset:60 used_memory_dataset_perc:75.00%", "used_memory:120 "
     "used_memory_startup:20 used_memory_dataset:65 used_memory_dataset_perc:65.00%"),
    ("Memory", "maxmemory:5 maxmemory_human:5B maxmemory_policy:noeviction",
     "maxmemory:0 maxmemory_human:0B maxmemory_policy:allkeys-lru",
     "maxmemory:0 maxmemory_human:0B maxmemory_policy:allkeys-lru"),
    ("Memory", "maxmemory:5 rss_overhead_bytes:-7 number_of_functions:2",
     "maxmemory:6 rss_overhead_bytes:3 number_of_functions:2",
     "maxmemory:11 rss_overhead_bytes:-4 number_of_functions:2"),
    ("Persistence", "loading:1 rdb_last_save_time:9 aof_last_write_status:ok",
     "loading:0 rdb_last_save_time:7 aof_last_write_status:err",
     "loading:0 rdb_last_save_time:7 aof_last_write_status:err"),
    ("CPU", "used_cpu_sys:0.250001", "used_cpu_sys:1.500000", "used_cpu_sys:1.750001"),
    ("Commandstats", "cmdstat_get:calls=1,usec=10,usec_per_call=10.00,failed_calls=1",
     "cmdstat_get:calls=3,usec=3,usec_per_call=1.00,failed_calls=1",
     "cmdstat_get:calls=4,usec=13,usec_per_call=3.25,failed_calls=2"),
    ("Errorstats", "errorstat_ERR:count=1", "errorstat_ERR:count=2 errorstat_OOM:count=4",
     "errorstat_ERR:count=3 errorstat_OOM:count=4"),
    ("Keyspace", "db0:keys=5,expires=1,avg_ttl=100 db2:keys=1,expires=0,avg_ttl=0",
     "db0:keys=5,expires=3,avg_ttl=500 db10:keys=7,expires=0,avg_ttl=0",
     "db0:keys=10,expires=4,avg_ttl=400 db2:keys=1,expires=0,avg_ttl=0 "
     "db10:keys=7,expires=0,avg_ttl=0"),
    ("Modules", "module:name=a module:name=b", "module:name=a module:name=b",
     "module:name=a module:name=b"),
    ("CPU", "a:1 newer:5 z:1", "a:1 newer:6 newest:7 z:1", "a:1 newer:5 newest:7 z:1"),
    ("Newer", "field:1", "field:2", "field:1"),
    ("Memory", "used_memory:lots used_memory_human:? nocolon :", "used_memory:1e999 _human:1",
     "used_memory:lots _human:1 used_memory_human:?"),
    ("Keyspace", "db0: db1:,=,avg_ttl=4", "db0:x db1:avg_ttl=2", "db0: db1:avg_ttl=4"),
]


def test_each_field_is_merged_by_its_rule(merge):
    for title, *texts in MERGERS:
        first, second, merged = (string("\r\n".join([f"# {title}", *text.split(), ""]))
                                 for text in texts)
        assert merge(first, second) == merged


def test_the_version_is_the_lowest(merge):
    reply = merge(*(string(f"# Server\r\nredis_version:{version}\r\n")
                    for version in ["7.10.0", "7.2.4"]))
    assert sections_of(reply)["Server"]["redis_version"] == "7.2.4"


def test_a_reply_that_is_not_text_is_left_out(merge):
    text = string("# CPU\r\nused_cpu_sys:1.0\r\n")
    for other in [b"-ERR no\r\n", b":1\r\n", b"$-1\r\n", encode("a"), string(""), string("a:1")]:
        assert merge(other, text) == text
