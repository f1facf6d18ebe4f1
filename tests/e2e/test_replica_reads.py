"""read-from replica and any.

The replicas are writable here, so that each server can hold its own port under the same keys.
"""
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.mover import Mover
from support.proxy import CLUSTER_ID, MARKER_USER, SLOT_COUNT, Proxy
from support.replicated import QUICK_SYNC, Replicated, wait_for_link
from support.waiting import wait_for
from support.wire import Wire, decode, encode, slot_of

SIGNS = [f"sign:{number}" for number in range(24)]
DISKLESS = ("--repl-diskless-sync", "yes", "--repl-diskless-sync-delay", 0,
            "--repl-diskless-load", "swapdb")
PATIENT = {"read-from": "replica", "max-replica-lag-ms": "600000"}


@pytest.fixture
def start_group(start_redis):
    def start(replica_count, *options, chained=False):
        servers = [start_redis(*QUICK_SYNC, *options)]
        for _ in range(replica_count):
            source = servers[-1 if chained else 0]
            servers.append(start_redis(*QUICK_SYNC, *options, "--replica-read-only", "no",
                                       "--replicaof", source.host, source.port))
            wait_for_link(servers[-1])
        servers[0].client.mset(dict.fromkeys(SIGNS, servers[0].port))
        for replica in servers[1:]:
            wait_for(lambda: replica.client.exists(SIGNS[-1]), "the signs")
            replica.client.mset(dict.fromkeys(SIGNS, replica.port))
        return servers
    return start


@pytest.fixture
def start_proxy(processes, ports):
    def start(*groups, settings=PATIENT):
        return Replicated(processes, ports.take(), list(groups), "--server-timeout-ms", 60000,
                          settings=settings)
    return start


def answerers(wire):
    return {int(decode(reply)) for reply in wire.pipeline([("GET", key) for key in SIGNS])}


def ports_of(*servers):
    return {server.port for server in servers}


def wait_until_read_at(wire, *servers):
    wait_for(lambda: answerers(wire) == ports_of(*servers), f"reads at {ports_of(*servers)}")


def stall_replication(replica):
    replica.client.client_pause(600000, all=False)


def wait_for_rounds(server, count=3):
    """Of the lookout's questions."""
    def asked():
        return server.client.info("commandstats")["cmdstat_info"]["calls"]
    server.client.info()
    ours, before = itertools.count(1), asked()
    wait_for(lambda: asked() - next(ours) >= before + count, "the lookout's questions")


def wait_for_unread_input(server):
    """Until a frozen server has been sent more than the lookout's questions."""
    def longest():
        rows = [line.split() for line in open("/proc/net/tcp")][1:]
        return max(int(row[4].split(":")[1], 16) for row in rows
                   if row[1].endswith(f":{server.port:04X}"))
    wait_for(lambda: longest() > 90, "reads to arrive")


def counts(wire):
    fields = dict(line.split(":") for line in decode(wire.call("INFO", "keyway")).decode().split()
                  if ":" in line)
    return int(fields["keyway_replica_reads"]), int(fields["keyway_replica_retries"])


def test_reads_are_spread_as_the_setting_says(start_group, start_proxy):
    group = master, *replicas = start_group(2, *DISKLESS, chained=True)
    proxy = start_proxy(group, settings={})
    with proxy.connect() as wire:
        wait_for_rounds(master, 2)
        assert answerers(wire) == ports_of(master)
        proxy.settings["read-from"] = "replica"
        proxy.publish()
        wait_until_read_at(wire, *replicas)
        assert counts(wire)[0] >= len(SIGNS)
        proxy.settings["read-from"] = "any"
        proxy.publish()
        wait_until_read_at(wire, *group)
        proxy.settings["read-from"] = "master"
        proxy.publish()
        assert answerers(wire) == ports_of(master)
        wait_for(lambda: not any(row["name"].startswith("keyway-proxy:") for replica in replicas
                                 for row in replica.client.client_list()), "the replicas' release")


def test_split_reads_and_every_dialect_use_replicas(start_group, start_proxy):
    groups = [start_group(1), start_group(1)]
    proxy = start_proxy(*groups)
    expected = [b"%d" % groups[proxy.group_of(key)][1].port for key in SIGNS]
    streams = [proxy.key_on(0, "stream"), proxy.key_on(1, "stream")]
    for (_, replica), stream in zip(groups, streams):
        replica.client.xadd(stream, {"on": "replica"})
        with replica.client.client() as direct:
            direct.execute_command("SELECT", 3)
            direct.hset("hash", "on", "replica")
            direct.execute_command("SELECT", 0)
    with proxy.connect() as wire:
        wait_for(lambda: decode(wire.call("MGET", *SIGNS)) == expected, "MGET at the replicas")
        assert [name.decode() for name, _ in decode(wire.call("XREAD", "STREAMS", *streams, 0, 0))
                ] == streams
        assert wire.call("LLEN", SIGNS[0]).startswith(b"-WRONGTYPE")
        wire.pipeline([("HELLO", 3), ("SELECT", 3)])
        wait_for(lambda: decode(wire.call("HGETALL", "hash")) == {b"on": b"replica"}, "HGETALL")


