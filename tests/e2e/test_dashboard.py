"""keyway-dashboard, with real servers: founding, election, health, roles and the API."""
import fcntl
import json
import resource
import shutil
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cluster import keyway
from support.dashboards import NEVER_PROMOTED, WAITING, Dashboard, role, wait_for_checks
from support.programs import ROOT
from support.waiting import wait_for


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def launch(processes, ports, store):
    def start(*groups, options=(), **keywords):
        addresses = [[getattr(server, "address", server) for server in group] for group in groups]
        return Dashboard(processes, ports.take(), store, addresses, options, **keywords)
    return start


@pytest.fixture
def nowhere(ports):
    """Makes addresses at which nothing listens."""
    return lambda: f"127.0.0.1:{ports.take()}"


@pytest.fixture
def dashboard(launch, nowhere):
    return launch([nowhere()]).wait_for_topology()


def give_keys(server, **options):
    """Leaves the server as if it had just booted with a key on disk."""
    server.client.execute_command("REPLICAOF NO ONE")
    server.client.set("precious", "1", **options)
    server.client.execute_command("REPLICAOF 127.0.0.1 0")


def leaders(dashboard):
    return [entry["url"] for entry in dashboard.status()["dashboards"] if entry["leader"]]


# Founding and the store

def test_an_empty_store_gets_equal_ranges_and_the_initial_settings(launch, nowhere):
    dashboard = launch([nowhere(), nowhere()], [nowhere()], [nowhere()],
                       options=["--initial-setting", 'password "two words"']).wait_for_topology()
    topology = dashboard.stored()
    assert [(group["id"], group["slots"]) for group in topology["groups"]] == [
        (1, [[0, 5460]]), (2, [[5461, 10922]]), (3, [[10923, 16383]])]
    assert (topology["epoch"], topology["settings"]) == (1, {"password": "two words"})
    assert stat.S_IMODE(dashboard.topology_path.stat().st_mode) == 0o600
    assert "two words" not in dashboard.process.log()


def test_a_restart_keeps_the_stored_topology(dashboard, launch, nowhere):
    before = dashboard.stored()
    assert dashboard.process.stop() == 0
    again = launch([nowhere()], [nowhere()]).wait_for_topology()
    again.process.wait_for_log("this dashboard leads")
    assert again.status()["cluster_id"] == before["cluster_id"]
    assert again.stored() == before


def test_without_groups_the_status_is_unavailable_and_the_log_says_why(launch):
    dashboard = launch()
    dashboard.process.wait_for_log("initial-group")
    reply = dashboard.call("GET", "/status")
    assert reply.status == 503 and "no topology" in reply.body["error"]


@pytest.mark.parametrize("place", [0, 1], ids=["master", "replica"])
def test_no_topology_is_created_over_a_server_that_holds_data(launch, start_redis, place):
    servers = [start_redis(), start_redis(*WAITING)]
    give_keys(servers[place])
    dashboard = launch(servers)
    dashboard.process.wait_for_log(f"server {servers[place].address} holds data")
    assert not dashboard.topology_path.exists() and servers[place].client.dbsize() == 1
    servers[place].client.execute_command("REPLICAOF NO ONE")
    servers[place].client.flushall()
    dashboard.wait_for_topology().wait_until_healthy()


def test_a_server_in_two_initial_groups_is_refused(launch, nowhere):
    twice = nowhere()
    dashboard = launch([twice], [twice])
    assert dashboard.process.child.wait(20) == 1
    assert f"{twice} is listed twice" in dashboard.process.log()
    assert not dashboard.topology_path.exists()


@pytest.mark.parametrize("damaged", [b"", b'{"format":1,"settings":{"password":"hunter2'])
def test_a_damaged_topology_is_reported_and_never_overwritten(launch, nowhere, store, damaged):
    store.mkdir()
    (store / "topology.json").write_bytes(damaged)
    dashboard = launch([nowhere()])
    dashboard.process.wait_for_log("this dashboard leads")
    dashboard.process.wait_for_log("not valid JSON")
    for reply in dashboard.call("GET", "/status"), dashboard.put("cross-slot", "strict"):
        assert reply.status == 503 and str(dashboard.topology_path) in reply.body["error"]
    assert dashboard.process.stop() == 0
    assert dashboard.topology_path.read_bytes() == damaged
    assert "hunter2" not in dashboard.process.log()


