"""RESP on a bare socket, for tests that care about exact bytes."""
import binascii
import socket


def as_bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def string(value):
    value = as_bytes(value)
    return b"$%d\r\n%b\r\n" % (len(value), value)


def encode(*arguments):
    return b"*%d\r\n" % len(arguments) + b"".join(map(string, arguments))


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
        """The next RESP2 value, or b"" at the end of the stream."""
        pieces = []
        remaining = 1
        while remaining:
            line = self._file.readline()
            pieces.append(line)
            remaining -= 1
            if line[:1] == b"*":
                remaining += max(int(line[1:]), 0)
            elif line[:1] == b"$" and line[1:2] != b"-":
                pieces.append(self._file.read(int(line[1:]) + 2))
        return b"".join(pieces)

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
