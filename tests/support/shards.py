"""A proxy over plain redis-servers, for tests of the proxy alone."""
import itertools
import json

from support.programs import BUILD, program
from support.proxy import Proxy, equal_ranges, write_topology
from support.waiting import wait_for
from support.wire import Wire, slot_of


class Shards:
    """Each of `masters`, as HOST:PORT, is a group with an equal share of the slots."""

    def __init__(self, processes, port, masters, *flags, settings=None, build=BUILD, **options):
        self.port, self.masters = port, masters
        self.store = processes.directory / f"store-{port}"
        self.epoch = 1
        write_topology(self.store, masters, settings=settings)
        self.process = Proxy(processes, port, self.store, *flags,
                             binary=program("keyway-proxy", build), **options).process
        self.wait_for_epoch()

    def connect(self):
        return Wire(self.port)

    def publish(self, masters=None, **changes):
        self.epoch += 1
        write_topology(self.store, masters or self.masters, self.epoch, **changes)

    def record(self):
        """The proxy's own, in the store."""
        def read():
            return [json.loads(path.read_text()) for path in self.store.glob("proxies/*.record")]
        return wait_for(read, "the proxy's record", ignoring=(OSError, ValueError))[0]

    def has_applied_epoch(self):
        return f"applied epoch {self.epoch}\n" in self.process.log()

    def wait_for_epoch(self):
        wait_for(self.has_applied_epoch, f"epoch {self.epoch}")

    def group_of(self, key):
        """The index of the key's owner in the first topology."""
        ranges = equal_ranges(len(self.masters))
        return next(index for index, [[_, last]] in enumerate(ranges) if slot_of(key) <= last)

    def key_on(self, group, prefix="key"):
        keys = (f"{prefix}:{number}" for number in itertools.count())
        return next(key for key in keys if self.group_of(key) == group)

    def wait_until_serving(self, wire):
        """Until every group that has keys of this connection's database answers it."""
        wait_for(lambda: wire.call("DBSIZE")[:1] == b":", "the servers to answer")

    def give_all_slots_to(self, group):
        self.publish(slots=[[[0, 16383]] * (index == group) for index in range(len(self.masters))])
        self.wait_for_epoch()
