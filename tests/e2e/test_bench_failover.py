"""The benchmark of failover has the right checks, shape and arithmetic. No speed is checked."""
import json

import pytest

from bench.failover import report
from bench.failover.cases import FROZEN, KEYWAY, KILLED, PLANNED, UNLINKED
from bench.failover.cost import LOADS
from bench.moves.trials import probing
from support.benchmark import bench, numbers, tables
from support.waiting import wait_for


def test_the_report_of_failover_follows_from_the_samples(tmp_path):
    result = bench("--failover", "--failover-events", UNLINKED, "--failover-rounds", 1,
                   "--down-after-ms", 2000, "--rounds", 1, "--seconds", 0.02,
                   "--json", tmp_path / "run.json")
    assert result.returncode == 0, result.stdout + result.stderr
    _, outages, cost, targets = tables(result.stdout).values()
    run = json.loads((tmp_path / "run.json").read_text())["failover"]
    assert [row["system"] for row in outages] == [
        "keyway, write-acks master", "keyway, write-acks replica", "Redis Sentinel",
        "Redis Cluster"]
    for row in outages:
        [sample] = run["outages"][UNLINKED][row["system"]]["samples"]
        assert row["down after ms"] == "2,000"
        assert numbers(row["longest gap ms"])[0] == pytest.approx(sample["gap_ms"], abs=0.51)
        assert numbers(row["acknowledged writes lost"]) == [sample["lost"]]
        assert sample["gap_ms"] >= sample["longest_ms"] > 0
    assert outages[1]["acknowledged writes lost"] == "0"

    for entry, row in zip(run["cost"], cost[1::2], strict=True):
        alone, waiting = (entry["results"][label]["samples"][0] for label in KEYWAY.values())
        share = waiting["requests"] / waiting["seconds"] / (alone["requests"] / alone["seconds"])
        assert numbers(row["rate × write-acks master"])[0] == pytest.approx(share, abs=0.0051)
    assert [row["verdict"] in ("met", "missed") for row in targets] == [True, True]


def targets_of(event, *samples, cost=()):
    """Under write-acks replica. The other trial has failed, so has no figures."""
    usual = {"gap_ms": 1, "longest_ms": 1, "errors": 0, "lost": 0, "down_after_ms": 5000}
    by_label = {KEYWAY["master"]: {"failure": "no room"},
                KEYWAY["replica"]: {"samples": [{**usual, **sample} for sample in samples]}}
    lines = report.render({"rounds": len(samples), "outages": {event: by_label}, "cost": cost})
    rows = tables("\n".join(lines))["Targets: failover"]
    assert all(row["verdict"] == "not measured" for row in rows if row["write-acks"] == "master")
    return [(row["measured"], row["verdict"]) for row in rows if row["write-acks"] == "replica"]


@pytest.mark.parametrize("event, worst, judged", [
    (KILLED, {"gap_ms": 200}, [("200", "met, and the aim"), ("0", "met")]),
    (KILLED, {"gap_ms": 1000, "lost": 2}, [("1,000", "met"), ("2", "missed")]),
    (KILLED, {"gap_ms": 1001}, [("1,001", "missed"), ("0", "met")]),
    (FROZEN, {"gap_ms": 6500}, [("1,500", "met"), ("0", "met")]),
    (FROZEN, {"gap_ms": 6501}, [("1,501", "missed"), ("0", "met")]),
    (PLANNED, {"longest_ms": 99, "errors": 1}, [("99", "met"), ("1", "missed"), ("0", "met")]),
    (PLANNED, {"longest_ms": 100}, [("100", "missed"), ("0", "met"), ("0", "met")]),
])
def test_targets_are_held_against_the_worst_round(event, worst, judged):
    assert targets_of(event, {}, worst, {}) == judged


def test_the_cost_is_the_median_of_each_round_s_ratio():
    def rounds(*rates):
        return {"samples": [{"requests": rate, "seconds": 1, "waits": 1, "p50": 1, "p99": 1}
                            for rate in rates]}
    results = {KEYWAY["master"]: rounds(100, 200, 1000), KEYWAY["replica"]: rounds(60, 190, 500)}
    cost = [{"load": load._asdict(), "results": results} for load in LOADS]
    assert targets_of(UNLINKED, {}, cost=cost) == [("0", "met"), ("0.60", "missed")]


def test_the_prober_counts_lost_writes_and_a_gap_that_is_full_of_errors(processes, start_redis):
    server = start_redis()

    def wait_for_count(least):
        wait_for(lambda: int(server.client.get("counter")) >= least, "more requests")

    with probing(processes, server.port, {"only": "counter"}) as seen:
        wait_for_count(10)
        count = int(server.client.getset("counter", "no number"))
        wait_for(lambda: server.client.info("stats")["total_error_replies"] > 50, "refusals")
        server.client.set("counter", count - 7)
        wait_for_count(count)
    assert seen["only"]["lost"] == 7
    # The prober pauses for 2 ms after each of the refusals.
    assert seen["only"]["gap_ms"] >= 100


def test_failover_alone_does_not_go_with_a_choice_of_loads():
    result = bench("--failover", "--headline")
    assert result.returncode == 2
    assert "--failover runs none of the proxies' loads" in result.stderr
