"""A TCP relay that stalls the mover's connection at a chosen command, or everything at once.

Unlike a gate it passes bytes as they come, so it also carries replication and ZooKeeper.
"""
import contextlib
import socket
import threading

from support.wire import string

MOVER_NAME_END = b":mover\r\n"


class Trap:
    """Stalls the mover just before the last of `words`, which come in order on one connection."""

    def __init__(self, words):
        self.words, self.met = words, {}
        self.sprung, self.released = threading.Event(), threading.Event()

    def find(self, connection, data):
        """Where to stall in this piece of a connection's bytes, or None."""
        at = 0
        while not self.sprung.is_set():
            met = self.met.get(connection, 0)
            at = data.find(string(self.words[met]), at) + 1
            if not at:
                break
            self.met[connection] = met + 1
            if met + 1 == len(self.words):
                return at
        return None

    def wait(self):
        assert self.sprung.wait(30), f"the mover did not get to {self.words[-1]}"

    def release(self):
        """What was stalled is delivered, even if its sender has died meanwhile."""
        self.released.set()


class Relay:
    def __init__(self, port, back_port):
        self.address, self._back_port = f"127.0.0.1:{port}", back_port
        self._listener = socket.create_server(("127.0.0.1", port))
        self._traps, self._open = [], threading.Event()
        self._open.set()
        self._thread = threading.Thread(target=self._accept)
        self._thread.start()

    def close(self):
        self.clear()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def trap(self, *words):
        self._traps.append(Trap(words))
        return self._traps[-1]

    def sever(self):
        """Passes nothing on, in either direction, until clear()."""
        self._open.clear()

    def clear(self):
        traps, self._traps = self._traps, []
        for trap in traps:
            trap.release()
        self._open.set()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                front = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(front,), daemon=True).start()

    def _serve(self, front):
        with contextlib.suppress(OSError), front, \
                socket.create_connection(("127.0.0.1", self._back_port)) as back:
            replies = threading.Thread(target=self._pump, args=(back, front, False), daemon=True)
            replies.start()
            self._pump(front, back, True)
            replies.join()

    def _pump(self, source, sink, has_requests):
        connection, is_mover = object(), False
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 20):
                self._open.wait()
                is_mover = is_mover or (has_requests and MOVER_NAME_END in data)
                sink.sendall(self._pass_traps(connection, data, sink) if is_mover else data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _pass_traps(self, connection, data, sink):
        for trap in self._traps:
            if at := trap.find(connection, data):
                sink.sendall(data[:at])
                data = data[at:]
                trap.sprung.set()
                trap.released.wait()
        return data
