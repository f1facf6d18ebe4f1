"""What clients do with plain commands. Each scenario takes a trial, and leaves its clients idle."""
import re

from differential import catalogue
from differential.call import Call, table
from differential.grammar import forms
from differential.journal import Mismatch
from differential.vocabulary import TAGS
from support.waiting import wait_for
from support.wire import decode

USUAL = catalogue.DATA + catalogue.SCRIPTING * 2 + catalogue.KEYLESS + catalogue.CONNECTION * 2
OCCASIONAL = (catalogue.SERVER + catalogue.SCRIPT_STORE + catalogue.REFUSED
              + catalogue.REFUSED_BY_PROXY)

SCAN_OPTIONS = forms("[MATCH <key-glob>] [COUNT (7 | 50 | 1000)] [TYPE <type>]")[0]
SCAN_STEP_LIMIT = 5000
# Each gives the same replies whichever of its two calls arrives first.
WAKINGS = forms("""
    (BLPOP | BRPOP) <same> 0 ; RPUSH <same> (<member>)+
    BLMPOP 0 1 <same> LEFT COUNT 2 ; LPUSH <same> (<member>)+
    BLMOVE <same> <list> LEFT RIGHT 0 ; RPUSH <same> (<member>)+
    (BZPOPMIN | BZPOPMAX) <same> 0 ; ZADD <same> (<score> <member>)+
    XREAD BLOCK 0 STREAMS <same> 0 ; XADD <same> <new-id> <field> <value>
""")


def one_at_a_time(trial):
    """Clients take turns, so each must see what the others have been told is done."""
    for _ in range(20):
        client = trial.client()
        for call in trial.generator.calls(USUAL):
            client.run([call])


def pipeline(trial):
    trial.client().run(trial.generator.many(trial.random.choice((3, 20, 60, 150)), USUAL))


def crowd(trial):
    """Every client has a pipeline in flight at once, on keys that the others leave alone."""
    claims, pipelines = {}, {client: [] for client in trial.clients}
    for _ in range(120):
        client, calls = trial.client(), trial.generator.calls(catalogue.DATA)
        keys = [key for call in calls for key in trial.policy.keys_of(call)]
        if all(claims.setdefault(key, client) is client for key in keys):
            pipelines[client] += calls
    for client, calls in pipelines.items():
        client.send(calls)
    for client in pipelines:
        client.receive()


def administration(trial):
    """Data commands in between show that the connection is still in step."""
    generator = trial.generator
    trial.client().run([call for _ in range(10) for kind in (OCCASIONAL, USUAL)
                        for call in generator.calls(kind)])
    if trial.random.random() < 0.7:
        trial.client().run(generator.loading())


def miscounting(trial):
    names = trial.random.sample(sorted(table()), 25)
    trial.client().run([call for name in names for call in trial.generator.miscounted(name)])


def flushing(trial):
    trial.compare_data()
    client = trial.client()
    name = trial.random.choice(("FLUSHDB", "FLUSHDB", "FLUSHALL"))
    client.run([*trial.generator.many(5, catalogue.DATA),
                Call(name, *trial.random.choice(([], ["SYNC"], ["ASYNC"]))),
                Call("DBSIZE"), Call("RANDOMKEY"), *trial.generator.many(10, USUAL)])
    trial.compare_data()
    trial.fill(0.9, trial.policy.databases)


def scanning(trial):
    client = trial.client()
    [options] = SCAN_OPTIONS.expand(trial.generator.words())
    entry = client.note(Call("SCAN", 0, *options))
    expected, got = (_scan(wire, options) for wire in client.wires)
    entry.reply = b"%d keys in all" % len(got)
    if expected != got:
        raise Mismatch(f"{entry.call} to its end; keys that only one side gave",
                       expected - got, got - expected, expected ^ got)

    entry = client.note(Call("RANDOMKEY"))
    entry.reply = client.proxy.call("RANDOMKEY")
    keys = decode(client.call("KEYS", "*"))
    if decode(entry.reply) not in (keys or [None]):
        raise Mismatch("RANDOMKEY", "one of the database's keys", entry.reply)


def _scan(wire, options):
    cursor, found = b"0", set()
    for _ in range(SCAN_STEP_LIMIT):
        reply = wire.call("SCAN", cursor, *options)
        if not re.match(rb"\*2\r\n\$\d+\r\n\d+\r\n\*", reply) or int(decode(reply)[0]) >= 2 ** 53:
            raise Mismatch(f"SCAN {cursor.decode()}", "a cursor below 2^53, and keys", reply)
        cursor, keys = decode(reply)
        found.update(keys)
        if cursor == b"0":
            return found
    raise Mismatch(f"SCAN's cursor after {SCAN_STEP_LIMIT} steps", b"0", cursor)


def waking(trial):
    """One client waits, with more calls behind the wait, for what another then writes."""
    waiter, writer = trial.two_clients()
    words = trial.generator.words(trial.random.choice(TAGS))
    key = words.key("scratch")
    wait, write = trial.random.choice(WAKINGS).expand(words)
    writer.call("DEL", key)
    waiter.send([Call(*wait), Call("TYPE", key), Call("PING")])
    writer.call("PING")
    writer.call(*write)
    waiter.receive()
    writer.call("DEL", key)


def unblocking(trial):
    waiter, other = trial.two_clients()
    ids, how = waiter.ids(), trial.random.choice(([], ["TIMEOUT"], ["ERROR"]))
    waiter.send([Call("BLPOP", "never-written", 0), Call("PING")])
    other.note(Call("CLIENT", "UNBLOCK", ids[1], *how))
    for wire, own in zip(other.wires, ids):
        wait_for(lambda: wire.call("CLIENT", "UNBLOCK", own, *how) == b":1\r\n", "an unblocking")
    waiter.receive()


def quitting(trial):
    with trial.connect() as client:
        client.run([*trial.generator.many(5, catalogue.DATA), Call("QUIT")])
        client.expect_closed()


def killing(trial):
    with trial.connect() as client:
        client.call("CLIENT", "SETNAME", "doomed")
        ids = client.ids()
        trial.client().call_with_id(ids, ["CLIENT", "LIST", "ID"])
        trial.client().call_with_id(ids, ["CLIENT", "KILL", "ID"])
        client.expect_closed()


def silence(trial):
    client, words = trial.client(), trial.generator.words()

    def writes():
        return [trial.random.choice((Call("INCR", words.key("counter")), Call("nosuch"),
                                     Call("MSET", words.key("string"), 1, words.key("string"), 2)))
                for _ in range(trial.random.randint(1, 3))]

    expected, got = client.exchange([Call("CLIENT", "REPLY", "SKIP"), *writes(),
                                     Call("CLIENT", "REPLY", "OFF"), *writes(),
                                     Call("CLIENT", "REPLY", "ON"), *writes()])
    if expected != got:
        raise Mismatch("the replies around CLIENT REPLY", expected, got, words.keys)
    # Nothing else says that writes without replies have reached every group.
    client.call("EXISTS", *words.keys, "never-written")


def monitoring(trial):
    client, words = trial.client(), trial.generator.words()
    with trial.connect() as monitor:
        monitor.call("MONITOR")
        client.call("SET", words.key("string"), words.draw("value"))
        expected, got = (re.sub(rb"^\+\d+\.\d{6} \[(\d+) [\d.:]+\]", rb"+TIME [\1 ADDRESS]",
                                wire.reply()) for wire in monitor.wires)
        if expected != got:
            raise Mismatch("MONITOR", expected, got)
