"""A native cluster under a dashboard, cluster clients that write all the time, and a way to stop an
atomic move at each of its steps."""
import contextlib
import fcntl
import itertools
import threading
from collections import Counter

from support.cluster import refusal
from support.dashboards import Dashboard
from support.modes import Dawdler, ModeRig, servers_of
from support.nodes import form
from support.programs import program
from support.waiting import wait_for
from support.wire import Error, Wire, decode, slot_of

TAGS = 24
MOST_HOPS = 200


def keys_in(first, last, count, prefix="key"):
    names = (f"{prefix}:{number}" for number in itertools.count())
    return list(itertools.islice((name for name in names if first <= slot_of(name) <= last), count))


def owner_of(node, slot):
    """The id of the slot's owner, by that node's word."""
    for row in node.table().values():
        for first, _, last in (text.partition("-") for text in row.slots if text[0] != "["):
            if int(first) <= slot <= int(last or first):
                return row.id
    return None


class ClusterClient:
    """Follows redirects, and counts them by kind in `redirects`."""

    def __init__(self, ports):
        self.redirects = Counter()
        self._seeds, self._wires, self._owners = itertools.cycle(ports), {}, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while self._wires:
            self._wires.popitem()[1].close()

    def _send(self, port, *commands):
        if port not in self._wires:
            self._wires[port] = Wire(port)
        reply = self._wires[port].pipeline(commands)[-1]
        if not reply:
            raise ConnectionResetError(f"node {port} closed the connection")
        return decode(reply)

    def call(self, name, key, *rest):
        slot, asking = slot_of(key), []
        port = self._owners.pop(slot, None) or next(self._seeds)
        for _ in range(MOST_HOPS):
            reply = self._send(port, *asking, (name, key, *rest))
            kind, *words = reply.decode().split() if isinstance(reply, Error) else [None]
            if kind not in ("MOVED", "ASK"):
                if not asking and not kind:
                    self._owners[slot] = port
                return reply
            self.redirects[kind] += 1
            port, asking = int(words[1].rpartition(":")[2]), [("ASKING",)] * (kind == "ASK")
        return Error(b"the redirects do not end")


class ClusterWriters:
    """Each appends its own rising numbers to lists in slots from `first` to `last`. A number that
    was acknowledged must be there once, and in order; one that got an error may be."""

    def __init__(self, ports, first=0, last=16383, count=2):
        self.errors, self.redirects = [], Counter()
        self.keys = keys_in(first, last, TAGS, f"log{next(self._serial)}")
        self._ports, self._count = ports, count
        self._acknowledged = {key: set() for key in self.keys}
        self._numbers, self._rounds = itertools.count(), Counter()
        self._stopping, self._threads = threading.Event(), []

    _serial = itertools.count()

    def start(self):
        self._stopping.clear()
        for index in range(len(self._threads), self._count):
            self._threads.append(threading.Thread(target=self._run, args=(index,), daemon=True))
            self._threads[-1].start()

    def __enter__(self):
        self.start()
        self.wait_for_rounds()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        while self._threads:
            self._threads.pop().join()

    def wait_for_rounds(self):
        wanted = {index: self._rounds[index] + 2 for index in range(self._count)}
        wait_for(lambda: all(self._rounds[index] >= count for index, count in wanted.items()),
                 "the cluster clients to be served", 40)

    def _round(self, client, index):
        for key in self.keys[index::self._count]:
            number, least = next(self._numbers), len(self._acknowledged[key])
            length = client.call("RPUSH", key, number)
            if isinstance(length, Error):
                raise ConnectionError(length)
            self._acknowledged[key].add(number)
            if length <= least:
                self.errors.append(f"{key} has lost items")
        self._rounds[index] += 1

    def _run(self, index):
        for turn in itertools.count():
            shift = turn % len(self._ports)
            with ClusterClient(self._ports[shift:] + self._ports[:shift]) as client:
                try:
                    while not self._stopping.wait(0.005):
                        self._round(client, index)
                except OSError as error:
                    self.errors.append(error)
                self.redirects.update(client.redirects)
            if self._stopping.wait(0.02):
                return

    def check(self, read):
        """`read` gives a list's items."""
        for key in self.keys:
            items = list(map(int, read(key)))
            assert items == sorted(set(items)), f"{key} has items twice, or out of order"
            assert self._acknowledged[key] <= set(items), f"{key} has lost items"


class MoveDawdler(Dawdler):
    """Its `stops` are steps of a move."""

    def _topology(self):
        topology = super()._topology()
        return {**topology, "switch": (topology["moves"] or [{}])[0]}


