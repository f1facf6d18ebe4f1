"""Fixtures for every end-to-end test."""
from contextlib import closing

import pytest

from support.cluster import Cluster
from support.failover import FailoverRig
from support.hand_failover import HandFailover
from support.importing import PASSWORD, Destination
from support.move_rig import Rig
from support.network import Network
from support.ports import PortBlock
from support.processes import Processes
from support.programs import ROOT
from support.servers import RedisServer
from support.shards import Shards
from support.zookeeper import ZooKeeper, ZooKeeperServer


@pytest.fixture(autouse=True)
def no_sanitizer_reports(tmp_path_factory, monkeypatch):
    """Fails a test if any program that it started, however indirectly, wrote a report."""
    reports = tmp_path_factory.mktemp("sanitizer")
    for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
        monkeypatch.setenv(name, f"log_path={reports}/report:print_stacktrace=1")
    monkeypatch.setenv("LSAN_OPTIONS",
                       f"suppressions={ROOT}/tests/support/library-leaks.txt:print_suppressions=0")
    yield
    found = [report.read_text(errors="replace") for report in reports.iterdir()]
    assert not found, "\n".join(found)


@pytest.fixture
def ports():
    block = PortBlock()
    yield block
    block.close()


@pytest.fixture
def processes(no_sanitizer_reports, ports, tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()


@pytest.fixture
def network(processes, monkeypatch):
    with closing(Network(processes, monkeypatch)) as made:
        yield made


@pytest.fixture
def start_redis(processes, ports):
    def start(*options, **keywords):
        return RedisServer(processes, ports.take(), *options, **keywords)
    return start


@pytest.fixture
def servers(start_redis):
    return [start_redis() for _ in range(3)]


@pytest.fixture
def start_shards(processes, ports):
    """Starts a proxy over things that have an `address`, or over addresses."""
    def start(masters, *flags, **keywords):
        addresses = [getattr(master, "address", master) for master in masters]
        return Shards(processes, ports.take(), addresses, *flags, **keywords)
    return start


@pytest.fixture
def shards(start_shards, servers):
    return start_shards(servers)


@pytest.fixture
def cluster(no_sanitizer_reports, ports, tmp_path):
    """Not started yet: call its up()."""
    created = Cluster(tmp_path / "cluster", ports.base)
    yield created
    created.close()


@pytest.fixture(scope="session")
def zookeeper_server(tmp_path_factory):
    block, started = PortBlock(), Processes(tmp_path_factory.mktemp("zookeeper"))
    yield ZooKeeperServer(started, block.take())
    started.close()
    block.close()


@pytest.fixture
def zookeeper(zookeeper_server):
    """Serving, whatever the last test did to it."""
    yield ZooKeeper(zookeeper_server)
    zookeeper_server.process.thaw()


@pytest.fixture(scope="session")
def import_cluster(tmp_path_factory):
    block = PortBlock()
    cluster = Cluster(tmp_path_factory.mktemp("import") / "cluster", block.base)
    try:
        cluster.up("--groups", 2, "--replicas", 0, "--threads", 1, "--set", "cross-slot=strict",
                   "--set", f"password={PASSWORD}")
        yield cluster
    finally:
        cluster.close()
        block.close()


@pytest.fixture
def destination(import_cluster, processes, start_redis):
    return Destination(import_cluster, processes, start_redis)


@pytest.fixture
def make_rig(processes, ports):
    """Not started yet: call its start()."""
    made = []

    def make(**options):
        made.append(Rig(processes, ports, **options))
        return made[-1]
    yield make
    for rig in made:
        rig.close()


@pytest.fixture
def hand_failover(processes, ports):
    return lambda *flags, **keywords: HandFailover(processes, ports, *flags, **keywords)


@pytest.fixture
def failover_rig(processes, ports):
    return lambda *arguments, **keywords: FailoverRig(processes, ports, *arguments, **keywords)
