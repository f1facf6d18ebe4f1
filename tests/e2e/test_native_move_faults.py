"""Crashes and failovers at each step of an atomic move in native mode."""
import itertools
import os
import signal

import pytest

from support.move_rig import LONG
from support.native import ClusterWriters, NativeRig, keys_in, owner_of
from support.nodes import form
from support.programs import ROOT
from support.waiting import wait_for
from support.wire import Error, encode

STEPS = ("copying", "pledged", "ceded", "taken")
FAULTS = ("dashboard", "source server", "source node", "target server", "target node", "cancel")
USUAL = [("dashboard", "taken"), ("source server", "ceded"), ("target node", "ceded")]


def is_synced(master, replica):
    offsets = [node.server.info("replication")["master_repl_offset"] for node in (master, replica)]
    return offsets[1] >= offsets[0]


@pytest.mark.parametrize("cases", [[case] for case in itertools.product(FAULTS, STEPS)
                                   if case != ("cancel", "taken")] if LONG else [USUAL], ids=str)
def test_a_fault_at_any_step_loses_and_doubles_nothing(processes, ports, cases):
    rig = NativeRig(processes, ports, "kkk", "kk")
    for index, (fault, step) in enumerate(cases):
        first, last = 1000 * index, 1000 * index + 999
        # The target's node is frozen at that step, and a replica's stream would go through it.
        to = 3 if step == "ceded" else 2
        source, target = rig.members(0), rig.members(to - 1)
        pids = {"source server": int(source[0].status()["server_pid"]),
                "target server": int(target[0].status()["server_pid"])}
        writers = ClusterWriters(rig.node_ports(), first, last)
        with writers:
            pass
        # A failover may lose what the replica has not been sent, so none is in flight at the fault.
        wait_for(lambda: is_synced(*source), "the source's replica")
        with rig.move_stopped_at(step, f"{first}-{last}", to, source, target):
            if fault in ("dashboard", "cancel") or step == "ceded":
                writers.start()
            node = {"source node": source[0], "target node": target[0]}.get(fault)
            if fault == "dashboard":
                rig.dashboard.process.kill()
            elif fault == "cancel":
                rig.dashboard.call("DELETE", "/moves")
            elif node:
                node.process.kill()
            else:
                os.kill(pids[fault], signal.SIGKILL)
        if node:
            node.start()
        if fault == "dashboard":
            rig.start_dashboard()
        with writers:
            rig.await_moves()
            rig.wait_until_settled()
            rig.keyway("slots", "move", f"{first}-{last}", "--to", to)
            writers.wait_for_rounds()
        assert "ASK" not in writers.redirects
        assert fault not in ("dashboard", "cancel") or not writers.errors
        rig.check_writers(writers)
        rig.check_placement()


def test_nodes_settle_a_hold_between_themselves(processes, ports):
    source, target, _ = form(processes, ports, "kkk")
    [key], tokens = keys_in(0, 9, 1), itertools.count(1)
    source_id, target_id = source.id, target.id

    def hold():
        token = next(tokens)
        target.do("KEYWAY", "EXPECT", token, source_id, "0-9", target.status()["server_run_id"])
        source.do("KEYWAY", "PLEDGE", token, target_id, "0-8,9")
        wait_for(lambda: source.do("KEYWAY", "HOLD", token) == 1, "the drain")
        return token

    for words in (("PLEDGE", 1, target_id, "9-0"), ("PLEDGE", 1, target_id, "16384"),
                  ("PLEDGE", 1, target_id, ""), ("PLEDGE", 0, target_id, "1"),
                  ("PLEDGE", 1, source_id, "1"), ("PLEDGE", 1, target_id, "6000"), ("HOLD", 1),
                  ("CEDE", 1), ("TAKE", 1, 0), ("REVOKE", 1, source_id, -1),
                  ("EXPECT", 1, target_id, "6000", "another run")):
        assert isinstance(source.call("KEYWAY", *words), Error), words

    # A hold expires, and can then no longer be committed.
    token = hold()
    with source.wire() as client:
        client.send(encode("INCR", key))
        assert client.is_silent() and source.do("INCR", "{%s}" % keys_in(10, 99, 1)[0]) == 1
        assert client.reply() == b":1\r\n"
    assert isinstance(source.call("KEYWAY", "CEDE", token), Error)

    # After the cession only the target's word ends it, even across a restart.
    token = hold()
    epoch = source.do("KEYWAY", "CEDE", token)
    pledge = source.directory / "nodes.conf.move"
    sample = (ROOT / "tests/samples/pledge-1.txt").read_text()
    assert pledge.read_text() == sample.replace("a" * 40, target_id)
    target.process.freeze()
    source.process.kill()
    pledge.write_bytes(pledge.read_text().replace("\n", "\r\n\r\n").encode("utf-16"))
    source.start()
    wait_for(lambda: source.status()["move"] == "ceded", "the pledge to be taken up")
    source.process.wait_for_log("until it says otherwise")
    target.process.thaw()
    wait_for(lambda: source.status()["move"] == "none", "the target's word")
    assert isinstance(target.call("KEYWAY", "TAKE", token, epoch), Error)
    assert owner_of(target, 0) == source_id and not pledge.exists()

    # If the target is first, the source never serves again, and keeps the keys for the dashboard.
    wait_for(lambda: source.is_ok() and target.is_ok() and not
             {"fail", "fail?"} & target.table()[source_id].flags, "the cluster to recover")
    source.do("SET", key, 1)
    token = hold()
    with source.wire() as client:
        client.send(encode("INCR", key))
        target.do("KEYWAY", "TAKE", token, source.do("KEYWAY", "CEDE", token))
        assert client.reply().startswith(b"-MOVED")
    assert target.do("KEYWAY", "REVOKE", token, source_id, 0) == 0
    assert target.do("INCR", key) == 1 and source.server.get(key) == b"1"

    # A target that is gone for good is forgotten, and that ends the hold.
    source.do("KEYWAY", "PLEDGE", 9, target_id, "10-99")
    wait_for(lambda: source.do("KEYWAY", "HOLD", 9) == 1, "the drain")
    source.do("KEYWAY", "CEDE", 9)
    target.kill()
    assert source.do("KEYWAY", "SETTLE") == 0 and source.status()["move"] == "ceded"
    source.do("CLUSTER", "FORGET", target_id)
    wait_for(lambda: source.do("KEYWAY", "SETTLE") == 1, "the pledge to end")
