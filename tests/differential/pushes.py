"""Scenarios in which a client is sent what it did not just ask for: messages and invalidations.

The proxy may deliver these later than Redis would, so they are compared apart from the replies,
once a PING has been answered.
"""
from collections import defaultdict

from differential import catalogue
from differential.call import Call
from differential.grammar import forms
from differential.journal import Mismatch
from differential.replies import parse
from differential.vocabulary import TAGS
from support.wire import decode

MESSAGES = (b"message", b"pmessage", b"smessage")
SUBSCRIBER = forms("""
    !SUBSCRIBE (<channel>)+
    !SUBSCRIBE (<channel>)+
    !PSUBSCRIBE (<channel-glob>)+
    !SSUBSCRIBE (<channel>)+
    !UNSUBSCRIBE [(<channel>)+]
    !SUNSUBSCRIBE [(<channel>)+]
    !PUNSUBSCRIBE [(<channel-glob>)+]
    !(PING [<value>] | GET <string> | PUBLISH <channel> <value> | nosuch | SUBSCRIBE)
""")
PUBLISHER = forms("""
    (PUBLISH | PUBLISH | SPUBLISH) <channel> <value>
    (PUBLISH | PUBLISH | SPUBLISH) <channel> <seconds>
    PUBSUB ((CHANNELS | SHARDCHANNELS) [<channel-glob>] | NUMPAT
        | (NUMSUB | SHARDNUMSUB) [(<channel>)+])
""")
PUBLISHING_SCRIPT = "redis.call('publish', ARGV[1], 1) redis.call('publish', ARGV[1], 2)"
TRACKING = forms("[BCAST [PREFIX s] [PREFIX {a}] | OPTIN | OPTOUT] [NOLOOP]")[0]


def _sort_out(replies):
    """Replies in order, and messages in order for each subscription and channel."""
    answers, messages = [], defaultdict(list)
    for value in map(parse, replies):
        if value.items() and value.body[0].body in MESSAGES:
            messages[(value.kind, *value.body[:-1])].append(value.body[-1])
        else:
            answers.append(value)
    return answers, dict(messages)


def _channels_in_any_order(answers):
    """Leaving every channel at once goes by a hash table's order; the counts still fall."""
    *left, pong = answers
    return ([value.with_items(value.items()[::2]) for value in left],
            sorted(value.items()[1:2] or [value] for value in left), pong)


def listen(subscriber, calls=()):
    expected, got = subscriber.exchange(calls)
    if any(call.name == "publish" for call in calls):
        # Only a PING that is sent after PUBLISH's reply must wait for the message.
        expected, got = (first + more for first, more in zip((expected, got),
                                                             subscriber.exchange([])))
    sides = [_sort_out(expected), _sort_out(got)]
    if any(call.name.endswith("unsubscribe") and len(call.arguments) == 1 for call in calls):
        sides = [(_channels_in_any_order(answers), messages) for answers, messages in sides]
    if sides[0] != sides[1]:
        raise Mismatch(f"{subscriber.name}: replies and messages", expected, got)


def _leave(trial, subscriber):
    if trial.random.random() < 0.5:
        subscriber.call("RESET")
    else:
        for name in ("UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE"):
            listen(subscriber, [Call(name)])


def publishing(trial):
    random, generator = trial.random, trial.generator
    publisher, *subscribers = random.sample(trial.clients, 4)
    trial.drain_bus()
    for form in random.sample(SUBSCRIBER * 2, 2 * len(SUBSCRIBER)):
        listen(random.choice(subscribers), generator.calls([form]))
        for subscriber in subscribers:
            listen(subscriber)
        if random.random() < 0.2:
            words = generator.words()
            publisher.call("EVAL", PUBLISHING_SCRIPT, 1, words.draw("key"), words.draw("channel"))
        else:
            publisher.run(generator.many(random.randint(1, 8), PUBLISHER))
        for subscriber in subscribers:
            listen(subscriber)
        trial.drain_bus()
    for subscriber in subscribers:
        _leave(trial, subscriber)


def keyspace_events(trial):
    """Only for calls within one slot: across slots the proxy gets there by other commands."""
    writer, subscriber = trial.two_clients()
    writer.call("CONFIG", "SET", "notify-keyspace-events", "KEA")
    listen(subscriber, [Call("PSUBSCRIBE", "__key*")])
    for call in trial.generator.many(25, catalogue.DATA, tag=trial.random.choice(TAGS)):
        if len(trial.policy.slots(call, writer.database)) == 1:
            writer.run([call])
            listen(subscriber)
    writer.call("CONFIG", "SET", "notify-keyspace-events", "")
    _leave(trial, subscriber)


def tracking(trial):
    """The proxy may invalidate more than Redis does, but never less."""
    random, generator, writer = trial.random, trial.generator, trial.client()
    [options] = TRACKING.expand(generator.words())
    with trial.connect() as reader, trial.connect() as receiver:
        reader.call("SELECT", writer.database)
        if random.random() < 0.5:
            receiver = reader
            reader.run([Call("HELLO", 3), Call("CLIENT", "TRACKING", "ON", *options),
                        Call("CLIENT", "TRACKINGINFO"), Call("CLIENT", "GETREDIR")])
        else:
            ids = receiver.ids()
            listen(receiver, [Call("SUBSCRIBE", "__redis__:invalidate")])
            reader.call_with_id(ids, ["CLIENT", "TRACKING", "ON", "REDIRECT"], options)

        words = generator.words()
        reads = [Call("MGET", words.key("string"), words.key("counter")),
                 Call("HGETALL", words.key("hash")), Call("LLEN", words.key("list"))]
        caching = [Call("CLIENT", "CACHING", "YES" if "OPTIN" in options else "NO")]
        reads = [call for read in reads for call in [*caching * random.randint(0, 1), read]]
        expected, got = reader.exchange(reads)
        if _without_pushes(expected) != _without_pushes(got):
            raise Mismatch(f"{reader.name}: reads while tracking", expected, got, words.keys)

        writer.run([Call("PEXPIREAT", key, words.draw("date-ms")) for key in words.keys[:2]]
                   + [Call("DEL", *words.keys[2:])])
        later_expected, later_got = receiver.exchange([])
        wanted, given = _invalidated(later_expected), _invalidated(later_got)
        if None not in given and not wanted <= given:
            raise Mismatch(f"{receiver.name}: invalidations", later_expected, later_got, wanted)
        if receiver is not reader:
            reader.call("CLIENT", "TRACKING", "OFF")
            receiver.exchange([Call("UNSUBSCRIBE")])


def _without_pushes(replies):
    return [reply for reply in replies if reply[:1] != b">"]


def _invalidated(replies):
    """None stands for every key."""
    return {key for push in map(decode, replies[:-1]) for key in push[-1] or [None]}
