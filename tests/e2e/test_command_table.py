"""The command table, held against a live redis-server."""
import itertools
import json
import random
import re
import subprocess

import pytest
import redis

from differential.policy import CARRIED
from support.programs import ROOT, tool

FLAGS = {"write", "readonly", "admin", "pubsub", "blocking", "no_auth", "no_multi"}
SHARED_ROUTES = {"keys", "split", "any", "all"}
SHARD_CHANNEL_COMMANDS = {"spublish", "ssubscribe", "sunsubscribe"}
# Libraries send these on connecting, so the proxy answers them though a Redis 7.0 server does not.
NOT_THE_SERVERS = {"client|setinfo", "sentinel"}


def query(mode, calls=()):
    output = subprocess.run([tool("command_query"), mode], input="\n".join(map(json.dumps, calls)),
                            stdout=subprocess.PIPE, text=True, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def our_keys(calls):
    answers = query("calls", calls)
    assert [answer["match"] for answer in answers] == ["found"] * len(calls)
    return [[call[index] for index in answer["keys"]] for call, answer in zip(calls, answers)]


@pytest.fixture
def table():
    return {row["name"]: row for row in query("table") if row["name"] not in NOT_THE_SERVERS}


@pytest.fixture
def ask(start_redis):
    """Sends one call on one connection, and returns the plain reply or the error."""
    connection = redis.Connection(port=start_redis().port, host="127.0.0.1", socket_timeout=60,
                                  decode_responses=True, encoding_errors="replace")

    def send(*call):
        connection.send_command(*(word.encode() for word in call))
        try:
            return connection.read_response()
        except redis.ResponseError as error:
            return error
    yield send
    connection.disconnect()


def fields(pairs):
    return dict(zip(pairs[::2], pairs[1::2]))


def server_rows(ask):
    return {row[0]: row for command in ask("COMMAND") for row in [command, *command[9]]}


def server_grammars(ask):
    """The documented arguments of every command that can be called."""
    grammars = {}
    for name, docs in fields(ask("COMMAND", "DOCS")).items():
        docs = fields(docs)
        subcommands = {name: fields(docs)
                       for name, docs in fields(docs.get("subcommands", [])).items()}
        for callable_name, callable_docs in (subcommands or {name: docs}).items():
            grammars[callable_name] = callable_docs.get("arguments", [])
    return dict(sorted(grammars.items()))


class CallWriter:
    """Writes one well-formed call, in which no two keys or strings are the same."""

    def __init__(self, generator):
        self.generator = generator
        # One length for every list keeps numkeys right, and gives each stream an ID.
        self.length = generator.randint(1, 4)
        self.serial = itertools.count()

    def call(self, name, grammar):
        words = [self.any_case(word) for word in name.split("|")] + self.sequence(grammar)
        lower = [word.lower() for word in words]
        if name == "migrate" and "keys" in lower:
            words[3] = ""
        # Only the last destination is written, but COMMAND GETKEYS lists both.
        if "store" in lower and "storedist" in lower:
            del words[lower.index("store"):lower.index("store") + 2]
        return words

    def any_case(self, word):
        return "".join(self.generator.choice([letter.lower(), letter.upper()]) for letter in word)

    def sequence(self, grammar):
        return [word for argument in grammar for word in self.argument(fields(argument))]

    def argument(self, argument):
        flags = argument.get("flags", [])
        if "optional" in flags and argument["name"] != "key" and self.generator.random() < 0.5:
            return []
        token = [self.any_case(argument["token"].strip('"'))] if "token" in argument else []
        words = []
        for index in range(self.length if "multiple" in flags else 1):
            words += token if index == 0 or "multiple_token" in flags else []
            words += self.value(argument)
        return words

    def value(self, argument):
        kind = argument["type"]
        if kind == "pure-token":
            return []
        if kind == "block":
            return self.sequence(argument["arguments"])
        if kind == "oneof":
            return self.sequence([self.generator.choice(argument["arguments"])])
        if kind in ("integer", "double", "unix-time"):
            return [str(self.length)]
        return [f"{kind}{next(self.serial)}"]


def generated_calls(ask, each):
    """Pairs of a name and a call. Some commands document fewer arguments than they demand."""
    generator = random.Random(1)
    rows = server_rows(ask)
    for name, grammar in server_grammars(ask).items():
        for _ in range(each):
            call = CallWriter(generator).call(name, grammar)
            yield name, call + ["1"] * (abs(rows[name][1]) - len(call))


def test_names_arities_and_flags_are_the_servers(table, ask):
    ours = {name: (row["arity"], set(row["flags"])) for name, row in table.items()}
    assert ours == {name: (row[1], set(row[2]) & FLAGS) for name, row in server_rows(ask).items()}


def test_the_only_other_commands_are_those_for_connecting(ask):
    assert {row["name"] for row in query("table")} - set(server_rows(ask)) == NOT_THE_SERVERS


def test_calls_are_accepted_and_refused_as_by_the_server(table, ask):
    names = [name.upper().split("|") for name in table]
    names += [[*name[:-1], name[-1] + "X"] for name in names]
    calls = [name + ["x"] * extra for name in names for extra in range(9)]
    for call, answer in zip(calls, query("calls", calls), strict=True):
        verdict = str(ask("ACL", "DRYRUN", "default", *call))
        if answer["match"] == "found":
            assert verdict == "OK", call
        elif answer["match"] == "wrong number of arguments":
            assert verdict == f"wrong number of arguments for '{answer['name']}' command", call
        else:
            assert verdict.endswith("not found"), call


def test_keys_of_every_command_are_those_of_command_getkeys(ask):
    names, calls = zip(*generated_calls(ask, each=20))
    with_keys = set()
    for name, call, keys in zip(names, calls, our_keys(calls)):
        if name in SHARD_CHANNEL_COMMANDS:
            expected = call[1:2] if name == "spublish" else call[1:]
        else:
            expected = ask("COMMAND", "GETKEYS", *call)
        assert keys == (expected if isinstance(expected, list) else []), call
        if keys:
            with_keys.add(name)
    assert with_keys == {name for name, row in server_rows(ask).items() if row[8]}


def option_mixes(start, options, names, count=1500):
    """Calls with repeated and cut-off options, whose values (None) are often keywords."""
    generator = random.Random(2)
    for _ in range(count):
        chosen = generator.choices(options, k=generator.randint(0, 4))
        words = [word or generator.choice(names) for option in chosen for word in option]
        yield start + (words[:-1] if generator.random() < 0.1 else words)


GEO_OPTIONS = [["STORE", None], ["storedist", None], ["Store\0x", None], ["COUNT", "1"], ["ASC"]]
SORT_OPTIONS = [["STORE", None], ["store\0x", None], ["BY", None], ["GET", None], ["DESC"],
                ["LIMIT", "0", "1"], ["ALPHA"]]


@pytest.mark.parametrize("start, options", [
    (["SORT", "source", "ALPHA"], SORT_OPTIONS),
    (["SORT_RO", "source", "ALPHA"], SORT_OPTIONS),
    (["GEORADIUS", "source", "1", "1", "1", "km"], GEO_OPTIONS),
    (["GEORADIUSBYMEMBER", "source", "store", "1", "km"], GEO_OPTIONS),
], ids=lambda value: value[0] if isinstance(value[0], str) else "")
def test_the_destination_is_the_key_that_the_server_writes(ask, start, options):
    names = ["a", "b", "store", "storedist", "by", "get", "limit", "count", "asc"]
    ask("GEOADD", "source", "1", "1", "store")
    calls = list(option_mixes(start, options, names))
    for call, keys in zip(calls, our_keys(calls)):
        ask(*call)
        written = set(ask("KEYS", "*")) - {"source"}
        assert keys == ["source", *written], call
        ask("DEL", *names)


@pytest.mark.parametrize("name", ["XREAD", "XREADGROUP"])
def test_the_streams_are_those_that_the_server_reads(ask, name):
    names = ["a", "streams", "block", "count", "group", "noack"]
    for stream in names:
        ask("XADD", stream, "1", "field", "value")
        for group in names:
            ask("XGROUP", "CREATE", stream, group, "0")
    generator = random.Random(3)
    options = [["COUNT", "1"], ["BLOCK", "1"]]
    start = [name]
    if name == "XREADGROUP":
        options += [["NOACK"], ["GROUP", None, None]]
        start += ["GROUP", "streams", "streams"]
    calls = []
    for call in option_mixes(start, options, names):
        streams = generator.sample(names, generator.randint(1, 3))
        calls.append([*call, "STREAMS", *streams, *["0"] * len(streams)])
    replies = [ask(*call) for call in calls]
    served = [row for row in zip(calls, replies, our_keys(calls)) if isinstance(row[1], list)]
    assert len(served) > len(calls) / 2
    for call, reply, keys in served:
        assert keys == [stream for stream, _ in reply], call


def test_commands_for_shared_connections_leave_the_connection_as_it_was(table, ask):
    def state():
        client = dict(field.split("=") for field in ask("CLIENT", "INFO").split())
        kept = ("id", "name", "flags", "db", "sub", "psub", "ssub", "multi", "user", "resp")
        return {name: client[name] for name in kept}

    before = state()
    for name, call in list(generated_calls(ask, each=3)):
        row = table[name]
        if row["route"] in SHARED_ROUTES and "blocking" not in row["flags"] and name != "wait":
            ask(*call)
            assert state() == before, call


def test_the_manual_lists_every_command_under_its_route():
    manual = (ROOT / "docs" / "compatibility.md").read_text().partition("## Every command")[2]
    listed = {}
    for section in manual.split("\n### ")[1:-1]:
        heading, _, names = section.split("\n\n")
        listed[heading] = {name.lower().replace(" ", "|") for name in re.findall("`(.*?)`", names)}
    table = {row["name"]: row for row in query("table")}
    containers = {name.partition("|")[0] for name in table if "|" in name} - {"command"}
    assert sorted(itertools.chain(*listed.values())) == sorted(set(table) - containers)
    routes = {heading: {table[name]["route"] for name in names - {"watch", "client|pause"}}
              for heading, names in listed.items()}
    assert routes == {
        "One key": {"keys"}, "Split": {"split"}, "Carried": {"keys"}, "One slot": {"keys"},
        "Messages": {"subscription"}, "Every group": {"all"}, "Any group": {"any"},
        "The connection": {"proxy", "transaction"}, "Cluster commands": {"refused", "proxy"},
        "Refused": {"refused"}}
    assert listed["Carried"] == CARRIED
