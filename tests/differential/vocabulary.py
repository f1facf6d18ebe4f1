"""The keys and values that forms are filled with. Pools are small, so that calls meet."""
import hashlib

from support.wire import as_bytes

DATABASES = (0, 1, 2, 4)
# One tag for each of three groups.
TAGS = ("b", "c", "a")
# A key's name says what it is meant to hold, so most calls find the type that they need.
KINDS = ("string", "counter", "hash", "list", "set", "zset", "stream", "geo", "hll")
# Only unmutated forms name these, so what they hold is certain.
RESERVED_KINDS = ("constant", "integers", "numbers", "sortable", "single", "large", "scratch")

# Deadlines given as dates lie in this range of milliseconds, and are compared exactly.
DATES = range(4_100_000_000_000, 4_200_000_000_000)
# Ahead of the clock, so that XADD * counts on from the last ID.
FIRST_ID = 9_000_000_000_000

SCRIPTS = [
    "return redis.call('incrby', KEYS[1], #ARGV)",
    "for _, key in ipairs(KEYS) do redis.call('set', key, #KEYS) end return redis.status_reply('Y')"
]
READING_SCRIPTS = [
    "return {KEYS, ARGV, 1.5, true, false, {ok='fine'}, {err='BAD inner'}}",
    "return redis.call('mget', unpack(KEYS))",
    "return redis.pcall('lpos', KEYS[1], 'a')",
    "redis.setresp(3) return {{double=1.5}, {map={a=1}}, {set={b=true}}, {big_number='12'}, true}",
    "return {verbatim_string={format='txt', string='two\\r\\nlines'}}",
    "return redis.error_reply('MINE ' .. #ARGV)",
]
LIBRARIES = [
    """#!lua name=counting
    redis.register_function('add', function(keys, args)
        return redis.call('incrby', keys[1], #args) end)
    redis.register_function{function_name='fetch', flags={'no-writes'},
        callback=function(keys) return redis.call('mget', unpack(keys)) end}""",
    """#!lua name=echoing
    redis.register_function{function_name='repeat', flags={'no-writes'},
        callback=function(keys, args) return {keys, args} end}""",
]


def digests(scripts):
    return [hashlib.sha1(script.encode()).hexdigest() for script in scripts]


# Nothing that goes into a hash is long enough to make it a hash table, whose order is random.
POOLS = {
    "value": ["a", "b", "abc", "hello world", "", "12", "-7", b"bin\x00\xfe\r\n", "+OK", "$5"],
    "member": ["a", "b", "c", "d", "e", "1", "2", "30", b"bin\x00\xfe\r\n", ""],
    "field": ["f", "g", "h", "i", b"\x00\xff"],
    "integer": [0, 1, 2, 5, -3, 100, 123456789012],
    "float": ["0.5", "-1.25", "3", "1e3", "0.1"],
    "score": [0, 1, 1, 2, -4, "2.5", "0.1", "1e-7", "3e20", "0.30000000000000004", "inf", "-inf"],
    "weight": [1, 2, -1, 0, "0.1", "2.5", "inf"],
    "index": [0, 0, 1, 2, 3, -1, -1, -2, 7],
    "start": [0, 0, 1, 2, -3],
    "stop": [-1, -1, -2, 2, 5],
    "count": [1, 1, 2, 3, 10],
    "offset": [0, 1, 7, 8, 30, 100],
    "bit": [0, 1],
    "width": ["u4", "i8", "u16", "i64"],
    "low": ["-inf", "-inf", 0, "(0", 1],
    "high": ["+inf", 1, "(2", 100],
    "first": ["-", "-", "[a", "(b"],
    "last": ["+", "[c", "(e"],
    "glob": ["*", "*", "[a-c]*", "?", "*1*"],
    "key-glob": ["*", "*list*", "{a}*", "*:[01]", "s?t*", "*\r\n*", "nothing"],
    "type": ["string", "list", "set", "zset", "hash", "stream"],
    "place": ["p", "p", "q", "r"],
    "longitude": ["13.361389", "15.087269", "14", "12.5"],
    "latitude": ["38.115556", "37.502669", "39", "41.9"],
    "distance": [50, 200, 900],
    "unit": ["km", "km", "mi", "m"],
    "group": ["workers"] * 7 + ["others"],
    "consumer": ["ann", "bob"],
    "database": DATABASES,
    "name": ["alpha", "beta", "gamma"],
    "channel": ["news", "news.art", "sport", "{a}x", "{a}y", b"bin\x00\r\n", ""],
    "channel-glob": ["news*", "*", "s?ort", "{a}[xy]"],
    "command": ["get", "mset", "zunionstore", "xinfo", "client", "config|get", "nosuch"],
    "script": SCRIPTS + READING_SCRIPTS,
    "reading-script": READING_SCRIPTS,
    "digest": digests(SCRIPTS + READING_SCRIPTS),
    "reading-digest": digests(READING_SCRIPTS),
    "broken-script": ["return (", "error('thrown')", "return nosuch.field"],
    "library": LIBRARIES,
}