class NativeRig(ModeRig):
    """Adopts a cluster of nodes of those kinds, k for Keyway and s for stock. `nodes` are the
    masters and then the replicas."""

    def __init__(self, processes, ports, masters="kkk", replicas="", proxies=0, nodes=None,
                 **settings):
        self._processes, self._ports = processes, ports
        self.store = processes.directory / "store"
        self.nodes = list(nodes or form(processes, ports, masters, replicas, **settings))
        self.start_dashboard()
        self.ports = [ports.take() for _ in range(proxies)]
        self.proxies = [processes.start([program("keyway-proxy"), "--store-dir", self.store,
                                         "--port", port, "--threads", 1]) for port in self.ports]
        self.wait_until_settled()

    def start_dashboard(self):
        seeds = ",".join(node.address for node in self.nodes[:2])
        self.dashboard = Dashboard(
            self._processes, self._ports.take(), self.store,
            options=["--initial-nodes", seeds, "--spool-dir", self._processes.directory]
        ).wait_for_topology()

    def node_ports(self):
        return [int(server["node"].rpartition(":")[2]) for server in servers_of(self.status())]

    def client(self):
        return ClusterClient(self.node_ports())

    def proxy(self, index=0):
        return Wire(self.ports[index])

    def refusal(self, *arguments):
        return refusal("--dashboard", self.dashboard.url, *arguments)

    def slots(self):
        return {group["id"]: group["slots"] for group in self.status()["groups"]}

    def begin_move(self, slots, to):
        reply = self.dashboard.send("POST", "/moves", slots=slots, to=to)
        assert reply.status in (200, 202), reply

    def stall_move(self, slots, to):
        """Returns once the target has some of the keys, of which there must be several."""
        self.dashboard.put("move-rate-limit", "1")
        self.begin_move(slots, to)
        wait_for(lambda: self.status()["moves"][0]["bytes"], "the copy to begin")

    def await_moves(self):
        """Returns the report of the last that this dashboard has seen end."""
        self.dashboard.put("move-rate-limit", "0")
        wait_for(lambda: not self.status()["moves"], "the moves to end", 60)
        return (self.dashboard.call("GET", "/moves").body["ended"] or [None])[0]

    def check_writers(self, writers):
        with self.client() as client:
            writers.check(lambda key: client.call("LRANGE", key, 0, -1))

    def check_placement(self):
        """Every node agrees with the topology, and no server has a key of another's slot."""
        status = self.wait_until_settled()
        masters = [self.members(index)[0] for index in range(len(status["groups"]))]
        for index, group in enumerate(status["groups"]):
            ranges = [f"{first}-{last}" if last > first else str(first)
                      for first, last in group["slots"]]
            for node in masters:
                wait_for(lambda: node.table()[masters[index].id].slots == ranges, "nodes to agree")
            for node in self.members(index):
                server = getattr(node, "server", node.client)
                wait_for(lambda: all(any(first <= slot_of(key) <= last
                                         for first, last in group["slots"])
                                     for key in server.keys()), f"{node.address} to be clean")

    @contextlib.contextmanager
    def move_stopped_at(self, step, slots, to, source, target):
        """`source` and `target` are the groups' nodes, and the source has a replica. The steps are
        copying; pledged; ceded, where the order to take the slots waits at the frozen target; and
        taken, which the topology does not know yet."""
        with contextlib.ExitStack() as stack:
            if step == "copying":
                self.stall_move(slots, to)
                yield
                return
            dawdler = stack.enter_context(MoveDawdler(self.store))
            dawdler.stops = {"holding"}
            self.begin_move(slots, to)
            dawdler.wait_for("holding")
            if step == "taken":
                lock = stack.enter_context(open(self.store / "topology.lock", "w"))
                fcntl.fcntl(lock, fcntl.F_OFD_SETLKW,
                            fcntl.F_WRLCK.to_bytes(2, "little") + bytes(30))
                dawdler.stops = set()
                slot = int(slots.partition("-")[0])
                wait_for(lambda: owner_of(source[0], slot) == target[0].id, "the commit")
            else:
                source[1].process.freeze()
                stack.callback(source[1].process.thaw)
                dawdler.stops = set()
                wait_for(lambda: source[0].status()["move"] == "pledged", "the pledge")
            if step == "ceded":
                target[0].process.freeze()
                stack.callback(target[0].process.thaw)
                source[1].process.thaw()
                wait_for(lambda: source[0].status()["move"] == "ceded", "the hold")
            yield
