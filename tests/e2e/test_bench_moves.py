"""The benchmark of moves has the right checks, shape and arithmetic. No speed is checked."""
import json

import pytest

from bench.moves import report
from bench.moves.cases import HASH, KEYS, Case
from bench.moves.clusters import SOURCE, TARGET, Groups
from bench.moves.data import KEY, SmallKeys
from bench.moves.trials import probing
from bench.traffic import Failure
from support.benchmark import bench, numbers, tables
from support.waiting import wait_for
from support.wire import slot_of


def test_the_report_of_moves_follows_from_the_samples(tmp_path):
    result = bench("--moves", "--move-slots", 10, "--move-keys", 2000, "--move-fields", 1000,
                   "--move-rounds", 1, "--json", tmp_path / "run.json")
    assert result.returncode == 0, result.stdout + result.stderr
    _, keys, hashes, targets = tables(result.stdout).values()
    trials = json.loads((tmp_path / "run.json").read_text())["moves"]["trials"]
    assert [row["by"] for row in keys[:4] + hashes[:4]] == [
        "keyway", "reshard", "reshard, pipeline 100", "keyway, ten times the keys",
        "keyway", "reshard", "DUMP and RESTORE", "keyway, a tenth of the fields"]
    assert len({row["keys moved"] for row in keys if "ten times" not in row["by"]}) == 1

    samples = [each["samples"][0] for trial in trials for each in trial["results"].values()]
    for row, sample in zip(keys + hashes, samples, strict=True):
        assert int(row["keys moved"]) == sample["keys"] > 0
        assert numbers(row["seconds"])[0] == pytest.approx(sample["seconds"], abs=0.00051)
        if row["by"] != "DUMP and RESTORE":
            waits = [probe["longest_ms"] for probe in sample["probes"].values()]
            assert numbers(row["moving / source / target"]) == pytest.approx(waits, abs=0.051)
            assert numbers(row["longest wait ms"])[0] == pytest.approx(max(waits), abs=0.051)
            assert row["errors"] == "0", sample
        if row["by"].startswith("keyway"):
            assert float(row["dashboard peak MiB"]) > 0
            assert all(probe["requests"] > 0 for probe in sample["quiet"].values())
    assert len(targets) == 24
    assert {row["verdict"] for row in targets} <= {"missed", "met", "met, and the aim"}


def invented(*seconds, wait=1, noise=1, errors=0):
    def probes(longest_ms):
        return {place: {"longest_ms": longest_ms if place == "source" else 0, "errors": errors}
                for place in report.PLACES}
    return {"samples": [{"seconds": each, "keys": 1, "memory": 1, "probes": probes(wait),
                         "quiet": probes(noise)} for each in seconds]}


def targets_of(kind, results):
    moves = {"redis": "7", "slots": 1, "rounds": 3,
             "trials": [{"case": Case(kind, 10)._asdict(), "results": results}]}
    rows = tables("\n".join(report.render(moves)))["Targets: moves"]
    return [(row["measured"], row["verdict"]) for row in rows]


def test_targets_for_small_keys_are_judged_by_ratios_of_medians():
    assert targets_of(KEYS, {
        "keyway": invented(1, 2, 9, wait=10), "reshard": invented(30, 20, 1),
        "reshard, pipeline 100": invented(5, 5, 50),
        "keyway, ten times the keys": invented(25, 25, 25, wait=30, noise=20, errors=1),
    }) == [("10.00", "met, and the aim"), ("2.50", "missed"), ("12.50", "missed"), ("1.50", "met"),
           ("9", "missed")]


@pytest.mark.parametrize("wait, dump, verdict", [
    (49, 1, "met, and the aim"), (50, 1, "met"), (101, 1, "missed"), (49, 0.4, "missed")])
def test_the_wait_for_a_hash_is_held_against_dump_and_restore(wait, dump, verdict):
    first, *others = targets_of(HASH, {
        "keyway": invented(1, wait=wait), "DUMP and RESTORE": invented(dump),
        "keyway, a tenth of the fields": {"failure": "no room"}})
    assert first[1] == verdict
    assert others == [("-", "not measured")] * 3


def test_keys_that_are_left_behind_or_changed_fail_the_check(start_redis):
    cluster, data = Groups(), SmallKeys(100, 2000, has_deadlines=True)
    cluster.groups = [[start_redis().client], [start_redis().client]]
    source = cluster.groups[SOURCE][0]
    data.load(cluster)
    with pytest.raises(Failure, match=f"the source has 102 keys, not {101 - data.moving}"):
        data.check(cluster, TARGET)
    source.persist(next(KEY % number for number in range(100) if slot_of(KEY % number) < 2000))
    with pytest.raises(Failure, match="the deadline -1"):
        data.check(cluster, SOURCE)


def test_the_prober_sees_a_stall_a_wrong_count_and_a_lost_connection(processes, start_redis):
    server = start_redis()

    def await_requests():
        count = int(server.client.get("counter"))
        wait_for(lambda: int(server.client.get("counter")) > count + 2, "more requests")

    with probing(processes, server.port, {"only": "counter"}) as seen:
        server.client.client_pause(60_000, all=False)
        wait_for(lambda: server.client.info("clients")["blocked_clients"], "the prober to wait")
        server.client.execute_command("DEBUG", "SLEEP", 0.1)
        server.client.client_unpause()
        await_requests()
        server.client.incr("counter")
        await_requests()
        server.client.client_kill_filter(_type="normal", skipme=True)
        await_requests()
    assert seen["only"]["longest_ms"] >= 100
    assert seen["only"]["errors"] == 2


@pytest.mark.parametrize("arguments, message", [
    (["--headline"], "does not go with --headline"),
    (["--move-slots", 8192], "under the 8192 that the source has"),
    (["--move-fields", 9], "10 or more"),
])
def test_wrong_options_for_moves_are_refused_with_the_cause(arguments, message):
    result = bench("--moves", *arguments)
    assert result.returncode == 2
    assert message in result.stderr
