"""`keyway import` of a file, or of a server without following it."""
import gzip
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest
import redis

from support.cluster import keyway
from support.datasets import YEAR_2100_MS, Dataset, run, seeds
from support.importing import (AT_ONCE, PASSWORD, await_failure, library, start_redis_cluster,
                               start_twemproxy)
from support.programs import RELEASE_BUILD, program
from support.waiting import wait_for
from support.wire import Wire

MIB = 2 ** 20


def save(server):
    server.client.save()
    return Path(server.client.config_get("dir")["dir"]) / "dump.rdb"


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("way", ["file", "server"])
def test_keeps_values_deadlines_groups_databases_and_functions(destination, start_redis, way, seed):
    source, data = start_redis(*AT_ONCE), Dataset(seed)
    names = data.fill(source, small=5) + data.fill(source, small=1, database=3)
    source.client.execute_command("FUNCTION", "LOAD", library("one", 1))
    source.client.execute_command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    source.client.set("expired", "x", px=1)
    result = destination.run(save(source) if way == "file" else f"redis://{source.address}")
    assert f"Imported {len(names)} keys and 1 library" in result.stdout
    assert "Left out 1 key that had expired" in result.stdout
    source.client.delete("expired")
    destination.assert_holds(source)
    for index in range(2):
        assert destination.cluster.server(index).execute_command("FCALL", "one_get", 0) == 1


def test_takes_a_snapshot_that_redis_cli_printed(destination, start_redis, tmp_path):
    source, path = start_redis(*AT_ONCE), tmp_path / "printed.rdb"
    source.client.set("key", "value")
    path.write_bytes(subprocess.run(["redis-cli", "-p", str(source.port), "--rdb", "-"],
                                    check=True, capture_output=True).stdout)
    assert path.read_bytes()[-40:].isalnum()
    destination.run(path)
    assert destination.client.get("key") == b"value"


def test_imports_the_servers_of_a_twemproxy_in_turn(destination, start_redis, processes, ports):
    sources = [start_redis(*AT_ONCE) for _ in range(3)]
    port = start_twemproxy(processes, ports, sources)
    with Wire(port) as wire:
        run(wire, [command for number in range(200) for command in [
            ("HSET", f"{number}:user", "id", number), ("SET", f"{number}:session", number),
            ("PEXPIREAT", f"{number}:session", YEAR_2100_MS + number)]])
    assert "import each of its masters" in destination.refusal(f"redis://127.0.0.1:{port}")
    for source in sources:
        count = source.client.dbsize()
        assert count > 1
        assert f"Imported {count} keys" in destination.run(f"redis://{source.address}").stdout
    assert destination.client.dbsize() == 400
    assert all(destination.client.get(f"{number}:session") == b"%d" % number
               for number in range(200))
    destination.assert_holds(*sources)


def test_imports_the_masters_of_a_redis_cluster_in_turn(destination, start_redis, ports):
    masters = start_redis_cluster(start_redis, ports)
    for tag, master in masters.items():
        Dataset(1, prefix=tag.encode()).fill(master, small=2, big=0)
        master.client.execute_command("FUNCTION", "LOAD", library("shared", 1))
    first, second = masters.values()
    assert "and 1 library" in destination.run(f"redis://{first.address}").stdout
    assert "and 0 libraries" in destination.run(save(second)).stdout
    destination.assert_holds(first, second)
    assert destination.client.execute_command("FCALL", "shared_get", 0) == 1


def freeze_midway(destination, path, total):
    """Returns a frozen import that has written some of the keys, and far from all."""
    def attempt():
        destination.empty()
        process = destination.start(path)
        while process.running() and destination.size() == 0:
            pass
        process.child.send_signal(signal.SIGSTOP)
        if 0 < destination.size() < total // 2:
            return process
        process.kill()
    return wait_for(attempt, "an import that is under way")


def test_slots_may_move_during_an_import(destination, start_redis):
    source = start_redis()
    source.client.execute_command("DEBUG", "POPULATE", 10000)
    Dataset(1).fill(source, small=1)
    Dataset(1).fill(source, small=1, big=0, database=3)
    process = freeze_midway(destination, save(source), 10000)
    destination.cluster.run("slots", "move", "0-8000", "--to", 2)
    move = destination.start_move("0-8000", 1)
    process.thaw()
    assert process.child.wait(60) == 0, process.log()
    assert move.child.wait(60) == 0, move.log()
    destination.assert_holds(source)


