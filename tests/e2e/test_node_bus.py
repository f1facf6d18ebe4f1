"""What one node makes of each kind of bus message. Where it agrees, stock Redis is asked too."""
import struct

import pytest

from support import bus
from support.nodes import KINDS, Node
from support.ports import BUS_OFFSET
from support.servers import RedisServer
from support.waiting import wait_for
from support.wire import decode

both_kinds = pytest.mark.parametrize("kind", "ks")
# The actors answer no pings.
NEVER_MS = 600_000


@pytest.fixture
def actors():
    started = []
    yield started
    for actor in started:
        actor.close()


@pytest.fixture
def stage(processes, ports, actors):
    """Returns a node with slots 0 to 99 in epoch 1, and that many actors which it knows."""
    def start(kind="k", count=1, **settings):
        node = KINDS[kind](processes, ports, **{"cluster_node_timeout": NEVER_MS, **settings})
        node.do("CLUSTER", "SET-CONFIG-EPOCH", 1)
        node.do("CLUSTER", "ADDSLOTSRANGE", 0, 99)
        for letter in "abcd"[:count]:
            actors.append(bus.Actor(ports.take(), node, letter))
            actors[-1].join()
        return node, *actors
    return start


def claim(actor, slots, epoch):
    actor.slots, actor.config_epoch = slots, epoch
    actor.current_epoch = max(actor.current_epoch, epoch)
    actor.ping()


def follow(actor, master):
    actor.master, actor.slots, actor.config_epoch = master.id, master.slots, master.config_epoch
    actor.current_epoch = master.current_epoch
    actor.ping()


def gets_vote(candidate, epoch, options=0):
    candidate.current_epoch = epoch
    candidate.send(bus.AUTH_REQUEST, options=options)
    return bus.AUTH_ACK in [message.kind for message in candidate.heard()]


def bad_messages(actor):
    entry = bus.rumour("e" * 40, 1)
    return {
        "signature": actor.build(bus.PING, signature=b"RCmB"),
        "text": b"GET / HTTP/1.1\r\n",
        "short length": actor.build(bus.PING, length=2255),
        "huge length": actor.build(bus.PUBLISH, length=2 ** 32 - 1),
        "too few entries": actor.build(bus.PING, entry, count=2),
        "too many entries": actor.build(bus.PING, entry * 2, count=1),
        "sender": actor.build(bus.PING, sender=b"A B\n" * 10),
        "master": actor.build(bus.PING, master=b"short"),
        "unterminated address": actor.build(bus.PING, ip=b"1" * 46),
        "address with a line break": actor.build(bus.PING, ip=b"1.2.3.4\nvars"),
        "entry's address": actor.build(bus.PING, entry + bus.rumour("f" * 40, 2, ip=b"1" * 46), 2),
        "missing extension": actor.build(bus.PING, extensions=1),
        "empty extension": actor.build(bus.PING, bytes(8), extensions=1),
        "long extension": actor.build(bus.PING, struct.pack(">IHH", 16, 9, 0), extensions=1),
        "unterminated name": actor.build(bus.PING, bus.extension(0, b"hostname"), extensions=1),
        "name with a space": actor.build(bus.PING, bus.extension(0, b"a b\0"), extensions=1),
        "short FAIL": actor.build(bus.FAIL, b"b" * 39),
        "vote with a body": actor.build(bus.AUTH_REQUEST, b"x"),
        "short UPDATE": actor.build(bus.UPDATE, bytes(48)),
        "PUBLISH's lengths": actor.build(bus.PUBLISH, struct.pack(">II", 2 ** 32 - 1, 3) + b"ab"),
        "MODULE's length": actor.build(bus.MODULE, struct.pack(">QIB", 1, 9, 0)),
    }


def test_a_bad_message_closes_its_link_and_changes_nothing(stage):
    node, actor = stage()
    before = node.table()
    actor.slots, actor.config_epoch, actor.current_epoch = range(200), 7, 7
    for name, message in bad_messages(actor).items():
        actor.connect()
        actor.outbound.sendall(message)
        assert bus.receive(actor.outbound) is None, name
        assert node.table() == before, name
        assert node.cluster_info()["cluster_current_epoch"] == "1", name
    assert node.process.log().count("for a bad message") >= 1


