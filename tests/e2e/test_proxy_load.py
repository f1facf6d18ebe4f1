"""The proxy under steady load from many clients. Calls are counted; nothing is timed."""
import os
import struct
import subprocess

import pytest

from support.programs import RELEASE_BUILD, preload


def benchmark(shards, requests, *arguments):
    subprocess.run(["redis-benchmark", "-p", str(shards.port), "-c", "50", "-n", str(requests),
                    *arguments], check=True, capture_output=True)


@pytest.mark.parametrize("flags", [[], ["--io-uring", "no"], ["--max-batch-delay-us", "0"]],
                         ids=["default", "plain", "unpaced"])
def test_every_request_of_many_clients_runs_once(start_shards, servers, flags):
    shards = start_shards(servers, *flags)
    benchmark(shards, 20000, "-r", "100", "INCR", "key:__rand_int__")
    assert sum(int(value) for server in servers
               for value in server.client.mget(server.client.keys())) == 20000


@pytest.mark.parametrize("load", [
    ["-t", "set"], ["-t", "set,get", "-P", "16"], ["-t", "set,get", "-d", "16384"],
    ["-P", "4", "MGET", *["key:__rand_int__"] * 4],
], ids=["unpipelined", "pipelined", "large", "split"])
def test_a_request_costs_no_allocation_and_no_epoll_ctl(start_shards, servers, tmp_path, load):
    counts = tmp_path / "counts"
    counts.write_bytes(bytes(16))
    shards = start_shards(servers, build=RELEASE_BUILD, env={
        **os.environ, "LD_PRELOAD": preload("count_calls"), "COUNT_CALLS_FILE": str(counts)})
    benchmark(shards, 10000, "-r", "1000", *load)
    before = struct.unpack("QQ", counts.read_bytes())
    benchmark(shards, 40000, "-r", "1000", *load)
    # Accepting and closing the clients takes a few of each.
    for count, earlier in zip(struct.unpack("QQ", counts.read_bytes()), before):
        assert 50 <= count - earlier < 40000 // 10
