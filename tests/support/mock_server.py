"""Servers whose every answer a test decides."""
import socket
import struct
import threading

from support.proxy import MARKER_USER
from support.wire import Wire, encode

MASTER = b"+OK\r\n+PONG\r\n*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n"
NO_ACL = b"-ERR unknown command 'ACL'\r\n"


class MockServer:
    """A listening socket on which the test plays a redis-server."""

    def __init__(self, port):
        self.address = f"127.0.0.1:{port}"
        self.listener = socket.create_server(("127.0.0.1", port))
        self.listener.settimeout(20)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.close()

    def accept(self, answer=MASTER + 2 * NO_ACL):
        """The next connection for clients' requests, with its greeting answered.

        Those that come to compare the masters' scripts and functions are turned away.
        """
        while True:
            wire = Wire(None, connected=self.listener.accept()[0])
            first = wire.reply()
            if first and b"GETUSER" not in first:
                break
            wire.close()
        assert b"SETNAME" in first
        assert wire.reply() + wire.reply() == encode("PING") + encode("ROLE")
        assert wire.reply() == encode("ACL", "GETUSER", MARKER_USER)
        assert b"GETUSER" in wire.reply()
        wire.send(answer)
        return wire


class MockNameServer:
    """Gives every name one IPv4 address. Queries wait until there is one."""

    def __init__(self, port):
        self.address = f"127.0.0.1:{port}"
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self._thread = threading.Thread(target=self._serve)
        self._host = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._host:
            self._socket.sendto(b"", self._socket.getsockname())
            self._thread.join()
        self._socket.close()

    def answer_with(self, host):
        was_silent, self._host = not self._host, host
        if was_silent:
            self._thread.start()

    def _serve(self):
        while True:
            query, asker = self._socket.recvfrom(512)
            if not query:
                return
            question = query[12:query.index(b"\0", 12) + 5]
            wants_ipv4 = question[-4:-2] == b"\0\1"
            record = struct.pack(">HHHIH", 0xC00C, 1, 1, 3600, 4) + socket.inet_aton(self._host)
            header = query[:2] + struct.pack(">5H", 0x8180, 1, wants_ipv4, 0, 0)
            self._socket.sendto(header + question + record * wants_ipv4, asker)
