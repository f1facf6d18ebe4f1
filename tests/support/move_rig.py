"""A cluster of two groups whose mover can be stopped at any step, by relays before the masters."""
import json
import os
import subprocess

import redis

from support.cluster import keyway
from support.dashboards import NEVER_PROMOTED, WAITING, Dashboard
from support.programs import program
from support.relay import Relay
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import Wire, decode, slot_of
from support.workload import Workload

LONG = os.environ.get("KEYWAY_LONG") == "1"

# Group 2's at first. They include the home of database 1.
FIRST, LAST = 9000, 15999
LOGGED = ("--appendonly", "yes", "--appendfsync", "no")

# Which master's relay stalls the mover, before which words, and the topology's step by then.
STEPS = {
    "waiting": ("source", ["RANDOMKEY"], "waiting"),
    "seeding": ("target", ["PXAT"] * 100, "copying"),
    "following": ("target", ["INCR"], "copying"),
    "unfenced": ("source", ["SETUSER"], "holding"),
    "fenced": ("source", ["WITHCODE"], "holding"),
    "sealing": ("target", ["DEL"], "holding"),
    "committed": ("target", ["DEL", "server"], "cleaning"),
    "cleaning": ("source", ["UNLINK"] * 2, "cleaning"),
    "undoing": ("target", ["UNLINK"], "undoing"),
}

READ_ALL = """
local found = {}
for index, key in ipairs(redis.call('KEYS', '*')) do
    local value = redis.call('TYPE', key).ok == 'list' and redis.call('LRANGE', key, 0, -1)
    found[index] = {key, value or redis.call('GET', key), tostring(redis.call('PEXPIRETIME', key))}
end
return cjson.encode(found)
"""


def contents(server):
    found = {}
    with Wire(server.port) as wire:
        for name in server.client.info("keyspace"):
            wire.call("SELECT", name[2:])
            for key, value, deadline in json.loads(decode(wire.call("EVAL_RO", READ_ALL, 0))):
                found[int(name[2:]), key] = value, float(deadline)
    return found


def moving_key(prefix):
    keys = (f"{prefix}:{number}" for number in range(100))
    return next(key for key in keys if FIRST <= slot_of(key) <= LAST)


class Group:
    def __init__(self, processes, ports, number, replicas, options):
        self.id = number
        self.master, *self.replicas = self.servers = [
            RedisServer(processes, ports.take(), *WAITING, *options) for _ in range(1 + replicas)]
        self.relay = Relay(ports.take(), self.master.port)
        self.addresses = [self.relay.address, *(replica.address for replica in self.replicas)]

    def wait_for_replicas(self):
        def agree():
            return len({server.client.execute_command("DEBUG", "DIGEST")
                        for server in self.servers}) == 1
        wait_for(agree, f"group {self.id}'s replicas to agree", ignoring=redis.ConnectionError)


