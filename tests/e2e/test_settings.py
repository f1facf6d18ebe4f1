"""The daemons take their settings from a file and from flags, as the samples and the manual say."""
import re
import subprocess

import pytest
import redis

from support.programs import ROOT, program, tool
from support.waiting import wait_for

each_daemon = pytest.mark.parametrize("daemon", ["proxy", "dashboard", "server"])
SHARED_TABLES = {"proxy": ["store", "relay"], "dashboard": ["store"], "server": ["relay"]}


def run(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True, timeout=20)


def from_table(*arguments):
    result = run(tool("settings_print"), *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def names_of(daemon):
    tables = "".join(from_table("table", name)
                     for name in ["common", *SHARED_TABLES[daemon], daemon])
    return sorted(re.findall(r"^\| `([a-z-]+)`", tables, re.MULTILINE))


def sample_of(daemon):
    return ROOT / "conf" / f"keyway-{daemon}.conf"


@pytest.fixture
def own_flags(daemon, ports, tmp_path):
    """Keep a daemon to this test's port and directory, even if it starts when it should not."""
    if daemon == "server":
        return [f"--port={ports.take()}", f"--server-port={ports.take()}",
                "--dir", str(tmp_path / "node")]
    return ["--port", str(ports.take()), "--store-dir", str(tmp_path / "store")]


@pytest.mark.parametrize("scope", ["common", "store", "relay", "proxy", "dashboard", "server",
                                   "cluster"])
def test_the_manual_has_the_table(scope):
    manual = (ROOT / "docs" / "settings.md").read_text() + "\n"
    assert "\n\n" + from_table("table", scope) + "\n" in manual


@each_daemon
def test_the_sample_explains_every_setting_and_keeps_the_defaults(daemon):
    without_examples = re.sub(r"^#[a-z].*\n", "", sample_of(daemon).read_text(), flags=re.MULTILINE)
    assert without_examples.endswith(from_table("sample", daemon))
    assert from_table("values", daemon, sample_of(daemon)) == ""


@each_daemon
def test_the_samples_examples_are_valid_and_leave_no_setting_out(daemon, tmp_path):
    text = re.sub(r"^#(?=[a-z])", "", sample_of(daemon).read_text(), flags=re.MULTILINE)
    (tmp_path / "all.conf").write_text(text)
    values = from_table("values", daemon, tmp_path / "all.conf", "--log-file", "")
    assert ("server-config-file /" if daemon == "server" else "store-dir /") in values
    assert set(re.findall(r"^[a-z-]+", text, re.MULTILINE)) == set(names_of(daemon))


@each_daemon
def test_help_and_version(daemon):
    usage = run(program(f"keyway-{daemon}"), "--help")
    assert usage.returncode == 0
    assert sorted(re.findall(r"^  --([a-z-]+)", usage.stdout, re.MULTILINE)) == names_of(daemon)
    version = run(program(f"keyway-{daemon}"), "--version")
    assert version.returncode == 0
    assert re.fullmatch(rf"keyway-{daemon} \d+\.\d+\.\d+\n", version.stdout)


@each_daemon
@pytest.mark.parametrize("line, cause", [
    ("loglevel info", "unknown setting 'loglevel'; the nearest valid name is 'log-level'"),
    ("port 70000", "port must be a number from 1 to 65535, not 70000"),
    ("password sesame", "'password' is a setting of the whole cluster"),
    ("password=sesame", "'password' is a setting of the whole cluster"),
])
def test_a_wrong_line_stops_the_daemon(daemon, line, cause, own_flags, tmp_path):
    path = tmp_path / "wrong.conf"
    path.write_text(f"# A comment\n\n{line}\n")
    result = run(program(f"keyway-{daemon}"), path, *own_flags)
    assert result.returncode == 1
    assert f"{path}:3: {cause}" in result.stderr
    assert "sesame" not in result.stdout + result.stderr


@each_daemon
@pytest.mark.parametrize("flags, cause", [
    (["--prot", "1"], "the nearest valid name is 'port'"),
    (["--log-level=loud"], "debug, info, warning or error, not loud"),
    (["--log-file"], "--log-file needs a value"),
    (["--log-file", "--log-level", "info"], "--log-file needs a value"),
    (["--log-file", "."], "cannot open the log file ."),
    (["sesame"], "argument 5 is not a --name"),
    (["--initial-setting", "password", "sesame"], "initial-setting"),
])
def test_a_wrong_flag_stops_the_daemon(daemon, flags, cause, own_flags):
    result = run(program(f"keyway-{daemon}"), *own_flags, *flags)
    assert result.returncode == 1
    assert cause in result.stderr
    assert "sesame" not in result.stdout + result.stderr


@each_daemon
def test_a_missing_file_is_named(daemon, own_flags, tmp_path):
    result = run(program(f"keyway-{daemon}"), tmp_path / "absent.conf", *own_flags)
    assert result.returncode == 1
    assert "absent.conf: No such file" in result.stderr


@pytest.mark.parametrize("daemon", ["proxy", "dashboard"])
def test_a_missing_store_is_named(daemon, ports):
    result = run(program(f"keyway-{daemon}"), "--port", str(ports.take()))
    assert result.returncode == 1
    assert "store-dir" in result.stderr


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"),
                                               ("utf-16", "\r\n")])
def test_the_samples_run_a_cluster_however_they_were_saved(encoding, newline, processes, ports,
                                                           start_redis, tmp_path):
    server = start_redis()
    extra = {"dashboard": f"initial-group {server.address}\n", "proxy": "threads 1\n"}
    for daemon, lines in extra.items():
        path, log, port = tmp_path / f"{daemon}.conf", tmp_path / f"{daemon} é.log", ports.take()
        lines += f"port {ports.take()}\nSTORE-DIR\t'{tmp_path}/my store'\nlog-file \"{log}\"\n"
        path.write_text(sample_of(daemon).read_text() + lines, encoding, newline=newline)
        processes.start([program(f"keyway-{daemon}"), path, "--port", port]).wait_for_port(port)
        wait_for(log.read_text, f"a line in {log}")

    client = redis.Redis("127.0.0.1", port, socket_timeout=20)
    wait_for(lambda: client.set("key", "value"), "the proxy to serve", ignoring=redis.RedisError)
    assert server.client.get("key") == b"value"
