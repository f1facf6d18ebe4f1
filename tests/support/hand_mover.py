"""Plays the mover for a proxy of support.shards, one step at a time."""
import itertools
import json
import os

import redis

from support.proxy import CLUSTER_ID, MARKER_USER, SLOT_COUNT, equal_ranges
from support.wire import slot_of

DATABASES = (0, 3)


def as_ranges(slots):
    runs = itertools.groupby(enumerate(slots), lambda pair: pair[1] - pair[0])
    return [[run[0][1], run[-1][1]] for run in (list(run) for _, run in runs)]


class HandMover:
    """Groups are known by id, from 1. It keeps one move at a time."""

    def __init__(self, shards, servers):
        self.shards = shards
        self.servers = dict(enumerate(servers, 1))
        self.owners = [group for group, [[first, last]] in enumerate(equal_ranges(len(servers)), 1)
                       for _ in range(first, last + 1)]
        self.fences, self.move, self.slots = {}, None, ()
        self.last_group, self.last_move = len(servers), 0

    def owner(self, key):
        return self.servers[self.owners[slot_of(key)]]

    def publish(self, wait=True):
        self.shards.epoch += 1
        groups = [{"id": group, "weight": 1, "fence": self.fences.get(group, 0),
                   "slots": as_ranges(slot for slot in range(SLOT_COUNT)
                                      if self.owners[slot] == group),
                   "servers": [{"redis": server.address, "role": "master"}]}
                  for group, server in self.servers.items()]
        document = {"format": 2, "cluster_id": CLUSTER_ID, "epoch": self.shards.epoch,
                    "mode": "proxied", "settings": {}, "last_group": self.last_group,
                    "groups": groups, "last_move": self.last_move,
                    "moves": [self.move] if self.move else []}
        (self.shards.store / "draft").write_text(json.dumps(document))
        os.replace(self.shards.store / "draft", self.shards.store / "topology.json")
        if wait:
            self.shards.wait_for_epoch()

    def add_group(self, server):
        self.last_group += 1
        self.servers[self.last_group] = server
        self.publish()
        return self.last_group

    def remove_group(self, group):
        del self.servers[group]
        self.move = None
        self.publish()

    def plan(self, slots, target):
        self.slots = set(slots)
        self.last_move += 1
        self.move = {"id": self.last_move, "from": self.owners[min(slots)], "to": target,
                     "slots": as_ranges(sorted(self.slots))}
        self.source, self.target = self.servers[self.move["from"]], self.servers[target]

    def step(self, step, wait=True):
        self.move.update(step=step, since=self.shards.epoch + 1)
        if step == "holding":
            self.fences[self.move["from"]] = self.move["since"]
        if step == "cleaning":
            self.move["target_run"] = str(self.target.client.info("server")["run_id"])
            for slot in self.slots:
                self.owners[slot] = self.move["to"]
        self.publish(wait)

    def hold(self, slots, target, wait=True):
        self.plan(slots, target)
        self.step("holding", wait)

    def fence(self, kills=True):
        """Raises the source's marker, and kills the proxy's connections."""
        client = self.source.client
        client.execute_command("ACL", "SETUSER", MARKER_USER, f"~{CLUSTER_ID}:{self.shards.epoch}")
        for row in client.client_list():
            if kills and row["name"].startswith("keyway-proxy:"):
                client.client_kill_filter(_id=row["id"])

    def carry(self):
        """Takes the slots' keys to the target."""
        for database in DATABASES:
            with redis.Redis(self.source.host, self.source.port, database) as client:
                keys = [key for key in client.keys() if slot_of(database or key) in self.slots]
                if keys:
                    client.migrate(self.target.host, self.target.port, keys, database, 20000)

    def commit(self, wait=True):
        self.carry()
        self.step("cleaning", wait)
