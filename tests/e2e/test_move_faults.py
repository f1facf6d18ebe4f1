"""Processes die, freeze or are cut off at each step of a move, while clients write.

The steps named with each test run by default, and all of them with KEYWAY_LONG=1.
"""
import contextlib
import time

import pytest

from support.cluster import keyway
from support.dashboards import calls
from support.move_rig import FIRST, LAST, LONG, STEPS, contents, moving_key
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of

pytestmark = pytest.mark.timeout(600)

HOLDS = ("unfenced", "fenced", "sealing")
FORWARD = [name for name in STEPS if name != "undoing"]


def steps(*usual, among=tuple(STEPS)):
    """A test's steps share one cluster."""
    return pytest.mark.parametrize("names", [among if LONG else usual],
                                   ids=["all" if LONG else "+".join(usual)])


def roles(*usual, among):
    return pytest.mark.parametrize("role", among if LONG else usual)


@contextlib.contextmanager
def stalled(rig, name):
    """The body causes a fault and mends it. Whether the move then finishes or is undone, the data
    must be right, and the same command must succeed."""
    print("step:", name)
    with rig.workload:
        try:
            yield rig.stall_at(name)
            rig.finish()
        finally:
            rig.release()
    errors = list(rig.workload.errors)
    rig.check()
    with rig.workload:
        rig.move()
    assert not rig.workload.errors
    rig.check()
    rig.workload.errors = errors


def take_leader(rig):
    leader = rig.leader()
    rig.dashboards.remove(leader)
    return leader


def kill_leader(rig, name, has_successor):
    with stalled(rig, name):
        killed = take_leader(rig)
        killed.process.kill()
        if not has_successor:
            rig.start_dashboard(killed.port)
        # What the dead one had sent is still on its way, and arrives after the move has ended.
        rig.wait_for_end()
        assert rig.owner() is (rig.source if name == "undoing" else rig.target)
        if has_successor:
            rig.start_dashboard(killed.port)
    assert not rig.workload.errors


@steps("fenced", "cleaning")
def test_a_second_dashboard_ends_the_move_of_a_killed_one(make_rig, names):
    rig = make_rig(dashboards=2).start()
    for name in names:
        kill_leader(rig, name, True)


@steps("following")
def test_a_restarted_dashboard_ends_its_move(make_rig, names):
    rig = make_rig().start()
    for name in names:
        kill_leader(rig, name, False)


@steps("sealing", "committed")
@roles("target", among=["source", "target"])
def test_a_killed_master_loses_nothing(make_rig, role, names):
    rig = make_rig().start()
    for name in names:
        with stalled(rig, name):
            master = getattr(rig, role).master
            master.process.kill()
            rig.release()
            master.start()


@steps("committed")
@roles("target", among=["source", "target"])
def test_a_move_ends_through_a_failover_and_loses_nothing(make_rig, role, names):
    rig = make_rig(fails_over=True).start()
    for name in names:
        group = getattr(rig, role)
        with rig.workload:
            try:
                rig.stall_at(name)
                group.master.process.kill()
                rig.release()
                wait_for(lambda: group.replicas[0].client.role()[0] == b"master", "the promotion")
                rig.wait_for_end()
                group.master.start()
                rig.finish()
            finally:
                rig.release()
        keyway("failover", group.id, "--dashboard", rig.leader().url)
        rig.check()
        rig.move()
        rig.check()


@steps("seeding")
@roles("source", among=["source", "target"])
def test_a_move_waits_to_be_undone_or_cleaned_while_a_master_is_away(make_rig, role, names):
    rig = make_rig().start()
    for name in names:
        with stalled(rig, name):
            master = getattr(rig, role).master
            master.process.kill()
            rig.release()
            wait_for(lambda: rig.step() in (None, "undoing", "cleaning"), "the move to be given up")
            master.start()


@steps("fenced")
@roles("source", among=["source", "target"])
def test_a_frozen_master_loses_nothing(make_rig, role, names):
    rig = make_rig().start()
    for name in names:
        with stalled(rig, name):
            group = getattr(rig, role)
            group.master.process.freeze()
            rig.release()
            rig.leader().wait_for_server(group.relay.address, "down")
            wait_for(lambda: rig.step() != "holding", "the hold to be cancelled")
            group.master.process.thaw()


@steps("seeding")
@roles("source", among=["source", "target"])
def test_a_move_does_without_a_frozen_replica(make_rig, role, names):
    rig = make_rig().start()
    for name in names:
        with stalled(rig, name):
            [replica] = getattr(rig, role).replicas
            replica.process.freeze()
            rig.release()
            rig.wait_for_end()
            assert rig.owner() is (rig.source if name == "undoing" else rig.target)
            replica.process.thaw()
        assert not rig.workload.errors


def appends(server):
    return calls(server, "append")