class Rig:
    """`source` owns the slots from FIRST to LAST whenever no move is open. With a ZooKeeper, the
    second proxy reaches it through `store_relay`. Masters are replaced only with `fails_over`,
    which also has replicas acknowledge writes."""

    def __init__(self, processes, ports, zookeeper=None, dashboards=1, replicas=1, options=LOGGED,
                 fails_over=False):
        self._processes, self._ports = processes, ports
        self._write_acks = "replica" if fails_over else "master"
        options = options if fails_over else (*options, *NEVER_PROMOTED)
        self.target, self.source = self.groups = [
            Group(processes, ports, number, replicas, options) for number in (1, 2)]
        self.relays = [group.relay for group in self.groups]
        self._store = ["--store-dir", processes.directory / "store"]
        self._proxy_stores = [self._store] * 2
        if zookeeper:
            self.store_relay = Relay(ports.take(), zookeeper.server.port)
            self.relays.append(self.store_relay)
            self._store = zookeeper.flags
            self._proxy_stores = [self._store,
                                  ["--zookeeper", self.store_relay.address + zookeeper.chroot]]
        self.dashboards, self._dashboard_count = [], dashboards
        self.ports, self.proxies = [ports.take(), ports.take()], [None, None]

    def start(self, **workload_options):
        for _ in range(self._dashboard_count):
            self.start_dashboard()
        for index in range(2):
            self.start_proxy(index)
        self.wait_until_settled()
        self.workload = Workload(self.ports, **workload_options)
        # A new replica's stream can start a second late, and STEPS needs keys in its snapshot.
        self.source.wait_for_replicas()
        return self

    def close(self):
        for relay in self.relays:
            relay.close()

    def start_dashboard(self, port=None):
        self.dashboards.append(Dashboard(
            self._processes, port or self._ports.take(), None,
            [group.addresses for group in self.groups],
            [*self._store, "--spool-dir", self._processes.directory,
             "--initial-setting", f"write-acks {self._write_acks}",
             "--initial-setting", "down-after-ms 2000"]).wait_for_topology())

    def start_proxy(self, index):
        self.proxies[index] = self._processes.start(
            [program("keyway-proxy"), *self._proxy_stores[index], "--port", self.ports[index],
             "--threads", 1 + index])
        self.proxies[index].wait_for_port(self.ports[index])

    def leader(self):
        """Among `dashboards`, from which a test takes those that it kills or freezes."""
        return wait_for(lambda: next((dashboard for dashboard in self.dashboards
                                      if dashboard.call("GET", "/moves").status == 200), None),
                        "a leader")

    def moves(self):
        def ask():
            reply = self.leader().call("GET", "/moves")
            return reply.status == 200 and reply.body
        return wait_for(ask, "the list of moves")

    def step(self):
        return next((move["step"] for move in self.moves()["moves"]), None)

    def command(self):
        return ["--dashboard", self.leader().url, "slots", "move", f"{FIRST}-{LAST}",
                "--to", self.target.id]

    def begin_move(self):
        self.command_process = self._processes.start([program("keyway"), *self.command()])

    def move(self):
        """Runs the command, which must succeed, and lets the groups trade places."""
        keyway(*self.command())
        assert self.owner() is self.target and self.step() is None
        self.source, self.target = self.target, self.source

    def owner(self):
        return self._owner_of(self.leader().status(), FIRST)

    def _owner_of(self, status, slot):
        return next(self.groups[group["id"] - 1] for group in status["groups"]
                    if any(first <= slot <= last for first, last in group["slots"]))

    def _trap(self, name):
        role, words, _ = STEPS[name]
        return getattr(self, role).relay.trap(*words)

    def stall_at(self, name):
        """Begins a move, and returns the trap once the mover is stalled at this one of STEPS."""
        earlier = self._trap("seeding") if name in ("following", "undoing") else None
        trap = self._trap(name) if name != "undoing" else None
        self.begin_move()
        if earlier:
            earlier.wait()
            self.workload.wait_for_rounds()
            if name == "undoing":
                trap = self._trap(name)
                assert self.leader().call("DELETE", "/moves").status < 300
            else:
                earlier.release()
        trap.wait()
        assert self.step() == STEPS[name][2]
        return trap

    def release(self):
        for relay in self.relays:
            relay.clear()

    def wait_for_end(self):
        wait_for(lambda: self.step() is None, "the move to end", 40)

    def wait_until_settled(self):
        def is_settled():
            status = self.leader().status()
            epochs = [proxy["epoch"] for proxy in status["proxies"]]
            assert status["healthy"] and not status["moves"], status
            assert epochs == [status["epoch"]] * len(self.ports), status
            return True
        wait_for(is_settled, "the cluster to settle", 30, ignoring=AssertionError)

    def finish(self):
        """After a fault has been mended: the move has ended one way or the other."""
        self.release()
        self.wait_for_end()
        self.wait_until_settled()
        self.workload.wait_for_rounds()
        try:
            self.command_process.child.wait(30)
        except subprocess.TimeoutExpired:
            raise AssertionError("keyway slots move did not return") from None

    def check(self):
        """Each key is with its owner alone, and as the clients, who have stopped, left it."""
        status, data = self.leader().status(), {}
        for group in self.groups:
            group.wait_for_replicas()
            found = contents(group.master)
            strays = [(database, key) for database, key in found
                      if self._owner_of(status, slot_of(database or key)) is not group]
            assert not strays, f"group {group.id} has {len(strays)} strays, such as {strays[:3]}"
            data.update(found)
        self.workload.check(data)
