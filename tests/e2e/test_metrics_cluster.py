"""What the dashboard gathers and finds out, the nodes' metrics, and the sample alerts."""
import json
import os
import re
import signal

import pytest
import redis

from support.dashboards import Api, Dashboard
from support.metrics import Metrics, bearer, promtool
from support.programs import ROOT
from support.proxy import Proxy
from support.waiting import wait_for
from support.wire import slot_of

ALERTS = ROOT / "conf" / "keyway-alerts.yml"
ODD_KEY, ODD_TEXT = b"<i>\"\n\xff", r'"<i>\"\n\xff"'


def read(api, path):
    reply = api.call("GET", path)
    assert reply.status == 200, reply
    return reply.body


def calls_of(api, name):
    return sum(row["calls"] for row in read(api, "/traffic")["commands"] if row["name"] == name)


def port_of(url):
    return int(re.fullmatch(r"http://127\.0\.0\.1:(\d+)/metrics", url)[1])


def scan(api, **fields):
    assert api.send("POST", "/keys/scan", **fields).status == 202
    wait_for(lambda: read(api, "/keys/scan")["state"] != "running", "the scan's end")
    return read(api, "/keys/scan")


def test_an_operator_finds_the_hot_group_and_its_key_in_both_modes(cluster):
    cluster.up("--groups", 2, "--replicas", 1, "--proxies", 2, "--threads", 1)
    api, clients = cluster.api, [cluster.client(0), cluster.client(1)]
    status = api.status()
    proxies = [port_of(proxy["metrics"]) for proxy in status["proxies"]]
    nodes = [port_of(each["metrics"]) for group in status["groups"] for each in group["servers"]]
    slot = slot_of(ODD_KEY)
    group = 1 + (slot > 8191)

    for mode in ("proxied", "native"):
        cluster.run("mode", mode)
        if mode == "native":
            clients.append(redis.RedisCluster("127.0.0.1", nodes[0]))
            wait_for(lambda: clients[2].strlen(ODD_KEY) and calls_of(api, "strlen"), "the nodes")
        else:
            wait_for(lambda: clients[0].ping() and calls_of(api, "ping"), "the first proxy")
            wait_for(lambda: clients[1].echo(1) and calls_of(api, "echo"), "the second")
        before, incrs = read(api, "/history")["time_ms"][-1], calls_of(api, "incrby")
        for client in clients:
            for _ in range(50):
                client.incr(ODD_KEY)
        clients[0].mget("a", "b")
        with pytest.raises(redis.ResponseError):
            clients[0].lpop(ODD_KEY)

        hot = read(api, "/keys/hot")
        assert hot["missing"] == []
        top = hot["keys"][0]
        assert (top["key"], top["slot"], top["group"]) == (ODD_TEXT, slot, group) and top["writes"]
        rates = read(api, "/slots/traffic")["ops"]
        assert len(rates) == 16384 and rates.index(max(rates)) == slot
        wait_for(lambda: calls_of(api, "incrby") == incrs + 50 * len(clients), "each counted once")
        path = f"/history?group={group}&after={before}"
        wait_for(lambda: any(read(api, path)["errors"]), "the error in the group's history")
        history = read(api, path)
        assert min(history["time_ms"]) > before
        assert any(history["p99_us"]) and all(history["memory"])
        assert len({len(column) for name, column in history.items() if name != "interval_ms"}) == 1

        scrapes = [Metrics(port).check() for port in (cluster.dashboard_port, proxies[0], nodes[0])]
        assert scrapes[0].values("keyway_mode", mode=mode) == [1]
        assert scrapes[0].values("keyway_server_up") == [1] * 4
        assert scrapes[0].values("keyway_group_slots") == [8192] * 2
        assert scrapes[0].total("keyway_split_commands_total", command="mget") >= 1
        assert scrapes[2].values("keyway_node_mode", mode=mode) == [1]
        for port in (cluster.dashboard_port, *proxies, *nodes):
            wait_for(lambda: Api(port).fetch("GET", "/readyz").status == 200, f"{port} to be ready")

    assert sum(Metrics(port).total("keyway_node_commands_total", command="incrby")
               for port in nodes) == 50
    wait_for(lambda: [replica["lag_bytes"] for row in read(api, "/traffic")["groups"]
                      for replica in row["replicas"]] == [0, 0], "no lag")
    known = set().union(*(scrape.names() for scrape in scrapes))
    for text in (ALERTS.read_text(), (ROOT / "docs" / "monitoring.md").read_text()):
        assert set(re.findall(r"\b(keyway_\w+?)(?:_bucket)?\b", text)) <= known

    frozen = status["groups"][0]["servers"][1]["redis_pid"]
    os.kill(frozen, signal.SIGSTOP)
    try:
        wait_for(lambda: Api(nodes[1]).fetch("GET", "/readyz").status == 503, "an unready node")
        assert Api(nodes[1]).fetch("GET", "/healthz").status == 200
        assert Metrics(nodes[1]).check().values("keyway_node_server_up") == [0]
    finally:
        os.kill(frozen, signal.SIGCONT)


@pytest.fixture
def watched(processes, ports, tmp_path, start_redis):
    """A dashboard over two masters, of which the second counts uses in place of idle times."""
    servers = [start_redis(), start_redis("--maxmemory-policy", "allkeys-lfu")]
    dashboard = Dashboard(processes, ports.take(), tmp_path / "store",
                          [[server.address] for server in servers]).wait_for_topology()
    dashboard.wait_until_healthy()
    return dashboard, servers


