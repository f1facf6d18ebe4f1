"""Failover under write-acks replica, when the network between a cluster's hosts is cut."""
import itertools
import threading
import time
from typing import NamedTuple

import pytest

from support.dashboards import WAITING, Dashboard, calls, role
from support.network import CUTS
from support.programs import program
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import Wire, decode
from support.zookeeper import ZooKeeperServer

# Each host has ports of its own.
SERVER_PORT, PROXY_PORT, DASHBOARD_PORT, STORE_PORT = 6379, 19000, 18080, 2181
JOURNAL = "journal"


class Write(NamedTuple):
    item: bytes
    sent: float
    outcome: object  # the item's place in the list, from 1; or an error

    def is_acknowledged(self):
        return isinstance(self.outcome, int)


class Writer:
    """Appends items to one list through one proxy, and never sends an item twice."""

    def __init__(self, host):
        self._address, self._writes, self._stopping = host.address, [], threading.Event()
        self._items = (f"{host.address}:{number}".encode() for number in itertools.count())
        self._wire = Wire(PROXY_PORT, host.address)
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._stopping.wait(0.005):
            item, sent = next(self._items), time.monotonic()
            try:
                outcome = decode(self._wire.call("RPUSH", JOURNAL, item))
            except (OSError, ValueError) as error:
                self._writes.append(Write(item, sent, ConnectionError(error)))
                return
            self._writes.append(Write(item, sent, outcome))

    def stop(self):
        self._stopping.set()
        self._thread.join()
        self._wire.close()

    def answered(self, since=0):
        """The writes that were sent since then and have their outcome."""
        return [write for write in self._writes[:] if write.sent > since]

    def acknowledged(self, since=0):
        return list(filter(Write.is_acknowledged, self.answered(since)))

    def errors(self):
        return [write.outcome for write in self.answered() if not write.is_acknowledged()]

    def wait_for_service(self):
        now = time.monotonic()

        def is_served():
            assert len(self.acknowledged(now)) >= 10, self.answered()[-1:]
            return True
        wait_for(is_served, f"writes through {self._address}", 40, ignoring=AssertionError)


class Site:
    """A master, its replica, a dashboard and two proxies, each on a host of its own. `master`
    and `replica` keep their names through a failover."""

    def __init__(self, network):
        self.network, self.writers = network, []
        self.hosts = {name: network.add_host()
                      for name in ("master", "replica", "dashboard", "near", "far", "store")}

    def start(self, *proxy_flags, uses_zookeeper=False):
        self.master, self.replica = (
            RedisServer(host, SERVER_PORT, *WAITING, "--protected-mode", "no", host=host.address)
            for host in (self.hosts["master"], self.hosts["replica"]))
        host = self.hosts["store"]
        directory = host.directory / "store"
        store = ["--store-dir", directory]
        if uses_zookeeper:
            ZooKeeperServer(host, STORE_PORT, host.address).start()
            store, directory = ["--zookeeper", f"{host.address}:{STORE_PORT}"], None
        host = self.hosts["dashboard"]
        self.dashboard = Dashboard(
            host, DASHBOARD_PORT, directory, [[self.master.address, self.replica.address]],
            ["--bind", host.address, *(store if uses_zookeeper else []),
             "--initial-setting", "write-acks replica", "--initial-setting", "down-after-ms 1000"],
            host=host.address).wait_for_topology()
        proxies = [self.hosts["near"], self.hosts["far"]]
        for host in proxies:
            host.start([program("keyway-proxy"), *store, *proxy_flags, "--bind", host.address,
                        "--port", PROXY_PORT, "--threads", 1]
                       ).wait_for_port(PROXY_PORT, host.address)
        self.wait_until_protected()
        self.writers.extend(map(Writer, proxies))
        self.near, self.far = self.writers
        self.wait_for_service()
        self.wait_until_protected()

    def cut(self, some, others, how):
        """Returns a time by which the cut was in force."""
        self.network.cut(*([self.hosts[name] for name in side] for side in (some, others)), how)
        return time.monotonic()

    def group(self):
        return self.dashboard.status()["groups"][0]

    def current_master(self):
        return self.group()["servers"][0]["redis"]

    def wait_until_protected(self):
        def is_protected():
            status = self.dashboard.status()
            assert status["healthy"] and status["groups"][0]["protection"] == "protected", status
            assert [proxy["epoch"] for proxy in status["proxies"]] == [status["epoch"]] * 2, status
            return True
        wait_for(is_protected, "a protected group and both proxies", 40, ignoring=AssertionError)

    def wait_for_service(self):
        for writer in self.writers:
            writer.wait_for_service()

    def heal(self):
        self.network.heal()
        self.wait_until_protected()
        self.wait_for_service()

    def stop_writers(self):
        for writer in self.writers:
            writer.stop()

    def check_journal(self):
        """Both servers have each acknowledged item where its reply said, and no item twice."""
        self.stop_writers()
        for server in (self.master, self.replica):
            items = server.client.lrange(JOURNAL, 0, -1)
            places = {item: place for place, item in enumerate(items, 1)}
            assert len(places) == len(items), f"{server.address} has an item twice"
            lost = [write for writer in self.writers for write in writer.acknowledged()
                    if places.get(write.item) != write.outcome]
            assert not lost, f"{server.address} lacks {len(lost)} writes, from {lost[0]}"