def test_running_again_completes_an_import_that_was_killed(destination, start_redis):
    source, client = start_redis(), destination.client
    source.client.execute_command("DEBUG", "POPULATE", 10000)
    path = save(source)
    freeze_midway(destination, path, 10000).kill()
    changed = client.randomkey()
    for holder in (client, source.client):
        holder.set(changed, "since")
    assert "already existed in the cluster, and stayed unchanged" in destination.refusal(path)
    assert "10000 keys already existed" in destination.refusal(path)
    destination.assert_holds(source)


@pytest.mark.parametrize("way", ["file", "server"])
def test_memory_does_not_grow_with_the_data_or_a_key(destination, start_redis, way):
    source, client = start_redis(*AT_ONCE, "--rdbcompression", "no"), destination.client
    limit = 24 * MIB
    source.client.execute_command("DEBUG", "POPULATE", limit // 8000, "key", 8000)
    source.client.setrange("string", limit, "x")
    source.client.eval("for i = 1, ARGV[1] do redis.call('RPUSH', KEYS[1], ARGV[2]) end",
                       1, "list", limit // 8000, "x" * 8000)
    destination.run(save(source) if way == "file" else f"redis://{source.address}",
                    binary=program("keyway", RELEASE_BUILD),
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (limit, limit)))
    assert client.dbsize() == source.client.dbsize()
    assert client.strlen("string") == limit + 1 and client.llen("list") == limit // 8000


def test_reports_what_exists_and_imports_the_rest(destination, start_redis):
    source, client = start_redis(), destination.client
    taken = [b"a\n\x1b[2J b", b"", *(b"taken:%d" % number for number in range(150))]
    source.client.mset({name: "theirs" for name in [*taken, "free"]})
    source.client.rpush("big", *range(3000))
    client.mset({name: "ours" for name in [*taken, "big"]})
    for name, theirs, ours in [("same", 1, 1), ("other", 1, 2)]:
        source.client.execute_command("FUNCTION", "LOAD", library(name, theirs))
        client.execute_command("FUNCTION", "LOAD", library(name, ours))
    said = destination.refusal(save(source))
    assert "153 keys and 1 library already existed" in said
    assert "Library 'other' already exists" in said and "'same'" not in said
    assert len(said.splitlines()) == 102
    assert set(client.mget([*taken, "big"])) == {b"ours"} and client.get("free") == b"theirs"
    assert client.execute_command("FCALL", "other_get", 0) == 2 and destination.size() == 154

    source.client.delete(*taken[1:])
    assert r'Key "a\n\x1b[2J b" already exists.' in destination.refusal(save(source))


def test_refuses_a_bad_file_before_writing(destination, start_redis, tmp_path):
    source = start_redis("--databases", 32, "--rdbcompression", "no")
    source.client.mset({f"key:{number}": "value" for number in range(3000)})
    good = save(source).read_bytes()
    at = good.rindex(b"value")
    module_key = b"\x07\x01m\x81" + (0x45E25238DF912C00).to_bytes(8, "big") + b"\x00"
    redis.Redis(source.host, source.port, db=20).set("far", 1)
    path = tmp_path / "bad.rdb"
    for content, cause in [(good[:at] + b"V" + good[at + 1:], "checksum does not match"),
                           (good[:-20], "ends too early"),
                           (good[:-9] + module_key + b"\xff" + bytes(8), "module type ReJSON-RL"),
                           (good + b"*1\r\n$5\r\nMULTI\r\n", "append-only file"),
                           (b"*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n", "append-only file"),
                           (good.replace(b"aof-base\xc0\x00", b"aof-base\xc0\x01")[:-8] + bytes(8),
                            "first part of an append-only file"),
                           (good + b"x" * 40, f"ends at byte {len(good)}"),
                           (b"REDIS0013" + good[9:], "RDB version 13"),
                           (b"VALKEY080" + good[9:], "Valkey 9"),
                           (gzip.compress(good), "gzip"),
                           (b"", "it is empty"),
                           (save(source).read_bytes(), "database 20")]:
        path.write_bytes(content)
        said = destination.refusal(path)
        assert cause in said and "Nothing was written" in said
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in destination.refusal(tmp_path / "pipe")
    assert "is a directory" in destination.refusal(tmp_path)
    assert "redis://HOST:PORT" in destination.refusal(source.address)
    assert "cannot be followed" in destination.refusal(path, "--follow")
    assert "database 20" in destination.refusal(f"redis://{source.address}")
    assert destination.size() == 0


def test_refuses_the_cluster_as_its_own_source(destination):
    cluster = destination.cluster
    for host in ("127.0.0.1", "localhost"):
        assert "own servers" in destination.refusal(f"redis://{host}:{cluster.server_port + 1}")
    assert "Keyway proxy" in destination.refusal(f"redis://127.0.0.1:{cluster.proxy_port}",
                                                 env={"KEYWAY_SOURCE_PASSWORD": PASSWORD})


def test_logs_in_and_never_shows_a_password(destination, start_redis):
    source = start_redis(*AT_ONCE)
    source.client.set("key", 1)
    source.client.execute_command("ACL", "SETUSER", "me", "on", ">p@ss/word", "~*", "+@all")
    source.client.config_set("requirepass", "hush")
    for url, cause in [(f"redis://{source.address}", "KEYWAY_SOURCE_PASSWORD"),
                       (f"redis://:hushed@{source.address}", "refused the password"),
                       (f"redis://hush@{source.address}", "has no password"),
                       (f"redis://:hush@{source.address}/2", "all databases"),
                       (f"rediss://:hush@{source.address}", "no TLS"),
                       ("redis://me:hush", "not valid")]:
        said = destination.refusal(url)
        assert cause in said and "hush" not in said
    remote = ("import", f"redis://{source.address}", "--dashboard",
              destination.cluster.dashboard_url)
    assert "KEYWAY_PASSWORD" in keyway(*remote, check=False).stderr
    keyway(*remote, env={"KEYWAY_PASSWORD": PASSWORD, "KEYWAY_SOURCE_PASSWORD": "hush"})
    assert destination.client.delete("key") == 1

    process = destination.start(f"redis://me:p%40ss%2Fword@{source.address}", "--follow")
    process.wait_for_log("Following: lag")
    assert b"word" not in Path(f"/proc/{process.pid}/cmdline").read_bytes().split(b"redis://")[1]
    assert process.stop() == 0 and destination.client.get("key") == b"1"


def test_never_makes_the_cluster_evict(destination, start_redis):
    source, client = start_redis(*AT_ONCE), destination.client
    client.mset({f"resident:{number}": 1 for number in range(100)})
    used = max(destination.cluster.server(index).info()["used_memory"] for index in range(2))
    client.execute_command("CONFIG", "SET", "maxmemory", used + 4 * MIB,
                           "maxmemory-policy", "allkeys-random")
    evicted = client.info()["evicted_keys"]
    source.client.execute_command("DEBUG", "POPULATE", 2000, "key", 10000)
    for name in (save(source), f"redis://{source.address}"):
        said = destination.refusal(name)
        assert "has room for" in said and "Nothing was written" in said

    # It would fit if it were spread, so only the check on the way can stop it.
    source.client.flushall()
    source.client.rpush("big", *(os.urandom(1000) for _ in range(5000)))
    assert "has no room for more" in destination.refusal(f"redis://{source.address}")
    assert client.info()["evicted_keys"] == evicted and destination.size() == 100


def test_a_half_built_key_is_hidden_and_does_not_stay(destination, start_redis):
    source, client = start_redis("--rdbcompression", "no"), destination.client
    source.client.eval("for i = 1, 300000 do redis.call('RPUSH', KEYS[1], i) end", 1, "big")
    path = save(source)
    servers = [destination.cluster.server(index) for index in range(2)]

    def catch_building():
        destination.empty()
        process = destination.start(path)
        while process.running() and destination.size() == 0:
            pass
        process.child.send_signal(signal.SIGSTOP)
        lives = [server.ttl(name) for server in servers for name in server.keys("*scratch*")]
        if lives and client.keys() == []:
            assert 0 < lives[0] <= 90
            return process
        process.kill()

    process = wait_for(catch_building, "an import that is building the key")
    process.child.terminate()
    process.thaw()
    assert "interrupted" in await_failure(process) and destination.size() == 0

    process = wait_for(catch_building, "an import that is building the key")
    client.set("big", "ours")
    process.thaw()
    assert "Key big already exists" in await_failure(process)
    assert client.get("big") == b"ours" and destination.size() == 1

    process = wait_for(catch_building, "an import that is building the key")
    client.flushall()
    process.thaw()
    assert "while it was being built" in await_failure(process) and destination.size() == 0
