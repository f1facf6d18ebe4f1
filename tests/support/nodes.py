"""Keyway nodes and stock Redis Cluster nodes, and clusters of either kind or of both."""
import contextlib
import os
import signal
from dataclasses import dataclass

import redis

from support.ports import BUS_OFFSET
from support.programs import BUILD, program
from support.waiting import wait_for
from support.wire import Error, Wire, decode, slot_of

SLOTS = 16384
# Short enough for a test to wait for, and long enough for a loaded machine.
TIMEOUT_MS = 2000
SERVER_SETTINGS = {"enable-debug-command": "yes", "repl-diskless-sync-delay": "0",
                   "protected-mode": "no"}


@dataclass
class Row:
    """A line of CLUSTER NODES."""
    id: str
    address: str
    flags: set
    master: str
    epoch: int
    link: str
    slots: list

    @classmethod
    def parse(cls, line):
        id, address, flags, master, _, _, epoch, link, *slots = line.split()
        return cls(id, address, set(flags.split(",")), master, int(epoch), link, slots)


def fields(text):
    return dict(line.split(":", 1) for line in text.decode().splitlines() if ":" in line)


class Member:
    """What both kinds have. `settings` are cluster-* ones, with underscores for hyphens."""

    def __init__(self, processes, port, host, settings):
        self.host, self.port, self.bus_port = host, port, port + BUS_OFFSET
        self.address = f"{host}:{port}"
        self.directory = processes.directory / f"node-{host}-{port}"
        self.directory.mkdir(exist_ok=True)
        self.client = redis.Redis(host, port, socket_timeout=60)
        self._processes = processes
        settings = {"bind": host, "port": port, "dir": self.directory,
                    "cluster_node_timeout": TIMEOUT_MS, **settings}
        self.flags = [word for name, value in settings.items()
                      for word in ("--" + name.replace("_", "-"), value)]

    def start(self, wait=True):
        self.process = self._processes.start(self.command())
        if wait:
            self.wait_until_up()

    def wait_until_up(self):
        self.process.wait_for_port(self.port, self.host)
        self.client.connection_pool.disconnect()

    def wire(self):
        return Wire(self.port, self.host)

    def call(self, *arguments):
        """The decoded reply, on a connection of its own. An error is returned."""
        with self.wire() as wire:
            return decode(wire.call(*arguments))

    def do(self, *arguments):
        reply = self.call(*arguments)
        assert not isinstance(reply, Error), f"{arguments} on {self.address}: {reply}"
        return reply

    @property
    def id(self):
        return self.do("CLUSTER", "MYID").decode()

    def table(self):
        rows = map(Row.parse, self.do("CLUSTER", "NODES").decode().splitlines())
        return {row.id: row for row in rows}

    def myself(self):
        return next(row for row in self.table().values() if "myself" in row.flags)

    def cluster_info(self):
        return fields(self.do("CLUSTER", "INFO"))

    def is_ok(self):
        return self.cluster_info()["cluster_state"] == "ok"

    def is_master(self):
        return "master" in self.myself().flags

    def follows(self, master):
        """Whether it is that node's replica, and in sync."""
        if self.myself().master != master.id:
            return False
        reply = self.call("INFO", "replication")
        replication = {} if isinstance(reply, Error) else fields(reply)
        return (replication.get("master_link_status") == "up"
                and replication["master_port"] == str(master.port))

    def meet(self, other):
        self.do("CLUSTER", "MEET", other.host, other.port)

    def key(self, prefix="key"):
        """A key in the first of its own slots."""
        first, _, last = self.myself().slots[0].partition("-")
        slots = range(int(first), int(last or first) + 1)
        return next(key for number in range(10 ** 7)
                    if slot_of(key := f"{prefix}{number}") in slots)


class StockNode(Member):
    def __init__(self, processes, ports, host="127.0.0.1", wait=True, **settings):
        super().__init__(processes, ports.take(), host, {
            "cluster_enabled": "yes", "save": "", **SERVER_SETTINGS, **settings})
        self.start(wait)

    def command(self):
        return ["redis-server", *self.flags]

    def kill(self):
        self.process.kill()


class Node(Member):
    """A keyway-server and its redis-server, to which `server_settings` go."""

    def __init__(self, processes, ports, host="127.0.0.1", wait=True, build=BUILD,
                 server_settings=None, **settings):
        port, self.server_port = ports.take(), ports.take()
        super().__init__(processes, port, host, {"server_port": self.server_port, **settings})
        for name, value in {**SERVER_SETTINGS, **(server_settings or {})}.items():
            self.flags += ["--server-setting", f"{name} {value}"]
        self.server = redis.Redis("127.0.0.1", self.server_port, socket_timeout=60)
        self._build = build
        self.start(wait)

    def command(self):
        return [program("keyway-server", self._build), *self.flags]

    def wait_until_up(self):
        super().wait_until_up()
        wait_for(lambda: self.status()["server_state"] == "up", f"the server of {self.address}")

    def status(self):
        return fields(self.do("KEYWAY", "STATUS"))

    def signal_server(self, number):
        """Returns the server's process id."""
        pid = int(self.status()["server_pid"])
        assert pid > 0, f"{self.address} has no server"
        os.kill(pid, number)
        return pid

    def kill_server(self):
        return self.signal_server(signal.SIGKILL)

    @contextlib.contextmanager
    def frozen_server(self):
        pid = self.signal_server(signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    def kill(self):
        """Kills the node, and then its server."""
        pid = int(self.status()["server_pid"])
        server = os.pidfd_open(pid)
        self.process.kill()
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(server, signal.SIGKILL)
        os.close(server)


KINDS = {"k": Node, "s": StockNode}


def start_members(processes, ports, kinds, **settings):
    """One for each letter: k for Keyway, s for stock."""
    members = [KINDS[kind](processes, ports, wait=False, **settings) for kind in kinds]
    for member in members:
        member.wait_until_up()
    return members


def wait_until_acquainted(members):
    ids = {member.id for member in members}
    wait_for(lambda: all(set(member.table()) == ids for member in members),
             "every node to know every other", timeout=40)


def layout(member):
    return {row.id: (row.master, row.slots, "fail" in row.flags)
            for row in member.table().values()}


def wait_until_settled(members):
    """Until all find the cluster ok, and agree on roles, slots and failures."""
    def is_settled():
        first = layout(members[0])
        return all(member.is_ok() and layout(member) == first for member in members)
    wait_for(is_settled, "the nodes to agree", timeout=40)


def join(masters, replicas=()):
    """Makes new nodes a cluster. The masters get equal ranges, and the replicas follow them in
    turn."""
    members = [*masters, *replicas]
    for index, master in enumerate(masters):
        bounds = [SLOTS * number // len(masters) for number in (index, index + 1)]
        master.do("CLUSTER", "ADDSLOTSRANGE", bounds[0], bounds[1] - 1)
        master.do("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
    for index, member in enumerate(members):
        for other in members[:index]:
            member.meet(other)
    wait_until_acquainted(members)
    pairs = [(replica, masters[index % len(masters)]) for index, replica in enumerate(replicas)]
    for replica, master in pairs:
        replica.do("CLUSTER", "REPLICATE", master.id)
    for replica, master in pairs:
        wait_for(lambda: replica.follows(master), f"{replica.address} to sync")
    wait_until_settled(members)


def form(processes, ports, masters="kkk", replicas="", **settings):
    """Starts and joins nodes of those kinds. Returns them all, the masters first."""
    members = start_members(processes, ports, masters + replicas, **settings)
    join(members[:len(masters)], members[len(masters):])
    return members
