"""Round trips from a real server's snapshot, through the reader, into another server."""
import collections
import os
import subprocess
from pathlib import Path

import pytest

from support.datasets import Dataset, assert_same_contents, contents, run, seeds
from support.programs import tool
from support.wire import Wire

RAISED_LIMITS = [word for name in ("hash-max-listpack-entries", "hash-max-listpack-value",
                                   "zset-max-listpack-entries", "zset-max-listpack-value",
                                   "set-max-intset-entries", "stream-node-max-entries",
                                   "stream-node-max-bytes") for word in (f"--{name}", 10 ** 7)]
CONFIGURATIONS = {
    "default": [],
    "all packed": [*RAISED_LIMITS, "--list-max-listpack-size", -5, "--list-compress-depth", 1,
                   "--maxmemory-policy", "allkeys-lfu"],
    "none packed": ["--hash-max-listpack-entries", 0, "--zset-max-listpack-entries", 0,
                    "--set-max-intset-entries", 0, "--list-max-listpack-size", 1,
                    "--stream-node-max-entries", 1, "--rdbcompression", "no",
                    "--rdbchecksum", "no", "--maxmemory-policy", "allkeys-lru"],
}


def read_snapshot(source, spool, *prefix, version=10):
    source.client.save()
    with open(Path(source.client.config_get("dir")["dir"]) / "dump.rdb", "rb") as snapshot:
        return subprocess.run([tool("snapshot_commands"), str(version), spool, *prefix],
                              stdin=snapshot, capture_output=True)


def split_commands(output):
    at, commands = 0, []
    while at < len(output):
        end = output.index(b"\r\n", at)
        count, at = int(output[at + 1:end]), end + 2
        commands.append([])
        for _ in range(count):
            end = output.index(b"\r\n", at)
            at = end + int(output[at + 1:end]) + 4
            commands[-1].append(output[end + 2:at - 2])
    return commands


@pytest.fixture
def copy(tmp_path):
    """Copies the keys, and returns the commands that did it, in RESP."""
    spool = tmp_path / "spool"
    spool.mkdir()

    def copy_keys(source, target, *prefix, **keywords):
        result = read_snapshot(source, spool, *prefix, **keywords)
        assert result.returncode == 0, result.stderr
        assert not list(spool.iterdir())
        piped = subprocess.run(["redis-cli", "-p", str(target.port), "--pipe"],
                               input=result.stdout, capture_output=True)
        assert b"errors: 0," in piped.stdout, (piped.stdout + piped.stderr)[:1000]
        return result.stdout
    return copy_keys


@pytest.mark.parametrize("seed", seeds())
@pytest.mark.parametrize("configuration", CONFIGURATIONS)
def test_every_type_and_encoding_survives(start_redis, copy, configuration, seed):
    source, target = (start_redis(*CONFIGURATIONS[configuration]) for _ in range(2))
    Dataset(f"{seed} {configuration}").fill(source, small=10, big=1)
    Dataset(seed).fill(source, small=2, big=0, database=9)
    commands = split_commands(copy(source, target))
    assert_same_contents(contents(source), contents(target))
    used = collections.Counter(command[0] for command in commands)
    assert set(used) >= {b"RESTORE", b"SETRANGE", b"RPUSH", b"SADD", b"ZADD", b"HSET", b"XADD"}
    assert used[b"RESTORE"] > used[b"RENAME"]
    assert max(map(len, commands)) <= 1002
    assert max(sum(map(len, command)) for command in commands) <= 200 * 1024


@pytest.mark.parametrize("seed", seeds())
def test_unwanted_keys_are_passed_over(start_redis, copy, seed):
    source, target = start_redis(), start_redis()
    Dataset(seed, b"wanted:").fill(source, small=3, big=0)
    expected = contents(source)
    Dataset(-seed - 1000, b"other:").fill(source, small=8)
    copy(source, target, "wanted:")
    assert_same_contents(expected, contents(target))


def test_small_values_go_as_their_own_dumps_and_functions_follow(start_redis, copy):
    source, target = start_redis(), start_redis()
    dataset = Dataset(1)
    with Wire(source.port) as wire:
        for kind in ("string", "list", "intset", "zset", "hash", "stream"):
            run(wire, dataset.key(kind, kind, 2))
        run(wire, [("FUNCTION", "LOAD",
                    "#!lua name=one\nredis.register_function('one', function() return 1 end)")])
    payloads = {command[1]: command[3] for command in split_commands(copy(source, target))
                if command[0] == b"RESTORE"}
    assert payloads == {name: source.client.dump(name) for name in source.client.keys()}
    assert target.client.execute_command("FCALL", "one", 0) == 1


@pytest.mark.parametrize("seed", seeds())
def test_an_older_receiver_gets_no_newer_type(start_redis, copy, seed):
    source, target = start_redis(), start_redis()
    Dataset(seed).fill(source, small=6, big=0)
    commands = split_commands(copy(source, target, version=9))
    payloads = [command[3] for command in commands if command[0] == b"RESTORE"]
    assert {payload[-10:-8] for payload in payloads} == {b"\x09\0"}
    assert max(payload[0] for payload in payloads) <= 15
    assert not any(b"ENTRIESADDED" in command or b"ENTRIESREAD" in command for command in commands)
    digests = [{key: held["digest"] for key, held in contents(server).items()}
               for server in (source, target)]
    assert_same_contents(*digests)


def test_values_that_pass_through_temporary_files_survive(start_redis, copy, tmp_path, monkeypatch):
    # With the sanitizer, holding any of them on the heap is an error.
    monkeypatch.setenv("ASAN_OPTIONS", os.environ["ASAN_OPTIONS"] + ":max_allocation_size_mb=2")
    source, target = start_redis(*RAISED_LIMITS), start_redis()
    noise = Dataset(1).random.randbytes
    huge = noise(1 << 20) + noise(5000) * 300
    with Wire(source.port) as wire:
        run(wire, [
            ("SET", huge, huge), ("HSET", "hash", huge, huge, "b", "c"), ("SADD", "set", huge, 1),
            ("ZADD", "zset", 1, huge, "-inf", "b"), ("XADD", "wide", "1-1", *["f", 7] * 70000),
            ("SADD", "intset", *range(2 ** 40, 2 ** 40 + 132000)),
            ("DEBUG", "QUICKLIST-PACKED-THRESHOLD", 1000), ("RPUSH", "list", "a", huge, "b"),
            ("CONFIG", "SET", "stream-node-max-entries", 100),
            ("EVAL", "for i = 1, 34000 do redis.call('XADD', KEYS[1], i, 'f', i) end", 1, "empty"),
            ("XGROUP", "CREATE", "empty", "group", 0),
            ("XREADGROUP", "GROUP", "group", "one", "COUNT", 30000, "STREAMS", "empty", ">"),
            ("XREADGROUP", "GROUP", "group", "another", "STREAMS", "empty", ">"),
            ("XTRIM", "empty", "MAXLEN", 0),
        ])
    copy(source, target)
    assert_same_contents(contents(source), contents(target))

    refused = read_snapshot(source, tmp_path / "missing")
    assert refused.returncode == 1
    assert b"cannot make a temporary file in" in refused.stderr
