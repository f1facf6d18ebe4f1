"""What a trial has sent and seen: for its checks of coverage, and to explain a mismatch."""
from collections import Counter

from differential.call import containers, quote

RECENT = 12


class Mismatch(AssertionError):
    """`keys` are those whose history may explain it."""

    def __init__(self, what, expected, got, keys=()):
        super().__init__(f"{what}\n  expected: {_short(expected, 1500)}\n"
                         f"  got:      {_short(got, 1500)}")
        self.keys = set(keys)


def _short(value, limit):
    text = repr(value)
    return text if len(text) <= limit else f"{text[:limit]}... ({len(text)} characters)"


class Entry:
    """`reply` is the proxy's, once it has come."""

    def __init__(self, client, database, call, departure=None):
        self.client, self.database, self.call, self.departure = client, database, call, departure
        self.reply = None

    def line(self, whole=False):
        words = " ".join(map(quote, self.call.arguments)) if whole else self.call
        reply = "" if self.reply is None else f"  -> {_short(self.reply, 120)}"
        return f"{self.client} db{self.database}{' (proxy only)' * bool(self.departure)}: " \
               f"{words}{reply}"


class Journal:
    def __init__(self):
        self.entries = []
        self.sent, self.succeeded, self.failed = Counter(), Counter(), Counter()

    def add(self, entry):
        self.entries.append(entry)
        # A wrong number of arguments is not a test of the command, but a container has no other.
        if entry.call.row or len(entry.call.arguments) == 1 and entry.call.name in containers():
            self.sent[entry.call.name] += 1
        return entry

    def count(self, call, reply):
        if reply != b"+QUEUED\r\n":
            (self.failed if reply[:1] == b"-" else self.succeeded)[call.name] += 1

    def explain(self, keys, path):
        """Writes everything to `path`, and returns the lines most likely to matter."""
        path.write_text("".join(entry.line(whole=True) + "\n" for entry in self.entries))
        answered = [index for index, entry in enumerate(self.entries) if entry.reply is not None]
        end = answered[-1] + 2 if answered else 1
        earlier, recent = self.entries[:max(end - RECENT, 0)], self.entries[:end][-RECENT:]
        related = [entry for entry in earlier if keys.intersection(entry.call.arguments)]
        return ["earlier calls on its keys:", *("  " + entry.line() for entry in related[-RECENT:]),
                "the last calls:", *("  " + entry.line() for entry in recent),
                f"every call: {path}"]
