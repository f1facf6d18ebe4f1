"""Who may use the dashboard's port, and what becomes of requests that are wrong, large or slow."""
import contextlib
import http.client
import json
import select
import socket
from pathlib import Path

import pytest

from support.cluster import keyway
from support.dashboards import Dashboard
from support.waiting import wait_for

CHANGE = b"PUT /api/v1/config/cross-slot HTTP/1.1\r\nHost: 127.0.0.1\r\n"
STRICT = b'{"value": "strict"}'
WHOLE_CHANGE = CHANGE + b"Content-Length: %d\r\n\r\n%s" % (len(STRICT), STRICT)
READ = b"GET /api/v1/config HTTP/1.1\r\n\r\n"


@pytest.fixture
def dashboard(processes, ports, tmp_path):
    groups = [[f"127.0.0.1:{ports.take()}"] for _ in range(2)]
    return Dashboard(processes, ports.take(), tmp_path / "store", groups).wait_for_topology()


def connect(dashboard):
    return socket.create_connection(("127.0.0.1", dashboard.port), timeout=30)


def read_reply(connection):
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    assert reply.getheader("Content-Type") == "application/json"
    return reply.status, json.loads(reply.read())


def test_wrong_input_gets_a_4xx_with_its_cause_and_changes_nothing(dashboard):
    for method, path, body, status, words in [
            ("POST", "/moves", "[" * 100000, 400, "not valid JSON"),
            ("POST", "/moves", '{"slots":' + "[" * 2000 + "]" * 2000 + ',"to":2}', 400, "slots"),
            ("POST", "/moves", '{"slots": [[9, 1]], "to": 2}', 400, "reversed"),
            ("POST", "/moves", '{"slots": "9-1", "to": 2}', 400, "9-1"),
            ("POST", "/moves", '{"slots": [[0, 16384]], "to": 2}', 400, "16383"),
            ("POST", "/moves", '{"slots": "1", "to": 7}', 404, "no group 7"),
            ("POST", "/moves", '{"slots": "1", "to": 1e99}', 400, "whole number"),
            ("POST", "/moves", '{"slots": "1", "to": 2, "to": 1}', 400, "not valid JSON"),
            ("POST", "/rebalance", "[]", 400, "JSON object"),
            ("POST", "/rebalance", b'{"by": "\xff"}', 400, "UTF-8"),
            ("POST", "/groups/7/failover", None, 404, "no group 7"),
            ("PUT", "/groups/-1/weight", '{"weight": 2}', 404, "no group"),
            ("POST", "/groups", " " * (20 << 20), 413, "max-api-body")]:
        reply = dashboard.call(method, path, body)
        assert reply.status == status and words in reply.body["error"], (path, reply)
    for request, status, words in [
            (b"*1\r\n$4\r\nPING\r\n", 400, "not valid HTTP"),
            (b"BREW /api/v1/status HTTP/1.1\r\n\r\n", 400, "method"),
            (CHANGE + b"no colon\r\n\r\n", 400, "not valid HTTP"),
            (CHANGE + b"Content-Length: many\r\n\r\n", 400, "not valid HTTP"),
            (CHANGE + b"Padding: " + b"x" * 100000, 400, "16384 bytes"),
            (CHANGE + b"Content-Length: %d\r\n\r\n" % 2**40, 413, "max-api-body"),
            (CHANGE + b"Expect: 100-continue\r\nContent-Length: 9999999\r\n\r\n", 413, "1048576"),
            (CHANGE + b"Transfer-Encoding: chunked\r\n\r\nfffffff\r\n", 413, "max-api-body")]:
        with connect(dashboard) as connection:
            connection.sendall(READ)
            assert read_reply(connection)[0] == 200
            connection.sendall(request)
            got, body = read_reply(connection)
            assert got == status and words in body["error"], (request[:80], got, body)
            assert connection.recv(1) == b""
    assert dashboard.stored()["epoch"] == 1
    assert dashboard.call("GET", "/changes").body == {"changes": []}

    with connect(dashboard) as patient:
        patient.sendall(CHANGE + b"Expect: 100-continue\r\nContent-Length: 19\r\n\r\n")
        assert patient.recv(100).startswith(b"HTTP/1.1 100")
        patient.sendall(STRICT)
        assert read_reply(patient) == (200, {"epoch": 2})


def test_a_slow_sender_is_refused_however_steadily_it_trickles(dashboard):
    with connect(dashboard) as steady, connect(dashboard) as stalled, connect(dashboard) as second:
        stalled.sendall(WHOLE_CHANGE[:-1])
        second.sendall(READ + b"GET /api/v1/sta")
        assert read_reply(second)[0] == 200
        for byte in WHOLE_CHANGE:
            steady.sendall(bytes([byte]))
            if select.select([steady], [], [], 0.5)[0]:
                break
        for connection in steady, stalled, second:
            status, body = read_reply(connection)
            assert status == 408 and "not whole after 8 s" in body["error"]
        stalled.sendall(WHOLE_CHANGE[-1:])
        assert stalled.recv(1) == b""
    assert dashboard.status()["epoch"] == 1


