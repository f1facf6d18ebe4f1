"""The order of the trials. Keyway's are timed in milliseconds, so each has the machine to itself.
The peers' take many seconds, nearly all of it idle, so they overlap."""
import sys

from bench.failover import cost
from bench.failover.cases import EVENTS, KEYWAY, PLANNED
from bench.failover.outages import PEERS, Outage, run_together

MOST_AT_ONCE = 18  # peers; that many fit in a block of ports


def _result(outages):
    failure = next((outage.failure for outage in outages if outage.failure), None)
    return {"failure": failure} if failure else {"samples": [each.sample for each in outages]}


def measure(processes, options):
    """What the report needs."""
    events = [event for event in EVENTS if event in options.failover_events]
    rounds = [event for _ in range(options.failover_rounds) for event in events]
    ours = [Outage(label, event) for event in rounds for label in KEYWAY.values()]
    theirs = [Outage(label, event) for event in rounds for label in PEERS
              if options.failover_peers and event != PLANNED]
    turns = [[outage] for outage in ours]
    turns += [theirs[first:first + MOST_AT_ONCE] for first in range(0, len(theirs), MOST_AT_ONCE)]
    for number, turn in enumerate(turns, 1):
        what = f"{len(turn)} of the peers' failovers at once"
        if len(turn) == 1:
            what = f"{EVENTS[turn[0].event]}: {turn[0].label}"
        print(f"[{number}/{len(turns) + 1}] {what}", file=sys.stderr)
        run_together(turn, processes.directory, options.down_after_ms)

    grouped = {event: {} for event in events}
    for outage in ours + theirs:
        grouped[outage.event].setdefault(outage.label, []).append(outage)
    print(f"[{len(turns) + 1}/{len(turns) + 1}] the cost of write-acks replica", file=sys.stderr)
    return {"rounds": options.failover_rounds, "cost": cost.measure(processes, options),
            "outages": {event: {label: _result(outages) for label, outages in labelled.items()}
                        for event, labelled in grouped.items()}}
