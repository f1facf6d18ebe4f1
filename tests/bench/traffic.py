"""Puts one load on each contender in turn."""
import csv
import math
import statistics
import subprocess
from contextlib import ExitStack, closing
from functools import partial

from bench.loads import COMMANDS
from bench.machine import cpu_seconds

FIRST_REQUESTS = 500
LEAST_BATCHES = 2
CLOCK_STEP = 0.001  # seconds; redis-benchmark times a run in whole milliseconds
PATIENCE = 120  # seconds that a run may take beyond ten times its share


class Failure(Exception):
    """A contender did not serve a load correctly, so it has no figures for it."""


# The helpers in support/ report a process that does not start with an AssertionError.
FAILURES = (Failure, AssertionError, OSError)


def rate(sample):
    return sample["requests"] / sample["seconds"]


def cpu(sample, whose="proxy_cpu"):
    """Microseconds a request."""
    return None if sample[whose] is None else sample[whose] / sample["requests"] * 1e6


def ratios(figure, result, baseline):
    """Round by round, so that a slow spell of the machine affects both sides alike."""
    pairs = [(figure(ours), figure(theirs))
             for ours, theirs in zip(result.get("samples", []), baseline.get("samples", []))]
    return [ours / theirs for ours, theirs in pairs if ours is not None and theirs]


def generate(processes, most_generators, load, port, batches, seconds):
    """Has each client send `batches` pipelines, which should take about `seconds`. Returns the
    time that it took in seconds, and p50 and p99 in milliseconds."""
    count, timeout = min(most_generators, load.clients), PATIENCE + 10 * seconds
    generators, rows = [], []
    try:
        for index in range(count):
            clients = len(range(index, load.clients, count))
            requests = clients * load.pipeline * batches
            arguments = COMMANDS[load.command].generator(load._replace(clients=clients), port,
                                                         batches)
            generators.append((requests, processes.start(arguments)))
        for requests, generator in generators:
            try:
                status = generator.child.wait(timeout)
            except subprocess.TimeoutExpired:
                raise Failure(f"not finished after {timeout:.0f} s") from None
            lines = generator.log().splitlines() or [f"exit status {status}"]
            # A generator exits at the first error reply or closed connection.
            if status != 0:
                raise Failure(f"the load failed: {lines[-1]}")
            row = next(csv.DictReader(lines[-2:]))
            rows.append({"seconds": max(requests / float(row["rps"]), CLOCK_STEP),
                         "p50": float(row["p50_latency_ms"]), "p99": float(row["p99_latency_ms"])})
    finally:
        for _, generator in generators:
            generator.kill()
    return {"seconds": max(row["seconds"] for row in rows),
            "p50": statistics.mean(row["p50"] for row in rows),
            "p99": max(row["p99"] for row in rows)}


def _run(rig, load, port, proxy, batches, seconds):
    """One sample. Its "requests" are in the command's unit. Times are in seconds, but p50 and
    p99 in milliseconds."""
    def counters():
        return (rig.keys_served(), sum(cpu_seconds(server.process) for server in rig.servers),
                cpu_seconds(proxy) if proxy else 0)

    before = counters()
    times = generate(rig.processes, rig.cores.generators, load, port, batches, seconds)
    served, server_cpu, proxy_cpu = (after - start for after, start in zip(counters(), before))
    command, requests = COMMANDS[load.command], load.clients * load.pipeline * batches
    expected = requests * command.keys
    if served != expected:
        raise Failure(f"the servers found or wrote {served} keys, not {expected}")
    return {"requests": requests * (command.subscribers or 1), **times, "server_cpu": server_cpu,
            "proxy_cpu": proxy_cpu if proxy else None,
            "memory": proxy.memory("VmHWM") if proxy else None}


def paced(run, load, seconds):
    """Warms up. Then yields samples of about `seconds` for ever, from `run(batches)`."""
    in_flight = load.clients * load.pipeline * (COMMANDS[load.command].subscribers or 1)

    def run_for(wanted, last):
        return run(max(LEAST_BATCHES, round(rate(last) * wanted / in_flight)))

    sample = run(math.ceil(FIRST_REQUESTS / in_flight))
    if sample["seconds"] < seconds / 4:
        sample = run_for(seconds / 4, sample)
    while True:
        sample = run_for(seconds, sample)
        yield sample


def _samples(rig, load, contender, seconds):
    with contender.running(rig, load.size) as (port, proxy):
        yield from paced(partial(_run, rig, load, port, proxy, seconds=seconds), load, seconds)


def take_turns(samplers, rounds, failures=FAILURES):
    """Calls each of `samplers` once a round. By label: {"samples": ...} or {"failure": why}."""
    results = {label: {"samples": []} for label in samplers}
    turns = list(samplers.items())
    for _ in range(rounds):
        for label, sampler in turns:
            try:
                if "samples" in results[label]:
                    results[label]["samples"].append(sampler())
            except failures as error:
                results[label] = {"failure": str(error)}
        # Nobody always goes first.
        turns = turns[1:] + turns[:1]
    return results


def measure(rig, load, contenders, rounds, seconds):
    """By label: {"samples": one for each round}, {"failure": why} or {"unsupported": True}."""
    rig.preload(load.size)
    with ExitStack() as running:
        samplers = {}
        for contender in contenders:
            if COMMANDS[load.command].feature not in contender.lacks:
                samples = running.enter_context(closing(_samples(rig, load, contender, seconds)))
                samplers[contender.label] = partial(next, samples)
        results = take_turns(samplers, rounds)
    return {contender.label: results.get(contender.label, {"unsupported": True})
            for contender in contenders}
