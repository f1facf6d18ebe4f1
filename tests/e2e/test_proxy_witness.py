"""What a proxy says in its record of the servers."""
import pytest

from support.replicated import QUICK_SYNC, Replicated
from support.waiting import wait_for
from support.wire import Wire, encode

NEVER = {"down-after-ms": "3600000"}


@pytest.fixture
def pair(start_redis):
    master = start_redis(*QUICK_SYNC, "--busy-reply-threshold", 1)
    return [master, start_redis("--replicaof", master.host, master.port)]


def lookouts(server):
    return [row for row in server.client.client_list() if row["name"].startswith("keyway-lookout:")]


def wait_until_lost(proxy, *servers):
    expected = [server.address for server in servers]
    wait_for(lambda: proxy.record().get("lost", []) == expected, f"the loss of {expected}")


def wait_for_questions(server, count):
    def asked():
        return server.client.info("commandstats").get("cmdstat_info", {}).get("calls", 0)
    ours, before = iter(range(1, 1 << 30)), asked()
    wait_for(lambda: asked() - next(ours) >= before + count, "the lookout's questions")


def test_a_killed_server_is_lost_without_waiting_for_silence(processes, ports, pair, start_redis):
    (master, replica), alone = pair, start_redis()
    proxy = Replicated(processes, ports.take(), [pair, [alone]], settings=NEVER)
    wait_for(lambda: len(lookouts(master)) == len(lookouts(replica)) == 1, "the lookout")
    assert lookouts(alone) == []
    for server in (alone, replica, master):
        server.process.kill()
    wait_until_lost(proxy, master, replica)
    proxy.groups[0] = [replica, master]
    proxy.publish()
    wait_until_lost(proxy, replica, master)
    master.start()
    wait_until_lost(proxy, replica)
    proxy.groups[0] = [master]
    proxy.publish()
    wait_until_lost(proxy)
    wait_for(lambda: not lookouts(master), "the lookout to leave")


def test_a_frozen_server_is_lost_and_a_busy_one_is_not(processes, ports, pair):
    master, replica = pair
    proxy = Replicated(processes, ports.take(), [pair], settings={"down-after-ms": "1000"})
    with Wire(master.port) as script, Wire(master.port) as other:
        script.send(encode("EVAL", "while true do end", 0))
        wait_for(lambda: other.call("PING").startswith(b"-BUSY"), "the script")
        wait_for_questions(replica, 2)
        replica.process.freeze()
        wait_until_lost(proxy, replica)
        other.call("SCRIPT", "KILL")
    replica.process.thaw()
    wait_until_lost(proxy)
    assert f"lost sight of server {master.address}" not in proxy.process.log()


def test_a_proxy_blames_no_server_for_its_own_stall_or_a_closed_connection(processes, ports, pair):
    master, replica = pair
    proxy = Replicated(processes, ports.take(), [pair], settings={"down-after-ms": "2500"})
    [first] = wait_for(lambda: lookouts(master), "the lookout")
    master.client.client_kill_filter(_id=first["id"])
    wait_for(lambda: lookouts(master), "the lookout's return")
    master.process.freeze()
    wait_for_questions(replica, 2)
    proxy.process.freeze()
    wait_for(lambda: int(lookouts(replica)[0]["idle"]) >= 4, "more than down-after-ms")
    proxy.process.thaw()
    wait_for_questions(replica, 1)
    master.process.thaw()
    wait_for_questions(master, 2)
    assert "lost sight" not in proxy.process.log()


def test_a_roll_call_is_answered_before_the_workers_have_settled(processes, ports, pair):
    master, replica = pair
    proxy = Replicated(processes, ports.take(), [pair], "--server-timeout-ms", 60000,
                       settings=NEVER)
    with proxy.connect() as wire:
        master.client.client_pause(60000, all=False)
        wire.send(encode("SET", "key", 1))
        wait_for(lambda: master.client.info("clients")["blocked_clients"], "the write to arrive")
        proxy.groups[0] = [replica, master]
        proxy.fields["roll_call"] = proxy.epoch + 1
        proxy.publish(wait=False)
        wait_for(lambda: proxy.record().get("roll_call") == proxy.epoch, "the answer")
        master.client.client_unpause()
