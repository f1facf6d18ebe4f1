"""What write-acks replica costs: the same SETs on two clusters that differ in nothing else."""
from contextlib import ExitStack
from functools import partial
from tempfile import TemporaryDirectory

from bench import traffic
from bench.failover.cases import KEYWAY
from bench.failover.systems import Keyway, calls
from bench.loads import Load
from bench.moves.clusters import keyway_cluster
from bench.moves.trials import FAILURES

LOADS = [Load("SET", 64, 50, pipeline) for pipeline in (1, 16)]


def _calls(cluster, command):
    return sum(calls(master, command) for master, _ in cluster.groups)


def _run(processes, cluster, load, options, batches):
    cluster.settle()
    before = {command: _calls(cluster, command) for command in ("set", "wait")}
    times = traffic.generate(processes, options.generators or 1, load, cluster.port, batches,
                             options.seconds)
    sets, waits = (_calls(cluster, command) - count for command, count in before.items())
    requests = load.clients * load.pipeline * batches
    if sets != requests:
        raise traffic.Failure(f"the masters ran {sets} SETs, not {requests}")
    if bool(waits) != cluster.awaits_replicas:
        raise traffic.Failure(f"the masters ran {waits} WAITs")
    if not cluster.is_ready():
        raise traffic.Failure("a group was unhealthy or unprotected after the load")
    return {"requests": requests, "waits": waits, **times}


def measure(processes, options):
    """For each load, by label: {"samples": one for each round} or {"failure": why}."""
    def take_turns(load):
        samplers = {label: partial(next, traffic.paced(
            partial(_run, processes, cluster, load, options), load, options.seconds))
            for label, cluster in clusters.items()}
        return traffic.take_turns(samplers, options.rounds, FAILURES)

    with ExitStack() as running:
        clusters = {}
        try:
            for acks, label in KEYWAY.items():
                directory = running.enter_context(TemporaryDirectory(dir=processes.directory))
                clusters[label] = running.enter_context(
                    keyway_cluster(directory, acks, None, kind=Keyway))
        except FAILURES as error:
            return [{"load": load._asdict(), "results": {"setting up": {"failure": str(error)}}}
                    for load in LOADS]
        return [{"load": load._asdict(), "results": take_turns(load)} for load in LOADS]
