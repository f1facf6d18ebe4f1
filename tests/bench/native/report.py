"""Turns the samples of native mode into Markdown. The input is "native" in what --json writes."""
from operator import itemgetter, not_
from statistics import median

from bench.loads import Load
from bench.markdown import NONE, middle, table, verdict, with_spread
from bench.native.cases import EVENTS, FRONTED, KEYWAY, NODE_KILLED, PROXIED, SERVER_KILLED, STOCK
from bench.traffic import rate, ratios

HEALING_TARGET_MS = 1500
NODE_TARGETS = {1: 0.85, 16: 0.5}  # of a stock node's rate, by pipeline depth
PROXY_TARGET = 0.95
SWITCH_TARGET_MS, SWITCH_AIM_MS = 250, 50
COMPARISONS = {"nodes": ("Through a node", KEYWAY, STOCK),
               "proxies": ("Through a proxy", FRONTED, PROXIED)}


def _all(result, figure):
    return [sample[figure] for sample in result.get("samples", [])]


def _total(result, figure):
    return f"{sum(_all(result, figure)):,}" if "samples" in result else "failed"


def _loads(native, part):
    return [(Load(**entry["load"]), entry["results"]) for entry in native.get(part, [])]


def _shares(part, by_label):
    _, subject, baseline = COMPARISONS[part]
    return ratios(rate, by_label.get(subject, {}), by_label.get(baseline, {}))


def _healing(native):
    return table("Healing", ["event", "system", "longest gap ms", "acknowledged writes lost"], [
        [EVENTS[event], label, with_spread(_all(result, "gap_ms"), ",.0f"), _total(result, "lost")]
        for event, by_label in native["healing"].items() for label, result in by_label.items()])


def _traffic_cells(result, shares):
    samples = result.get("samples", [])
    cpu = [middle([sample[whose] / sample["requests"] * 1e6 for sample in samples], ".2f")
           for whose in ("relay_cpu", "server_cpu")]
    return [with_spread(list(map(rate, samples)), ",.0f"), with_spread(shares, ".2f"), *cpu,
            " / ".join(middle(_all(result, name), ".3f") for name in ("p50", "p99"))]


def _traffic(native, part):
    heading, subject, baseline = COMPARISONS[part]
    columns = ["load", "system", "requests/s", f"rate × {baseline}", "Keyway's CPU µs",
               "server CPU µs", "p50 / p99 ms"]
    return table(heading, columns, [
        [load, label, *_traffic_cells(result, _shares(part, by_label) if label == subject else [])]
        for load, by_label in _loads(native, part) for label, result in by_label.items()])


def _switching(native):
    columns = ["keys", "to", "seconds", "longest wait ms", "errors", "acknowledged writes lost"]
    return table("Switching modes", columns, [
        [f"{entry['keys']:,}", mode, with_spread(_all(result, "seconds"), ".2f"),
         with_spread(_all(result, "longest_ms"), ",.0f"), _total(result, "errors"),
         _total(result, "lost")]
        for entry in native["switching"] for mode, result in entry["results"].items()])


def _judge(values, summary, form, *rules):
    """The cells for what was measured, and the verdict. The rules are the target and the aim."""
    if not values:
        return NONE, "not measured"
    figure = summary(values)
    return format(figure, form), verdict(*(rule(figure) for rule in rules))


def _healing_targets(healing):
    yield [EVENTS[SERVER_KILLED], "longest gap ms", f"at most {HEALING_TARGET_MS:,}",
           *_judge(_all(healing[SERVER_KILLED][KEYWAY], "gap_ms"), max, ",.0f",
                   lambda gap: gap <= HEALING_TARGET_MS)]
    shares = ratios(itemgetter("gap_ms"), *map(healing[NODE_KILLED].get, (KEYWAY, STOCK)))
    yield [EVENTS[NODE_KILLED], f"gap × {STOCK}", "at most 1",
           *_judge(shares, median, ".2f", lambda share: share <= 1)]


def _rate_targets(native, part):
    heading, _, baseline = COMPARISONS[part]
    for load, by_label in _loads(native, part):
        target = NODE_TARGETS[load.pipeline] if part == "nodes" else PROXY_TARGET
        if load.clients > 1:
            yield [f"{heading.lower()}: {load}", f"rate × {baseline}", f"at least {target}",
                   *_judge(_shares(part, by_label), median, ".2f", lambda share: share >= target)]


def _switch_targets(switching):
    for entry in switching:
        waits, faults = ([value for result in entry["results"].values() for name in names
                          for value in _all(result, name)]
                         for names in (["longest_ms"], ["errors", "lost"]))
        case = f"a switch with {entry['keys']:,} keys"
        yield [case, "longest wait ms", f"at most {SWITCH_TARGET_MS}; aim for {SWITCH_AIM_MS}",
               *_judge(waits, max, ",.0f", lambda wait: wait <= SWITCH_TARGET_MS,
                       lambda wait: wait <= SWITCH_AIM_MS)]
        yield [case, "errors and losses", "none", *_judge(faults, sum, ",", not_)]


def results(native):
    """Each case with its results by label, as the list of failures takes them."""
    return [*((EVENTS[event], by_label) for event, by_label in native.get("healing", {}).items()),
            *(case for part in COMPARISONS for case in _loads(native, part)),
            *((f"a switch with {entry['keys']:,} keys", entry["results"])
              for entry in native.get("switching", []))]


def render(native):
    lines = ["## Native mode", "",
             "No process is pinned. A figure is the median of the rounds, with the lowest and",
             "highest in brackets. Ratios are taken round by round; a target in ms is held against",
             "the highest. Gaps and waits are those of clients that increment a key every 2 ms.",
             ""]
    targets = []
    if "healing" in native:
        lines += _healing(native)
        targets += _healing_targets(native["healing"])
    for part in COMPARISONS:
        if part in native:
            lines += _traffic(native, part)
            targets += _rate_targets(native, part)
    if "switching" in native:
        lines += _switching(native)
        targets += _switch_targets(native["switching"])
    return lines + table("Targets: native mode",
                         ["case", "figure", "target", "measured", "verdict"], targets)
