"""Plays the dashboard's part in a failover of the first group, one step at a time."""
import json
import os

from support.proxy import CLUSTER_ID, MARKER_USER, Proxy, equal_ranges
from support.replicated import QUICK_SYNC, wait_for_link
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import Wire, encode


class HandFailover:
    """Group 1 has `servers`, the master first. Group 2, unless `alone`, has `other`."""

    def __init__(self, processes, ports, *flags, replicas=1, settings=None, alone=False):
        self._processes, self._ports, self._flags = processes, ports, flags
        self.servers = [RedisServer(processes, ports.take(), *QUICK_SYNC)
                        for _ in range(1 + replicas)]
        self.other = None if alone else RedisServer(processes, ports.take())
        for replica in self.servers[1:]:
            self.attach(replica)
        self.store = processes.directory / "store"
        self.store.mkdir()
        self.epoch, self.settings, self.fields = 0, dict(settings or {}), {"fence": 0}
        self.listed, self.successor, self.proxies = [], None, []
        self.publish()
        self.proxy = self.start_proxy()

    @property
    def master(self):
        return self.servers[0]

    def attach(self, replica):
        """Until WAIT counts it, which after a full sync takes an acknowledgement."""
        replica.client.execute_command("REPLICAOF", self.master.host, self.master.port)
        wait_for_link(replica)

        def is_counted():
            self.master.client.execute_command("SPUBLISH", "nudge", "")
            offset = self.master.client.info("replication")["master_repl_offset"]
            self.master.client.wait(len(self.servers), 10)
            return replica.client.info("replication")["slave_repl_offset"] >= offset
        wait_for(is_counted, "the replica to follow")

    def start_proxy(self):
        self.proxies.append(Proxy(self._processes, self._ports.take(), self.store, *self._flags))
        self.wait_for_epoch(self.proxies[-1:])
        with Wire(self.proxies[-1].port) as wire:
            assert wire.call("DBSIZE")[:1] == b":"
        return self.proxies[-1]

    def connect(self):
        return Wire(self.proxy.port)

    def _describe(self, server):
        fields = {"redis": server.address, "role": "master" if server is self.master else "replica"}
        if server in self.listed:
            fields["sync"] = "whole"
        if server is self.successor:
            fields["successor"] = True
        return fields

    def publish(self, wait=True):
        self.epoch += 1
        slots = equal_ranges(2 if self.other else 1)
        groups = [{"id": 1, "weight": 1, "slots": slots[0], **self.fields,
                   "servers": [self._describe(server) for server in self.servers]}]
        if self.other:
            groups.append({"id": 2, "weight": 1, "fence": 0, "slots": slots[1],
                           "servers": [{"redis": self.other.address, "role": "master"}]})
        document = {"format": 3, "cluster_id": CLUSTER_ID, "epoch": self.epoch, "mode": "proxied",
                    "settings": self.settings, "last_group": len(groups), "groups": groups,
                    "last_move": 0, "moves": []}
        (self.store / "draft").write_text(json.dumps(document))
        os.replace(self.store / "draft", self.store / "topology.json")
        if wait:
            self.wait_for_epoch()

    def stored(self):
        return json.loads((self.store / "topology.json").read_text())

    def has_applied_epoch(self, proxy):
        return f"applied epoch {self.epoch}\n" in proxy.process.log()

    def wait_for_epoch(self, proxies=None):
        for proxy in proxies or self.proxies:
            wait_for(lambda: self.has_applied_epoch(proxy), f"epoch {self.epoch}")

    def list_in_sync(self, *replicas):
        self.settings["write-acks"], self.listed = "replica", list(replicas)
        self.publish()

    def step(self, step, wait=True):
        """`step` is "holding", "electing" or None."""
        self.fields.pop("failover", None)
        self.successor = self.servers[1] if step == "holding" else None
        if step:
            self.fields["failover"] = {"step": step, "since": self.epoch + 1}
        if step == "holding":
            self.fields["fence"] = self.epoch + 1
        self.publish(wait)

    def swap(self):
        """Stores the first replica as master, and does not wait for the proxies."""
        self.servers[:2] = self.servers[1], self.servers[0]
        self.listed = [server for server in self.listed if server is not self.master]
        self.fields.update(fence=self.epoch + 1,
                           promoted_run=str(self.master.client.info("server")["run_id"]))
        self.step(None, wait=False)

    def raise_marker(self, server):
        server.client.execute_command("ACL", "SETUSER", MARKER_USER,
                                      f"~{CLUSTER_ID}:{self.fields['fence']}")

    def promote(self):
        self.raise_marker(self.master)
        self.master.client.execute_command("REPLICAOF", "NO", "ONE")

    def fail_over(self):
        """As after a crash."""
        self.step("electing")
        self.swap()
        self.promote()
        self.wait_for_epoch()

    def catch_up(self):
        offset = self.master.client.info("replication")["master_repl_offset"]
        for replica in self.servers[1:]:
            wait_for(lambda: replica.client.info("replication")["slave_repl_offset"] >= offset,
                     "the replica to catch up")

    def hand_over(self):
        """The rest of a planned failover, once the hold has been acknowledged."""
        self.catch_up()
        self.swap()
        self.promote()

    def send(self, wire, *commands):
        """Returns once the proxy has passed them on, if it is going to. At most 4 are."""
        wire.send(b"".join(encode(*command) for command in commands))
        with self.connect() as witness:
            for _ in range(3):
                assert witness.call("PING") == b"+PONG\r\n"
