"""Where the proxy is meant to differ from one Redis, and which group is meant to hold a key."""
import re
from dataclasses import dataclass

from differential.call import integer
from differential.keys import has_bad_options, option_values, xread_blocks
from differential.vocabulary import DATABASES
from support.proxy import equal_ranges
from support.wire import slot_of

DATABASE_COUNT = 16

# What the proxy answers in place of Redis's reply.
CROSS_SLOT = re.compile(rb"-CROSSSLOT (?=.*hash tag)(?=.*database).*\r\n")
UNSUPPORTED = re.compile(rb"-ERR .*proxy.*[:;] .+\r\n")
REFUSED = re.compile(rb"-(ERR|CROSSSLOT) .*[:;] .+\r\n")
SETINFO_ARITY = re.compile(rb"-ERR wrong number of arguments for 'client\|setinfo' command\r\n")
SENTINEL_ARITY = re.compile(rb"-ERR wrong number of arguments for 'sentinel' command\r\n")
LISTED = re.compile(rb"\*\d+\r\n.*", re.DOTALL)
ACCEPTED = re.compile(rb"\+OK\r\n")

SPLIT = {"mget", "mset", "del", "unlink", "exists", "touch"}
# These span slots under `cross-slot split`, outside transactions.
CARRIED = {
    "sdiff", "sinter", "sunion", "sintercard", "sdiffstore", "sinterstore", "sunionstore",
    "zdiff", "zinter", "zunion", "zintercard", "zdiffstore", "zinterstore", "zunionstore",
    "zrangestore", "geosearchstore", "georadius", "georadiusbymember", "bitop", "pfcount",
    "pfmerge", "lcs", "sort", "rename", "renamenx", "copy", "smove", "move"}
SCRIPT_CALLS = {"eval", "eval_ro", "evalsha", "evalsha_ro", "fcall", "fcall_ro"}
NOT_ON_STOCK = {"move", "swapdb", "memory|usage"}
DATA_SETTINGS = {b"maxmemory-policy", b"notify-keyspace-events"}


@dataclass(frozen=True)
class Layout:
    """How the proxy is set up."""
    cross_slot: str
    threads: int
    sharded: tuple
    stock: bool = False  # the servers are stock cluster nodes

    def __str__(self):
        return f"{self.cross_slot}-threads{self.threads}-sharded{'_'.join(map(str, self.sharded))}"

    def settings(self):
        return {"cross-slot": self.cross_slot,
                "sharded-databases": ",".join(map(str, self.sharded))}


def database_number(word):
    number = integer(word)
    return number if number in range(DATABASE_COUNT) else None


class Policy:
    def __init__(self, layout, keys_of):
        self.sharded, self.strict = layout.sharded, layout.cross_slot == "strict"
        self.keys_of, self.stock = keys_of, layout.stock
        self.databases = (0,) if layout.stock else DATABASES

    def applies(self, call):
        """A stock node has one database, keeps more for each key, and lets SORT see no others. It
        also finds keys in a malformed call, and may refuse that for their slots first."""
        if not self.stock or not call.row:
            return True
        if call.name == "select":
            return (integer(call.arguments[1]) or 0) <= 0
        is_keyless = call.name in SCRIPT_CALLS and call.arguments[2] == b"0"
        if call.row["route"] in ("keys", "split") and (
                has_bad_options(call) or not (is_keyless or self.keys_of(call))):
            return False
        return not (call.name in NOT_ON_STOCK or b"databases" in call.arguments
                    or (call.name == "copy" and set(option_values(call, b"db")) - {b"0"})
                    or (call.name.startswith("sort") and option_values(call, b"by", b"get")))

    def slot(self, database, key):
        return slot_of(key if database in self.sharded else database)

    def group(self, database, key, groups):
        slot = self.slot(database, key)
        return next(index for index, [[_, last]] in enumerate(equal_ranges(groups)) if slot <= last)

    def slots(self, call, database):
        keys = self.keys_of(call)
        if not keys:
            runs_script = call.row and call.name in SCRIPT_CALLS
            return {0 if database in self.sharded else slot_of(database)} if runs_script else set()
        places = [(database, key) for key in keys]
        named = call.arguments[2:] if call.name == "move" else option_values(call, b"db")
        if named and (target := database_number(named[-1])) is not None:
            places = [(database, keys[0]), (target, keys[-1])]
        return {self.slot(*place) for place in places}

    def departure(self, call, database, queueing=False, watched=frozenset()):
        """A pattern for the proxy's reply to a call that Redis must not see, or None."""
        name, arguments = call.name, call.arguments
        if name == "client|setinfo":
            return ACCEPTED if len(arguments) == 4 else SETINFO_ARITY
        if name == "sentinel":
            return LISTED if call.row else SENTINEL_ARITY
        if not call.row:
            return None
        if queueing and "no_multi" in call.row["flags"]:
            return None
        if call.row["route"] == "refused":
            return None if name.startswith("cluster") else UNSUPPORTED
        if name == "client|pause":
            return UNSUPPORTED
        if name == "config|set":
            return None if arguments[2] in DATA_SETTINGS else REFUSED
        if name == "swapdb":
            numbers = set(map(database_number, arguments[1:]))
            return None if None in numbers or numbers <= set(self.sharded) else REFUSED
        slots = self.slots(call, database)
        if name == "watch":
            return CROSS_SLOT if not queueing and len(slots | watched) > 1 else None
        if database in self.sharded and self._pattern_leaves_slot(call):
            return CROSS_SLOT
        if len(slots) < 2 or name in SPLIT or (name == "xread" and not xread_blocks(call)):
            return None
        return None if name in CARRIED and not self.strict and not queueing else CROSS_SLOT

    @staticmethod
    def _pattern_leaves_slot(call):
        for pattern in option_values(call, b"by", b"get"):
            prefix, star, _ = pattern.partition(b"*")
            tagged = re.match(rb"[^{]*\{[^}]+\}", prefix)
            if star and not (tagged and slot_of(prefix) == slot_of(call.arguments[1])):
                return True
        return False
