"""A command with its arguments, and its row in the proxy's command table."""
import functools
import json
import re
import subprocess

from support.programs import tool
from support.wire import as_bytes


@functools.cache
def table():
    output = subprocess.check_output([tool("command_query"), "table"])
    return {row["name"]: row for row in map(json.loads, output.splitlines())}


@functools.cache
def containers():
    return {name.partition("|")[0] for name in table() if "|" in name}


def integer(word):
    """The number that Redis reads in `word`, or None."""
    return int(word) if re.fullmatch(rb"0|-?[1-9][0-9]{0,17}", word) else None


def quote(word, limit=None):
    """As redis-cli reads it."""
    if limit and len(word) > limit:
        return f"{quote(word[:limit])}...({len(word)} bytes)"
    if re.fullmatch(rb"[!#-&(-\[\]-~]+", word):
        return word.decode()
    return '"%s"' % "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"\\'
                            else f"\\x{byte:02x}" for byte in word)


class Call:
    """`row` is None unless the name is known and the number of arguments fits it.

    The reply to an `exact` call is compared as bytes even if its command has a looser rule.
    """

    def __init__(self, *arguments, exact=False):
        self.arguments = [as_bytes(argument) for argument in arguments]
        self.exact = exact
        self.name = self.arguments[0].decode("latin-1").lower()
        if self.name in containers() and len(arguments) > 1:
            self.name += "|" + self.arguments[1].decode("latin-1").lower()
        row = table().get(self.name)
        fits = row and (len(arguments) == row["arity"] or len(arguments) >= -row["arity"] > 0)
        self.row = row if fits else None

    def __str__(self):
        return " ".join(quote(argument, 100) for argument in self.arguments)
