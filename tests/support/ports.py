"""Blocks of loopback ports that no other test, in this run or another, is using."""
import errno
import socket

BLOCK = 200
BUS_OFFSET = 10000
# With their bus ports, below the kernel's ephemeral ports and clear of the product's defaults.
# A block from 10000 would put a dashboard on 10080, which browsers refuse.
BASES = range(10200, 18000, BLOCK)


def is_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return False
    return True


class PortBlock:
    """Ports `base` to `base + 199`, and their bus ports. The claim is an abstract socket, so it
    ends with us."""

    def __init__(self):
        for base in BASES:
            self._claim = socket.socket(socket.AF_UNIX)
            try:
                self._claim.bind(f"\0keyway-test-ports-{base}")
                if all(is_free(port) and is_free(port + BUS_OFFSET)
                       for port in range(base, base + BLOCK)):
                    self.base = base
                    self._unused = iter(range(base, base + BLOCK))
                    return
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            self._claim.close()
        raise AssertionError("every block of test ports is in use")

    def take(self):
        return next(self._unused)

    def close(self):
        self._claim.close()
