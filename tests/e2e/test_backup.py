"""`keyway topology export` and `keyway topology load`."""
import json

import pytest
import redis

from support.cluster import keyway, refusal
from support.proxy import write_topology

CLUSTER_ID = "5e" * 16


class Backup:
    """Of two groups, at epoch 5. The key `b` is the first group's, and `a` the second's."""

    def __init__(self, directory, servers):
        self.path = directory / "backup.json"
        self.source, self.target = directory / "old", directory / "new"
        self.clients = [redis.Redis("127.0.0.1", server.port) for server in servers]
        write_topology(self.source, [server.address for server in servers], epoch=5,
                       settings={"password": "pässword"})
        keyway("topology", "export", self.path, "--store-dir", self.source)
        self.document = json.loads(self.path.read_text())
        self.load = ["topology", "load", self.path, "--store-dir", self.target]

    def loaded(self):
        return json.loads(keyway("topology", "export", "--store-dir", self.target).stdout)

    def refusal(self, *options):
        message = refusal(*self.load, *options)
        assert not (self.target / "topology.json").exists()
        return message


@pytest.fixture
def backup(tmp_path, start_redis):
    return Backup(tmp_path, [start_redis(), start_redis()])


def test_a_backup_is_private_and_loads_only_into_an_empty_store(backup):
    assert backup.path.stat().st_mode & 0o077 == 0
    backup.clients[0].set("b", 1)
    backup.clients[1].set("a", 1)
    text = json.dumps(backup.document, indent=2, ensure_ascii=False)
    backup.path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert keyway(*backup.load).stderr == ""
    assert backup.loaded() == backup.document
    assert "already holds a topology" in refusal(*backup.load, "--force")
    (backup.target / "topology.json").write_text("{")
    assert "cannot use" in refusal(*backup.load)


def test_a_backup_that_the_servers_have_outgrown_is_refused_unless_forced(backup):
    backup.clients[0].set("a", 1)
    assert "has keys of slot 15495, which the backup gives to group 2" in backup.refusal()
    backup.clients[0].flushall()
    for client in backup.clients:
        client.execute_command("SELECT", 1)
        client.set("b", 1)
    assert "has keys of slot 9842" in backup.refusal()
    backup.clients[0].flushall()

    marker = ["ACL", "SETUSER", "keyway:1:marker", "resetkeys"]
    backup.clients[1].execute_command(*marker, f"~{'0' * 32}:1")
    assert "belongs to another cluster" in backup.refusal("--force")
    backup.clients[1].execute_command(*marker, f"~{CLUSTER_ID}:9")
    assert "has seen epoch 9" in backup.refusal()
    keyway(*backup.load, "--force")
    assert backup.loaded() == {**backup.document, "epoch": 10}


def test_a_backup_with_open_moves_is_never_loaded(backup):
    move = {"id": 1, "from": 1, "to": 2, "slots": [[0, 9]], "step": "copying", "since": 5}
    (backup.source / "topology.json").write_text(
        json.dumps({**backup.document, "last_move": 1, "moves": [move]}))
    export, usable = ("topology", "export", backup.path, "--store-dir", backup.source), \
        backup.path.read_bytes()
    assert "is kept" in refusal(*export) and backup.path.read_bytes() == usable
    backup.path.unlink()
    exported = keyway(*export)
    assert "slots are moving" in exported.stderr
    assert "would delete live keys" in backup.refusal("--force")


def test_masters_that_cannot_be_asked_are_reported(backup):
    backup.clients[0].shutdown(nosave=True)
    assert "1 of 2 masters did not answer" in keyway(*backup.load).stderr


def test_wrong_use_is_explained_and_an_old_backup_is_kept(backup, tmp_path):
    export = ["topology", "export", backup.path]
    assert "one of --dir" in refusal(*export)
    assert "one of --dir" in refusal(*export, "--dir", tmp_path, "--store-dir", backup.source)
    assert "needs --zookeeper" in refusal(*export, "--store-dir", backup.source,
                                          "--cluster-name", "x")
    assert "there is no store" in refusal(*export, "--store-dir", backup.target)
    assert "there is no topology" in refusal(*export, "--store-dir", tmp_path)
    assert "not a regular file" in refusal("topology", "export", tmp_path, "--store-dir",
                                           backup.source)
    assert json.loads(backup.path.read_text()) == backup.document
    backup.path.write_text(backup.path.read_text()[:100])
    assert f"cannot use {backup.path}" in backup.refusal()


def test_a_backup_from_before_a_failover_is_noticed_and_vouches_for_no_replica(backup, start_redis):
    replica = start_redis()
    backup.document["settings"]["write-acks"] = "replica"
    servers = backup.document["groups"][0]["servers"]
    servers.append({"redis": replica.address, "role": "replica", "sync": "whole"})
    backup.path.write_text(json.dumps(backup.document))
    backup.clients[0].shutdown(nosave=True)
    marker = ("ACL", "SETUSER", "keyway:1:marker", "reset")
    replica.client.execute_command(*marker, f"~{CLUSTER_ID}:7")
    assert f"{replica.address} has seen epoch 7" in backup.refusal()
    replica.client.execute_command(*marker, f"~{CLUSTER_ID}:5")
    keyway(*backup.load)
    del servers[1]["sync"]
    assert backup.loaded() == {**backup.document, "epoch": 6}