def test_a_scan_finds_big_and_cold_keys_without_touching_them(watched):
    api, (first, second) = watched
    assert read(api, "/keys/scan")["state"] == "none"
    first.client.mset({f"{{b}}{number}": "text" for number in range(500)})
    first.client.restore(b"{b}" + ODD_KEY, 0, first.client.dump("{b}0"), idletime=90000)
    first.client.set("{a}stray", "x" * 900000)
    second.client.hset("{a}big", mapping={number: "x" * 1000 for number in range(200)})
    whole = first if slot_of("5") < 8192 else second
    redis.Redis(port=whole.port, db=5).set("y" * 1000, "x" * 50000)

    found = scan(api, keys_per_second=100000)
    assert [found[name] for name in ("state", "scanned", "expected")] == ["done", 503, 504]
    assert len(found["big"]) == len(found["cold"]) == 100
    big, long, cold = *found["big"][:2], found["cold"][0]
    assert (big["key"], big["type"], big["group"], big["idle_s"]) == ("{a}big", "hash", 2, None)
    assert big["bytes"] > 200000 and big["frequency"] is not None
    assert (long["key"], long["key_length"], long["database"]) == ("y" * 128, 1000, 5)
    assert cold["key"] == '"{b}' + ODD_TEXT[1:] and cold["idle_s"] >= 90000
    assert first.client.object("idletime", b"{b}" + ODD_KEY) >= 90000

    wait_for(lambda: not read(api, "/slots/memory")["measuring"], "the measurement")
    sizes = read(api, "/slots/memory")["bytes"]
    assert sizes.index(max(sizes)) == slot_of("a") and 200000 < max(sizes) < 900000

    assert api.send("POST", "/keys/scan", keys_per_second=20).status == 202
    assert api.send("POST", "/keys/scan").status == 409
    stopped = api.call("DELETE", "/keys/scan").body
    assert stopped["state"] == "cancelled" and stopped["scanned"] < 500
    assert api.call("DELETE", "/keys/scan").status == 404
    for fields in ({"keys_per_second": 0}, {"keys_per_second": "1"}, {"pace": 100}):
        assert api.send("POST", "/keys/scan", **fields).status == 400

    second.process.kill()
    partial = scan(api, keys_per_second=100000)
    assert partial["state"] == "failed" and second.address in partial["problem"]
    assert partial["scanned"] >= 501


def test_slow_commands_show_their_keys_and_no_values(watched):
    api, (first, second) = watched
    second.client.config_set("slowlog-log-slower-than", 0)
    second.client.set(ODD_KEY, "private")
    second.client.rpush("k" * 200, *["private"] * 50)
    second.client.config_set("slowlog-log-slower-than", -1)
    first.process.kill()
    slow = read(api, "/slow")
    assert "private" not in json.dumps(slow)
    assert [entry["addr"] for entry in slow["missing"]] == [first.address]
    assert [[entry[name] for name in ("command", "key", "key_length", "arguments", "group")]
            for entry in slow["commands"] if entry["key"]] == [
        ["rpush", "k" * 128, 200, 51, 2], ["set", ODD_TEXT, len(ODD_KEY), 2, 2]]
    for query, status in (("group=9", 404), ("group=0", 400), ("after=x", 400), ("x=1", 400)):
        assert api.call("GET", f"/history?{query}").status == status


def test_gathering_goes_on_with_secrets_and_past_a_frozen_or_restarted_proxy(
        watched, processes, ports, tmp_path):
    api, _ = watched
    password, port = "p\r\nX: y %41", ports.take()
    assert api.put("password", password).status == 200
    total = 0
    for hello in ("ping", "time"):
        proxy = Proxy(processes, port, tmp_path / "store", "--metrics-port", ports.take())
        client = redis.Redis(port=port, password=password)
        wait_for(lambda: client.execute_command(hello) and calls_of(api, hello), "the proxy")
        total += sum(client.set("key", 1) for _ in range(7))
        wait_for(lambda: calls_of(api, "set") == total, "the proxy's counts")
        if total == 7:
            proxy.process.freeze()
            assert [each["addr"] for each in read(api, "/keys/hot")["missing"]] == [
                f"127.0.0.1:{port}"]
            wait_for(lambda: Metrics(api.port).total("keyway_silent_sources"), "a silent proxy")
            proxy.process.kill()

    assert api.put("admin-token", "t0ken").status == 200
    for path in ("/metrics", "/api/v1/keys/hot", "/api/v1/history"):
        assert api.fetch("GET", path).status == 401
        assert api.fetch("GET", path, headers=bearer("t0ken")).status == 200
    assert api.fetch("GET", "/healthz").status == api.fetch("GET", "/readyz").status == 200
    assert "t0ken" not in Metrics(api.port, "t0ken").check().text


def test_a_dashboard_without_a_topology_is_alive_but_not_ready(processes, ports, tmp_path):
    dashboard = Dashboard(processes, ports.take(), tmp_path / "store")
    dashboard.process.wait_for_port(dashboard.port)
    assert dashboard.fetch("GET", "/healthz").status == 200
    assert dashboard.fetch("GET", "/readyz").status == 503


def test_the_sample_alerts_are_valid_and_fire_when_they_should():
    promtool("check", "rules", "--lint-fatal", ALERTS)
    promtool("test", "rules", ROOT / "tests" / "e2e" / "alerts.yml")