@both_kinds
def test_what_is_not_understood_is_skipped(stage, kind):
    node, actor = stage(kind)
    actor.send(bus.MODULE, struct.pack(">QIB", 1, 3, 0) + b"abc")
    actor.send(77, b"anything")
    actor.send(bus.PING, version=2)
    names = bus.extension(9, b"new") + bus.extension(0, b"one.example\0")
    for byte in actor.build(bus.PING, names, extensions=2):
        actor.outbound.sendall(bytes([byte]))
    assert bus.receive(actor.outbound).kind == bus.PONG
    assert node.table()[actor.id].address.endswith(",one.example")
    assert node.cluster_info()["cluster_stats_messages_module_received"] == "1"
    actor.ping()
    assert "," not in node.table()[actor.id].address


@both_kinds
def test_a_stranger_is_answered_and_not_believed(stage, ports, actors, kind):
    (node,) = stage(kind, count=0)
    actors.append(stranger := bus.Actor(ports.take(), node))
    stranger.slots, stranger.config_epoch, stranger.current_epoch = range(200), 7, 7
    stranger.ping(bus.rumour("e" * 40, ports.take()), count=1)
    assert [row.slots for row in node.table().values()] == [["0-99"]]


@both_kinds
def test_gossip_brings_a_node_unless_it_has_just_been_forgotten(stage, ports, kind):
    node, actor = stage(kind)
    entry = bus.rumour("e" * 40, ports.take())
    actor.ping(entry, count=1)
    assert "e" * 40 in node.table()
    node.do("CLUSTER", "FORGET", "e" * 40)
    actor.ping(entry, count=1)
    assert "e" * 40 not in node.table()


def test_a_node_that_another_has_forgotten_is_dropped(stage):
    node, actor, other = stage(count=2)
    actor.ping(bus.extension(2, other.id.encode() + struct.pack(">Q", 60)), extensions=1)
    actor.ping(bus.rumour(other.id, other.port), count=1)
    assert other.id not in node.table()


@both_kinds
def test_the_higher_epoch_owns_a_slot_and_the_loser_is_told(stage, kind):
    node, winner, loser = stage(kind, count=2)
    claim(winner, range(90, 200), 5)
    claim(loser, range(150, 300), 3)
    table = node.table()
    assert [table[name].slots for name in (node.id, winner.id, loser.id)] == [
        ["0-89"], ["90-199"], ["200-299"]]
    update = loser.heard()[0]
    assert update.kind == bus.UPDATE
    assert update.body == struct.pack(">Q", 5) + winner.id.encode() + bus.bitmap(range(90, 200))

    loser.send(bus.UPDATE, struct.pack(">Q", 9) + winner.id.encode() + bus.bitmap(range(200)))
    loser.ping()
    assert node.myself().master == winner.id


@both_kinds
def test_of_two_masters_in_one_epoch_the_smaller_id_moves_on(stage, ports, actors, kind):
    (node,) = stage(kind, count=0)
    for letter, epoch in (("0", 1), ("z", 2)):
        actors.append(actor := bus.Actor(ports.take(), node, letter))
        actor.join()
        claim(actor, (), 1)
        assert node.myself().epoch == epoch


@both_kinds
def test_a_vote_needs_a_failed_master_a_new_epoch_and_current_slots(stage, kind):
    node, master, first, second = stage(kind, count=3)
    claim(master, range(100, 200), 2)
    follow(first, master)
    follow(second, master)
    assert not gets_vote(first, 3)
    first.send(bus.FAIL, master.id.encode())
    first.config_epoch = 1
    assert not gets_vote(first, 4)
    first.config_epoch = 2
    assert not gets_vote(first, 3)

    assert gets_vote(first, 5)
    assert "lastVoteEpoch 5" in (node.directory / "nodes.conf").read_text()
    assert not gets_vote(second, 5)
    assert not gets_vote(second, 6)


def test_a_vote_outlasts_a_crash(stage):
    node, master, first, second = stage(count=3)
    claim(master, range(100, 200), 2)
    follow(first, master)
    follow(second, master)
    assert gets_vote(first, 3, bus.FORCE_ACK)
    node.kill()
    node.start()
    second.connect()
    second.accept()
    assert not gets_vote(second, 3, bus.FORCE_ACK)
    assert gets_vote(second, 4, bus.FORCE_ACK)


@both_kinds
def test_a_report_counts_until_it_is_withdrawn_and_only_from_a_master(stage, kind):
    node, master, replica, suspect = stage(kind, count=3)
    follow(replica, master)

    def reports_after(actor, flags):
        actor.ping(bus.rumour(suspect.id, suspect.port, flags), count=1)
        return node.do("CLUSTER", "COUNT-FAILURE-REPORTS", suspect.id)
    assert reports_after(replica, bus.MASTER | bus.PFAIL) == 0
    assert reports_after(master, bus.MASTER | bus.PFAIL) == 1
    assert reports_after(master, bus.MASTER | bus.PFAIL) == 1
    assert reports_after(master, bus.MASTER) == 0


