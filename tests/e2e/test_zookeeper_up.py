"""`keyway up --zookeeper`, and the way there from the file store."""
from support.cluster import SMALL


def test_up_keeps_the_topology_in_zookeeper(cluster, zookeeper):
    cluster.up(*SMALL, *zookeeper.flags, "--dashboards", 2, "--set", "admin-token=sesame")
    assert cluster.client().set("key", "value")
    assert cluster.status()["healthy"]
    cluster.run("config", "set", "cross-slot", "strict")
    cluster.down()
    cluster.run("up", "--detach")
    assert cluster.client().get("key") == b"value"
