"""A proxy over groups with replicas, on a topology that the test itself writes."""
import json
import os

from support.proxy import CLUSTER_ID, equal_ranges
from support.shards import Shards
from support.waiting import wait_for

QUICK_SYNC = ("--repl-diskless-sync", "no", "--hz", 100)


def wait_for_link(replica):
    wait_for(lambda: replica.client.info("replication")["master_link_status"] == "up", "a link")


class Replicated(Shards):
    """Each of `groups` is a list of servers, the master first. Change the attributes and publish.

    `extras` has further fields for each group, and `fields` for the whole document.
    """

    def __init__(self, processes, port, groups, *flags, settings=None):
        super().__init__(processes, port, [group[0].address for group in groups], *flags)
        self.groups, self.settings = groups, dict(settings or {})
        self.extras = [{"slots": ranges} for ranges in equal_ranges(len(groups))]
        self.fields = {}
        self.publish()

    def publish(self, wait=True):
        self.epoch += 1
        groups = [{"id": index + 1, "weight": 1, "fence": 0, **extras,
                   "servers": [{"redis": server.address, "role": "replica" if place else "master"}
                               for place, server in enumerate(servers)]}
                  for index, (servers, extras) in enumerate(zip(self.groups, self.extras))]
        document = {"format": 3, "cluster_id": CLUSTER_ID, "epoch": self.epoch, "mode": "proxied",
                    "settings": self.settings, "last_group": len(groups), "groups": groups,
                    "last_move": 0, "moves": [], **self.fields}
        (self.store / "draft").write_text(json.dumps(document))
        os.replace(self.store / "draft", self.store / "topology.json")
        if wait:
            self.wait_for_epoch()