def test_a_report_expires(stage):
    node, master, suspect = stage(count=2)
    master.ping(bus.rumour(suspect.id, suspect.port, bus.MASTER | bus.PFAIL), count=1)
    assert node.do("CLUSTER", "COUNT-FAILURE-REPORTS", suspect.id) == 1
    node.do("CONFIG", "SET", "cluster-node-timeout", 100)
    wait_for(lambda: node.do("CLUSTER", "COUNT-FAILURE-REPORTS", suspect.id) == 0, "it to expire")


@both_kinds
def test_a_node_that_moves_is_followed_and_one_that_is_replaced_has_no_address(stage, ports, kind):
    node, actor = stage(kind)
    former, actor.port = actor.port, ports.take()
    actor.ping()
    assert node.table()[actor.id].address == f"127.0.0.1:{actor.port}@{actor.port + BUS_OFFSET}"

    actor.port = former
    actor.ping()
    name, actor.id = actor.id, "b" * 40
    actor.accept()
    wait_for(lambda: "noaddr" in node.table()[name].flags, "the address to be dropped")


@both_kinds
def test_a_handshake_ends_with_its_timeout_or_with_a_known_node(stage, ports, kind):
    (node,) = stage(kind, count=0, cluster_node_timeout=1000)
    nobody = ports.take()
    for _ in range(2):
        node.do("CLUSTER", "MEET", "127.0.0.1", nobody)
    assert sum("handshake" in row.flags for row in node.table().values()) == 1
    node.meet(node)
    wait_for(lambda: len(node.table()) == 1, "both handshakes to end")


def test_a_node_on_every_address_learns_its_own_when_it_is_met(processes, ports, network):
    hosts = [network.add_host() for _ in range(2)]
    first, second = (Node(host, ports, host.address, bind="0.0.0.0") for host in hosts)
    assert first.myself().address.startswith(":")
    second.meet(first)
    for node in (first, second):
        wait_for(lambda: node.myself().address.startswith(node.address), "it to learn its address")


def test_a_link_that_is_not_read_is_closed_at_its_limit(stage):
    node, _ = stage(cluster_link_sendbuf_limit="64kb")
    with node.wire() as wire:
        def has_overflowed():
            assert decode(wire.call("PUBLISH", "channel", b"x" * 2 ** 20)) == 0
            return node.cluster_info()["total_cluster_links_buffer_limit_exceeded"] != "0"
        wait_for(has_overflowed, "the link to be closed")


def test_a_resignation_holds_while_it_is_repeated_and_wins_no_second_vote(processes, ports, actors):
    node = Node(processes, ports, cluster_node_timeout=NEVER_MS)
    source = RedisServer(processes, ports.take(), "--repl-diskless-sync-delay", 0)
    actors += [bus.Actor(source.port, node, "a"), bus.Actor(ports.take(), node, "b")]
    master, voter = actors
    for epoch, actor in enumerate(actors, 1):
        actor.join()
        claim(actor, [epoch], epoch)
    node.do("CLUSTER", "REPLICATE", master.id)
    wait_for(lambda: len(node.do("CLUSTER", "SLOTS")[0]) == 4, "the replica to sync")

    def resign_until_asked():
        master.ping()
        return [each for each in voter.heard() if each.kind == bus.AUTH_REQUEST]

    def vote(request):
        for actor in actors:
            actor.current_epoch = request.current_epoch
            actor.send(bus.AUTH_ACK)
            actor.ping()

    master.flags = bus.FAILED
    [request] = wait_for(resign_until_asked, "a request for votes")
    node.process.wait_for_log("is called off")
    vote(request)
    assert not node.is_master()
    vote(wait_for(resign_until_asked, "another request")[-1])
    assert node.is_master()

    # Its group has voted in the epoch that it won.
    actors.append(candidate := bus.Actor(ports.take(), node, "c"))
    candidate.join()
    follow(candidate, voter)
    won = node.myself().epoch
    assert not gets_vote(candidate, won, bus.FORCE_ACK)
    assert gets_vote(candidate, won + 1, bus.FORCE_ACK)


def test_a_slot_is_imported_from_the_successor_of_its_source(stage):
    node, source, successor = stage(count=2)
    claim(source, range(100, 200), 2)
    follow(successor, source)
    node.do("CLUSTER", "SETSLOT", 100, "IMPORTING", source.id)
    successor.master = ""
    claim(successor, range(100, 200), 3)
    assert node.table()[successor.id].slots == ["100-199"]
    assert node.myself().slots == ["0-99", f"[100-<-{successor.id}]"]