@contextlib.contextmanager
def stale_requests(rig):
    """Gives a function that leaves requests at the second proxy. In the end, each has been refused
    or has run on the target."""
    key, wires = moving_key("late"), [Wire(rig.ports[1]) for _ in range(4)]
    source, target, before = rig.source.master, rig.target.master, appends(rig.source.master)
    for wire in wires:
        assert wire.call("GET", key) == b"$-1\r\n"
    yield lambda: [wire.send(encode("APPEND", key, "x")) for wire in wires]
    replies = [decode(wire.reply()) for wire in wires]
    for wire in wires:
        wire.close()
    assert appends(source) == before
    assert target.client.strlen(key) == sum(isinstance(reply, int) for reply in replies), replies
    target.client.delete(key)


@steps("waiting", among=FORWARD)
def test_a_frozen_proxy_stops_no_move_and_never_reaches_the_old_owner(make_rig, names):
    rig = make_rig().start()
    for name in names:
        with contextlib.ExitStack() as requests:
            send = requests.enter_context(stale_requests(rig))
            with stalled(rig, name):
                rig.proxies[1].freeze()
                send()
                rig.release()
                rig.wait_for_end()
                rig.workload.wait_for_rounds(rig.ports[:1])
                rig.proxies[1].thaw()
                requests.close()
        assert not [error for port, error in rig.workload.errors if port == rig.ports[0]]


@steps("following", among=FORWARD)
def test_a_proxy_cut_off_from_zookeeper_never_reaches_the_old_owner(make_rig, zookeeper, names):
    rig = make_rig(zookeeper=zookeeper).start()
    for name in names:
        with contextlib.ExitStack() as requests:
            send = requests.enter_context(stale_requests(rig))
            with stalled(rig, name) as trap:
                rig.store_relay.sever()
                trap.release()
                rig.wait_for_end()
                send()
                rig.workload.wait_for_rounds(rig.ports[:1])
                rig.release()
                requests.close()
        assert not [error for port, error in rig.workload.errors if port == rig.ports[0]]


def test_a_proxy_with_no_record_is_given_time_to_write_one_and_then_fenced(make_rig):
    rig = make_rig(replicas=0).start()
    with Wire(rig.source.master.port) as stranger:
        assert stranger.call("CLIENT", "SETNAME", "keyway-proxy:stranger") == b"+OK\r\n"
        started = time.monotonic()
        rig.move()
        assert time.monotonic() - started >= 2
        assert stranger.rest() == b""


@steps("fenced", among=HOLDS)
def test_a_proxy_cancels_the_hold_of_a_frozen_dashboard(make_rig, names):
    rig = make_rig().start()
    for name in names:
        with stalled(rig, name):
            leader = rig.leader()
            leader.process.freeze()
            rig.release()
            rig.workload.wait_for_rounds()
            leader.process.thaw()
        assert not rig.workload.errors


@steps("cleaning")
def test_a_deposed_dashboard_changes_nothing_when_it_wakes(make_rig, zookeeper, names):
    rig = make_rig(zookeeper=zookeeper, dashboards=2).start()
    for name in names:
        with stalled(rig, name):
            deposed = take_leader(rig)
            deposed.process.freeze()
            rig.wait_for_end()
            assert rig.owner() is (rig.source if name == "undoing" else rig.target)
            # The slots go to where its stalled commands would do harm.
            rig.move()
            if name != "undoing" and STEPS[name][0] == "source":
                rig.move()
            epoch = rig.moves()["epoch"]
            rig.release()
            deposed.process.thaw()
            deposed.process.wait_for_log(f"using epoch {epoch} ")
            deposed.process.wait_for_log("has lost the lead")
            assert rig.moves()["epoch"] == epoch
            rig.dashboards.append(deposed)
        assert not rig.workload.errors


@steps("following")
def test_a_move_outlasts_a_frozen_zookeeper(make_rig, zookeeper, names):
    rig = make_rig(zookeeper=zookeeper, dashboards=2).start()
    for name in names:
        with stalled(rig, name):
            leader = rig.leader()
            losses = leader.process.log().count("has lost the lead")
            zookeeper.freeze()
            rig.release()
            wait_for(lambda: leader.process.log().count("has lost the lead") > losses,
                     "the leader to give up")
            if name not in HOLDS:
                rig.workload.wait_for_rounds()
            zookeeper.wake()
        assert name in HOLDS or not rig.workload.errors


@pytest.mark.parametrize("name, role", [("cleaning", "source"), ("undoing", "target")])
def test_swapdb_hides_no_key_from_the_clean_up(make_rig, name, role):
    rig = make_rig().start()
    keyway("--dashboard", rig.leader().url, "config", "set", "sharded-databases", "0 2")
    with rig.workload:
        rig.stall_at(name)
    swept = getattr(rig, role).master
    swept.client.swapdb(0, 2)
    rig.release()
    rig.wait_for_end()
    left = [key for database, key in contents(swept) if database != 1]
    assert left and not [key for key in left if FIRST <= slot_of(key) <= LAST]
