"""The bus's rules hold in the simulator, whose runs replay exactly."""
import os
import subprocess

import pytest

from support.programs import tool

SEEDS_A_TEST = 1000 if os.environ.get("KEYWAY_LONG") else 100


def simulate(*arguments):
    result = subprocess.run([tool("simulator"), *map(str, arguments)], capture_output=True,
                            text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("part", range(3))
def test_nobody_votes_twice_no_election_has_two_winners_and_all_agree_in_the_end(part):
    words = simulate("play", part * SEEDS_A_TEST + 1, (part + 1) * SEEDS_A_TEST).split()
    counts = dict(zip(words[::2], map(int, words[1::2])))
    assert min(counts["votes"], counts["elections"], counts["crashes"]) > SEEDS_A_TEST


@pytest.mark.parametrize("seed", [pytest.param(4870, id="a group votes twice"),
                                  pytest.param(10943, id="two replicas share the voters")])
def test_seeds_that_reach_a_rare_state_pass(seed):
    assert simulate("play", seed, seed).startswith("seeds 1 ")


def test_a_seed_replays():
    trace = simulate("trace", 7)
    assert trace == simulate("trace", 7) != simulate("trace", 8)
    assert trace.endswith(simulate("play", 7, 7))


def test_a_cluster_is_measured():
    assert simulate("scale", 10).splitlines()[-1].startswith("| 10 | ")
