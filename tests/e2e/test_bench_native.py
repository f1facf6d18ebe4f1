"""The benchmark of native mode has the right checks, shape and arithmetic. No speed is checked."""
import json

import pytest

from bench.native import report
from bench.native.cases import KEYWAY, NODE_KILLED, SERVER_KILLED, STOCK
from support.benchmark import bench, numbers, tables


def test_the_report_of_native_mode_follows_from_the_samples(tmp_path):
    result = bench("--native", "--native-rounds", 1, "--down-after-ms", 1000, "--switch-keys", 100,
                   "--rounds", 1, "--seconds", 0.02, "--json", tmp_path / "run.json")
    assert result.returncode == 0, result.stdout + result.stderr
    _, healing, nodes, proxies, switching, targets = tables(result.stdout).values()
    run = json.loads((tmp_path / "run.json").read_text())["native"]

    gaps = [each["samples"][0]["gap_ms"] for by_label in run["healing"].values()
            for each in by_label.values()]
    assert [numbers(row["longest gap ms"])[0] for row in healing] == pytest.approx(gaps, abs=0.51)
    for entry, row in zip(run["nodes"] + run["proxies"], (nodes + proxies)[::2], strict=True):
        ours, theirs = (each["samples"][0] for each in entry["results"].values())
        share = ours["requests"] / ours["seconds"] / (theirs["requests"] / theirs["seconds"])
        assert numbers(list(row.values())[3])[0] == pytest.approx(share, abs=0.0051)
    assert [(row["keys"], row["to"], row["errors"]) for row in switching] == [
        (keys, mode, "0") for keys in ("100", "1,000") for mode in ("native", "proxied")]
    assert len(targets) == 12 and all(row["verdict"] != "not measured" for row in targets)


@pytest.mark.parametrize("worst, stock, verdicts", [
    (1500, {"samples": [{"gap_ms": 1500, "lost": 0}] * 2}, ["met", "met"]),
    (1501, {"samples": [{"gap_ms": 700, "lost": 0}] * 2}, ["missed", "missed"]),
    (1, {"failure": "no room"}, ["met", "not measured"]),
])
def test_healing_is_held_against_its_targets(worst, stock, verdicts):
    ours = {"samples": [{"gap_ms": gap, "lost": 0} for gap in (1, worst)]}
    healing = {SERVER_KILLED: {KEYWAY: ours}, NODE_KILLED: {KEYWAY: ours, STOCK: stock}}
    rows = tables("\n".join(report.render({"healing": healing})))["Targets: native mode"]
    assert [row["verdict"] for row in rows] == verdicts
