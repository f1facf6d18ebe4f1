"""Scenarios with MULTI and WATCH."""
from differential import catalogue
from differential.call import Call
from differential.grammar import forms
from differential.journal import Mismatch
from differential.policy import CROSS_SLOT
from differential.vocabulary import TAGS

QUEUED = catalogue.DATA + catalogue.SCRIPTING * 2 + catalogue.KEYLESS
MISTAKES = catalogue.REFUSED + forms("""
    !(MULTI | WATCH <key> | UNWATCH)
    !(MULTI | WATCH <key> | UNWATCH)
    !(nosuch | GET | CONFIG nosuch)
""")
INTERFERENCE = forms("""
    !(DEL <same> | PEXPIREAT <same> <date-ms> | PERSIST <same> | TYPE <same>)
""")


def transaction(trial):
    client, other = trial.two_clients()
    random, generator = trial.random, trial.generator
    tag = random.choice(TAGS if trial.policy.strict else TAGS + (None,) * 3)
    calls = []
    if random.random() < 0.5:
        words = generator.words(tag or random.choice(TAGS))
        calls += [Call("WATCH", *(words.draw("key") for _ in range(words.count)))
                  for _ in range(random.randint(1, 2))]
        calls += generator.many(random.randint(0, 2), catalogue.DATA)
        if random.random() < 0.6:
            client.run(calls)
            calls = []
            other.run([*(Call(*each) for each in random.choice(INTERFERENCE).expand(words)),
                       *generator.many(2, catalogue.DATA, tag=words.tag)])
        calls += [Call("UNWATCH")] * (random.random() < 0.1)

    body = _body(trial, client.database, tag)
    # The proxy loads what is given to EVAL when EXEC comes, whatever becomes of the transaction.
    calls += [Call("SCRIPT", "LOAD", call.arguments[1])
              for call in body if call.row and call.name in ("eval", "eval_ro")]
    calls += [Call("MULTI"), *body, Call(random.choice(["EXEC"] * 12 + ["DISCARD", "RESET"]))]
    # A SELECT that was queued may not have run.
    calls += [Call("SELECT", client.database)] * any(call.name == "select" for call in calls)
    calls += generator.many(2, catalogue.DATA, tag=tag)
    for batch in [calls] if random.random() < 0.7 else [[call] for call in calls]:
        client.run(batch)


def _body(trial, database, tag):
    """Mostly calls that can be queued, since a single one that cannot leaves nothing to compare."""
    random, policy = trial.random, trial.policy
    careless = random.random() < 0.25
    home = {policy.slot(database, f"{{{tag}}}")}
    body = []
    for _ in range(random.choice((0, 1, 3, 6, 12, 30))):
        if not policy.strict and random.random() < 0.02:
            database = trial.generator.words().draw("database")
            body.append(Call("SELECT", database))
        mistaken = careless and random.random() < 0.2
        calls = trial.generator.calls(MISTAKES if mistaken else QUEUED, tag=tag)
        refused = [policy.departure(call, database, queueing=True) for call in calls]
        strays = any(not refusal and not policy.slots(call, database) <= home
                     for call, refusal in zip(calls, refused))
        sound = not any(refused) and all(call.row for call in calls)
        if (sound or careless) and not (policy.strict and strays):
            body += calls
    return body


def watching_several_slots(trial):
    client, words = trial.client(), trial.generator.words()
    client.run([Call("WATCH", *(words.draw("key") for _ in range(words.count))),
                Call("WATCH", words.draw("key")), Call("UNWATCH")])


def transaction_over_slots(trial):
    """Under `strict` it is refused, while queueing or at EXEC, and nothing of it runs."""
    client = trial.client()
    keys = [trial.generator.words(tag).key("counter") for tag in trial.random.sample(TAGS, 2)]
    watch = [Call("WATCH", keys[0])] * (trial.random.random() < 0.3)
    body = trial.random.choice([[Call("INCR", key) for key in keys[len(watch):]],
                                [Call("MSET", keys[0], 1, keys[1], 2)]])
    client.run([Call("SELECT", trial.random.choice(trial.policy.sharded)), *watch])
    calls = [Call("MULTI"), *body, Call("EXEC")]
    if not trial.policy.strict:
        client.run(calls)
    elif trial.has_proxy:
        entries = [client.note(call, CROSS_SLOT) for call in calls]
        replies = client.proxy.pipeline([call.arguments for call in calls])
        for entry, reply in zip(entries, replies):
            entry.reply = reply
        usual = [reply for reply in replies if not CROSS_SLOT.fullmatch(reply)]
        if (usual == replies or replies[0] != b"+OK\r\n" or replies[-1][:1] != b"-"
                or not all(reply.startswith((b"+QUEUED", b"-EXECABORT")) for reply in usual[1:])):
            raise Mismatch("a transaction over two slots", CROSS_SLOT.pattern, replies, keys)
    client.run([Call("UNWATCH"), Call("MGET", *keys)])
