"""`keyway up --zookeeper`, and the way there from the file store."""
import json
import re
from pathlib import Path

from support.cluster import SMALL, Cluster, keyway, refusal
from support.ports import PortBlock
from support.programs import ROOT

SECRET = {"KEYWAY_ZOOKEEPER_AUTH": "keyway:open sesame"}


def test_up_keeps_the_topology_in_zookeeper_and_the_secret_to_itself(cluster, zookeeper):
    cluster.up(*SMALL, *zookeeper.flags, "--set", "admin-token=token", env=SECRET)
    assert cluster.client().set("key", "value")
    assert cluster.status()["healthy"]
    cluster.run("config", "set", "cross-slot", "strict")
    assert not list((cluster.directory / "store").iterdir())

    choice = cluster.directory / "keyway-store.conf"
    name = re.search(r"up-[0-9a-f]{12}", choice.read_text())[0]
    sample = (ROOT / "tests" / "samples" / "store-choice-1.conf").read_text()
    assert choice.read_text() == sample.replace("up-0123456789ab", name).replace(
        "zk1:2181,zk2:2181/keyway", zookeeper.address)
    assert choice.stat().st_mode & 0o077 == 0
    shown = [*(cluster.directory / "logs").iterdir(),
             *(Path(f"/proc/{pid}/{part}") for pid in cluster.pids()
               for part in ("cmdline", "environ"))]
    assert not [path for path in shown if b"sesame" in path.read_bytes()]

    export = ["topology", "export", *zookeeper.flags, "--cluster-name", name]
    assert json.loads(keyway(*export, env=SECRET).stdout)["settings"]["cross-slot"] == "strict"
    assert "it needs a secret" in refusal(*export)
    assert "the secret is wrong" in refusal(*export, env={"KEYWAY_ZOOKEEPER_AUTH": "keyway:x"})
    assert "USER:PASSWORD" in refusal(*export, env={"KEYWAY_ZOOKEEPER_AUTH": "sesame"})

    cluster.down()
    cluster.run("up", "--detach")
    assert cluster.client().get("key") == b"value"


def test_two_directories_share_a_zookeeper(cluster, zookeeper, tmp_path):
    cluster.up(*SMALL, *zookeeper.flags)
    name = re.search(r"up-\w+", (cluster.directory / "keyway-store.conf").read_text())[0]
    block = PortBlock()
    other = Cluster(tmp_path / "other", block.base)
    try:
        assert "already holds a cluster" in other.up_refusal(*zookeeper.flags,
                                                             "--cluster-name", name)
        other.up(*SMALL, *zookeeper.flags)
        for each in (cluster, other):
            assert [proxy["addr"] for proxy in each.status()["proxies"]] == [
                f"127.0.0.1:{each.proxy_port}"]
    finally:
        other.close()
        block.close()


def test_a_directory_goes_from_files_to_zookeeper_and_survives_its_loss(cluster, zookeeper,
                                                                        tmp_path):
    backup = tmp_path / "backup.json"
    cluster.up(*SMALL)
    assert cluster.client().set("key", "value")
    cluster.run("topology", "export", backup)
    cluster.run("config", "set", "cross-slot", "strict")
    assert "first run" in cluster.up_refusal(*zookeeper.flags)
    cluster.down()
    assert "export and load" in cluster.up_refusal(*zookeeper.flags)
    old = [*zookeeper.flags, "--cluster-name", "old"]
    keyway("topology", "load", backup, *old)
    assert "the cluster has reached" in cluster.up_refusal(*old)

    cluster.run("topology", "export", backup)
    keyway("topology", "load", backup, *zookeeper.flags)
    cluster.up(*zookeeper.flags)
    assert cluster.client().get("key") == b"value"
    assert not (cluster.directory / "store" / "topology.json").exists()

    zookeeper.kill()
    cluster.down()
    assert f"127.0.0.1:{zookeeper.server.port} does not answer" in cluster.up_refusal()
    zookeeper.restart_empty()
    assert "topology load FILE --dir" in cluster.up_refusal()
    assert cluster.pids() == set()
    stranger = tmp_path / "stranger.json"
    stranger.write_text(json.dumps({**json.loads(backup.read_text()), "cluster_id": "0" * 32}))
    assert "the directory holds cluster" in refusal("topology", "load", stranger, "--dir",
                                                    cluster.directory)
    cluster.run("topology", "load", backup)
    cluster.up()
    assert cluster.client().get("key") == b"value"
    assert "strict" in cluster.run("config", "get", "cross-slot").stdout
