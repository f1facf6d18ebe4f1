"""Makes calls: right ones from the catalogue's forms, and wrong ones by mutating those."""
from differential import catalogue
from differential.call import Call, table
from differential.vocabulary import KINDS, LIBRARIES, POOLS, TAGS, Vocabulary, Words, all_keys

# No positive integer is here, since as a time to live it would race with the test.
JUNK = ["nosuch", "", "-1", "99999999999999999999", "nan", " 1", "1x", b"\xff\x00\r\n", "{c}"]
# As a timeout these would mean a long wait.
JUNK_UNLESS_BLOCKING = ["0", "1.5"]
LAST_ID = f"{2 ** 64 - 1}-0"


class Generator:
    def __init__(self, random, pools, applies, slots_move=False):
        self.random, self._applies, self._slots_move = random, applies, slots_move
        self._vocabulary = Vocabulary(random, pools)

    def words(self, tag=None, key=None):
        return Words(self._vocabulary, tag, key)

    def calls(self, forms, tag=None, wrong=0.12):
        """One use of one of `forms`, mutated with the chance `wrong`."""
        while not all(map(self._applies, calls := self._draw(forms, tag, wrong))):
            pass
        return calls

    def _draw(self, forms, tag, wrong):
        form = self.random.choice(forms)
        words = self.words(tag or self.random.choice(TAGS + (None,) * 3))
        calls = form.expand(words)
        if not form.fixed and self.random.random() < wrong:
            self._mutate(calls[0], words)
        for arguments in calls:
            if self._slots_move and arguments[0].upper() == "XREADGROUP":
                # Redis does not replicate a second delivery's count; see docs/moves.md.
                arguments[:] = [LAST_ID if word == "0" else word for word in arguments]
            arguments[0] = self.random.choice((str.upper, str.lower, str.title))(arguments[0])
        return [Call(*arguments, exact=form.exact) for arguments in calls]

    def many(self, count, forms, **options):
        return [call for _ in range(count) for call in self.calls(forms, **options)]

    def miscounted(self, name):
        """Calls of a command with one argument too few and one too many, where it minds."""
        words, arity = name.split("|"), table()[name]["arity"]
        lengths = [abs(arity) - 1] + [arity + 1] * (arity > 0)
        return [Call(*words, *["x"] * (length - len(words)))
                for length in lengths if length >= len(words)]

    def filling(self, share):
        """Calls that make about `share` of a database's keys anew."""
        calls = [Call("SET", f"{prefix}weight:{number}", self.random.randrange(5))
                 for prefix in ["", *(f"{{{tag}}}" for tag in TAGS)] for number in (1, 2, 3)]
        for kind, form in catalogue.FILLING.items():
            keys = [key for key in all_keys(kind) if self.random.random() < share]
            calls += [Call("DEL", *keys)] if keys else []
            calls += [Call(*arguments) for key in keys
                      for arguments in form.expand(self.words(key=key))]
        return calls

    def loading(self):
        return ([Call("SCRIPT", "LOAD", script) for script in POOLS["script"]]
                + [Call("FUNCTION", "LOAD", "REPLACE", library) for library in LIBRARIES])

    def _mutate(self, arguments, words):
        row = Call(*arguments).row
        blocks = "blocking" in row["flags"] or row["name"] == "wait"
        junk = self.random.choice(JUNK if blocks else JUNK + JUNK_UNLESS_BLOCKING)
        keys = [index for index, word in enumerate(arguments) if word in words.keys]
        how = self.random.choice(["drop", "append", "insert", "repeat", "spoil", "spoil"]
                                 + ["retype"] * 3 * bool(keys))
        if how == "append" or len(arguments) == 1:
            arguments.append(junk)
            return
        index = self.random.randrange(1, len(arguments))
        if how == "drop":
            del arguments[index]
        elif how == "insert":
            arguments.insert(index, junk)
        elif how == "repeat":
            arguments.insert(index, arguments[index])
        elif how == "spoil":
            arguments[index] = junk
        else:
            # SORT turns a sorted set into a skip list, which ZSCAN then reads in a random order.
            kinds = ("string", "hash") if row["name"].startswith("sort") else KINDS
            arguments[self.random.choice(keys)] = words.key(self.random.choice(kinds))
