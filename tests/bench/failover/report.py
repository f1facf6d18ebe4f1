"""Turns the samples of failovers into Markdown. The input is "failover" in what --json writes."""
from statistics import median

from bench.failover.cases import EVENTS, FROZEN, KEYWAY, KILLED, PLANNED
from bench.loads import Load
from bench.markdown import NONE, middle, table, verdict, with_spread
from bench.traffic import rate, ratios

KILLED_TARGET_MS, KILLED_AIM_MS = 1000, 200
FROZEN_MARGIN_MS = 1500  # beyond down-after-ms
PLANNED_TARGET_MS = 100
PIPELINED_AIM = 0.7  # of the rate under write-acks master


def _all(samples, figure):
    return [sample[figure] for sample in samples]


def _outage_cells(samples):
    if not samples:
        return ["failed"] + [NONE] * 4
    return [f"{samples[0]['down_after_ms']:,}",
            *(with_spread(_all(samples, figure), ",.0f") for figure in ("gap_ms", "longest_ms")),
            *(f"{sum(_all(samples, figure)):,}" for figure in ("errors", "lost"))]


def _outages(failover):
    columns = ["event", "system", "down after ms", "longest gap ms", "longest wait ms", "errors",
               "acknowledged writes lost"]
    return table("Losing a master", columns,
                 [[EVENTS[event], label, *_outage_cells(result.get("samples"))]
                  for event, by_label in failover["outages"].items()
                  for label, result in by_label.items()])


def _costs(failover):
    return [(Load(**entry["load"]), entry["results"]) for entry in failover["cost"]]


def _shares(by_label):
    return ratios(rate, by_label.get(KEYWAY["replica"], {}), by_label.get(KEYWAY["master"], {}))


def _cost_cells(samples, shares):
    if not samples:
        return ["failed"] + [NONE] * 3
    return [with_spread(list(map(rate, samples)), ",.0f"), with_spread(shares, ".2f"),
            " / ".join(middle(_all(samples, name), ".3f") for name in ("p50", "p99")),
            middle([sample["requests"] / sample["waits"] for sample in samples if sample["waits"]],
                   ",.1f")]


def _cost(failover):
    columns = ["load", "system", "requests/s", "rate × write-acks master", "p50 / p99 ms",
               "SETs to a WAIT"]
    return table("The cost of write-acks replica", columns, [
        [load, label, *_cost_cells(result.get("samples"),
                                   _shares(by_label) if label == KEYWAY["replica"] else [])]
        for load, by_label in _costs(failover) for label, result in by_label.items()])


def _killed_target(samples):
    gap = max(_all(samples, "gap_ms"))
    return f"{gap:,.0f}", verdict(gap <= KILLED_TARGET_MS, gap <= KILLED_AIM_MS)


def _frozen_target(samples):
    excess = max(sample["gap_ms"] - sample["down_after_ms"] for sample in samples)
    return f"{excess:,.0f}", verdict(excess <= FROZEN_MARGIN_MS)


def _planned_target(samples):
    wait = max(_all(samples, "longest_ms"))
    return f"{wait:,.0f}", verdict(wait < PLANNED_TARGET_MS)


def _none_of(figure):
    def judge(samples):
        count = sum(_all(samples, figure))
        return f"{count:,}", verdict(count == 0)
    return judge


def _goals(event, acks):
    """Each is the figure, the target and its judge."""
    if event == PLANNED:
        yield "longest wait ms", f"under {PLANNED_TARGET_MS}", _planned_target
        yield "errors", "none", _none_of("errors")
    elif event == FROZEN:
        yield "longest gap ms beyond down-after-ms", f"at most {FROZEN_MARGIN_MS:,}", _frozen_target
    elif event == KILLED:
        yield ("longest gap ms", f"at most {KILLED_TARGET_MS:,}; aim for {KILLED_AIM_MS}",
               _killed_target)
    if event == PLANNED or acks == "replica":
        yield "acknowledged writes lost", "none", _none_of("lost")


def _targets(failover):
    rows, unmeasured = [], (NONE, "not measured")
    for event, by_label in failover["outages"].items():
        for acks, label in KEYWAY.items():
            samples = by_label[label].get("samples")
            rows += [[EVENTS[event], acks, figure, wanted,
                      *(judge(samples) if samples else unmeasured)]
                     for figure, wanted, judge in _goals(event, acks)]
    for load, by_label in _costs(failover):
        if load.pipeline > 1:
            shares, outcome = _shares(by_label), unmeasured
            if shares:
                outcome = f"{median(shares):.2f}", verdict(median(shares) >= PIPELINED_AIM)
            rows.append([load, "replica", "rate × write-acks master", f"aim for {PIPELINED_AIM}",
                         *outcome])
    return table("Targets: failover",
                 ["case", "write-acks", "figure", "target", "measured", "verdict"], rows)


def results(failover):
    """Each case with its results by label, as the list of failures takes them."""
    return [*((EVENTS[event], by_label) for event, by_label in failover["outages"].items()),
            *_costs(failover)]


def render(failover):
    return ["## Failover", "",
            f"{failover['rounds']} rounds, each on a new cluster, with no process pinned. "
            "Every master has one replica.",
            "One client increments a key every 2 ms. A gap is the time between two increments that",
            "succeed, and a wait the time to one reply. Both are the median of the rounds, with",
            "the lowest and highest in brackets; a target is held against the highest. Errors and",
            "losses are totals. A peer's client gives a server 250 ms, and 20 ms after any failure",
            "asks a sentinel or another node for the master. Rates are compared round by round.",
            "", *_outages(failover), *_cost(failover), *_targets(failover)]
