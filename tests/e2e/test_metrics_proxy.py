"""What a proxy counts, and the HTTP routes on which it shows that."""
import json
import signal

import pytest

from support.benchmark import bench, numbers, tables
from support.dashboards import Api
from support.metrics import Metrics, bearer
from support.programs import program
from support.proxy import Proxy
from support.waiting import wait_for
from support.wire import Wire, encode, slot_of

DASHBOARD = {"Sec-Keyway": ""}


def report(shards, name):
    reply = Api(shards.port).fetch("GET", f"/keyway/{name}", headers=DASHBOARD)
    assert reply.status == 200, reply
    return reply.body


def exchange(port, request):
    with Wire(port) as wire:
        wire.send(request)
        return wire.rest()


def test_commands_errors_and_groups_are_counted_exactly_across_workers(start_shards, servers):
    shards = start_shards(servers, "--threads", 2)
    first, second = shards.key_on(0), shards.key_on(1)
    with shards.connect() as one, shards.connect() as other:
        for wire in (one, other):
            wire.pipeline([("SET", first, "-1")] + [("GET", first)] * 1500)
            wire.pipeline([("LPUSH", first, "x"), ("GET",), ("MGET", first, second),
                           ("MSETNX", first, 1, second, 2), ("MULTI",), ("INCR", second), ("EXEC",),
                           (b'odd"\\\n\xff', 1), ("CLIENT", "SETNAME", 'a"b'), ("CLIENT", "ODD")])
    metrics = Metrics(shards.port).check()
    counted = {labels["command"]: (value, metrics.total("keyway_proxy_command_errors_total",
                                                        **labels))
               for name, labels, value in metrics.samples if name == "keyway_proxy_commands_total"}
    assert counted == {"set": (2, 0), "get": (3002, 2), "lpush": (2, 2), "mget": (2, 0),
                       "msetnx": (2, 2), "multi": (2, 0), "incr": (2, 0), "exec": (2, 0),
                       "other": (2, 2), "client|setname": (2, 0), "client": (2, 2)}
    assert metrics.values("keyway_proxy_split_commands_total") == [2]
    assert metrics.values("keyway_proxy_group_operations_total") == [3008, 6, 0]
    assert metrics.values("keyway_proxy_group_errors_total") == [2, 0, 0]
    timed = metrics.total("keyway_proxy_command_duration_seconds_count", command="get")
    assert 2400 < timed <= 3002
    assert report(shards, "slots")["slots"] == [slot_of(first), 3008, slot_of(second), 6]
    assert first not in metrics.text and "odd" not in metrics.text


def test_a_slow_reply_is_timed_for_its_group_and_a_wait_for_data_is_not(shards):
    spin = ("local function now() local t = redis.call('time') return t[1] * 1e6 + t[2] end "
            "local start = now() while now() - start < 60000 do end")
    with shards.connect() as wire:
        wire.call("EVAL", spin, 1, shards.key_on(2))
        wire.call("BLPOP", shards.key_on(0), 0.06)
    metrics = Metrics(shards.port)
    for name, labels in (("command", {"command": "eval"}), ("group", {"group": 3})):
        family = f"keyway_proxy_{name}_duration_seconds"
        assert metrics.values(family + "_bucket", le="0.05", **labels) == [0]
        assert metrics.values(family + "_bucket", le="+Inf", **labels) == [1]
        assert metrics.total(family + "_sum", **labels) >= 0.06
    assert metrics.values("keyway_proxy_commands_total", command="blpop") == [1]
    assert metrics.total("keyway_proxy_command_duration_seconds_count") == 1


def test_a_hot_key_stands_out_among_many_and_its_name_stays_text(shards):
    hot = b"<b>\"\\\n\0\xff" + b"x" * 300
    with shards.connect() as wire:
        for start in range(0, 30000, 1000):
            wire.pipeline([("GET", hot if number % 5 == 0 else f"cold:{number}")
                           for number in range(start, start + 1000)])
    [key] = report(shards, "keys")["keys"]
    assert key["key"] == r'"<b>\"\\\n\x00\xff' + "x" * 120 + '"'
    assert (key["key_length"], key["slot"], key["writes"]) == (len(hot), slot_of(hot), 0)


