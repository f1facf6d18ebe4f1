"""RESP on a bare socket, for tests that care about exact bytes."""
import binascii
import select
import socket

VALUES_PER_ITEM = {b"*": 1, b"~": 1, b">": 1, b"%": 2, b"|": 2}
SIZED = (b"$", b"=", b"!")


class Error(bytes):
    """A decoded error reply: its text, without the "-"."""


class Push(list):
    """A decoded RESP3 push."""


def as_bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def string(value):
    value = as_bytes(value)
    return b"$%d\r\n%b\r\n" % (len(value), value)


def encode(*arguments):
    return b"*%d\r\n" % len(arguments) + b"".join(map(string, arguments))


def decode(reply):
    """One whole reply as bytes, int, float, bool, None, list, set, dict, Error or Push.

    Attributes and the format of a verbatim string are left out.
    """
    value, end = _decode_at(reply, 0)
    assert end == len(reply), f"not exactly one reply: {reply!r}"
    return value


def _decode_at(data, start):
    end = data.index(b"\r\n", start)
    kind, text, end = data[start:start + 1], data[start + 1:end], end + 2
    if kind == b"_" or (kind in b"$*" and text == b"-1"):
        return None, end
    if kind in SIZED:
        body = data[end:end + int(text)]
        return {b"$": body, b"=": body[4:], b"!": Error(body)}[kind], end + int(text) + 2
    if kind not in VALUES_PER_ITEM:
        convert = {b"+": bytes, b"-": Error, b":": int, b"(": int, b",": float, b"#": b"t".__eq__}
        return convert[kind](text), end
    items = []
    for _ in range(int(text) * VALUES_PER_ITEM[kind]):
        item, end = _decode_at(data, end)
        items.append(item)
    if kind == b"|":
        return _decode_at(data, end)
    if kind == b"%":
        return dict(zip(items[::2], items[1::2])), end
    if kind == b"~":
        # COMMAND has sets of maps, which a Python set cannot hold.
        nested = any(isinstance(item, (list, set, dict)) for item in items)
        return (items if nested else set(items)), end
    return (Push(items) if kind == b">" else items), end


def slot_of(key):
    key = as_bytes(key)
    _, opened, rest = key.partition(b"{")
    tag, closed, _ = rest.partition(b"}")
    return binascii.crc_hqx(tag if opened and closed and tag else key, 0) % 16384


class Wire:
    """One connection. Replies are returned as the bytes that came."""

    def __init__(self, port, host="127.0.0.1", connected=None):
        self.socket = connected or socket.create_connection((host, port))
        self.socket.settimeout(60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def call(self, *arguments):
        self.send(encode(*arguments))
        return self.reply()

    def pipeline(self, commands):
        self.send(b"".join(encode(*command) for command in commands))
        return [self.reply() for _ in commands]

    def reply(self):
        """The next RESP2 or RESP3 value, which may be a push, or b"" at the end of the stream."""
        pieces = []
        remaining = 1
        while remaining:
            line = self._file.readline()
            pieces.append(line)
            remaining -= 1
            kind = line[:1]
            if kind in VALUES_PER_ITEM:
                # An attribute is followed by the value that it describes.
                remaining += max(int(line[1:]), 0) * VALUES_PER_ITEM[kind] + (kind == b"|")
            elif kind in SIZED and line[1:2] != b"-":
                pieces.append(self._file.read(int(line[1:]) + 2))
        return b"".join(pieces)

    def is_silent(self, seconds=0.15):
        """Whether nothing comes for so long. All that came before must have been read."""
        return not select.select([self.socket], [], [], seconds)[0]

    def read(self, length):
        return self._file.read(length)

    def rest(self):
        """All that comes before the connection is closed or reset."""
        pieces = []
        try:
            while piece := self._file.read1(1 << 20):
                pieces.append(piece)
        except ConnectionResetError:
            pass
        return b"".join(pieces)
