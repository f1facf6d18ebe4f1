"""What keyway up refuses: it names the cause, loses nothing and leaves nothing running."""
import json
import os
import shutil
import socket

import pytest

from support.cluster import SMALL, refusal
from support.programs import ROOT, program


@pytest.fixture
def stopped(cluster):
    """A master and its replica, which hold two keys and are down."""
    cluster.up("--groups", 1, "--replicas", 1)
    cluster.client().set("first", "value")
    cluster.client().set("second", "value")
    cluster.down()
    return cluster


def append_only_file(cluster):
    return next(cluster.server_folder().glob("appendonlydir/*.incr.aof"))


def assert_refused(cluster, *causes):
    """Twice, since a first refusal must not clear the way for the next attempt."""
    for _ in range(2):
        message = cluster.up_refusal()
        assert all(str(cause) in message for cause in causes), message
        assert cluster.pids() == set()


def assert_starts_with_its_keys(cluster):
    cluster.up()
    assert cluster.client().mget("first", "second") == [b"value", b"value"]


@pytest.mark.parametrize("options, cause", [
    (["--zookeeper", "127.0.0.1"], "write HOST:PORT"),
    (["--mode", "fast"], "proxied or native"),
    (["--groups", "0"], "--groups must be a whole number from 1 to 50"),
    (["--replicas", "one"], "--replicas must be"),
    (["--groups", "26"], "52 servers"),
    (["--port-base", "55337"], "--port-base must be"),
    (["--threads", "-1"], "--threads"),
    (["--set", "cross-slot"], "NAME=VALUE"),
    (["--set", "cros-slot=strict"], "cross-slot"),
    (["--set", "down-after-ms=soon"], "down-after-ms"),
    (["--groups"], "--groups needs a value"),
    (["--json"], "--json is not an option"),
    (["extra"], "usage: keyway up"),
])
def test_a_wrong_option_starts_nothing(cluster, options, cause):
    assert cause in cluster.up_refusal(*options)
    assert not any(cluster.directory.glob("*"))


def test_options_that_contradict_the_cluster_are_refused(stopped):
    for options in (["--groups", 2], ["--replicas", 0], ["--proxies", 2], ["--dashboards", 2],
                    ["--threads", 2], ["--port-base", stopped.base + 1], ["--mode", "native"]):
        assert f"{options[0]} {options[1]} contradicts" in stopped.up_refusal(*options)
    assert "keyway config set" in stopped.up_refusal("--set", "cross-slot=strict")
    assert stopped.pids() == set()
    stopped.up("--groups", 1, "--replicas", 1, "--set", "cross-slot=SPLIT")


@pytest.mark.parametrize("offset", [0, 80, 105, 155, 10155])
def test_a_port_in_use_is_named_and_nothing_is_recorded(cluster, offset):
    with socket.create_server(("127.0.0.1", cluster.base + offset)):
        message = cluster.up_refusal()
    assert f"port {cluster.base + offset} is already in use" in message and "--port-base" in message
    assert not any(cluster.directory.iterdir())


def test_a_port_in_use_keeps_a_stopped_cluster_wholly_down(stopped):
    with socket.create_server(("127.0.0.1", stopped.proxy_port)):
        assert_refused(stopped, "already in use; stop what is using it\n")


def test_a_missing_redis_server_is_named(cluster, tmp_path):
    assert "cannot find redis-server" in cluster.up_refusal(env={"PATH": str(tmp_path)})
    assert not any(cluster.directory.iterdir())


def test_daemons_are_found_beside_keyway_and_then_on_the_path(cluster, tmp_path):
    alone = shutil.copy(program("keyway"), tmp_path)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/redis-server").symlink_to(shutil.which("redis-server"))
    options = {"binary": alone, "cwd": tmp_path, "env": {"PATH": "bin"}}
    assert "cannot find keyway-server" in cluster.up_refusal(*SMALL, **options)
    (tmp_path / "bin/keyway-server").symlink_to(program("keyway-server"))
    assert "cannot find keyway-dashboard" in cluster.up_refusal(*SMALL, **options)

    for name in ("keyway-dashboard", "keyway-proxy"):
        (tmp_path / "bin" / name).symlink_to(program(name))
    broken = tmp_path / "keyway-proxy"
    broken.write_text("#!/bin/sh\necho out of order\nexit 3\n")
    broken.chmod(0o755)
    assert f'proxy on port {cluster.base} exited with "out of order"' in cluster.up_refusal(
        *SMALL, **options)
    assert cluster.pids() == set()

    broken.unlink()
    cluster.up(**options)
    assert cluster.client().ping()