def test_the_clients_port_speaks_http_only_for_its_routes_and_runs_nothing_after(shards, servers):
    api = Api(shards.port)
    assert api.fetch("GET", "/healthz")[:2] == (200, b"ok\n")
    assert api.fetch("GET", "/readyz?from=probe")[:2] == (200, b"ready\n")
    assert api.fetch("HEAD", "/metrics")[:2] == (200, b"")
    assert api.fetch("GET", "/keyway/keys").status == 401, "a web page must not learn of keys"
    health = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
    for request, statuses in [
            (b"GET /healthz HTTP/1.0\n\n", [200]),
            (health * 2 + b"GET /other HTTP/1.1\r\nConnection: close\r\n\r\n", [200, 200, 404]),
            (health + b"POST /metrics HTTP/1.1\r\n\r\n", [200, 405]),
            (health + b"SET ran 1\r\n\r\n", [200, 400]),
            (b"GET /metrics HTTP/1.1\r\nContent-Length: 11\r\n\r\nSET ran 1\r\n", [400]),
            (b"GET /metrics HTTP/1.1\r\nX: " + b"y" * 100000, [431]),
            (b"GET /other HTTP/1.1\r\n\r\n", []), (b"POST /metrics HTTP/1.1\r\n\r\n", [])]:
        answers = exchange(shards.port, request).split(b"HTTP/1.1 ")[1:]
        assert [int(answer[:3]) for answer in answers] == statuses, request[:60]
    assert [server.client.dbsize() for server in servers] == [0, 0, 0]

    with shards.connect() as wire:
        assert wire.call("GET", "/metrics") == b"$-1\r\n"
        assert wire.call("CONFIG", "RESETSTAT") == b"+OK\r\n"
        assert api.fetch("GET", "/healthz").status == 200
        wait_for(lambda: b"total_connections_received:0\r\n" in wire.call("INFO", "stats"),
                 "scrapes not to count as clients")


def test_visitors_that_say_nothing_more_do_not_keep_a_scraper_out(shards):
    idle = [shards.connect() for _ in range(40)]
    for wire in idle:
        wire.send(b"GET /healthz HTTP/1.1\r\n\r\nGET /metr")
        assert wire.read(12) == b"HTTP/1.1 200"
    assert idle[0].rest().endswith(b"ok\n")
    wait_for(lambda: Metrics(shards.port).values("keyway_proxy_clients") == [0], "no clients")
    for wire in idle:
        wire.close()


@pytest.mark.parametrize("secrets", [{"password": "pass word"}, {"admin-token": "t0ken"},
                                     {"password": "pass word", "admin-token": "t0ken"}])
def test_a_secret_guards_all_but_health(start_shards, start_redis, secrets):
    shards = start_shards([start_redis()], settings=secrets)
    api = Api(shards.port)
    for wrong in (None, "wrong"):
        assert api.fetch("GET", "/metrics", headers=bearer(wrong)).status == 401
    assert api.fetch("GET", "/keyway/keys", headers=DASHBOARD).status == 401
    assert api.fetch("GET", "/healthz").status == api.fetch("GET", "/readyz").status == 200
    with shards.connect() as wire:
        wire.pipeline([("GET", "guess")] * 5)
    for secret in secrets.values():
        text = Metrics(shards.port, secret).text
        assert not any(each in text for each in secrets.values())
        keys = api.fetch("GET", "/keyway/keys", headers={"Sec-Keyway": secret.replace(" ", "%20")})
        assert ("guess" in json.dumps(keys.body["keys"])) == ("password" not in secrets)


def test_a_metrics_port_answers_while_the_proxy_is_full_and_while_it_stops(
        start_shards, start_redis, ports):
    server, port = start_redis(), ports.take()
    shards = start_shards([server], "--metrics-port", port, "--max-clients", 1)
    assert shards.record()["metrics"] == f"127.0.0.1:{port}"

    def admitted():
        wire = shards.connect()
        return wire.call("PING") == b"+PONG\r\n" and wire
    with wait_for(admitted, "the only place", ignoring=OSError) as wire:
        assert Metrics(port).values("keyway_proxy_clients") == [1]
        server.client.client_pause(60000, all=False)
        wire.send(encode("SET", "key", 1))
        wait_for(lambda: Metrics(port).total("keyway_proxy_commands_total", command="set"), "SET")
        shards.process.child.send_signal(signal.SIGTERM)
        wait_for(lambda: Api(port).fetch("GET", "/readyz")[:2] == (503, b"the proxy is stopping\n"),
                 "the proxy to stop being ready")
        assert Api(port).fetch("GET", "/healthz").status == 200
        server.client.client_unpause()
        assert wire.reply() == b"+OK\r\n"


def test_a_proxy_without_a_topology_is_alive_but_not_ready(processes, ports, tmp_path):
    port = ports.take()
    Proxy(processes, ports.take(), tmp_path / "store", "--metrics-port", port)
    assert wait_for(lambda: Api(port).fetch("GET", "/healthz"), "HTTP", ignoring=OSError)[0] == 200
    assert Api(port).fetch("GET", "/readyz").status == 503
    assert Metrics(port).check().values("keyway_proxy_ready") == [0]

    second = processes.start([program("keyway-proxy"), "--store-dir", tmp_path / "store", "--port",
                              ports.take(), "--metrics-port", port])
    assert second.child.wait(20) == 1
    assert "metrics-port" in second.log()


def test_the_benchmark_reports_the_cost_of_measuring():
    assert "--unmeasured" in bench("--measuring").stderr
    result = bench("--measuring", "--unmeasured", program("keyway-proxy"), "--pipeline", 1,
                   "--rounds", 2, "--seconds", 0.02)
    assert result.returncode == 0, result.stdout + result.stderr
    [rows] = tables(result.stdout).values()
    assert [row["load"].split(",")[0] for row in rows] == ["GET", "SET"]
    for row in rows:
        assert min(numbers(row["rate × unmeasured"] + row["proxy CPU × unmeasured"])) > 0
        assert row["costs under 3%"] in ("met", "missed")
