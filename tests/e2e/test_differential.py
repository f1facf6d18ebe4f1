"""The proxy over three groups answers as one plain Redis does, and ends with the same data: in
proxied mode, in native mode, and in front of a stock cluster.

KEYWAY_SEEDS=7 plays another seed, and KEYWAY_SEEDS=1-50 many. tests/differential has the parts.
"""
import os

import pytest

from differential.call import Call
from differential.data import compare_data
from differential.journal import Mismatch
from differential.policy import Layout, Policy
from differential.replies import agree
from differential.trial import SERVER_OPTIONS, Trial
from differential.vocabulary import DATABASES, TAGS
from support import nodes
from support.fronts import NativeFront, SeededFront
from support.move_rig import LONG
from support.restless import Restless
from support.wire import Wire, encode, slot_of

ROUNDS = 5
MOVING_ROUNDS = 4
LEAST_COMMITS = 4
LAYOUTS = [Layout("split", 1, (0,)), Layout("split", 3, (0, 2)),
           Layout("strict", 1, (0, 2)), Layout("strict", 3, (0,))]
NATIVE_LAYOUTS = LAYOUTS if LONG else LAYOUTS[1:2]
STOCK_LAYOUTS = [Layout("split", 3, (0,), stock=True),
                 *[Layout("strict", 1, (0,), stock=True)] * LONG]
CLUSTER_ROUNDS = ROUNDS if LONG else 1
NODE_SETTINGS = {name.lstrip("-"): value
                 for name, value in zip(SERVER_OPTIONS[::2], SERVER_OPTIONS[1::2])}


def seeds():
    first, _, last = os.environ.get("KEYWAY_SEEDS", "1").partition("-")
    return range(int(first), int(last or first) + 1)


@pytest.fixture
def play(start_redis, request, tmp_path):
    def run(seed, layout, port, group_ports, rounds, **cluster):
        reference = start_redis(*SERVER_OPTIONS)
        trial = Trial(seed, layout, reference.port, port, group_ports, **cluster)
        try:
            trial.play(rounds)
        except Exception as error:
            history = trial.journal.explain(getattr(error, "keys", set()), tmp_path / "calls.txt")
            report = "\n".join([f"seed {seed}, {layout}: {type(error).__name__}: {error}", *history,
                                f"again: KEYWAY_SEEDS={seed} pytest '{request.node.nodeid}'"])
            if not isinstance(error, Mismatch):
                raise AssertionError(report) from error
        else:
            return
        pytest.fail(report, pytrace=False)
    return run


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("seed", seeds())
def test_the_proxy_cannot_be_told_from_one_redis(start_redis, start_shards, play, seed, layout):
    groups = [start_redis(*SERVER_OPTIONS) for _ in range(3)]
    shards = start_shards(groups, "--threads", layout.threads, settings=layout.settings())
    play(seed, layout, shards.port, [group.port for group in groups], ROUNDS)


@pytest.mark.parametrize("layout", NATIVE_LAYOUTS, ids=str)
@pytest.mark.parametrize("seed", seeds())
def test_nor_can_it_in_native_mode(processes, ports, play, seed, layout):
    masters = nodes.form(processes, ports, "kkk", cluster_node_timeout=15000,
                         server_settings=NODE_SETTINGS)
    for master in masters:
        master.do("KEYWAY", "SET", "sharded-databases", layout.settings()["sharded-databases"])
    front = NativeFront(processes, ports.take(), masters, "--threads", layout.threads,
                        settings=layout.settings())
    play(seed, layout, front.port, [master.server_port for master in masters], CLUSTER_ROUNDS,
         nodes=masters)


@pytest.mark.parametrize("layout", STOCK_LAYOUTS, ids=str)
@pytest.mark.parametrize("seed", seeds())
def test_nor_in_database_0_of_a_stock_cluster(processes, ports, play, seed, layout):
    masters = nodes.form(processes, ports, "sss", cluster_node_timeout=15000, **NODE_SETTINGS)
    front = SeededFront(processes, ports.take(), masters, "--threads", layout.threads,
                        settings=layout.settings())
    play(seed, layout, front.port, [master.port for master in masters], CLUSTER_ROUNDS,
         nodes=masters)


@pytest.mark.parametrize("seed", seeds())
def test_nor_can_it_while_slots_move(processes, ports, start_redis, play, seed):
    layout = LAYOUTS[seed % len(LAYOUTS)]
    groups = [start_redis(*SERVER_OPTIONS) for _ in range(3)]
    restless = Restless(processes, ports, groups, layout.settings(), threads=layout.threads)
    with restless.moving(seed, map(slot_of, [*DATABASES, *TAGS])):
        play(seed, layout, restless.ports[0], [group.port for group in groups], MOVING_ROUNDS,
             restless=restless)
        assert restless.commits >= LEAST_COMMITS


@pytest.mark.parametrize("seed", seeds())
def test_every_command_has_a_form_on_which_two_plain_servers_agree(start_redis, play, seed):
    """If this fails the fault is in the tests, not in the proxy."""
    server = start_redis(*SERVER_OPTIONS)
    play(seed, LAYOUTS[seed % len(LAYOUTS)], server.port, [server.port], rounds=2)


@pytest.mark.parametrize("call, expected, got", [
    ("LRANGE k 0 -1", encode("a", "b"), encode("b", "a")),
    ("SMEMBERS k", encode("a", "b"), encode("b", "c")),
    ("SMEMBERS k", encode("a", "b"), encode("b", "a", "a")),
    ("SMEMBERS k", b"~1\r\n$1\r\na\r\n", encode("a")),
    ("SRANDMEMBER k 2", encode("a", "b"), encode("a")),
    ("RANDOMKEY", b"$1\r\na\r\n", b"$-1\r\n"),
    ("BLPOP k 1", b"*-1\r\n", b"$-1\r\n"),
    ("TIME", b"-ERR one\r\n", b"-ERR other\r\n"),
    ("TTL k", b":-1\r\n", b":-2\r\n"),
    ("PTTL k", b":100000000\r\n", b":101000000\r\n"),
    ("PEXPIRETIME k", b":4100000000000\r\n", b":4100000000001\r\n"),
    ("HELLO", encode("proto", 2, "id", 1), encode("proto", 3, "id", 2)),
    ("INFO", b"$11\r\nrole:master\r\n", b"$10\r\nrole:slave\r\n"),
    ("GET k", b"$-1\r\n", b""),
])
def test_the_rules_let_no_real_difference_pass(call, expected, got):
    assert not agree(Call(*call.split()), expected, got)


@pytest.mark.parametrize("group, change", [
    (0, "SET {b} other"), (0, "DEL {b}"), (0, "EXPIRE {b} 100000"), (0, "MOVE {b} 9"),
    (0, "SET {b}stray 1"), (1, "SET {b} same")])
def test_wrong_missing_and_stray_data_is_noticed(start_redis, group, change):
    reference, *groups = ports = [start_redis().port for _ in range(3)]
    policy = Policy(LAYOUTS[0], keys_of=None)
    for port in ports[:2]:
        with Wire(port) as wire:
            wire.call("SET", "{b}", "same")
    compare_data(policy, reference, groups)
    with Wire(groups[group]) as wire:
        wire.call(*change.split())
    with pytest.raises(Mismatch):
        compare_data(policy, reference, groups)
