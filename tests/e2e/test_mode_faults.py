"""The dashboard, a node and a master die at each step of a switch, in each direction."""
import contextlib
import itertools
import os
import threading

import pytest

from support.modes import OTHER, Dawdler, ModeRig
from support.waiting import wait_for
from support.wire import Wire
from support.workload import Workload

STEPS = ("preparing", "holding", "finishing", "undoing")
SAMPLE = [("native", "holding", "dashboard"), ("proxied", "finishing", "master"),
          ("native", "finishing", "master"), ("proxied", "preparing", "node")]
RUNS = {"sample": SAMPLE}
if os.environ.get("KEYWAY_LONG"):
    RUNS = {f"{victim} on the way to {target}": [(target, step, victim) for step in STEPS]
            for target, victim in itertools.product(OTHER, ("dashboard", "node", "master"))}


@contextlib.contextmanager
def one_authority(rig):
    """No node may be in native mode while the topology lets the dashboard fail over."""
    rivals, stopping = [], threading.Event()

    def watch():
        for node in itertools.cycle(rig.nodes):
            if stopping.wait(0.01):
                return
            before = rig.dashboard.stored()
            if before["mode"] != "proxied":
                continue
            with contextlib.suppress(Exception):
                if node.status()["mode"] == "native" and rig.dashboard.stored() == before:
                    rivals.append((node.address, before["epoch"]))
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        stopping.set()
        watcher.join()
    assert not rivals


def stop_at(rig, dawdler, target, step):
    dawdler.stops = {"holding", step} if step == "undoing" else {step}
    rig.begin(target)
    if step == "undoing":
        dawdler.wait_for("holding")
        rig.begin(OTHER[target])
    dawdler.wait_for(step)


def kill_dashboard(rig, dawdler):
    rig.dashboard.process.kill()
    dawdler.stops = set()
    rig.start_dashboard()


def kill_master(rig, dawdler):
    master, replica = rig.members()
    master.kill_server()
    dawdler.stops = set()
    wait_for(lambda: rig.members() == [replica, master], "the master to be replaced")


def kill_node(rig, dawdler):
    node = rig.members()[0]
    with rig.without(node):
        dawdler.stops = set()
        dawdler.wait_for("none")
        rig.dashboard.process.freeze()
    try:
        assert node.status()["mode"] != "native"
        with node.wire() as wire:
            wire.call("KEYWAY", "PROXY")
            assert wire.call("GET", "b").startswith(b"-")
    finally:
        rig.dashboard.process.thaw()


FAULTS = {"dashboard": kill_dashboard, "master": kill_master, "node": kill_node}


@pytest.mark.timeout(300)
@pytest.mark.parametrize("cases", RUNS.values(), ids=RUNS)
def test_a_switch_ends_in_one_mode_and_loses_nothing_whoever_dies(processes, ports, cases):
    rig = ModeRig(processes, ports, proxies=2, settings=["write-acks replica"])
    workload = Workload(rig.ports)
    with Dawdler(rig.store) as dawdler, one_authority(rig):
        for target, step, victim in cases:
            print(target, step, victim)
            rig.keyway("mode", OTHER[target])
            with workload:
                workload.wait_for_rounds()
                stop_at(rig, dawdler, target, step)
                FAULTS[victim](rig, dawdler)
                status = rig.wait_until_settled()
                workload.wait_for_rounds()
            # A dashboard goes on with a switch. Any other death undoes one that is not committed.
            goes_on = step == "finishing" or (victim == "dashboard" and step != "undoing")
            if (victim, step) != ("dashboard", "holding"):  # which a proxy may have cancelled
                assert status["mode"] == (target if goes_on else OTHER[target]), status
            assert victim != "dashboard" or not workload.errors
            assert {node.status()["mode"] for node in rig.nodes} == {status["mode"]}
            rig.check(workload)


def test_a_frozen_proxy_is_fenced_and_holds_up_no_switch(processes, ports):
    rig = ModeRig(processes, ports, groups=1, replicas=0, proxies=1)
    [node], [proxy] = rig.nodes, rig.proxies
    with Wire(rig.ports[0]) as wire:
        assert wire.call("SET", "a", 1) == b"+OK\r\n"
        proxy.freeze()
        rig.keyway("mode", "native")
        assert not [client for client in node.server.client_list()
                    if client["name"].startswith("keyway-proxy:")]
        proxy.thaw()
        rig.wait_until_settled()
        assert wire.call("INCR", "a") == b":2\r\n"