def test_some_reads_stay_on_the_master(start_group, start_proxy):
    group = master, replica = start_group(1)
    proxy = start_proxy(group)
    sign, at_master = SIGNS[0], b"%d" % master.port
    replica.client.sadd("set", "on replica")
    replica.client.xadd("stream", {"on": "replica"})
    cases = [([("MULTI",), ("GET", sign), ("EXEC",)], [at_master]),
             ([("WATCH", "other"), ("GET", sign)], at_master),
             ([("CLIENT", "TRACKING", "ON"), ("GET", sign)], at_master),
             ([("EVAL_RO", "return redis.call('GET', KEYS[1])", 1, sign)], at_master),
             ([("XREAD", "BLOCK", 1, "STREAMS", "stream", 0)], None),
             ([("SCAN", 0, "MATCH", "set", "COUNT", 1000)], [b"0", []]),
             ([("SSCAN", "set", 0)], [b"0", []]),
             ([("SORT_RO", "set", "ALPHA")], []),
             ([("SUNION", "set", "other")], []),
             ([("TOUCH", "set")], 0)]
    for commands, expected in cases:
        with proxy.connect() as wire:
            wait_until_read_at(wire, replica)
            assert decode(wire.pipeline(commands)[-1]) == expected, commands


def test_a_read_sees_its_connections_writes(start_group, start_proxy):
    group = master, replica = start_group(1)
    proxy = start_proxy(group)
    master.client.rpush("list", "a", "b")
    wait_for(lambda: replica.client.exists("list"), "the list")
    stall_replication(replica)
    cases = [([("SET", "a", 1)], ("GET", "a"), b"1"),
             ([("MSET", "b", 1, "c", 2)], ("MGET", "none", "c"), [None, b"2"]),
             ([("RENAME", "b", "d")], ("GET", "d"), b"1"),
             ([("EVAL", "redis.call('SET', 'e', 1)", 0)], ("GET", "e"), b"1"),
             ([("MULTI",), ("SET", "f", 1), ("EXEC",)], ("GET", "f"), b"1"),
             ([("BLPOP", "list", 0)], ("LLEN", "list"), 1),
             ([("FLUSHALL",)], ("EXISTS", "list"), 0)]
    for writes, read, expected in cases:
        with proxy.connect() as wire, proxy.connect() as other:
            wait_until_read_at(other, replica)
            assert decode(wire.pipeline([*writes, read])[-1]) == expected, writes
            assert decode(wire.call(*read)) == expected, writes
            assert decode(other.call(*read)) != expected, "the replica is not behind"
    with proxy.connect() as wire:
        wire.call("SET", "g", 1)
        assert int(decode(wire.call("GET", SIGNS[0]))) == replica.port, "other keys need not wait"
        for _ in range(3):
            assert decode(wire.call("GET", "g")) == b"1"
            wait_for_rounds(master)
        replica.client.client_unpause()
        before = counts(wire)[0]
        wait_for(lambda: decode(wire.call("GET", "g")) == b"1" and counts(wire)[0] > before,
                 "the replica to be read again")


def test_a_write_that_is_open_when_the_setting_changes_is_seen(start_group, start_proxy):
    group = master, replica = start_group(1)
    proxy = start_proxy(group, settings={"max-replica-lag-ms": "600000"})
    with proxy.connect() as wire, proxy.connect() as other:
        wire.send(encode("BLMOVE", "{a}from", "{a}to", "LEFT", "LEFT", 0))
        wait_for(lambda: master.client.info("clients")["blocked_clients"], "the wait")
        proxy.settings["read-from"] = "replica"
        proxy.publish()
        wait_until_read_at(other, replica)
        stall_replication(replica)
        master.client.rpush("{a}from", "item")
        assert decode(wire.reply()) == b"item"
        assert decode(wire.call("LLEN", "{a}to")) == 1


@pytest.mark.parametrize("write", [("SET", SIGNS[0], "new"), ("FLUSHALL",)], ids=["key", "all"])
def test_a_write_does_not_overtake_a_read_whose_replica_dies(start_group, start_proxy, write):
    group = master, replica = start_group(1)
    proxy = start_proxy(group)
    with proxy.connect() as wire:
        wait_until_read_at(wire, replica)
        replica.process.freeze()
        wire.send(encode("GET", SIGNS[0]) + encode("MGET", *SIGNS) + encode(*write))
        wait_for_unread_input(replica)
        wait_for_rounds(master, 1)
        replica.process.kill()
        at_master = b"%d" % master.port
        assert [decode(wire.reply()) for _ in range(3)] == [at_master, [at_master] * 24, b"OK"]
        assert counts(wire)[1] == 2


