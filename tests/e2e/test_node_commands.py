"""CLUSTER answers as on a stock node, and a node's files are Redis's."""
import re
import subprocess

import pytest

from support.nodes import Node, StockNode, form, wait_until_acquainted
from support.programs import ROOT
from support.waiting import wait_for
from support.wire import Error, decode

SAMPLES = ROOT / "tests" / "samples"
# For a master, its replica and another master; {me} and the like stand for their ids.
SCRIPT = """
master: slots; shards; nodes; myid; keyslot {{a}}b; replicas {me}; slaves {me}; replicas {replica}
master: replicas x; count-failure-reports {other}; count-failure-reports x; nonsense; myid x
master: meet a b; meet a 1; meet 127.0.0.1 1 x; meet 127.0.0.1 60000; meet 127.0.0.1 1 2 3
master: addslots x; addslots 16384; addslots 1; addslots 1 x; addslotsrange 1 2 3; delslots -1
master: delslots 1 1; delslots 1 3; delslots 1; nodes; slots; shards; addslots 1 1; addslots 1 3
master: delslotsrange 5 2; delslotsrange 1 2 2 3; delslotsrange 1 2 3; delslotsrange 4 9 20 20
master: addslotsrange 4 10; addslotsrange 4 9 20 20; countkeysinslot x; countkeysinslot 16384
master: getkeysinslot 1 -1; getkeysinslot x 1; getkeysinslot 1 1; countkeysinslot 1
master: setslot x stable; setslot 1 nonsense; setslot 1 stable x; setslot 1 migrating
master: setslot 1 importing {other}; setslot 16000 migrating {other}; setslot 1 migrating x
master: setslot 16000 importing x; setslot 1 migrating {replica}; setslot 1 node {replica}
master: setslot 1 node x; setslot 1 migrating {other}; setslot 16000 importing {other}; nodes
master: setslot 1 stable; setslot 16000 STABLE; nodes; set-config-epoch -1; set-config-epoch x
master: set-config-epoch 9; reset nonsense; reset a b; reset; flushslots; saveconfig
master: failover; failover x; failover a b; forget {me}; forget x; replicate {me}; replicate x
master: replicate {replica}; replicate {other}; bumpepoch; bumpepoch
replica: setslot 1 stable; forget {me}; replicate {replica}; replicate {me}; slots
other: flushslots; addslotsrange 8192 16383
replica: reset; nodes; slots; set-config-epoch 3; reset hard; nodes; set-config-epoch 3; nodes
"""


def play(nodes, protocol):
    """The replies to the script, without what must differ: ids, ports, times and offsets."""
    names = dict(zip(("me", "other", "replica"), nodes))
    ids = {name: node.id for name, node in names.items()}

    def plain(value):
        if isinstance(value, dict):
            value = ["map", *(item for pair in value.items() for item in pair)]
        if isinstance(value, list):
            return [0 if index and value[index - 1] == b"replication-offset" else plain(item)
                    for index, item in enumerate(value)]
        text = repr(value) if not isinstance(value, bytes) else value.decode()
        for name, node in names.items():
            text = re.sub(f"{ids[name]}|{node.port}|{node.bus_port}", name, text)
        text = re.sub(r" \d+ \d+ (\d+ connected)", r" \1", re.sub("[0-9a-f]{40}", "new", text))
        return type(value).__name__, sorted(text.split("\n"))

    replies = []
    for line in SCRIPT.strip().splitlines():
        who, commands = line.split(": ")
        with names["me" if who == "master" else who].wire() as wire:
            wire.call("HELLO", protocol)
            for command in commands.split("; "):
                raw = wire.call("CLUSTER", *command.format(**ids).split())
                reply = plain(decode(raw))
                reply = sorted(reply, key=repr) if command == "shards" else reply
                replies.append((command, raw[:1], reply))
    return replies


@pytest.mark.parametrize("protocol", [2, 3])
def test_every_subcommand_answers_as_on_a_stock_node(processes, ports, protocol):
    replies = []
    for kind in "ks":
        master, _, _ = nodes = form(processes, ports, kind * 2, kind)
        master.do("SET", "{b}", "a key in slot 3300")
        for node in nodes:
            wait_for(lambda: len(node.do("CLUSTER", "SLOTS")[0]) == 4, "the replica to be listed")
        replies.append(play(nodes, protocol))
        assert nodes[2].do("DBSIZE") == 0
    for ours, theirs in zip(*replies):
        assert ours == theirs


def test_info_links_help_and_settings_have_what_a_stock_node_has(processes, ports):
    def shape(node):
        helped = {line.split()[0] for line in node.do("CLUSTER", "HELP") if line[:1] != b" "}
        return ([name for name in node.cluster_info() if not re.search("_(ping|pong|meet)_", name)],
                [link[::2] for link in node.do("CLUSTER", "LINKS")], helped - {b"SLAVES"},
                node.client.config_get("cluster-*"))
    ours, theirs = form(processes, ports, "ks")
    assert shape(ours) == shape(theirs)


