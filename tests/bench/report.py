"""Turns the samples into Markdown. The input is what --json writes."""
import itertools
from statistics import median

from bench import measuring
from bench.failover import report as failover
from bench.loads import COMMANDS, Load
from bench.markdown import NONE, middle, table, verdict, with_spread
from bench.moves import report as moves
from bench.native import report as native
from bench.traffic import cpu, rate, ratios

SUBJECT, REFERENCE, DIRECT = "keyway", "twemproxy", "direct"
TARGET_LOADS = [Load(command, 64, 50, pipeline)
                for command in ("GET", "SET") for pipeline in (1, 16)]
# By pipeline depth: the target and the aim, as multiples of the reference.
RATE_TARGETS = {1: (1.0, 1.3), 16: (1.8, 2.2)}
CPU_TARGETS = {1: (1.0, 0.75), 16: (0.36, 0.28)}
IDLE_CLIENTS, IDLE_TARGET = 10_000, 2048
IDLE_STATES = {"unused": "never used", "used": "after one request"}
PARTS = {"moves": moves, "failover": failover, "native": native, "measuring": measuring}


def _traffic_cells(result, baseline):
    samples = result.get("samples")
    if not samples:
        return ["not supported" if "unsupported" in result else "failed"] + [NONE] * 7
    proxied = [sample for sample in samples if sample["proxy_cpu"] is not None]
    baseline = {} if baseline is result else baseline
    return [with_spread([rate(sample) for sample in samples], ",.0f"),
            with_spread(ratios(rate, result, baseline), ".2f"),
            middle(map(cpu, samples), ".2f"),
            with_spread(ratios(cpu, result, baseline), ".2f"),
            middle([sample["proxy_cpu"] / sample["seconds"] for sample in proxied], ".0%"),
            middle([cpu(sample, "server_cpu") for sample in samples], ".2f"),
            " / ".join(middle([sample[name] for sample in samples], ".3f")
                       for name in ("p50", "p99")),
            f"{max(sample['memory'] for sample in proxied) / 2**20:.1f}" if proxied else NONE]


def _baseline(run, results):
    lacking = "unsupported" in results[run["baseline"]]
    return DIRECT if lacking and DIRECT in results else run["baseline"]


def _traffic(run):
    lines = []
    for (name, size), pairs in itertools.groupby(_loads(run), lambda pair: pair[0][:2]):
        group, command = list(pairs), COMMANDS[name]
        baseline = _baseline(run, group[0][1])
        columns = ["publishers" if command.subscribers else "clients", "pipeline", "through",
                   f"{command.unit}/s", f"rate × {baseline}", "proxy CPU µs", f"CPU × {baseline}",
                   "proxy busy", "server CPU µs", "p50 / p99 ms", "peak MiB"]
        rows = [[load.clients, load.pipeline, label, *_traffic_cells(result, results[baseline])]
                for load, results in group for label, result in results.items()]
        lines += table(f"{command.title}, {size:,} B values", columns, rows)
    return lines


def _loads(run):
    return [(Load(**entry["load"]), entry["results"]) for entry in run["traffic"]]


def _idle_bytes(run, result, state):
    return (result[state] - result["first"]) / (run["idle_clients"] - 1)


def _idle(run):
    rows = [[label, *("failed" if "failure" in result else f"{_idle_bytes(run, result, state):,.0f}"
                      for state in IDLE_STATES)] for label, result in run["idle"].items()]
    heading = f"Resident bytes for each of {run['idle_clients']:,} idle clients"
    return table(heading, ["through", *IDLE_STATES.values()], rows) if rows else []


def _ratio_target(values, target, aim, sign):
    """`sign` is 1 where more is better, and -1 where less is."""
    outcome = "not measured"
    if values:
        outcome = verdict(*(sign * median(values) >= sign * bound for bound in (target, aim)))
    wanted = f"at {'least' if sign > 0 else 'most'} {target} ×; aim for {aim}"
    return [wanted, with_spread(values, ".3f"), outcome]


def _targets(run):
    rows = []
    for load, results in _loads(run):
        if load in TARGET_LOADS and SUBJECT in results and REFERENCE in results:
            for name, figure, targets, sign in (("requests/s", rate, RATE_TARGETS, 1),
                                                ("proxy CPU", cpu, CPU_TARGETS, -1)):
                values = ratios(figure, results[SUBJECT], results[REFERENCE])
                rows.append([load, name, *_ratio_target(values, *targets[load.pipeline], sign)])
    result = run["idle"].get(SUBJECT, {})
    for state, name in IDLE_STATES.items():
        if state in result and run["idle_clients"] >= IDLE_CLIENTS:
            each = _idle_bytes(run, result, state)
            rows.append([f"idle clients, {name}", "bytes each", f"under {IDLE_TARGET:,}",
                         f"{each:,.0f}", verdict(each < IDLE_TARGET)])
    columns = ["load", "figure", "target", "measured", "verdict"]
    return table(f"Targets: {SUBJECT} against {REFERENCE}", columns, rows) if rows else []


def failures(run):
    others = [case for name, part in PARTS.items() if name in run
              for case in part.results(run[name])]
    return [f"{label} at {load}: {' '.join(result['failure'].split())}"
            for load, results in [*_loads(run), ("idle clients", run["idle"]), *others]
            for label, result in results.items() if "failure" in result]


def _proxies(run):
    return ["A figure is the median of the rounds, with the lowest and highest in brackets.",
            "Ratios are taken round by round. CPU is user and system time for one request, with",
            "a share of accepting and closing the clients.",
            "A proxy that is not near 100% busy was waiting for the servers or the load.",
            "Latency is the time to the first reply of a pipeline, capped at 3,000 ms.",
            "For MULTI and pub/sub, rate and CPU are by the transaction or the message delivered,",
            "and latency is the time to a pipeline's last reply or delivery.", "",
            *_traffic(run), *_idle(run), *_targets(run)]


def render(run):
    lines = ["# Benchmark", "", *(f"- {name}: {fact}" for name, fact in run["setup"].items()), ""]
    if run["traffic"]:
        lines += _proxies(run)
    for name, part in PARTS.items():
        if name in run:
            lines += part.render(run[name])
    if failures(run):
        lines += ["## Failures", "", *(f"- {failure}" for failure in failures(run)), ""]
    return "\n".join(lines)