def test_a_topology_that_goes_bad_or_missing_blocks_changes_until_it_is_back(dashboard):
    good = dashboard.stored()
    dashboard.store(b"{")
    wait_for(lambda: "not valid JSON" in (dashboard.status()["store_error"] or ""), "the report")
    assert dashboard.put("cross-slot", "strict").status == 503
    assert dashboard.topology_path.read_bytes() == b"{"

    dashboard.topology_path.unlink()
    wait_for(lambda: "no topology" in dashboard.status()["store_error"], "the report")
    (dashboard.topology_path.parent / "leader.lock").unlink()
    wait_for(lambda: dashboard.process.log().count("this dashboard leads") == 2, "a new term")
    assert dashboard.put("cross-slot", "strict").status == 503
    assert not dashboard.topology_path.exists()

    dashboard.store(good)
    assert dashboard.put("cross-slot", "strict").body == {"epoch": 2}
    assert dashboard.status()["store_error"] is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_topology_saved_by_a_windows_editor_is_read_and_changed(dashboard, encoding):
    edited = {**dashboard.stored(), "epoch": 5, "settings": {"password": "pässword"}}
    text = json.dumps(edited, indent=2, ensure_ascii=False).replace("\n", "\r\n")
    dashboard.store(text.encode(encoding))
    assert dashboard.put("cross-slot", "strict").body == {"epoch": 6}
    assert dashboard.stored()["settings"] == {"cross-slot": "strict", "password": "pässword"}


def test_a_held_write_lock_fails_a_change_without_stalling_the_dashboard(dashboard, store):
    with open(store / "topology.lock", "w") as lock, ThreadPoolExecutor() as pool:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        change = pool.submit(dashboard.put, "cross-slot", "strict")
        with socket.create_connection(("127.0.0.1", dashboard.port)) as vanishing:
            vanishing.sendall(b"GET /api/v1/status HTTP/1.1\r\n\r\n")
        assert dashboard.call("GET", "/config").status == 200 and not change.done()
        assert change.result().status == 503 and "topology.lock" in change.result().body["error"]
    assert dashboard.stored()["epoch"] == 1


def test_a_port_in_use_is_named(dashboard, processes, store):
    second = Dashboard(processes, dashboard.port, store)
    assert second.process.child.wait(20) == 1
    assert f"port {dashboard.port} is already in use" in second.process.log()


# Election

@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_one_dashboard_leads_and_another_takes_over(launch, nowhere, ending):
    group = [nowhere()]
    dashboards = [launch(group) for _ in range(3)]
    for dashboard in dashboards:
        dashboard.wait_for_topology()
    assert len({dashboard.status()["cluster_id"] for dashboard in dashboards}) == 1
    (url,) = leaders(dashboards[0])
    assert dashboards[1].status()["dashboards"] == [
        {"url": each.url, "leader": each.url == url, "pid": each.process.pid}
        for each in dashboards]

    leader, *others = sorted(dashboards, key=lambda dashboard: dashboard.url != url)
    reply = others[0].put("cross-slot", "strict")
    assert (reply.status, reply.headers["Location"]) == (307, url + "/api/v1/config/cross-slot")
    assert leader.stored()["epoch"] == 1

    getattr(leader.process, ending)()
    (url,) = wait_for(lambda: leaders(others[0]), "a new leader")
    assert len(others[0].status()["dashboards"]) == 2
    successor = next(dashboard for dashboard in others if dashboard.url == url)
    assert successor.put("cross-slot", "strict").body == {"epoch": 2}
    wait_for(lambda: all(other.status()["epoch"] == 2 for other in others), "the new epoch")


def test_only_the_leader_gives_roles(launch, start_redis):
    server = start_redis(*WAITING)
    leader = launch([server]).wait_for_topology()
    leader.wait_until_healthy()
    other = launch().wait_for_topology()
    leader.process.freeze()
    server.client.execute_command("REPLICAOF 127.0.0.1 0")
    other.wait_for_server(server.address, "syncing", "waiting to be made master")
    wait_for_checks(server)
    assert role(server) == "slave"
    leader.process.kill()
    other.wait_until_healthy()
    assert role(server) == "master"


# Health and roles

