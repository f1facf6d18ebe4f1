"""Whether two replies agree: as bytes, or by their command's rule where two Redises would differ.

A rule drops only what is left to chance. RESP types always count, and errors are always exact.
"""
import re
from typing import NamedTuple

from differential.vocabulary import DATES
from support.wire import SIZED, VALUES_PER_ITEM

# The two sides read their clocks at different moments.
CLOCK_SLACK_SECONDS = 60


class Value(NamedTuple):
    """A reply with its RESP type. `body` is bytes or a list of values; a null has neither."""
    kind: bytes
    body: object

    def with_items(self, items):
        return Value(self.kind, list(items))

    def items(self):
        return self.body if isinstance(self.body, list) else []

    def pairs(self):
        return list(zip(self.items()[::2], self.items()[1::2]))


def parse(reply):
    return _parse_at(reply, 0)[0]


def _parse_at(data, start):
    end = data.index(b"\r\n", start)
    kind, text, end = data[start:start + 1], data[start + 1:end], end + 2
    if kind == b"_" or (kind in b"$*" and text == b"-1"):
        return Value(kind + text, b""), end
    if kind in SIZED:
        return Value(kind, data[end:end + int(text)]), end + int(text) + 2
    if kind not in VALUES_PER_ITEM:
        return Value(kind, text), end
    items = []
    for _ in range(int(text) * VALUES_PER_ITEM[kind]):
        item, end = _parse_at(data, end)
        items.append(item)
    return Value(kind, items), end


def agree(call, expected, got, queued=(), slots_move=False):
    """`queued` has the calls that an EXEC runs."""
    rules = MOVING_RULES if slots_move else RULES
    return expected == got or (
        got != b"" and _agree(rules, call, parse(expected), parse(got), queued))


def _agree(rules, call, expected, got, queued=()):
    if expected == got:
        return True
    if call.exact or expected.kind != got.kind or expected.kind == b"-":
        return False
    if call.name == "exec":
        return (len(queued) == len(expected.body) == len(got.body)
                and all(_agree(rules, *each) for each in zip(queued, expected.body, got.body)))
    if call.name in CLOCKS:
        return expected.kind == b":" and _same_time(call.name, int(expected.body), int(got.body))
    rule = rules.get(call.name)
    return rule is not None and rule(expected) == rule(got)


# How many of each reply's units make a second.
CLOCKS = {"ttl": 1, "pttl": 1000, "expiretime": 1, "pexpiretime": 1000}


def _same_time(name, expected, got):
    units = CLOCKS[name]
    given_as_date = name.endswith("time") and expected * 1000 // units in DATES
    return (min(expected, got) >= 0 and not given_as_date
            and abs(expected - got) <= CLOCK_SLACK_SECONDS * units)


def type_only(value):
    return Value(value.kind, b"")


def shape_only(value):
    return value.with_items(map(shape_only, value.body)) if value.items() else type_only(value)


def length_only(value):
    return len(value.body)


def any_order(value):
    return sorted(value.items()) or value


def pairs_in_any_order(value):
    return sorted(value.pairs())


def scan_in_any_order(value):
    cursor, found = value.body
    return cursor, found.kind, any_order(found)


def tables_in_any_order(value):
    """For descriptions of commands and libraries, which list the contents of hash tables."""
    if not value.items():
        return value
    items = value.with_items(map(tables_in_any_order, value.body))
    named = all(name.kind == b"$" and entry.items() for name, entry in items.pairs())
    if value.kind == b"%" or (named and len(items.body) % 2 == 0):
        return value.with_items(item for pair in sorted(items.pairs(), key=repr) for item in pair)
    if all(item.items() for item in items.body):
        return value.with_items(sorted(items.body, key=repr))
    return items


def without_fields(*names):
    """Drops the values of these fields, at any depth."""
    def rule(value):
        if not value.items():
            return value
        before = [None] + [item.body for item in value.body]
        return value.with_items(type_only(item) if name in names else rule(item)
                                for name, item in zip(before, value.body))
    return rule


def without_delivery_times(value):
    """A pending entry is its ID, perhaps its consumer, a time, and a count of deliveries."""
    kinds = b"".join(item.kind for item in value.items())
    if kinds in (b"$::", b"$$::"):
        return value.with_items([*value.body[:-2], type_only(value.body[-2]), value.body[-1]])
    return value.with_items(map(without_delivery_times, value.body)) if kinds else value


def stream_without_clocks(value):
    return without_delivery_times(without_fields(b"seen-time")(value))


def shared_info(value):
    """The sections that frameworks read, and the fields that do not depend on the process."""
    return re.findall(rb"(?m)(?:^|^txt:)(# (?:Server|Clients|Memory|Persistence|Stats|Replication"
                      rb"|Keyspace)|(?:redis_version|redis_mode|role|loading|maxmemory_policy"
                      rb"|cluster_enabled):\S*|db\d+:keys=\d+,expires=\d+)", value.body)


def client_state(value):
    return re.findall(rb" ((?:name|db|sub|psub|ssub|multi|user|resp)=\S*)", value.body)


def named_clients(value):
    """The reference has connections that the proxy has not, but they have no names."""
    return sorted(client_state(Value(value.kind, line))
                  for line in value.body.splitlines() if b" name= " not in line)


def key_count(value):
    return [count for name, count in value.pairs() if name.body == b"keys.count"]


def _each(rule, names):
    return dict.fromkeys(names.split(), rule)


RULES = {
    # The order of a hash table, which each process seeds at random.
    **_each(any_order, "smembers sdiff sinter sunion spop keys acl|cat command|list "
                       "pubsub|channels pubsub|shardchannels"),
    **_each(tables_in_any_order, "command command|docs command|info function|list"),
    "sscan": scan_in_any_order,
    "config|get": pairs_in_any_order,
    "function|dump": length_only,
    # Random picks.
    **_each(shape_only, "srandmember hrandfield zrandmember randomkey"),
    "acl|genpass": length_only,
    # Clocks, and counts of accesses.
    **_each(shape_only, "time lastsave object|idletime object|freq"),
    "xpending": without_delivery_times,
    "xinfo|consumers": without_fields(b"idle"),
    "xinfo|stream": stream_without_clocks,
    # The IDs and addresses of connections.
    **_each(type_only, "client|id"),
    "hello": without_fields(b"id"),
    "client|info": client_state,
    "client|list": named_clients,
    # Measurements of a process.
    **_each(type_only, "latency|doctor latency|histogram memory|doctor memory|malloc-stats"),
    "memory|stats": key_count,
    "info": shared_info,
}

MOVING_RULES = {
    **RULES,
    # Only the counts of keys leave out a move's copies.
    "info": lambda value: [field.partition(b",expires=")[0] for field in shared_info(value)],
    "memory|stats": type_only,
}
