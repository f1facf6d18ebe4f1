"""Kills a master under a writing client, in a new cluster with no dashboard."""
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.moves.data import probe_keys
from bench.moves.trials import FAILURES, probing
from bench.native import members
from bench.native.cases import KEYWAY, NODE_KILLED, SERVER_KILLED, STOCK
from support.nodes import join
from support.ports import PortBlock
from support.processes import Processes
from support.waiting import wait_for

MASTERS = 3
KEY = probe_keys()["moving"]  # in slot 0
WRITES = 20  # that show the client to be served
LONGEST_PHASE = 1  # seconds between a node's random pings
PATIENCE = 180  # seconds


def _wait_for_writes(node):
    def count():
        with node.wire() as wire:
            wire.call("READONLY")
            reply = wire.call("GET", KEY).split()
        return int(reply[1]) if reply[0].startswith(b"$") and reply[1:] else 0
    wanted = wait_for(count, "the counter", PATIENCE) + WRITES
    wait_for(lambda: count() >= wanted, "the client's writes", PATIENCE)


def _sample(processes, ports, label, event, timeout_ms):
    nodes = members.start(processes, ports, label, 2 * MASTERS, timeout_ms)
    join(nodes[:MASTERS], nodes[MASTERS:])
    master, replica = nodes[::MASTERS]
    with probing(processes, master.port, {"writer": KEY}, "cluster",
                 *(node.port for node in nodes)) as seen:
        _wait_for_writes(replica)
        time.sleep(random.uniform(0, LONGEST_PHASE))
        if event == SERVER_KILLED:
            master.kill_server()
        else:
            master.kill()
        wait_for(replica.is_master, "the replica to be promoted", PATIENCE)
        _wait_for_writes(replica)
    if event == SERVER_KILLED:
        wait_for(lambda: master.follows(replica), "the old master to rejoin", PATIENCE)
    return seen["writer"]


def _trial(directory, *arguments):
    try:
        with (TemporaryDirectory(dir=directory) as own, closing(PortBlock()) as ports,
              closing(Processes(Path(own))) as processes):
            return _sample(processes, ports, *arguments)
    except FAILURES as error:
        return {"failure": str(error) or repr(error)}


def _result(samples):
    return next((sample for sample in samples if "failure" in sample), {"samples": samples})


def measure(directory, rounds, timeout_ms):
    """A stock node is its server, so both events are one for it. Those trials are nearly all
    waiting, so the two kinds go through each together."""
    quick, slow = [], {KEYWAY: [], STOCK: []}
    for _ in range(rounds):
        quick.append(_trial(directory, KEYWAY, SERVER_KILLED, timeout_ms))
        with ThreadPoolExecutor() as pool:
            trials = {label: pool.submit(_trial, directory, label, NODE_KILLED, timeout_ms)
                      for label in slow}
        for label, trial in trials.items():
            slow[label].append(trial.result())
    return {SERVER_KILLED: {KEYWAY: _result(quick)},
            NODE_KILLED: {label: _result(samples) for label, samples in slow.items()}}
