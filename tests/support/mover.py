"""A dashboard over plain servers, with no proxy, for tests of what a move does to the data."""
import json

from support.dashboards import Dashboard
from support.datasets import contents
from support.waiting import wait_for
from support.wire import slot_of

EVERY_SLOT = [[0, 16383]]


class Mover:
    """Each of `groups` is a list of servers, the master first. Group 1 begins with every slot."""

    def __init__(self, processes, port, groups, options=()):
        self.groups = groups
        self.masters = [servers[0] for servers in groups]
        self.source, self.target = self.masters[:2]
        for master, *replicas in groups:
            for replica in replicas:
                replica.client.execute_command("REPLICAOF", master.host, master.port)
        self.dashboard = Dashboard(
            processes, port, processes.directory / "store",
            [[server.address for server in servers] for servers in groups],
            ["--spool-dir", processes.directory, *options]).wait_for_topology()
        self.dashboard.wait_until_healthy()
        self.finish(*self.start(EVERY_SLOT, 1))

    def listing(self):
        return self.dashboard.call("GET", "/moves").body

    def start(self, slots, to):
        """Returns the ids of the moves."""
        reply = self.dashboard.call("POST", "/moves", json.dumps({"slots": slots, "to": to}))
        assert reply.status in (200, 202), reply
        return [move["id"] for move in reply.body["moves"]]

    def ended(self, *ids):
        def reports():
            found = [move for move in self.listing()["ended"] if move["id"] in ids]
            return len(found) == len(ids) and (found or True)
        return wait_for(reports, f"moves {ids} to end", timeout=60)

    def finish(self, *ids):
        """Lifts the rate limit, and returns the reports of the moves, which must succeed."""
        self.dashboard.put("move-rate-limit", "0")
        reports = self.ended(*ids) if ids else []
        assert all(report["outcome"] == "done" for report in reports), reports
        return reports

    def move(self, slots, to):
        return self.finish(*self.start(slots, to))

    def stall(self, slots, to):
        """Starts a move that stays in its snapshot until finish(), so later writes lag behind."""
        ballast = next(name for name in map("ballast{}".format, range(10 ** 6))
                       if slots[0][0] <= slot_of(name) <= slots[0][1])
        self.source.client.set(ballast, "x")
        self.dashboard.put("move-rate-limit", "1")
        ids = self.start(slots, to)
        wait_for(lambda: self.listing()["moves"][0]["bytes"], "the copy to begin")
        return ids

    def contents(self):
        """Of all masters, once each key is seen to be on its owner and on that one's replicas."""
        found = {}
        for servers, group in zip(self.groups, self.dashboard.status()["groups"]):
            held = contents(servers[0])
            for database, name in held:
                slot = slot_of(name if database == 0 else str(database))
                assert any(first <= slot <= last for first, last in group["slots"]), name
            for replica in servers[1:]:
                wait_for(lambda: contents(replica).keys() == held.keys(), "a replica's keys")
            found.update(held)
        return found
