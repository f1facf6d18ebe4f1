"""Has each way of moving the same data take its turn, with clients waiting on it."""
import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from tempfile import TemporaryDirectory

import redis

from bench import traffic
from bench.moves.cases import (DUMP, HASH, KEYWAY, PIPELINE, RESHARD, RESHARD_PIPELINED, SCALE,
                               SCALED, cases)
from bench.moves.clusters import SOURCE, TARGET, StockCluster, keyway_cluster
from bench.moves.data import BigHash, SmallKeys, probe_keys
from support.programs import tool

FAILURES = (*traffic.FAILURES, redis.RedisError, subprocess.TimeoutExpired)


@contextmanager
def probing(processes, port, keys, *directory):
    """Gives a dictionary that afterwards has what a prober saw on each of `keys`, by its label.
    `directory` is the prober's further arguments."""
    probers, seen = {}, {}
    try:
        for label, key in keys.items():
            probers[label] = processes.start([tool("wait_prober"), port, key, *directory])
        for prober in probers.values():
            prober.wait_for_log("\n")
        yield seen
        for label, prober in probers.items():
            status = prober.stop()
            lines = prober.log().splitlines()
            if status != 0:
                raise traffic.Failure(f"the prober failed: {lines[-1]}")
            seen[label] = {**json.loads(lines[-1]), "first_error": "".join(lines[1:-1])}
    finally:
        for prober in probers.values():
            prober.kill()


def _move(processes, cluster, data, **options):
    with probing(processes, cluster.port, probe_keys()) as probes:
        started = time.monotonic()
        cluster.move(data.slots, TARGET, **options)
        seconds = time.monotonic() - started
        # A command that returned early must not have its clean-up done while the servers settle.
        left = cluster.groups[SOURCE][0].dbsize() - data.staying[SOURCE] - 1
    if left:
        raise traffic.Failure(f"the command returned with {left} keys too many on the source")
    data.check(cluster, TARGET)
    return {"seconds": seconds, "keys": data.moving, "probes": probes}


def _keyway_samples(processes, cluster, data):
    """Yields for ever. The slots go back, untimed, only when another sample is wanted."""
    while True:
        sample = _move(processes, cluster, data)
        with probing(processes, cluster.port, probe_keys()) as quiet:
            time.sleep(sample["seconds"])
        yield {**sample, "quiet": quiet, "memory": cluster.dashboard_memory()}
        cluster.move(data.slots, SOURCE)
        data.check(cluster, SOURCE)


def _reshard(processes, cluster, data, pipeline):
    sample = _move(processes, cluster, data, pipeline=pipeline)
    cluster.move(data.slots, SOURCE)
    data.check(cluster, SOURCE)
    return sample


def _dump(cluster, data):
    seconds = data.dump_and_restore(cluster)
    data.check(cluster, SOURCE)
    return {"seconds": seconds, "keys": data.moving}


def _data(case, size, slots):
    if case.kind == HASH:
        return BigHash(size)
    return SmallKeys(size, slots, case.fills_target, case.has_deadlines)


def _prepare(running, processes, stock, case, slots):
    """By label, functions that each take a sample."""
    def keyway(data):
        directory = running.enter_context(TemporaryDirectory(dir=processes.directory))
        cluster = running.enter_context(keyway_cluster(directory, case.replicas))
        data.load(cluster)
        return partial(next, _keyway_samples(processes, cluster, data))

    data = _data(case, case.size, slots)
    turns = {KEYWAY: keyway(data)}
    data.load(stock)
    turns[RESHARD] = partial(_reshard, processes, stock, data, None)
    if case.kind == HASH:
        turns[DUMP] = partial(_dump, stock, data)
    else:
        turns[RESHARD_PIPELINED] = partial(_reshard, processes, stock, data, PIPELINE)
    if case.is_scaled():
        size = case.size // SCALE if case.kind == HASH else case.size * SCALE
        turns[SCALED[case.kind]] = keyway(_data(case, size, slots))
    return turns


def _trial(processes, stock, case, options):
    """By label: {"samples": one for each round} or {"failure": why}."""
    with ExitStack() as running:
        try:
            turns = _prepare(running, processes, stock, case, options.move_slots)
        except FAILURES as error:
            return {"setting up": {"failure": str(error)}}
        return traffic.take_turns(turns, options.move_rounds, FAILURES)


def measure(processes, ports, options):
    """What the report needs."""
    stock = {replicas: StockCluster(processes, ports, replicas) for replicas in (0, 1)}
    chosen, trials = cases(options.move_keys, options.move_fields), []
    for number, case in enumerate(chosen, 1):
        print(f"[{number}/{len(chosen)}] moving {case}", file=sys.stderr)
        results = _trial(processes, stock[case.replicas], case, options)
        trials.append({"case": case._asdict(), "results": results})
    return {"redis": stock[0].groups[SOURCE][0].info()["redis_version"],
            "slots": options.move_slots, "rounds": options.move_rounds, "trials": trials}