def test_a_replica_that_lags_or_freezes_is_left_until_it_has_caught_up(start_group, start_proxy):
    group = master, replica = start_group(1)
    proxy = start_proxy(group, settings={"read-from": "replica", "max-replica-lag-ms": "400"})
    with proxy.connect() as wire:
        wait_until_read_at(wire, replica)
        stall_replication(replica)
        master.client.set("key", 1)
        wait_until_read_at(wire, master)
        replica.client.client_unpause()
        wait_until_read_at(wire, replica)
        replica.process.freeze()
        assert answerers(wire) == ports_of(master)
        replica.process.thaw()
        wait_until_read_at(wire, replica)


def test_a_replica_that_loads_or_has_lost_its_link_gives_no_error(start_group, start_proxy, ports):
    group = master, replica = start_group(1, "--loading-process-events-interval-bytes", 1024)
    proxy = start_proxy(group)
    with proxy.connect() as wire:
        wait_until_read_at(wire, replica)
        replica.client.execute_command("DEBUG", "POPULATE", 2000, "filler", 2000)
        replica.client.execute_command("CONFIG", "SET", "key-load-delay", 10000,
                                       "rdbcompression", "no")
        with Wire(replica.port) as direct:
            direct.send(encode("DEBUG", "RELOAD"))
            wait_for(lambda: answerers(wire) and counts(wire)[1], "a read that meets -LOADING")
            replica.client.config_set("key-load-delay", 0)
            assert direct.reply() == b"+OK\r\n"
        wait_until_read_at(wire, replica)
        replica.client.config_set("replica-serve-stale-data", "no")
        replica.client.replicaof("127.0.0.1", ports.take())
        assert answerers(wire) == ports_of(master)


def test_a_server_that_does_not_follow_the_master_is_never_read(start_group, start_proxy,
                                                                start_redis, ports):
    group = master, replica = start_group(1)
    waiting = start_redis("--replicaof", "127.0.0.1", ports.take())
    stranger, strangers_replica = start_group(1)
    stranger.client.set("ahead", "x" * 10000)
    proxy = start_proxy([*group, waiting, stranger, strangers_replica])
    with proxy.connect() as wire:
        wait_until_read_at(wire, replica)
        for _ in range(2):
            wait_for_rounds(master)
            assert answerers(wire) == ports_of(replica)


def test_replicas_rest_during_a_failover_and_follow_the_new_master(start_group, start_proxy):
    group = master, heir, other = start_group(2)
    proxy = start_proxy(group)
    with proxy.connect() as wire:
        wait_until_read_at(wire, heir, other)
        proxy.extras[0]["failover"] = {"step": "electing", "since": proxy.epoch + 1}
        proxy.publish()
        wire.send(b"".join(encode("GET", key) for key in SIGNS))
        wait_for_rounds(heir, 1)
        heir.client.replicaof("NO", "ONE")
        proxy.extras[0]["promoted_run"] = heir.client.info("server")["run_id"]
        del proxy.extras[0]["failover"]
        proxy.groups[0] = [heir, master, other]
        proxy.publish()
        assert {int(decode(wire.reply())) for _ in SIGNS} == ports_of(heir)
        assert counts(wire)[1] == 0
        wait_for_rounds(heir)
        assert answerers(wire) == ports_of(heir)
        other.client.replicaof(heir.host, heir.port)
        wait_for_link(other)
        other.client.mset(dict.fromkeys(SIGNS, other.port))
        wait_until_read_at(wire, other)


class Move:
    """Of one key's slot, from the first of two groups to the second."""

    def __init__(self, proxy):
        self.proxy = proxy
        self.key = next(key for key in SIGNS if proxy.group_of(key) == 0)
        self.slot = slot_of(self.key)

    def step(self, step, **fields):
        self.proxy.fields.update(last_move=1, moves=[
            {"id": 1, "from": 1, "to": 2, "slots": [[self.slot] * 2], "step": step,
             "since": self.proxy.epoch + 1, **fields}])
        self.proxy.publish()

    def finish(self):
        half = SLOT_COUNT // 2
        self.proxy.extras[0]["slots"] = [[0, self.slot - 1], [self.slot + 1, half - 1]]
        self.proxy.extras[1]["slots"] = [[self.slot] * 2, [half, SLOT_COUNT - 1]]
        self.proxy.fields["moves"] = []
        self.proxy.publish()


