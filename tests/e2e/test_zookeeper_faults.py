"""Proxies and dashboards on a ZooKeeper that fails, and dashboards that fail on one that works."""
import http.client
import json
import socket

import pytest
import redis

from support.cluster import keyway, refusal
from support.dashboards import Dashboard
from support.programs import program
from support.waiting import wait_for


@pytest.fixture
def start_dashboard(processes, ports, zookeeper, start_redis):
    server = start_redis()

    def start():
        return Dashboard(processes, ports.take(), None, [[server.address]], zookeeper.flags)
    return start


def stored(zookeeper):
    return json.loads(keyway("topology", "export", *zookeeper.flags).stdout)


def leader_among(*dashboards):
    def elected():
        urls = [entry["url"] for entry in dashboards[0].status()["dashboards"] if entry["leader"]]
        return next((each for each in dashboards if [each.url] == urls), None)
    return wait_for(elected, "a leader", ignoring=AssertionError)


def change_reaches(dashboard, proxy, value):
    wait_for(lambda: dashboard.put("down-after-ms", value).status == 200, "a change")

    def registered():
        status = dashboard.status()
        return [(entry["pid"], entry["epoch"]) for entry in status["proxies"]] == [
            (proxy.pid, status["epoch"])]
    wait_for(registered, "the proxy's record", ignoring=AssertionError)


def test_proxies_wait_for_zookeeper_serve_on_without_it_and_register_again(
        zookeeper, start_dashboard, processes, ports, tmp_path):
    zookeeper.kill()
    port = ports.take()
    proxy = processes.start([program("keyway-proxy"), "--port", port, "--threads", 1,
                             *zookeeper.flags])
    dashboard = start_dashboard()
    proxy.wait_for_port(port)
    zookeeper.restart()
    dashboard.wait_for_topology()
    change_reaches(dashboard, proxy, "6000")

    def serves():
        with redis.Redis("127.0.0.1", port, socket_timeout=20) as client:
            return client.incr("counter")

    zookeeper.freeze()
    wait_for(lambda: serves() and "has lost the lead" in dashboard.process.log(), "the lead to end")
    assert dashboard.put("cross-slot", "strict").status == 503
    zookeeper.wake()
    change_reaches(dashboard, proxy, "7000")

    backup = tmp_path / "backup.json"
    keyway("topology", "export", backup, *zookeeper.flags)
    zookeeper.kill()
    assert serves()
    zookeeper.restart_empty()
    wait_for(lambda: serves() and "there is no topology" in proxy.log().rpartition("applied")[2],
             "the proxy to find the store empty")
    wait_for(lambda: dashboard.status()["proxies"], "the proxy's record", ignoring=AssertionError)
    assert dashboard.process.stop() == 0
    dashboard = start_dashboard()
    dashboard.process.wait_for_log("not creating a topology")
    keyway("topology", "load", backup, *zookeeper.flags)
    change_reaches(dashboard, proxy, "8000")
    assert len(proxy.log().splitlines()) < 60

    zookeeper.freeze()
    assert proxy.stop(timeout=15) == 0


def test_a_dashboard_takes_over_and_a_woken_leader_changes_nothing(zookeeper, start_dashboard):
    first = start_dashboard().wait_for_topology()
    second = start_dashboard().wait_for_topology()
    assert leader_among(second, first) is first

    first.process.freeze()
    waiting = http.client.HTTPConnection("127.0.0.1", first.port, timeout=20)
    waiting.request("PUT", "/api/v1/config/cross-slot", json.dumps({"value": "strict"}))
    assert leader_among(second) is second
    wait_for(lambda: second.put("down-after-ms", "6000").status == 200, "a change")
    before = stored(zookeeper)
    first.process.thaw()
    assert waiting.getresponse().status in (307, 503)
    waiting.close()
    first.process.wait_for_log("has lost the lead")
    assert leader_among(first, second) is second
    assert stored(zookeeper) == before

    second.process.kill()
    assert leader_among(first) is first
    wait_for(lambda: first.put("down-after-ms", "7000").status == 200, "a change")
    assert stored(zookeeper)["epoch"] == before["epoch"] + 1


def test_a_restarted_leader_sends_no_client_to_itself(zookeeper, start_dashboard, processes):
    dashboard = start_dashboard().wait_for_topology()
    statuses = set()

    def is_changed():
        status = dashboard.put("cross-slot", "strict").status
        statuses.add(status)
        return status == 200

    def restarts_within_its_old_session():
        dashboard.process.kill()
        dashboard.process = processes.start(dashboard.process.arguments)
        dashboard.wait_for_topology()
        wait_for(is_changed, "a change")
        return statuses != {200}
    wait_for(restarts_within_its_old_session, "a quick restart", timeout=60)
    assert statuses == {503, 200}


def test_a_command_passes_over_a_silent_server(zookeeper, ports):
    """The servers are tried in random order, so ask until the silent one has come first."""
    with socket.create_server(("127.0.0.1", ports.take())) as silent:
        silent.setblocking(False)
        hosts = f"127.0.0.1:{silent.getsockname()[1]},{zookeeper.address}"

        def met_it():
            assert "there is no topology" in refusal("topology", "export", "--zookeeper", hosts)
            silent.accept()[0].close()
            return True
        wait_for(met_it, "the silent server's turn", ignoring=BlockingIOError)


@pytest.mark.parametrize("daemon", ["proxy", "dashboard"])
def test_a_daemon_takes_exactly_one_store(daemon, zookeeper, ports, tmp_path):
    assert "give only one" in refusal("--port", ports.take(), "--store-dir", tmp_path / "store",
                                      *zookeeper.flags, binary=program(f"keyway-{daemon}"))
