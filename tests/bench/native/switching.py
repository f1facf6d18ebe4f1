"""Switches a cluster to native mode and back, with clients of its proxy waiting on it."""
import time
from tempfile import TemporaryDirectory

from bench.moves.clusters import SOURCE, keyway_cluster
from bench.moves.data import SmallKeys, probe_keys
from bench.moves.trials import FAILURES, probing
from bench.native.cases import MODES, SCALE
from bench.traffic import Failure


def _full_syncs(cluster):
    return sum(master.info("stats")["sync_full"] for master, *_ in cluster.groups)


def _switch(processes, cluster, mode):
    before = _full_syncs(cluster)
    with probing(processes, cluster.port, probe_keys()) as probes:
        started = time.monotonic()
        cluster.run("mode", mode)
        seconds = time.monotonic() - started
        # Replicas turn to their masters' other port last.
        cluster.settle()
    if _full_syncs(cluster) != before:
        raise Failure("a replica copied its master's data")
    return {"seconds": seconds, "longest_ms": max(seen["longest_ms"] for seen in probes.values()),
            **{name: sum(seen[name] for seen in probes.values()) for name in ("errors", "lost")}}


def _measure_size(processes, keys, rounds):
    samples, data = {mode: [] for mode in MODES}, SmallKeys(keys, 1)
    try:
        with (TemporaryDirectory(dir=processes.directory) as directory,
              keyway_cluster(directory, 1) as cluster):
            data.load(cluster)
            for mode in MODES * rounds:
                samples[mode].append(_switch(processes, cluster, mode))
            data.check(cluster, SOURCE)
    except FAILURES as error:
        return {mode: {"failure": str(error) or repr(error)} for mode in MODES}
    return {mode: {"samples": taken} for mode, taken in samples.items()}


def measure(processes, keys, rounds):
    return [{"keys": count, "results": _measure_size(processes, count, rounds)}
            for count in (keys, SCALE * keys)]