def test_a_directory_of_other_files_is_left_alone(cluster):
    cluster.directory.mkdir()
    (cluster.directory / "thesis.txt").write_text("years of work")
    assert_refused(cluster, cluster.directory, "thesis.txt")
    assert "not a Keyway cluster" in refusal("down", "--dir", cluster.directory)
    assert os.listdir(cluster.directory) == ["thesis.txt"]
    assert "Not a directory" in refusal("up", "--port-base", cluster.base,
                                        "--dir", cluster.directory / "thesis.txt")


@pytest.mark.parametrize("name", ["keyway.json", "store/topology.json"])
def test_a_damaged_manifest_or_topology_is_named(stopped, name):
    path = stopped.directory / name
    whole = path.read_bytes()
    document = json.loads(whole)
    for damaged in (b"", whole[:len(whole) // 2], b"\xff\x00\xfe", b"[]",
                    json.dumps({**document, "format": 99}).encode(),
                    json.dumps({**document, "cluster_id": "ab" * 16}).encode()):
        path.write_bytes(damaged)
        assert_refused(stopped, path)
        assert path.read_bytes() == damaged
    path.unlink()
    assert_refused(stopped, path)
    path.write_bytes(whole)
    assert_starts_with_its_keys(stopped)


def test_a_manifest_saved_by_a_windows_editor_opens(stopped):
    path = stopped.directory / "keyway.json"
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert_starts_with_its_keys(stopped)


def test_down_needs_neither_manifest_nor_topology(cluster):
    cluster.up(*SMALL)
    (cluster.directory / "keyway.json").unlink()
    (cluster.directory / "store/topology.json").write_text("{")
    assert "Keyway is down" in cluster.down().stdout


def test_a_damaged_append_only_file_is_named_and_not_cut_short(stopped):
    path = append_only_file(stopped)
    whole = path.read_bytes()
    for damaged in (whole.replace(b"*3", b"#3").replace(b"$6", b"?6"), whole[:-4], b"",
                    whole[:whole.rindex(b"*3")], whole.replace(b"$5\r\nvalue", b"$999\r\nval", 1)):
        path.write_bytes(damaged)
        assert_refused(stopped, stopped.server_folder(), "append")
        assert path.read_bytes() == damaged
    path.write_bytes(whole)
    assert_starts_with_its_keys(stopped)


def test_half_a_command_left_by_a_crash_is_no_damage(stopped):
    stopped.up()
    stopped.kill()
    with open(append_only_file(stopped), "ab") as file:
        file.write(b"*3\r\n$3\r\nSET\r\n$5\r\nthi")
    assert_starts_with_its_keys(stopped)


def test_the_sample_record_of_a_stop_opens(stopped):
    record = stopped.server_folder() / "stopped.json"
    shutil.copy(ROOT / "tests/samples/stopped-1.json", record)
    assert_refused(stopped, "held 1000000 bytes", record)
    record.unlink()
    assert_starts_with_its_keys(stopped)


def test_missing_data_is_named(stopped, tmp_path):
    folder = stopped.server_folder()
    for path in (folder, folder / "appendonlydir",
                 folder / "appendonlydir/appendonly.aof.manifest"):
        path.rename(tmp_path / "aside")
        assert_refused(stopped, path, "is missing")
        (tmp_path / "aside").rename(path)
    assert_starts_with_its_keys(stopped)


def test_a_lost_master_is_restored_from_its_replicas_folder(stopped):
    shutil.rmtree(stopped.server_folder(0))
    shutil.copytree(stopped.server_folder(1), stopped.server_folder(0))
    assert_starts_with_its_keys(stopped)


def test_a_server_starts_empty_only_when_told_to(stopped):
    folder = stopped.server_folder(1)
    shutil.rmtree(folder)
    folder.mkdir()
    assert_refused(stopped, folder / "start-empty")
    (folder / "start-empty").touch()
    assert_starts_with_its_keys(stopped)
    assert stopped.server(1).dbsize() == 2
    assert not (folder / "start-empty").exists()
