"""The benchmark's report has the right shape and arithmetic. No speed is checked."""
import json
import os
import re
import shlex
import subprocess
import sys
from statistics import median

import pytest

from bench import report
from bench.machine import Cores
from support.programs import ROOT, program

TINY = ["--rounds", "3", "--seconds", "0.02"]


def bench(*arguments):
    return subprocess.run([sys.executable, "-m", "bench", *map(str, arguments)], text=True,
                          capture_output=True, env={**os.environ, "PYTHONPATH": ROOT / "tests"})


def tables(markdown):
    """By heading, the rows as dictionaries."""
    found = {}
    for section in markdown.split("\n## ")[1:]:
        heading, *lines = section.splitlines()
        rows = [line[2:-2].split(" | ") for line in lines if line.startswith("|")]
        found[heading] = [dict(zip(rows[0], row, strict=True)) for row in rows[2:]]
    return found


def numbers(cell):
    return [float(number) for number in re.findall(r"-?[\d.]+", cell.replace(",", ""))]


def test_the_report_follows_from_the_samples(tmp_path):
    peer = f"two:keyway={shlex.quote(program('keyway-proxy'))} --threads 2"
    result = bench(*TINY, "--size", 64, "--clients", 50, "--pipeline", 16, "--idle-clients", 20,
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
