"""The benchmark's report has the right shape and arithmetic. No speed is checked."""
import json
import re
import shlex
import subprocess
from collections import Counter
from itertools import takewhile
from statistics import median

import pytest

from bench import report
from bench.loads import COMMANDS, Load
from bench.machine import Cores
from support.benchmark import bench, numbers, tables
from support.programs import program
from support.proxy import SLOT_COUNT
from support.wire import slot_of

TINY = ["--rounds", "3", "--seconds", "0.02"]


def test_the_report_follows_from_the_samples(tmp_path):
    peer = f"two:keyway={shlex.quote(program('keyway-proxy'))} --threads 2"
    result = bench(*TINY, "--size", 64, "--clients", 50, "--pipeline", 16, "--idle-clients", 20,
                   "--command", "get", "set", "mget",
                   "--generators", 2, "--peer", peer, "--json", tmp_path / "run.json")
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"^- two: .* with `--threads 2`$", result.stdout, re.MULTILINE)
    *traffic, idle, targets = tables(result.stdout).values()
    run = json.loads((tmp_path / "run.json").read_text())
    assert [entry["load"]["command"] for entry in run["traffic"]] == ["GET", "SET", "MGET"]

    for rows, entry in zip(traffic, run["traffic"], strict=True):
        assert [row["through"] for row in rows] == ["keyway", "twemproxy", "direct", "two"]
        for row in rows:
            samples = entry["results"][row["through"]]["samples"]
            low, middle, high = sorted(each["requests"] / each["seconds"] for each in samples)
            assert numbers(row["requests/s"]) == pytest.approx([middle, low, high], abs=0.51)
            p50, p99 = numbers(row["p50 / p99 ms"])
            assert 0 < p50 <= p99
            if row["through"] != "direct":
                cpu = median(each["proxy_cpu"] * 1e6 / each["requests"] for each in samples)
                assert cpu > 0
                assert float(row["proxy CPU µs"]) == pytest.approx(cpu, abs=0.0051)
                assert float(row["peak MiB"]) > 0
    assert [row["through"] for row in idle] == ["keyway", "twemproxy", "two"]
    assert [row["figure"] for row in targets] == ["requests/s", "proxy CPU"] * 2


def test_transactions_and_messages_are_measured_where_they_are_supported(tmp_path):
    result = bench(*TINY, "--command", "multi", "multi-split", "pubsub", "--size", 64,
                   "--clients", 3, "--pipeline", 4, "--generators", 2, "--json", tmp_path / "run")
    assert result.returncode == 0, result.stdout + result.stderr
    run = json.loads((tmp_path / "run").read_text())
    units = ["transactions/s", "transactions/s", "messages delivered/s"]
    through = ["keyway", "direct"]

    for rows, entry, unit in zip(tables(result.stdout).values(), run["traffic"], units,
                                 strict=True):
        rows = {row["through"]: row for row in rows}
        assert rows.pop("twemproxy")[unit] == "not supported"
        assert list(rows) == through
        rates = {label: [each["requests"] / each["seconds"]
                         for each in entry["results"][label]["samples"]] for label in through}
        for label, row in rows.items():
            assert numbers(row[unit])[0] == pytest.approx(median(rates[label]), abs=0.51)
            p50, p99 = numbers(row["p50 / p99 ms"])
            assert 0 < p50 <= p99
            if label != "direct":
                ratio = median(ours / direct for ours, direct in zip(rates[label], rates["direct"]))
                assert numbers(row["rate × direct"])[0] == pytest.approx(ratio, abs=0.0051)
                assert float(row["proxy CPU µs"]) > 0


def generate(port, load, size=10, pipeline=3):
    """Two clients each send five pipelines."""
    arguments = COMMANDS[load].generator(Load(load, size, 2, pipeline), port, 5)
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True, timeout=60)


def commands_sent(server, load):
    with server.client.monitor() as monitor:
        result = generate(server.port, load)
        assert result.returncode == 0, result.stderr
        server.client.echo("end")
        lines = (entry["command"] for entry in monitor.listen())
        return [line.split() for line in takewhile(lambda line: line != "ECHO end", lines)]