def test_servers_get_their_roles_and_the_status_has_its_published_shape(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    dashboard = launch([master, replica]).wait_for_topology()
    dashboard.wait_until_healthy()
    master.client.set("a", 1)
    master.client.execute_command("COPY a a DB 3")

    def entry(server, its_role):
        return {"role": its_role, "state": "up", "redis": server.address, "node": None,
                "redis_pid": server.process.pid, "node_pid": None, "detail": None, "keys": 2,
                "node_id": None, "stock": False, "node_mode": None, "node_current": None,
                "suspect": False}
    expected = {
        "mode": "proxied", "epoch": 1, "healthy": True, "proxies": [], "moves": [],
        "cluster_id": dashboard.stored()["cluster_id"], "store_error": None,
        "bus_error": None, "switch": None, "switch_failure": None,
        "dashboards": [{"url": dashboard.url, "leader": True, "pid": dashboard.process.pid}],
        "groups": [{"id": 1, "weight": 1, "slots": [[0, 16383]],
                    "protection": None, "failover": None, "detail": None,
                    "servers": [entry(master, "master"), entry(replica, "replica")]}]}
    wait_for(lambda: dashboard.status() == expected, f"the status {expected}")
    assert dashboard.process.stop() == 0


def test_a_master_that_cannot_be_replaced_is_down_until_it_returns(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING, *NEVER_PROMOTED)
    dashboard = launch([master, replica]).wait_for_topology()
    dashboard.wait_until_healthy()
    dashboard.put("down-after-ms", "300")

    master.process.freeze()
    dashboard.wait_for_server(master.address, "down", "no answer within 300 ms")
    assert not dashboard.status()["healthy"]
    master.process.thaw()
    dashboard.wait_until_healthy()

    master.process.kill()
    assert dashboard.wait_for_server(master.address, "down", "refused")["redis_pid"] is None
    dashboard.wait_for_server(replica.address, "syncing", "waiting for master")
    assert role(replica) == "slave"
    master.start()
    assert dashboard.wait_for_server(master.address, "up")["redis_pid"] == master.process.pid


def test_a_master_that_restarts_empty_does_not_erase_its_replica(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING, *NEVER_PROMOTED)
    dashboard = launch([master, replica]).wait_for_topology()
    dashboard.wait_until_healthy()
    master.client.set("precious", "1")
    wait_for(lambda: replica.client.get("precious"), "the key to be replicated")
    master.process.kill()
    master.start()

    dashboard.wait_for_server(master.address, "down", f"failover 1 --to {replica.address} --force")
    dashboard.process.wait_for_log(f"replica {replica.address} holds keys")
    wait_for_checks(master)
    assert role(master) == "slave" and replica.client.get("precious") == b"1"

    keyway("failover", 1, "--to", replica.address, "--force", "--dashboard", dashboard.url)
    dashboard.wait_until_healthy()
    assert role(replica) == "master" and master.client.get("precious") == b"1"


def test_an_empty_master_waits_for_a_replica_that_may_hold_keys(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    replica.process.kill()
    dashboard = launch([master, replica]).wait_for_topology()
    dashboard.wait_for_server(master.address, "down", "may hold keys")
    assert role(master) == "slave"
    replica.start()
    dashboard.wait_until_healthy()


def test_writes_reach_a_new_replica_without_waiting_for_its_timer(launch, start_redis):
    """After a diskless sync, a master streams nothing until the replica acknowledges."""
    master, *replicas = [start_redis(*WAITING) for _ in range(4)]
    for replica in replicas:
        replica.client.execute_command("DEBUG PAUSE-CRON 1")
    try:
        launch([master, *replicas]).wait_for_topology().wait_until_healthy()
        master.client.set("new", "1")
        wait_for(lambda: all(replica.client.get("new") for replica in replicas), "the write")
    finally:
        for replica in replicas:
            replica.client.execute_command("DEBUG PAUSE-CRON 0")


def test_a_spared_replica_stays_spared_until_the_operator_empties_it(launch, start_redis):
    master, replica = start_redis("--repl-diskless-sync-delay", "0"), start_redis(*WAITING)
    give_keys(replica)
    dashboard = launch([master, replica], is_founded=True).wait_for_topology()
    dashboard.wait_for_server(replica.address, "down", "holds keys")
    wait_for_checks(replica, 1)
    master.client.set("new", "1")
    dashboard.put("cross-slot", "strict")
    wait_for(lambda: dashboard.wait_for_server(master.address, "up")["keys"], "the new key")
    wait_for_checks(replica)
    assert replica.client.info("replication")["master_port"] == 0

    replica.client.execute_command("REPLICAOF NO ONE")
    replica.client.flushall()
    dashboard.wait_until_healthy()
    assert replica.client.keys() == [b"new"]


def test_a_replica_whose_keys_have_all_expired_needs_no_operator(launch, start_redis):
    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    replica.client.execute_command("DEBUG SET-ACTIVE-EXPIRE 0")
    give_keys(replica, px=1)
    replica.client.execute_command("DEBUG SET-ACTIVE-EXPIRE 1")
    assert replica.client.dbsize() == 1
    launch([master, replica], is_founded=True).wait_for_topology().wait_until_healthy()


def test_one_server_under_two_names_is_not_made_a_replica(launch, start_redis):
    first, second = start_redis(), start_redis()
    first.client.set("a", 1)
    second.client.set("b", 1)
    alias = f"localhost:{second.port}"
    dashboard = launch([first, alias], [second], is_founded=True).wait_for_topology()
    dashboard.wait_for_server(alias, "down", f"same server as {second.address}")
    assert role(second) == "master" and second.client.keys() == [b"b"]


def test_servers_come_and_go_with_the_topology(launch, start_redis):
    old, new = start_redis(), start_redis(*WAITING)
    dashboard = launch([old]).wait_for_topology()
    dashboard.wait_until_healthy()
    topology = dashboard.stored()
    topology["groups"][0]["servers"][0]["redis"] = new.address
    dashboard.store({**topology, "epoch": 2})
    wait_for(lambda: role(new) == "master", "the new master")
    wait_for(lambda: len(old.client.client_list()) == 1, "the old server to be let go")


@pytest.mark.parametrize("options, detail", [
    (("--requirepass", "x"), "NOAUTH"),
    (("--cluster-enabled", "yes", "--cluster-port", "{port}"), "cluster mode"),
    ((*WAITING, "--rename-command", "REPLICAOF", ""), "it answers REPLICAOF with: ERR"),
    ((*WAITING, "--rename-command", "CLIENT", ""), "earlier leaders cannot be shut out"),
    ((*WAITING, *"--user default on nopass ~* +@all -acl|setuser".split()),
     "it answers ACL SETUSER with: NOPERM")])
def test_a_server_that_cannot_be_used_says_why(launch, start_redis, ports, options, detail):
    server = start_redis(*(option.format(port=ports.take()) for option in options))
    launch([server]).wait_for_topology().wait_for_server(server.address, "down", detail)


@pytest.mark.parametrize("answer, detail", [
    (b"HTTP/1.1 400 Bad Request\r\n\r\n", "does not answer as Redis does"),
    (b"*2000000000\r\n", "does not answer as Redis does"),
    (b"$2000000000\r\n" + b"x" * (2**20), "over the limit"),
    (b"+OK\r\n", "lacks a run_id"),
    (b"-ERR \xff\x1b[2J\r\n", "ERR ?")], ids=range(5))
def test_something_that_is_not_redis_is_down(launch, ports, answer, detail):
    port = ports.take()
    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(20)
        dashboard = launch([f"127.0.0.1:{port}"], is_founded=True).wait_for_topology()
        dashboard.put("down-after-ms", "60000")
        with listener.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(answer)
            dashboard.wait_for_server(f"127.0.0.1:{port}", "down", detail)


# The API

def test_settings_are_stored_and_listed_with_secrets_hidden(dashboard):
    assert dashboard.call("GET", "/config").body["settings"]["password"] == ""
    assert dashboard.put("password", 'hunter2 "ü"\n').body == {"epoch": 2}
    assert dashboard.put("Cross-Slot", "STRICT").body == {"epoch": 3}
    assert dashboard.put("cross-slot", "strict").body == {"epoch": 3}
    assert dashboard.stored()["settings"] == {"password": 'hunter2 "ü"\n', "cross-slot": "strict"}
    assert dashboard.call("GET", "/config").body == {"settings": {
        "sharded-databases": "0", "cross-slot": "strict", "read-from": "master",
        "write-acks": "master", "down-after-ms": "5000", "cluster-node-timeout": "15000",
        "max-replica-lag-ms": "1000", "sentinel-master-name": "mymaster",
        "move-rate-limit": "0", "password": "(hidden)", "admin-token": ""}}
    assert "hunter2" not in dashboard.process.log()


def test_changes_made_at_once_each_get_an_epoch(dashboard):
    with ThreadPoolExecutor(10) as pool:
        replies = pool.map(lambda i: dashboard.put("down-after-ms", str(1000 + i)), range(20))
        assert sorted(reply.body["epoch"] for reply in replies) == list(range(2, 22))


def test_bad_requests_get_a_json_error_and_change_nothing(dashboard):
    for method, path, body, status, words in [
            ("GET", "/nothing", None, 404, "no such path"),
            ("POST", "/config/password", '{"value":"hunter2"}', 405, "PUT"),
            ("PUT", "/config/pasword", '{"value":"hunter2"}', 404, "password"),
            ("PUT", "/config/password%00x", '{"value":"hunter2"}', 404, "no such path"),
            ("PUT", "/config/%ff%22", '{"value":"1"}', 404, "setting"),
            ("PUT", "/config/down-after-ms", '{"value":"soon"}', 400, "down-after-ms"),
            ("PUT", "/config/down-after-ms", '{"value":7000}', 400, "as a string"),
            ("PUT", "/config/password", '{"value":"hunter2', 400, "not valid JSON"),
            ("PUT", "/config/password", r'{"value":"hunter2\u0000"}', 400, "not valid JSON"),
            ("PUT", "/config/password?dry_run=1", '{"value":"hunter2"}', 400, "no query"),
            ("PUT", "/config/password", "", 400, "not valid JSON"),
            ("PUT", "/config/admin-token", r'{"value":"hunter2\n"}', 400, "HTTP header")]:
        reply = dashboard.call(method, path, body)
        assert reply.status == status and words in reply.body["error"], (path, reply)
        assert "hunter2" not in reply.body["error"]
    assert dashboard.stored()["epoch"] == 1


def test_an_admin_token_guards_every_call_from_the_moment_it_is_set(dashboard):
    assert dashboard.put("admin-token", "s3cret").status == 200
    for given in None, "Bearer s3cre", "Bearer s3crets", "Basic s3cret", "Bearer ":
        headers = {"Authorization": given} if given else {}
        for reply in (dashboard.call("GET", "/status", None, headers),
                      dashboard.call("GET", "/config", None, headers),
                      dashboard.put("admin-token", "", headers)):
            assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert dashboard.put("admin-token", "", {"Authorization": "bearer s3cret"}).status == 200
    assert dashboard.status()["epoch"] == 3
    assert "s3cret" not in dashboard.process.log()


def test_a_page_from_another_origin_changes_nothing(dashboard):
    rebound = f"other.example:{dashboard.port}"
    for headers in ({"Origin": "http://other.example"}, {"Origin": "null"},
                    {"Origin": "http://127.0.0.1:1"},
                    {"Origin": f"http://{rebound}", "Host": rebound}):
        assert dashboard.put("password", "x", headers).status == 403
        preflight = dashboard.call("OPTIONS", "/config/password", None, headers)
        assert preflight.status == 403 and "Access-Control-Allow-Origin" not in preflight.headers
    assert dashboard.put("password", "x", {"Origin": dashboard.url}).body == {"epoch": 2}


def test_large_bodies_and_headers_are_refused(launch, nowhere):
    dashboard = launch([nowhere()], options=["--max-api-body", "2kb"]).wait_for_topology()
    assert dashboard.call("PUT", "/config/password", '{"value":"x"}'.ljust(2048)).status == 200
    reply = dashboard.call("PUT", "/config/password", '{"value":"y"}'.ljust(2049))
    assert reply.status == 413 and "max-api-body" in reply.body["error"]
    assert dashboard.call("PUT", "/config/password", None,
                          {"Content-Length": str(2**40)}).status == 413
    assert dashboard.call("GET", "/status", None, {"Padding": "x" * 17000}).status == 400
    assert dashboard.status()["epoch"] == 2


def test_idle_and_unread_connections_are_bounded_and_closed(dashboard):
    with socket.create_connection(("127.0.0.1", dashboard.port), timeout=30) as idle, \
            socket.create_connection(("127.0.0.1", dashboard.port), timeout=2) as unread:
        with pytest.raises((TimeoutError, ConnectionError)):
            for _ in range(1000):
                unread.sendall(b"GET /api/v1/config HTTP/1.1\r\n\r\n" * 4000)
        assert dashboard.status()["epoch"] == 1
        assert idle.recv(100) == b""


def test_running_out_of_descriptors_is_survived_without_spinning(dashboard):
    pid = dashboard.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    dashboard.store({**dashboard.stored(), "epoch": 2})
    with socket.create_connection(("127.0.0.1", dashboard.port)):
        dashboard.process.wait_for_log("keeping epoch 1")
        before = dashboard.process.cpu_seconds()
        wait_for(lambda: dashboard.process.log().count("cannot accept") >= 3, "more attempts")
        assert dashboard.process.log().count("cannot accept") < 10
        assert dashboard.process.cpu_seconds() - before < 0.5
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    wait_for(lambda: dashboard.status()["epoch"] == 2, "the epoch that was missed")


def test_the_status_lists_live_proxy_records_only(dashboard, store):
    (store / "proxies").mkdir()
    for name in "live", "dead":
        shutil.copy(ROOT / "tests/samples/proxy-record-1.json", store / f"proxies/{name}.record")
    with open(store / "proxies/live.record", "a") as record:
        fcntl.lockf(record, fcntl.LOCK_EX)
        assert dashboard.status()["proxies"] == [
            {"addr": "127.0.0.1:19000", "epoch": 7, "pid": 102}]
    assert dashboard.status()["proxies"] == []
    assert not list((store / "proxies").iterdir())
