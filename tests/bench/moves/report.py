"""Turns the samples of moves into Markdown. The input is "moves" in what --json writes."""
from statistics import median

from bench.markdown import NONE, middle, table, verdict, with_spread
from bench.moves.cases import DUMP, HASH, KEYS, KEYWAY, RESHARD, RESHARD_PIPELINED, SCALED, Case

PLACES = ("moving", "source", "target")
SPEED_TARGET, SPEED_AIM = 3, 10  # times as fast as reshard
WAIT_TARGET, WAIT_AIM_MS = 0.1, 50  # the target is a share of DUMP and RESTORE
# What counts as "about ten times the time" and "the same wait" for ten times the data.
SCALED_TIME_TARGET, SCALED_WAIT_TARGET = 12, 1.5


def seconds(sample):
    return sample["seconds"]


def wait(sample, when="probes"):
    """The longest that any prober saw, in milliseconds."""
    return max(probe["longest_ms"] for probe in sample[when].values())


def noise(sample):
    return wait(sample, "quiet")


def _errors(samples):
    return sum(probe["errors"] for sample in samples for probe in sample["probes"].values())


def _trials(moves):
    """Each case, with the samples by label. Those of a way that failed are None."""
    return [(Case(**trial["case"]),
             {label: result.get("samples") for label, result in trial["results"].items()})
            for trial in moves["trials"]]


def _median(figure, samples):
    return median(map(figure, samples))


def _cells(samples, ours):
    if not samples:
        return ["failed"] + [NONE] * 7
    probed = [sample for sample in samples if "probes" in sample]
    keyway = [sample for sample in samples if "quiet" in sample]
    is_compared = ours and samples is not ours
    return [f"{samples[0]['keys']:,}", with_spread(list(map(seconds, samples)), ".3f"),
            f"{_median(seconds, samples) / _median(seconds, ours):.2f}" if is_compared else NONE,
            with_spread(list(map(wait, probed)), ".1f"),
            " / ".join(middle([sample["probes"][place]["longest_ms"] for sample in probed], ".1f")
                       for place in PLACES) if probed else NONE,
            with_spread(list(map(noise, keyway)), ".1f"), _errors(probed) if probed else NONE,
            f"{max(sample['memory'] for sample in keyway) / 2**20:.1f}" if keyway else NONE]


def _figures(moves, kind, heading):
    columns = ["data", "by", "keys moved", "seconds", f"time × {KEYWAY}", "longest wait ms",
               " / ".join(PLACES), "with no move", "errors", "dashboard peak MiB"]
    return table(heading, columns,
                 [[case, label, *_cells(samples, results.get(KEYWAY))]
                  for case, results in _trials(moves) if case.kind == kind
                  for label, samples in results.items()])


def _speed_target(ours, theirs):
    ratio = _median(seconds, theirs) / _median(seconds, ours)
    return f"{ratio:.2f}", verdict(ratio >= SPEED_TARGET, ratio >= SPEED_AIM)


def _hash_target(ours, dump):
    waited = _median(wait, ours)
    share = waited / 1000 / _median(seconds, dump)
    return f"{share:.3f}, {waited:.1f} ms", verdict(share <= WAIT_TARGET, waited < WAIT_AIM_MS)


def _scaled_time_target(small, large):
    ratio = _median(seconds, large) / _median(seconds, small)
    return f"{ratio:.2f}", verdict(ratio <= SCALED_TIME_TARGET)


def _scaled_wait_target(small, large):
    # A longer run meets more of the machine's own stalls.
    ratio = _median(wait, large) / max(_median(wait, small), _median(noise, large))
    return f"{ratio:.2f}", verdict(ratio <= SCALED_WAIT_TARGET)


def _error_target(*sizes):
    count = sum(map(_errors, sizes))
    return count, verdict(count == 0)


def _goals(case):
    """Each is the figure, the target, its judge and the labels whose samples that takes."""
    if case.kind == HASH:
        sizes = [SCALED[HASH], KEYWAY]
        yield (f"longest wait × {DUMP}", f"at most {WAIT_TARGET}; aim for under {WAIT_AIM_MS} ms",
               _hash_target, [KEYWAY, DUMP])
    else:
        sizes = [KEYWAY, SCALED[KEYS]] if case.is_scaled() else [KEYWAY]
        for label in (RESHARD, RESHARD_PIPELINED):
            yield (f"speed × {label}", f"at least {SPEED_TARGET}; aim for {SPEED_AIM}",
                   _speed_target, [KEYWAY, label])
    if case.is_scaled():
        yield "time, larger × smaller", f"at most {SCALED_TIME_TARGET}", _scaled_time_target, sizes
        yield ("longest wait, larger × smaller or no move", f"at most {SCALED_WAIT_TARGET}",
               _scaled_wait_target, sizes)
    yield "clients' errors", "none", _error_target, sizes


def _targets(moves):
    rows = []
    for case, results in _trials(moves):
        for figure, wanted, judge, labels in _goals(case):
            samples = [results.get(label) for label in labels]
            rows.append([case, figure, wanted,
                         *(judge(*samples) if all(samples) else (NONE, "not measured"))])
    return table("Targets: moves", ["data", "figure", "target", "measured", "verdict"], rows)


def results(moves):
    """Each case with its results by label, as the list of failures takes them."""
    return [(Case(**trial["case"]), trial["results"]) for trial in moves["trials"]]


def render(moves):
    return ["## Moves", "",
            f"Two groups of Redis {moves['redis']}, no process pinned, {moves['rounds']} "
            "interleaved rounds.",
            "A figure is the median of the rounds, with the lowest and highest in brackets, and a",
            "ratio is one of medians. Time is that of the whole command, clean-up included.",
            "Waits are those of three clients: on a moving slot, and on slots that stay on the",
            "source and on the target. \"With no move\" is the same for as long again afterwards.",
            "",
            *_figures(moves, KEYS, f"Moving {moves['slots']:,} slots of small keys"),
            *_figures(moves, HASH, "Moving one hash"), *_targets(moves)]