@pytest.mark.parametrize("load, slots, groups", [("MULTI", 1, 1), ("MULTI-SPLIT", 3, 2)])
def test_a_transaction_has_its_keys_in_one_slot_or_in_several(start_redis, load, slots, groups):
    commands = commands_sent(start_redis(), load)
    # MONITOR shows MULTI when it arrives, and the rest when EXEC does.
    assert commands.count(["MULTI"]) == 30
    commands = [command for command in commands if command != ["MULTI"]]
    assert [name for name, *_ in commands] == [*["SET", "GET"] * 3, "EXEC"] * 30
    used = [{slot_of(command[1]) for command in commands[first:first + 6]}
            for first in range(0, len(commands), 7)]
    assert [len(each) for each in used] == [slots] * 30
    assert [len({slot * 2 // SLOT_COUNT for slot in each}) for each in used] == [groups] * 30
    assert {slot * 2 // SLOT_COUNT for slot in set().union(*used)} == {0, 1}


def test_each_publisher_has_a_channel_and_subscribers_of_its_own(start_redis):
    counts = Counter(tuple(command[:2]) for command in commands_sent(start_redis(), "PUBSUB"))
    assert sorted((name, count) for (name, _), count in counts.items()) == [
        ("PUBLISH", 15), ("PUBLISH", 15), ("SUBSCRIBE", 4), ("SUBSCRIBE", 4)]


@pytest.mark.parametrize("load", ["MULTI", "PUBSUB"])
def test_the_generator_sends_pipelines_larger_than_a_socket_holds(start_redis, load):
    result = generate(start_redis().port, load, size=2 * 2**20)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("load, options, cause", [
    ("MULTI", ["--maxmemory", 1], "OOM"),
    ("PUBSUB", ["--rename-command", "subscribe", ""], "unknown command"),
    ("PUBSUB", ["--client-output-buffer-limit", "pubsub 1 0 0"], "closed"),
])
def test_the_generator_fails_at_a_wrong_reply_or_a_lost_client(start_redis, load, options, cause):
    # A second PUBLISH would count no subscriber, and that fault could be seen first.
    result = generate(start_redis(*options).port, load, size=2**16, pipeline=1)
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr


def invented_run(keyway, twemproxy, idle=None):
    """Each contender is a list of (requests in one second, CPU microseconds a request)."""
    def result(rounds):
        return {"samples": [{"requests": rate, "seconds": 1, "proxy_cpu": rate * cpu / 1e6,
                             "server_cpu": 1, "p50": 1, "p99": 2, "memory": 2**20}
                            for rate, cpu in rounds]}
    load = {"command": "GET", "size": 64, "clients": 50, "pipeline": 16}
    results = {"keyway": result(keyway), "twemproxy": result(twemproxy)}
    return {"setup": {}, "baseline": "twemproxy", "traffic": [{"load": load, "results": results}],
            "idle_clients": 10_001, "idle": idle or {}}


def verdicts(run):
    rows = tables(report.render(run))["Targets: keyway against twemproxy"]
    return [row["verdict"] for row in rows]


def test_ratios_are_taken_round_by_round():
    run = invented_run([(100, 1), (200, 4), (900, 3)], [(50, 4), (400, 8), (300, 1)])
    row = tables(report.render(run))["GET, 64 B values"][0]
    assert row["rate × twemproxy"] == "2.00 (0.50 to 3.00)"
    assert row["CPU × twemproxy"] == "0.50 (0.25 to 3.00)"


@pytest.mark.parametrize("keyway, expected", [
    ((179, 35), ["missed", "met"]),
    ((180, 37), ["met", "missed"]),
    ((220, 27), ["met, and the aim"] * 2),
])
def test_each_target_is_met_or_missed(keyway, expected):
    assert verdicts(invented_run([keyway], [(100, 100)])) == expected


def test_idle_clients_must_cost_under_two_kibibytes_each():
    memory = {"first": 5000, "unused": 5000 + 2047 * 10_000, "used": 5000 + 2048 * 10_000}
    assert verdicts(invented_run([(1, 1)], [(1, 1)], {"keyway": memory}))[2:] == ["met", "missed"]


@pytest.mark.parametrize("options, cause", [
    ("--requirepass secret", "NOAUTH"),
    ("", "the servers found or wrote 0 keys"),
    ("--no-such-option", "exited"),
])
def test_a_peer_that_does_not_relay_gets_no_figures(tmp_path, options, cause):
    peer = tmp_path / "lone-redis"
    peer.write_text('#!/bin/sh\n[ "$3" = --port ] || exit\n'
                    f'exec redis-server --bind 127.0.0.1 --port "$4" --dir "$2" {options}\n')
    peer.chmod(0o755)
    result = bench(*TINY, "--headline", "--command", "get", "--pipeline", 1,
                   "--without", "keyway", "twemproxy", "--peer", f"lone:keyway={peer}")
    assert result.returncode == 1, result.stderr
    direct, lone = tables(result.stdout)["GET, 64 B values"]
    assert numbers(direct["requests/s"])[0] > 0
    assert lone["requests/s"] == "failed"
    assert cause in result.stdout.partition("## Failures")[2]


@pytest.mark.parametrize("arguments, message", [
    (["--peer", "other=/bin/true"], "KIND one of keyway, twemproxy, predixy"),
    (["--peer", "predixy=/no/such/file"], "/no/such/file is not a program"),
    (["--peer", "direct:keyway=/bin/true"], "the label direct is taken"),
    (["--baseline", "nobody"], "--baseline must be one of direct"),
    (["--rounds", "0"], "not a number above 0"),
    (["--headline", "--clients", "7"], "leave none of the loads"),
    (["--idle-clients", str(2**40)], "raise ulimit -Hn"),
])
def test_wrong_options_are_refused_with_the_cause(arguments, message):
    result = bench("--without", "keyway", "twemproxy", *arguments)
    assert result.returncode == 2
    assert message in result.stderr


@pytest.mark.parametrize("count, threads, expected", [
    (1, 1, "proxy on 0, servers on 0, load on 0"),
    (2, 1, "proxy on 1, servers on 0, load on 0"),
    (2, 2, "proxy on 1, servers on 0, load on 0"),
    (3, 1, "proxy on 2, servers on 1, load on 0"),
    (8, 2, "proxy on 7, servers on 4,5, load on 0,1,2,3"),
])
def test_the_proxy_has_a_whole_core_to_itself_where_there_is_one(count, threads, expected):
    def siblings_of(core):
        return {other for other in range(count) if other // threads == core // threads}
    assert str(Cores(set(range(count)), siblings_of)) == expected
