"""A relay in front of a redis-server, at which a test stops a command on its way."""
import contextlib
import socket
import threading

from support.wire import Wire, decode, encode


class Stop:
    """The next command of one name. It waits at the gate until the test decides its fate."""

    def __init__(self, gate, name):
        self._gate, self.name, self.change = gate, name.encode(), None
        self.arrived, self.decided = threading.Event(), threading.Event()

    def wait(self):
        assert self.arrived.wait(20), f"no {self.name} came"

    def release(self, change=lambda arguments: arguments):
        self.change = change
        self.decided.set()

    def cut(self):
        """Closes its connection in place of passing it on."""
        self.decided.set()

    def cut_twice(self):
        """For a read, which the proxy sends once more."""
        again = self._gate.stop_next(self.name.decode())
        self.cut()
        again.wait()
        again.cut()


class Gate:
    def __init__(self, port, server):
        self.address, self._server = f"127.0.0.1:{port}", server
        self._listener = socket.create_server(("127.0.0.1", port))
        self._stop = None
        self._thread = threading.Thread(target=self._accept)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def stop_next(self, name):
        self._stop = Stop(self, name)
        return self._stop

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                front = Wire(None, connected=self._listener.accept()[0])
                threading.Thread(target=self._serve, args=(front,), daemon=True).start()

    def _serve(self, front):
        with contextlib.suppress(OSError), front, Wire(self._server.port) as back:
            while request := front.reply():
                arguments, stop = decode(request), self._stop
                if stop and arguments[0] == stop.name:
                    self._stop = None
                    stop.arrived.set()
                    if not stop.decided.wait(60) or not stop.change:
                        return
                    arguments = stop.change(arguments)
                back.send(encode(*arguments))
                front.send(back.reply())
