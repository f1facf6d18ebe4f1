"""A dashboard and proxies over plain servers, whose slots a thread moves about all the time."""
import collections
import contextlib
import itertools
import random
import threading

from support.cluster import keyway
from support.dashboards import Dashboard
from support.proxy import Proxy
from support.waiting import wait_for


class Restless:
    """`commits` counts the moves that are done."""

    def __init__(self, processes, ports, servers, settings=None, proxies=1, threads=1):
        store = processes.directory / "store"
        options = [word for name, value in (settings or {}).items()
                   for word in ("--initial-setting", f"{name} {value}")]
        self.dashboard = Dashboard(processes, ports.take(), store,
                                   [[server.address] for server in servers], options)
        self.dashboard.wait_for_topology()
        self.ports = [Proxy(processes, ports.take(), store, "--threads", threads).port
                      for _ in range(proxies)]
        wait_for(lambda: len(self.dashboard.status()["proxies"]) == proxies, "the proxies")
        self.dashboard.wait_until_healthy()
        self.commits = 0
        self._group_count = len(servers)
        self._edges = collections.Counter()
        self._running, self._turnstile = threading.Lock(), threading.Lock()
        self._failure = None

    def owners(self):
        """The index of each slot's group."""
        return {slot: index for index, group in enumerate(self.dashboard.stored()["groups"])
                for first, last in group["slots"] for slot in range(first, last + 1)}

    def move(self, ranges, group):
        slots = [slot for first, last in ranges for slot in range(first, last + 1)]
        self._edges.update(slots)
        keyway("slots", "move", ",".join(f"{first}-{last}" for first, last in ranges),
               "--to", group + 1, "--dashboard", self.dashboard.url)
        self._edges.update(slots)
        self.commits += 1

    def stamp(self, slot):
        return self._edges[slot]

    def may_have_moved(self, slot, stamp):
        return stamp % 2 == 1 or self.stamp(slot) != stamp

    @contextlib.contextmanager
    def moving(self, seed, favourites=()):
        """Each move takes a range of slots, and about half of the `favourites`."""
        numbers, stop = random.Random(seed), threading.Event()

        def run():
            try:
                for group in itertools.cycle(range(self._group_count)):
                    first = numbers.randrange(12000)
                    span = range(first, first + 4000)
                    ranges = [(slot, slot) for slot in sorted(set(favourites))
                              if slot not in span and numbers.random() < 0.5]
                    with self._turnstile:
                        self._running.acquire()
                    try:
                        if stop.is_set():
                            return
                        self.move(sorted([(span[0], span[-1]), *ranges]), group)
                    finally:
                        self._running.release()
            except Exception as error:
                self._failure = error
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
        self.check()

    @contextlib.contextmanager
    def at_rest(self):
        with self._turnstile, self._running:
            self.check()
            yield

    def check(self):
        if self._failure:
            raise self._failure

    def rounds(self, commits):
        """Counts until that many more moves are done."""
        goal = self.commits + commits
        for number in itertools.count():
            self.check()
            if self.commits >= goal:
                return
            yield number
