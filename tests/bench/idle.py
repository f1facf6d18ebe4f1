"""What a client that does nothing costs a proxy in resident memory."""
import socket
import struct
from contextlib import ExitStack

from bench.rig import key_name
from bench.traffic import FAILURES, Failure
from support.waiting import wait_for

VALUE_SIZE = 64
WARM_UP_REQUESTS = 100


def _connect(port):
    client = socket.create_connection(("127.0.0.1", port), timeout=30)
    # Closing with a reset leaves no port waiting, of which there would be thousands.
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return client


def _get(client, number):
    key = key_name(number).encode()
    client.sendall(b"*2\r\n$3\r\nGET\r\n$%d\r\n%s\r\n" % (len(key), key))
    with client.makefile("rb") as replies:
        header = replies.readline()
        if header != b"$%d\r\n" % VALUE_SIZE:
            raise Failure(f"GET was answered with {header!r}")
        replies.read(VALUE_SIZE + 2)


def _resident_memory(port, proxy, count):
    with ExitStack() as open_clients:
        # The first client pays for what all share, and is left out of the difference.
        first = open_clients.enter_context(_connect(port))
        for number in range(WARM_UP_REQUESTS):
            _get(first, number)
        memory, descriptors = {"first": proxy.memory()}, proxy.descriptors()

        clients = [open_clients.enter_context(_connect(port)) for _ in range(count - 1)]
        wait_for(lambda: proxy.descriptors() >= descriptors + len(clients), "every accept")
        _get(first, 0)
        memory["unused"] = proxy.memory()

        for number, client in enumerate(clients):
            _get(client, number % WARM_UP_REQUESTS)
        memory["used"] = proxy.memory()
    return memory


def measure(rig, contender, count):
    """Bytes with the "first" client, with all "unused" and all "used" once; or a "failure"."""
    rig.preload(VALUE_SIZE)
    try:
        with contender.running(rig, VALUE_SIZE) as (port, proxy):
            return _resident_memory(port, proxy, count)
    except FAILURES as error:
        return {"failure": str(error)}
