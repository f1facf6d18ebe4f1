"""Finds a call's keys without the proxy's help. A call too malformed to have keys gets none."""
from differential.call import integer

# The index of the argument that counts the keys, and how many arguments must follow the keys.
COUNTED = {
    **dict.fromkeys(["sintercard", "zdiff", "zinter", "zintercard", "zunion"], (1, 0)),
    **dict.fromkeys(["zdiffstore", "zinterstore", "zunionstore", "eval", "eval_ro", "evalsha",
                     "evalsha_ro", "fcall", "fcall_ro"], (2, 0)),
    "lmpop": (1, 1), "zmpop": (1, 1), "blmpop": (2, 1), "bzmpop": (2, 1),
}
# Each option, and how many values it takes.
SORT = {b"store": 1, b"by": 1, b"get": 1, b"limit": 2, b"asc": 0, b"desc": 0, b"alpha": 0}
GEORADIUS = {b"store": 1, b"storedist": 1, b"count": 1, b"any": 0, b"asc": 0, b"desc": 0,
             b"withcoord": 0, b"withdist": 0, b"withhash": 0}
FINAL_OPTIONS = {"sort": SORT, "sort_ro": SORT, "copy": {b"db": 1, b"replace": 0},
                 "georadius": GEORADIUS, "georadiusbymember": GEORADIUS}
XREAD = {b"block": 1, b"count": 1, b"group": 2, b"noack": 0}


def read_options(arguments, known):
    """The options at the start of `arguments` as (name, *values), and what follows them."""
    options = []
    while arguments and known.get(arguments[0].lower(), len(arguments)) < len(arguments):
        name, *values = arguments[:1 + known[arguments[0].lower()]]
        options.append((name.lower(), *values))
        arguments = arguments[1 + len(values):]
    return options, arguments


def _final_options(call):
    return read_options(call.arguments[-call.row["arity"]:], FINAL_OPTIONS[call.name])


def has_bad_options(call):
    return call.name in FINAL_OPTIONS and bool(_final_options(call)[1])


def option_values(call, *names):
    """The values of the named options, of which none takes effect if there is a syntax error."""
    if call.name not in FINAL_OPTIONS:
        return []
    options, rest = _final_options(call)
    return [] if rest else [option[1] for option in options if option[0] in names]


def xread_blocks(call):
    return any(option[0] == b"block" for option in read_options(call.arguments[1:], XREAD)[0])


class KeyFinder:
    """`commands` is the decoded reply of a plain Redis to COMMAND."""

    def __init__(self, commands):
        self._places = {row[0].decode(): row[3:6]
                        for command in commands for row in [command, *command[9]]}

    def __call__(self, call):
        name, arguments = call.name, call.arguments
        if not call.row or "pubsub" in call.row["flags"]:
            return []
        if name in COUNTED:
            index, after = COUNTED[name]
            count = integer(arguments[index]) or 0
            if not 0 < count < len(arguments) - index - after:
                return []
            stored = arguments[1:2] if name.endswith("store") else []
            return stored + arguments[index + 1:index + 1 + count]
        if name in ("xread", "xreadgroup"):
            _, rest = read_options(arguments[1:], XREAD)
            sound = len(rest) % 2 == 1 and rest[0].lower() == b"streams"
            return rest[1:1 + len(rest) // 2] if sound else []
        first, last, step = self._places.get(name, (0, 0, 0))
        if not first or (len(arguments) - first) % step:
            return []
        stored = [] if name == "sort_ro" else option_values(call, b"store", b"storedist")[-1:]
        return arguments[first:last % len(arguments) + 1:step] + stored