def test_connections_are_limited_and_silent_ones_make_room_for_an_operator(dashboard):
    def descriptors():
        return len(list(Path(f"/proc/{dashboard.process.pid}/fd").iterdir()))
    before = descriptors()
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(connect(dashboard))
        stream.sendall(b"GET /api/v1/events HTTP/1.1\r\n\r\n")
        assert stream.recv(4096).startswith(b"HTTP/1.1 200")
        silent = [stack.enter_context(connect(dashboard)) for _ in range(700)]
        assert dashboard.put("cross-slot", "strict").status == 200
        assert descriptors() < before + 520
        assert silent[0].recv(1) == b""
        silent[-1].sendall(READ)
        assert read_reply(silent[-1])[0] == 200
        stream.setblocking(False)
        with pytest.raises(BlockingIOError):
            while stream.recv(4096):
                pass
    wait_for(lambda: descriptors() < before + 5, "the connections to be closed")


def test_without_a_token_only_the_dashboards_own_names_are_answered(dashboard):
    port = dashboard.port
    for host in f"localhost:{port}", f"[::1]:{port}", "127.0.0.1":
        assert dashboard.call("GET", "/status", None, {"Host": host}).status == 200
    for host in f"other.example:{port}", "127.0.0.1.other.example", "localhost.other.example", "":
        for reply in (dashboard.call("GET", "/config", None, {"Host": host}),
                      dashboard.put("cross-slot", "strict", {"Host": host})):
            assert reply.status == 403 and "set admin-token" in reply.body["error"], host
    assert dashboard.call("GET", "/config", None, {"Origin": "http://other.example"}).status == 403
    program = {"Host": "other.example", "Sec-Keyway-Client": "a script"}
    assert dashboard.call("GET", "/config", None, program).status == 200
    assert dashboard.stored()["epoch"] == 1


def test_with_a_token_every_route_but_the_page_and_health_needs_it(dashboard):
    routes = dashboard.call("GET", "").body["routes"]
    assert dashboard.put("admin-token", "s3cret").status == 200
    assert {route["path"] for route in routes if route["public"]} <= {"/healthz", "/readyz"}
    for route in routes:
        reply = dashboard.fetch(route["method"], route["path"].replace("*", "1"))
        assert (reply.status == 401) != route["public"], route
    assert dashboard.fetch("GET", "/nothing").status == 401

    page = dashboard.fetch("GET", "/")
    assert page.status == 200 and "default-src 'none'" in page.headers["Content-Security-Policy"]
    cached = dashboard.fetch("GET", "/", None, {"If-None-Match": page.headers["ETag"]})
    assert (cached.status, cached.body) == (304, b"")

    proxied = {"Authorization": "Bearer s3cret", "Host": "keyway.example"}
    for origin, status in ("https://other.example", 403), ("https://keyway.example", 200):
        assert dashboard.put("cross-slot", "strict", {**proxied, "Origin": origin}).status == status


def test_accepted_changes_are_listed_with_who_asked_and_without_secrets(dashboard):
    keyway("--dashboard", dashboard.url, "config", "set", "password", "hunter2")
    dashboard.put("cross-slot", "strict", {"Origin": dashboard.url})
    dashboard.put("cross-slot", "wrong")
    assert dashboard.send("POST", "/rebalance", dry_run=True).status == 200
    dashboard.call("PUT", "/groups/2/weight", '{"weight": 3}', {"User-Agent": "a\x1b[2Jb"})
    changes = dashboard.call("GET", "/changes").body["changes"]
    assert [(each["client"], each["from"], each["path"], each["body"]) for each in changes] == [
        ("keyway", "127.0.0.1", "/api/v1/config/password", {}),
        ("web page", "127.0.0.1", "/api/v1/config/cross-slot", {"value": "strict"}),
        ("a\x1b[2Jb", "127.0.0.1", "/api/v1/groups/2/weight", {"weight": 3})]
    assert dashboard.call("GET", f"/changes?after={changes[1]['id']}").body == {
        "changes": changes[2:]}
    log = dashboard.process.log()
    assert log.count("accepted a change") == 3 and "hunter2" not in log and "\x1b" not in log

    for number in range(260):
        dashboard.put("cross-slot", "strict", {"User-Agent": str(number)})
    kept = dashboard.call("GET", "/changes").body["changes"]
    assert [each["client"] for each in kept] == [str(number) for number in range(4, 260)]
