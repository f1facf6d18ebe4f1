"""Messages of the cluster bus, and a make-believe node that sends and reads them."""
import socket
import struct
import time
from dataclasses import dataclass

from support.ports import BUS_OFFSET
from support.waiting import wait_for

PING, PONG, MEET, FAIL, PUBLISH, AUTH_REQUEST, AUTH_ACK, UPDATE, MFSTART, MODULE = range(10)
MASTER, REPLICA, PFAIL, FAILED, MYSELF = 1, 2, 4, 8, 16
FORCE_ACK, EXTENDED = 2, 4
HEADER = struct.Struct(">4sIHHHHQQQ40s2048s40s46sH30xHHHB3s")
RUMOUR = struct.Struct(">40sII46sHHH4x")


def bitmap(slots):
    return sum(1 << slot for slot in slots).to_bytes(2048, "little")


def rumour(id, port, flags=MASTER, ip=b"127.0.0.1"):
    return RUMOUR.pack(id.encode(), 0, 0, ip, port, port + BUS_OFFSET, flags)


def extension(kind, data):
    padded = data + bytes(-len(data) % 8)
    return struct.pack(">IHH", 8 + len(padded), kind, 0) + padded


@dataclass
class Message:
    kind: int
    current_epoch: int
    config_epoch: int
    sender: str
    slots: bytes
    body: bytes


def receive(link):
    """The next message, or None once the link has ended."""
    try:
        header = link.recv(HEADER.size, socket.MSG_WAITALL)
        if len(header) < HEADER.size:
            return None
        _, length, _, _, kind, _, current, config, _, sender, slots, *_ = HEADER.unpack(header)
        body = link.recv(length - HEADER.size, socket.MSG_WAITALL) if length > HEADER.size else b""
    except ConnectionResetError:
        return None
    return Message(kind, current, config, sender.decode(), slots, body)


def blocking(link):
    """MSG_WAITALL needs a blocking socket, so the kernel keeps the time limit."""
    link.settimeout(None)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 20, 0))
    return link


class Actor:
    """Says only what the test has it say. Its attributes are what its headers carry."""

    def __init__(self, port, node, letter="a"):
        self.id, self.port, self.node = letter * 40, port, node
        self.current_epoch = self.config_epoch = 0
        self.slots, self.master, self.flags = (), "", 0
        self.listener = socket.create_server(("127.0.0.1", port + BUS_OFFSET))
        self.listener.settimeout(20)
        self.outbound = self.inbound = None
        self.connect()

    def close(self):
        for end in (self.listener, self.outbound, self.inbound):
            if end:
                end.close()

    def connect(self):
        if self.outbound:
            self.outbound.close()
        self.outbound = blocking(socket.create_connection((self.node.host, self.node.bus_port)))

    def build(self, kind, body=b"", count=0, extensions=0, options=0, **changes):
        fields = {"signature": b"RCmb", "length": HEADER.size + len(body), "version": 1,
                  "sender": self.id.encode(), "master": self.master.encode(), "ip": b"", **changes}
        return HEADER.pack(
            fields["signature"], fields["length"], fields["version"], self.port, kind, count,
            self.current_epoch, self.config_epoch, 1, fields["sender"], bitmap(self.slots),
            fields["master"], fields["ip"], extensions, 0, self.port + BUS_OFFSET,
            MYSELF | self.flags | (REPLICA if self.master else MASTER), 0,
            bytes([options | (EXTENDED if extensions else 0)])) + body

    def send(self, *arguments, **keywords):
        self.outbound.sendall(self.build(*arguments, **keywords))

    def ping(self, *arguments, **keywords):
        """Once this returns, the node has dealt with all that was sent before."""
        self.send(PING, *arguments, **keywords)
        assert receive(self.outbound).kind == PONG

    def join(self):
        self.send(MEET)
        assert receive(self.outbound).kind == PONG
        self.accept()
        wait_for(lambda: self.id in self.node.table(), "the handshake to end")
        self.ping()

    def accept(self):
        """Takes the node's own link, and answers its first message."""
        if self.inbound:
            self.inbound.close()
        self.inbound = blocking(self.listener.accept()[0])
        first = receive(self.inbound)
        self.inbound.sendall(self.build(PONG))
        return first

    def heard(self):
        """All but heartbeats that the node has sent on its own link so far."""
        self.ping()
        mark = str(time.monotonic()).encode()
        self.node.do("PUBLISH", "mark", mark)
        messages = []
        while not (message := receive(self.inbound)).body.endswith(mark):
            if message.kind > MEET and not message.body.startswith(b"mark", 8):
                messages.append(message)
        return messages
