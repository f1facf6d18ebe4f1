"""Takes a master away from a writing client. Each sample has a new cluster."""
import os
import random
import signal
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import redis

from bench.failover.cases import FROZEN, KEYWAY, PLANNED, SENTINEL, STOCK, UNLINKED, UNLINKED_S
from bench.failover.systems import Keyway, Sentinels, Stock, calls
from bench.moves.clusters import keyway_cluster
from bench.moves.data import probe_keys
from bench.moves.trials import FAILURES, probing
from support.ports import PortBlock
from support.processes import Processes
from support.waiting import wait_for

PEERS = {SENTINEL: Sentinels, STOCK: Stock}
PATIENCE = 120  # seconds, beyond the silence that counts as death
KEY = probe_keys()["moving"]  # in slot 0
WRITES = 20  # that show the client to be served
LONGEST_PHASE = 0.5  # seconds between a dashboard's checks


def _kill(pid):
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)


class Outage:
    """One sample in the making. Its steps run in the order in which they are written."""

    def __init__(self, label, event):
        self.label, self.event, self.failure = label, event, None
        self._running, self._probing = ExitStack(), ExitStack()

    def start(self, directory, ports, down_after_ms):
        enter = self._running.enter_context
        directory = Path(enter(TemporaryDirectory(dir=directory)))
        self._processes = enter(closing(Processes(directory)))
        if self.label in PEERS:
            self._system = PEERS[self.label](self._processes, ports, down_after_ms)
        else:
            [acks] = (acks for acks, label in KEYWAY.items() if label == self.label)
            self._system = enter(keyway_cluster(directory / "cluster", acks, down_after_ms,
                                                kind=Keyway))
        self._master, self._replica = self._system.groups[0]

    def write(self):
        self._system.settle()
        self._seen = self._probing.enter_context(probing(
            self._processes, self._system.port, {"writer": KEY}, *self._system.directory))
        self._wait_for_writes()

    def _wait_for_writes(self):
        wanted = calls(self._replica, "incr") + WRITES
        wait_for(lambda: calls(self._replica, "incr") >= wanted, "the client's writes", PATIENCE)

    def strike(self):
        master, replica = (server.info("server")["process_id"] for server in self._system.groups[0])
        if self.event == PLANNED:
            self._system.run("failover", 1)
        elif self.event == FROZEN:
            self._running.callback(_kill, master)
            os.kill(master, signal.SIGSTOP)
        else:
            with self._unlinked(replica) if self.event == UNLINKED else ExitStack():
                os.kill(master, signal.SIGKILL)

    @contextmanager
    def _unlinked(self, replica):
        """A replica that is merely slow would still find the last writes in its socket."""
        os.kill(replica, signal.SIGSTOP)
        try:
            self._master.client_kill_filter(_type="slave")
            time.sleep(UNLINKED_S)
            yield
        finally:
            os.kill(replica, signal.SIGCONT)

    def finish(self):
        # Sentinel closes the clients of the replica that it promotes.
        wait_for(lambda: self._replica.info("replication")["role"] == "master",
                 "the replica to be promoted", PATIENCE + self._system.down_after_ms / 1000,
                 ignoring=redis.ConnectionError)
        self._wait_for_writes()
        self._probing.close()
        self.sample = {**self._seen["writer"], "down_after_ms": self._system.down_after_ms}

    def close(self):
        self._running.close()


def run_together(outages, directory, down_after_ms):
    """Gives each its `sample` or its `failure`. They wait out their outages at the same time."""
    def each(step, *arguments):
        for outage in outages:
            try:
                if not outage.failure:
                    step(outage, *arguments)
            except FAILURES as error:
                outage.failure = str(error) or repr(error)

    with closing(PortBlock()) as ports, ExitStack() as running:
        for outage in outages:
            running.callback(outage.close)
        each(Outage.start, directory, ports, down_after_ms)
        each(Outage.write)
        # A fault does not keep time with the checks that find it.
        time.sleep(random.uniform(0, LONGEST_PHASE))
        each(Outage.strike)
        each(Outage.finish)