def test_settings_change_all_together_or_not_at_all(processes, ports):
    node = Node(processes, ports)
    for bad in (("cluster-port", 1), ("cluster-node-timeout", "x"), ("cluster-enabled", "no"),
                ("cluster-announce-hostname", "a b"), ("cluster-announce-ip", "a\nb")):
        reply = node.call("CONFIG", "SET", "cluster-migration-barrier", 5, *bad)
        assert isinstance(reply, Error) and bad[0].encode() in reply
    assert node.client.config_get("cluster-migration-barrier") == {"cluster-migration-barrier": "1"}
    node.do("CONFIG", "SET", "cluster-announce-ip", "127.0.0.9", "cluster-announce-port", 5,
            "cluster-announce-bus-port", 6)
    assert node.myself().address == "127.0.0.9:5@6"


def test_without_full_coverage_the_slots_that_have_an_owner_are_served(processes, ports):
    node = Node(processes, ports, cluster_require_full_coverage="no")
    node.do("CLUSTER", "ADDSLOTS", 3300)
    wait_for(lambda: node.call("SET", "{b}", 1) == b"OK", "the slot to be served")
    node.do("CONFIG", "SET", "cluster-require-full-coverage", "yes")
    assert node.call("GET", "{b}") == b"CLUSTERDOWN The cluster is down"
    node.do("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
    assert node.call("GET", "{b}") == b"1"


@pytest.mark.parametrize("kinds", [(Node, StockNode), (StockNode, Node)])
def test_each_kind_starts_from_the_others_file(processes, ports, kinds):
    writer, reader = (kind(processes, ports) for kind in kinds)
    peer = StockNode(processes, ports)
    writer.do("CLUSTER", "SET-CONFIG-EPOCH", 7)
    writer.do("CLUSTER", "ADDSLOTSRANGE", 0, 5, 9, 9)
    writer.meet(peer)
    wait_until_acquainted([writer, peer])
    writer.do("CLUSTER", "SETSLOT", 9, "MIGRATING", peer.id)
    before = writer.myself()
    for node in (writer, reader):
        node.process.stop()
    (reader.directory / "nodes.conf").write_bytes((writer.directory / "nodes.conf").read_bytes())
    reader.start()
    after = reader.myself()
    assert (after.id, after.epoch, after.slots) == (before.id, 7, before.slots)
    wait_for(lambda: peer.table()[after.id].address.startswith(reader.address), "its new address")


@pytest.mark.parametrize("name, damage, cause", [
    ("nodes.conf", lambda text: text.replace("connected", "connected 7-x"), "line 1: '7-x' is not"),
    ("nodes.conf", lambda text: text[:text.index("vars")], "line 1: the file ends before"),
    ("nodes.conf.keyway", lambda text: text.replace("native", "nat"), "line 2: the mode is"),
    ("nodes.conf.keyway", lambda text: text.replace("version 1", "version 2"), "version 1 only"),
])
def test_a_damaged_file_stops_the_node_and_is_left_alone(processes, ports, name, damage, cause):
    node = Node(processes, ports)
    node.process.stop()
    path = node.directory / name
    path.write_text(damaged := damage(path.read_text()))
    result = subprocess.run(list(map(str, node.command())), capture_output=True, text=True,
                            timeout=30)
    assert result.returncode == 1 and f"{path} is damaged" in result.stderr
    assert cause in result.stderr
    assert path.read_text() == damaged


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_the_files_of_version_1_open_however_they_were_saved(processes, ports, encoding):
    node = Node(processes, ports)
    node.process.stop()
    for name, sample in (("nodes.conf", "nodes-1.conf"), ("nodes.conf.keyway", "node-mode-1.conf")):
        text = (SAMPLES / sample).read_text()
        if encoding != "ascii":
            text = "\r\n" + text.upper().replace("\n", " \r\n\r\n")
        (node.directory / name).write_bytes(text.encode(encoding))
    node.start()
    assert node.myself().slots == ["0-8191", f"[5->-{'b' * 40}]"]
    assert node.table()["c" * 40].master == node.id == "a" * 40
    assert node.cluster_info()["cluster_current_epoch"] == "9"
    status = node.status()
    assert [status[name] for name in ("mode", "mode_epoch", "cluster-node-timeout",
                                      "sharded-databases")] == ["proxied", "12", "4000", "0,2"]


def test_a_mode_is_kept_and_an_old_dashboard_cannot_change_it(processes, ports):
    node = Node(processes, ports, initial_mode="proxied")
    table = f"{node.id} {node.address}@{node.bus_port} master - 0 0 4 connected 0-16383\n"
    assert b"keyway mode native" in node.call("CLUSTER", "ADDSLOTS", 1)
    assert b"does not list this node" in node.call("KEYWAY", "ADOPT", 5, "b" * 40 + table[40:])
    node.server.execute_command("REPLICAOF", "NO", "ONE")
    node.server.set("key", "kept")
    node.do("KEYWAY", "ADOPT", 5, table)
    node.do("KEYWAY", "MODE", "standby", 5)
    assert node.is_ok()
    assert b"out of date" in node.call("KEYWAY", "MODE", "proxied", 4)

    node.process.stop()
    node.start()
    assert [node.status()[name] for name in ("mode", "awaits_mode")] == ["standby", "1"]
    assert node.server.info("replication")["role"] == "slave"
    node.do("KEYWAY", "MODE", "native", 6)
    wait_for(lambda: node.call("GET", "key") == b"kept", "the node to serve")
    node.do("KEYWAY", "MODE", "proxied", 7)
    assert isinstance(node.call("GET", "key"), Error) and node.myself().slots == []