@pytest.fixture
def site(network):
    made = Site(network)
    yield made
    network.heal()
    made.stop_writers()


@pytest.mark.parametrize("how", CUTS)
def test_a_proxy_that_is_cut_off_with_the_old_master_acknowledges_nothing(site, how):
    site.start("--server-timeout-ms", 3000, uses_zookeeper=True)
    cut_at = site.cut(["master", "near"], ["replica", "far", "dashboard", "store"], how)
    wait_for(lambda: site.current_master() == site.replica.address, "the promotion")
    with Wire(PROXY_PORT, site.hosts["near"].address) as newcomer:
        site.far.wait_for_service()
        # The stale proxy still takes the old master for the group's, and so does that server.
        site.master.client.set("side", "old")
        assert decode(newcomer.call("GET", "side")) == b"old"
        assert newcomer.call("RPUSH", JOURNAL, "newcomer").startswith(b"-")
    wait_for(lambda: len(site.dashboard.status()["proxies"]) == 1, "the stale proxy's record to go")
    assert role(site.master) == role(site.replica) == "master"
    assert site.near.errors() and not site.near.acknowledged(cut_at)

    site.heal()
    assert site.current_master() == site.replica.address
    assert site.master.client.info("replication")["master_host"] == site.replica.host
    assert not site.master.client.exists("side")
    site.check_journal()


@pytest.mark.parametrize("how", CUTS)
def test_a_dashboard_that_alone_has_lost_the_master_does_not_replace_it(site, how):
    def wait_for_roll_call():
        last = site.dashboard.stored().get("roll_call")
        wait_for(lambda: site.dashboard.stored().get("roll_call") != last, "a roll call")

    site.start()
    role_changes = calls(site.replica, "replicaof")
    site.cut(["dashboard"], ["master"], how)
    site.dashboard.wait_for_server(site.master.address, "down")
    # Once a second has begun, the dashboard has done all that it will about the first.
    wait_for_roll_call()
    wait_for_roll_call()
    site.wait_for_service()
    assert site.current_master() == site.master.address and site.group()["failover"] is None

    site.heal()
    assert site.current_master() == site.master.address
    assert calls(site.replica, "replicaof") == role_changes
    site.check_journal()
    assert site.near.errors() == site.far.errors() == []


@pytest.mark.parametrize("how", CUTS)
def test_a_group_is_unprotected_while_its_master_is_cut_off_from_its_only_replica(site, how):
    def is_listed():
        return "sync" in site.dashboard.stored()["groups"][0]["servers"][1]

    site.start()
    assert is_listed()
    cut_at = site.cut(["master"], ["replica"], how)
    wait_for(lambda: site.near.acknowledged(cut_at) or site.far.acknowledged(cut_at),
             "the master to answer alone")
    # The topology said so before any such answer.
    assert not is_listed()
    wait_for(lambda: site.group()["protection"] == "unprotected", "the status to say so")
    site.wait_for_service()
    assert site.group()["protection"] == "unprotected"

    site.heal()
    assert site.current_master() == site.master.address
    site.check_journal()
    assert site.near.errors() == site.far.errors() == []
