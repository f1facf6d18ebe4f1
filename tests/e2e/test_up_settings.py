"""The operator's files of settings in a cluster's directory."""
import socket

import pytest
import redis

from support.cluster import SMALL, refusal
from support.programs import ROOT
from support.waiting import wait_for


def write(cluster, name, text, **options):
    cluster.directory.mkdir(exist_ok=True)
    (cluster.directory / name).write_text(text, **options)
    return cluster.directory / name


def test_each_program_takes_its_file_however_it_was_saved(cluster):
    saved = {"encoding": "utf-16", "newline": "\r\n"}
    for name, line in [("keyway-proxy.conf", "max-argument-size 1kb\n"),
                       ("keyway-dashboard.conf", "log-file 'my log'\n"),
                       ("keyway-server.conf", "server-setting hz 7\nlog-file node.log\n")]:
        write(cluster, name, (ROOT / "conf" / name).read_text() + line, **saved)
    write(cluster, "redis.conf", "MaxMemory 1gb\n\nrename-command keys ''\nrequirepass ''", **saved)
    cluster.up(*SMALL)
    with pytest.raises(redis.RedisError):
        cluster.client().set("key", "x" * 2000)
    assert cluster.client().set("key", "x" * 1000)
    assert "listening" in (cluster.directory / "my log").read_text()
    assert "started the server" in (cluster.server_folder() / "node.log").read_text()
    assert cluster.server().info()["maxmemory"] == 2 ** 30
    assert cluster.server().config_get("hz") == {"hz": "7"}
    assert f"pubsub {2 ** 30} 0 0" in str(cluster.server().config_get("client-output-buffer-limit"))
    assert "DIR/keyway-proxy.conf" in refusal("config", "set", "max-unread-replies", "1gb",
                                              "--dir", cluster.directory)


@pytest.mark.parametrize("name, line, cause", [
    ("keyway-proxy.conf", "maxclients 5", "the nearest valid name is 'max-clients'"),
    ("keyway-proxy.conf", "bind 127.0.0.2", "bind is chosen by keyway up"),
    ("keyway-proxy.conf", "requirepass sesame", "keyway config set password"),
    ("keyway-dashboard.conf", "max-api-body 1", "max-api-body must be"),
    ("keyway-dashboard.conf", "initial-setting password sesame", "chosen by keyway up"),
    ("keyway-server.conf", "server-port 6000", "server-port is chosen by keyway up"),
    ("keyway-server.conf", "cluster-node-timeout 500", "keyway config set"),
    ("redis.conf", "  RequirePass sesame", "keyway config set password"),
    ("redis.conf", "user default on >sesame", "lock Keyway out"),
    ("redis.conf", "rename-command INFO sesame", "a command that Keyway needs"),
    ("redis.conf", "cluster-enabled yes", "must be no"),
    ("redis.conf", "include other.conf", "put them in this file"),
])
def test_a_wrong_line_is_named_before_anything_starts(cluster, name, line, cause):
    path = write(cluster, name, f"# A comment\n\n{line}\n")
    message = cluster.up_refusal(*SMALL)
    assert f"{path}:3: " in message and cause in message and "sesame" not in message
    assert list(cluster.directory.iterdir()) == [path]


def test_renaming_a_command_that_only_some_work_needs_is_a_warning(cluster):
    commands = """hello multi exec discard watch unwatch acl command script function dump restore
        memory del pexpiretime spublish subscribe unsubscribe psubscribe punsubscribe ssubscribe
        sunsubscribe""".split()
    path = write(cluster, "redis.conf", "".join(
        f"rename-command {name.upper()} sesame-{name}\n" for name in [*commands, "keys"]))
    warnings = cluster.up("--groups", 1, "--replicas", 1).stderr.splitlines()
    assert len(warnings) == len(commands)
    for number, (name, warning) in enumerate(zip(commands, warnings), 1):
        assert f"{path}:{number}: with {name} renamed" in warning and "sesame" not in warning
    assert "RESP3" in warnings[0] and "transactions" in warnings[1]
    assert cluster.client().set("key", "value")


def test_a_line_that_redis_refuses_is_named(cluster):
    cluster.up(*SMALL)
    cluster.down()
    for line in ("maxmemroy 1gb", "maxmemory lots", 'maxmemory "1gb'):
        path = write(cluster, "redis.conf", f"# A comment\n\n{line}\nappendfsync always\n")
        assert f"{path}:3: redis-server refuses this line" in cluster.up_refusal()
        assert cluster.pids() == set()
    path.unlink()
    cluster.up()


def test_down_waits_as_long_as_the_running_proxy_may_drain(cluster):
    path = write(cluster, "keyway-proxy.conf", "drain-timeout-ms 60000\nserver-timeout-ms 60000\n")
    cluster.up(*SMALL)
    path.write_text("drain-timeout-ms 0\n")
    # Longer than `down` waits for a proxy that has the default.
    cluster.server().execute_command("CLIENT PAUSE 16000 WRITE")
    with socket.create_connection(("127.0.0.1", cluster.proxy_port)) as client:
        client.sendall(b"SET late yes\r\n")
        wait_for(lambda: cluster.server().info()["blocked_clients"], "the write to arrive")
        cluster.down()
        assert client.recv(16) == b"+OK\r\n"