def tagged_keys(kind, tag):
    return [f"{{{tag}}}{kind}:0".encode(), f"{kind}:1{{{tag}}}".encode()]


def untagged_keys(kind):
    name = kind.encode()
    return [name + b":0", name + b":1", b"{}" + name, name + b"\xff\x00\r\n"]


def all_keys(kind):
    return untagged_keys(kind) + [key for tag in TAGS for key in tagged_keys(kind, tag)]


class Vocabulary:
    """What lasts from call to call. `pools` adds words that only a running server can give."""

    def __init__(self, random, pools):
        self.random = random
        self.pools = POOLS | pools
        self.last_id = FIRST_ID


class Words:
    """The draws for one use of a form. With a `tag`, every key has it."""

    def __init__(self, vocabulary, tag=None, key=None):
        self.vocabulary, self.random, self.tag = vocabulary, vocabulary.random, tag
        self.count = self.random.choice((1, 2, 2, 3))
        self.keys = [key] if key else []
        self._kind = self.random.choice(KINDS)

    def draw(self, name):
        if name in KINDS or name in RESERVED_KINDS:
            return self.key(name)
        if name in self.vocabulary.pools:
            return self.random.choice(self.vocabulary.pools[name])
        return getattr(self, "_" + name.replace("-", "_"))()

    def key(self, kind):
        pool = tagged_keys(kind, self.tag) if self.tag else all_keys(kind)
        self.keys.append(self.random.choice(pool))
        return self.keys[-1]

    def _key(self):
        """Of any kind, but of the same throughout the form."""
        return self.key(self._kind)

    def _same(self):
        """The form's first key."""
        return self.keys[0]

    def _n(self):
        return self.count

    def _seconds(self):
        """Far enough off never to come, and far enough apart for GT and LT to be certain."""
        return 1000 * self.random.randrange(100, 1_000_000)

    def _milliseconds(self):
        return 1000 * self._seconds()

    def _date(self):
        return self.random.choice(DATES) // 1000

    def _date_ms(self):
        return self.random.choice(DATES)

    def _new_id(self):
        self.vocabulary.last_id += 1
        return f"{self.vocabulary.last_id}-{self.random.choice('0*')}"

    def _id(self):
        """Most of these are in a stream that has just been filled."""
        return f"{FIRST_ID}-{self.random.randint(1, 6)}"

    def _later_id(self):
        self.vocabulary.last_id += 1
        return f"{self.vocabulary.last_id}-0"

    def _weights(self):
        """A pattern for SORT, which stays in the slot if the form's keys have a tag."""
        return f"{{{self.tag}}}weight:*" if self.tag else "weight:*"

    def _large_value(self):
        return as_bytes(self.random.random()) * self.random.choice((100, 1000, 5000))
