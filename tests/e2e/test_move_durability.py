"""Masters restart around a move's commit, with each kind of persistence."""
import resource
import signal

import pytest

from support.dashboards import role
from support.move_rig import contents
from support.programs import preload
from support.waiting import wait_for

SNAPSHOTS = ("--save", "3600 1")


def restart(server):
    server.process.kill()
    server.start()


def start_saved(make_rig, options):
    rig = make_rig(replicas=0, options=options).start()
    if options:
        for group in rig.groups:
            group.master.client.save()
    return rig


def test_snapshots_have_the_moved_keys_on_the_target_alone(make_rig):
    rig = start_saved(make_rig, SNAPSHOTS)
    rig.stall_at("cleaning")
    killed = rig.dashboards.pop()
    killed.process.kill()
    restart(rig.target.master)
    rig.start_dashboard(killed.port)
    rig.wait_for_end()
    assert rig.moves()["ended"][0]["outcome"] == "done"
    restart(rig.source.master)
    rig.wait_until_settled()
    rig.check()


@pytest.mark.parametrize("options", [SNAPSHOTS, ()], ids=["snapshots", "nothing"])
def test_the_source_keeps_its_copies_if_the_target_restarts_without_the_keys(make_rig, options):
    rig = start_saved(make_rig, options)
    before = contents(rig.source.master)
    rig.stall_at("committed")
    restart(rig.target.master)
    rig.release()
    assert rig.command_process.child.wait(30) == 1
    assert "may have lost their keys" in rig.command_process.log()
    assert contents(rig.source.master) == before


def test_a_target_with_no_persistence_that_restarts_before_the_commit_gets_all_again(make_rig):
    rig = start_saved(make_rig, ())
    own = rig.target.master.client
    kept = {key: (own.dump(key), own.pttl(key)) for key in own.keys()}
    rig.stall_at("fenced")
    restart(rig.target.master)
    wait_for(lambda: role(rig.target.master) == "master", "the target to be given its role")
    for key, (value, left_ms) in kept.items():
        own.restore(key, left_ms, value)
    rig.release()
    rig.wait_for_end()
    rig.move()
    rig.check()


def test_a_move_commits_only_what_the_target_has_logged(make_rig, monkeypatch, tmp_path):
    """With `appendfsync everysec` a server puts off writing its log while the disk is busy."""
    busy = tmp_path / "busy"
    with monkeypatch.context() as patch:
        patch.setenv("LD_PRELOAD", preload("stall_sync"))
        patch.setenv("STALL_SYNC_FILE", str(busy))
        rig = make_rig(replicas=0, options=("--appendonly", "yes"))
    rig.start()
    target = rig.target.master

    def is_syncing():
        target.client.set("nudge", 1)
        target.client.delete("nudge")
        return target.client.info("persistence")["aof_pending_bio_fsync"]
    trap = rig.stall_at("unfenced")
    busy.touch()
    wait_for(is_syncing, "a sync of the log")
    trap.release()
    wait_for(lambda: rig.step() != "holding", "the hold to end")
    restart(target)
    busy.unlink()
    rig.wait_for_end()
    rig.wait_until_settled()
    target.client.delete("nudge")
    rig.check()


def test_a_target_whose_disk_fills_in_the_hold_is_not_given_the_slots(make_rig):
    """With no proxy to cancel the hold."""
    # The servers inherit the mask, so a write past their limit fails and does not kill them.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGXFSZ])
    try:
        rig = make_rig(replicas=0)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    rig.start()
    for proxy in rig.proxies:
        proxy.stop()
    rig.stall_at("sealing")
    target = rig.target.master.process
    limits = resource.prlimit(target.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(target.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    rig.release()
    wait_for(lambda: rig.step() != "holding", "the hold to end")
    assert rig.owner() is rig.source
    rig.leader().process.wait_for_log("is not writing its append-only file")
    resource.prlimit(target.pid, resource.RLIMIT_FSIZE, limits)
    rig.wait_for_end()
    rig.check()