def test_a_moving_slot_is_read_at_masters_until_the_targets_replica_has_it(start_group,
                                                                           start_proxy):
    (source, source_replica), (target, target_replica) = groups = start_group(1), start_group(1)
    proxy = start_proxy(*groups)
    move = Move(proxy)
    with proxy.connect() as wire:
        wait_until_read_at(wire, source_replica, target_replica)
        source_replica.process.freeze()
        wire.send(encode("MGET", *[move.key] * 20))
        wait_for_unread_input(source_replica)
        move.step("holding")
        assert source.client.info("commandstats")["cmdstat_mget"]["calls"] == 1
        assert decode(wire.reply()) == [b"%d" % source.port] * 20
        source_replica.process.thaw()
        move.step("copying")
        wait_until_read_at(wire, source, source_replica, target_replica)
        assert int(decode(wire.call("GET", move.key))) == source.port

        stall_replication(target_replica)
        target.client.set(move.key, "moved")
        move.finish()
        for _ in range(2):
            assert decode(wire.call("GET", move.key)) == b"moved"
            wait_for_rounds(target)
        target_replica.client.client_unpause()
        wait_for(lambda: target_replica.client.get(move.key) == b"moved", "the key")
        target_replica.client.set(move.key, "on replica")
        wait_for(lambda: decode(wire.call("GET", move.key)) == b"on replica", "the replica's turn")


def test_a_fenced_proxy_takes_no_answer_from_the_sources_replica(start_group, start_proxy):
    (source, source_replica), (target, target_replica) = groups = start_group(1), start_group(1)
    proxy = start_proxy(*groups)
    move = Move(proxy)
    with proxy.connect() as early, proxy.connect() as late:
        wait_until_read_at(early, source_replica, target_replica)
        source_replica.process.freeze()
        early.send(encode("MGET", *[move.key] * 20))
        wait_for_unread_input(source_replica)
        proxy.process.freeze()
        source.client.execute_command("ACL", "SETUSER", MARKER_USER,
                                      f"~{CLUSTER_ID}:{proxy.epoch + 1}")
        for row in source.client.client_list():
            if row["name"].startswith("keyway-proxy:"):
                source.client.client_kill_filter(_id=row["id"])
        source_replica.process.thaw()
        source.client.delete(move.key)
        wait_for(lambda: not source_replica.client.exists(move.key), "the cleaning")
        late.send(encode("GET", move.key))
        proxy.process.thaw()
        wait_for_rounds(source)
        move.finish()
        assert decode(early.reply()) == [b"%d" % target.port] * 20
        assert decode(late.reply()) == b"%d" % target.port


def test_own_writes_and_old_keys_are_seen_through_real_moves_and_a_failover(processes, ports,
                                                                            start_redis):
    groups = [[start_redis(*QUICK_SYNC) for _ in range(size)] for size in (2, 3)]
    mover = Mover(processes, ports.take(), groups, ["--initial-setting", "read-from replica"])
    proxy = Proxy(processes, ports.take(), processes.directory / "store", "--server-timeout-ms",
                  60000)
    wait_for(lambda: mover.dashboard.status()["proxies"], "the proxy")
    stop, writing, is_writing = threading.Event(), threading.Lock(), True

    def work(wire):
        for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count(1)):
            key = f"count:{number % 7}"
            assert decode(wire.call("MGET", *SIGNS)) == [b"old"] * len(SIGNS)
            assert decode(wire.call("GET", SIGNS[number % len(SIGNS)])) == b"old"
            with writing:
                if is_writing:
                    before, count, after = map(
                        decode, wire.pipeline([("GET", key), ("INCR", key), ("GET", key)]))
                    assert int(before or 0) + 1 == count == int(after)

    def wait_for_replica_reads():
        goal = counts(control)[0] + 50
        wait_for(lambda: worker.done() or counts(control)[0] >= goal, "reads at replicas")

    with Wire(proxy.port) as control, Wire(proxy.port) as wire, ThreadPoolExecutor() as pool:
        control.call("MSET", *[word for key in SIGNS for word in (key, "old")])
        wait_for(lambda: groups[0][1].client.exists(*SIGNS) == len(SIGNS), "the keys")
        worker = pool.submit(work, wire)
        try:
            for slots, group in [([0, 9999], 2), ([3000, 7999], 1), ([0, 16383], 2)]:
                wait_for_replica_reads()
                mover.move([slots], group)
            wait_for_replica_reads()
            with writing:
                is_writing = False
            groups[1][0].process.kill()
            wait_for(lambda: mover.dashboard.stored()["groups"][1]["servers"][0]["redis"]
                     != groups[1][0].address, "the failover")
            wait_for_replica_reads()
        finally:
            stop.set()
        worker.result()
