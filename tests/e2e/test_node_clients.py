"""Cluster clients, unmodified, do their usual work on Keyway's nodes."""
import pytest
from redis.cluster import RedisCluster

import clients
from support.nodes import form
from support.port_rig import shared_processes
from support.waiting import wait_for

KEYS = [f"key:{number}" for number in range(200)]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with shared_processes(tmp_path_factory) as (processes, ports, checked):
        checked += form(processes, ports, "kkk", "kkk", cluster_node_timeout=15000)
        yield checked


@pytest.fixture
def url(nodes):
    for master in nodes[:3]:
        master.do("FLUSHALL")
    return f"redis://{nodes[0].address}"


def every_master_has_keys(nodes):
    return all(master.do("DBSIZE") for master in nodes[:3])


def test_redis_cli_follows_redirects(nodes, url):
    script = "".join(f"SET {key} {key}\nGET {key}\n" for key in KEYS[:30])
    lines = clients.run(url, "redis-cli", "-c", "-u", url, stdin=script).stdout.splitlines()
    assert [line for line in lines if not line.startswith("->")] == [
        line for key in KEYS[:30] for line in ("OK", key)]
    assert every_master_has_keys(nodes)


def test_redis_benchmark_loads_every_master(nodes, url):
    result = clients.run(url, "redis-benchmark", "--cluster", "-p", nodes[0].port, "-n", 600,
                         "-c", 6, "-P", 4, "-t", "set,get,incr,lpush,lpop,mset", "--csv")
    assert len([line for line in result.stdout.splitlines() if line.startswith('"')]) == 7
    assert result.stderr == "" and every_master_has_keys(nodes)


def test_redis_py_routes_pipelines_scans_and_subscribes(nodes, url):
    client = RedisCluster.from_url(url, decode_responses=True)
    client.mset_nonatomic({key: key for key in KEYS})
    pipeline = client.pipeline()
    for key in KEYS:
        pipeline.append(key, "!").get(key)
    assert pipeline.execute()[1::2] == [key + "!" for key in KEYS]
    assert set(client.scan_iter()) == set(KEYS) and every_master_has_keys(nodes)
    assert client.eval("return redis.call('strlen', KEYS[1])", 1, KEYS[0]) == len(KEYS[0]) + 1
    listener = client.pubsub()
    listener.subscribe("news")
    assert listener.get_message(timeout=20)["type"] == "subscribe"
    nodes[1].do("PUBLISH", "news", "hello")
    assert listener.get_message(timeout=20)["data"] == "hello"
    reader = RedisCluster.from_url(url, decode_responses=True, read_from_replicas=True)
    wait_for(lambda: all(reader.get(key) == key + "!" for key in KEYS), "the replicas to catch up")


def test_ioredis_works_as_a_cluster_client(url):
    assert clients.run_node(url, "use_ioredis_cluster.js") == 4
