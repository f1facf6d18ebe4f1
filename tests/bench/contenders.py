"""What is measured: each kind of proxy, set up for its best with one thread, or none at all."""
import os
import re
import shlex
import shutil
import subprocess
from contextlib import contextmanager

from bench.loads import PUBSUB, TRANSACTIONS
from bench.machine import pinned_to
from support.proxy import Proxy, write_topology

SMALL_VALUE = 1024


class Contender:
    """A proxy's binary. `flags` are added to its command line."""
    lacks = ()  # features that some loads need

    def __init__(self, label, binary, flags=()):
        self.label, self.flags = label, list(flags)
        self.binary = shutil.which(str(binary), path=os.environ["PATH"] + ":/usr/sbin")
        if not self.binary:
            raise ValueError(f"{label}: {binary} is not a program; build or install it")

    def version(self):
        output = subprocess.run([self.binary, "--version"], stdin=subprocess.DEVNULL,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                                timeout=30).stdout
        first_line = output.partition("\n")[0].removeprefix("This is ")
        first_line = first_line.removeprefix(self.binary + " ")
        return first_line + (f" with `{shlex.join(self.flags)}`" if self.flags else "")

    @contextmanager
    def running(self, rig, value_size):
        """Gives the port and the process. Each is new, so its peak memory is that of one load."""
        port = rig.port((self.label, "clients"))
        process = self.start(rig, port, value_size)
        try:
            yield port, process
        finally:
            process.kill()

    def _launch(self, rig, port, *arguments):
        process = rig.processes.start([self.binary, *arguments, *self.flags],
                                      **pinned_to(rig.cores.proxy))
        process.wait_for_port(port)
        return process


class Keyway(Contender):
    def store(self, rig, port):
        return rig.directory / f"store-{port}"

    def start(self, rig, port, value_size):
        store = self.store(rig, port)
        write_topology(store, [server.address for server in rig.servers])
        return Proxy(rig.processes, port, store, *self.flags, binary=self.binary,
                     **pinned_to(rig.cores.proxy)).process


class Twemproxy(Contender):
    """Has its cheapest hashing, no timeouts to keep, and buffers that suit the values: with
    small ones in a pipeline, its default of 16 KiB costs it more CPU than 512 bytes do."""
    lacks = (TRANSACTIONS, PUBSUB)

    def start(self, rig, port, value_size):
        pool = [f"listen: 127.0.0.1:{port}", "redis: true", "hash: fnv1a_64",
                "distribution: modula", "preconnect: true", "server_connections: 1",
                "backlog: 4096", "servers:",
                *(f" - {server.address}:1" for server in rig.servers)]
        path = rig.directory / f"twemproxy-{port}.yml"
        path.write_text("\n  ".join(["bench:", *pool]) + "\n")
        return self._launch(rig, port, "--conf-file", path, "--output", "/dev/stderr",
                            "--pid-file", path.with_suffix(".pid"), "--stats-addr", "127.0.0.1",
                            "--stats-port", rig.port((self.label, "statistics")),
                            "--mbuf-size", 512 if value_size <= SMALL_VALUE else 16384)


class Predixy(Contender):
    """Has no statistics of latency and no sampled log, and buffers that suit the values."""
    lacks = (TRANSACTIONS,)  # it has them only over a single group

    def start(self, rig, port, value_size):
        lines = [f"Bind 127.0.0.1:{port}", "WorkerThreads 1", "ClientTimeout 0",
                 f"BufSize {4096 if value_size <= SMALL_VALUE else 65536}",
                 "LogVerbSample 0", "LogDebugSample 0", "LogInfoSample 0", "LogNoticeSample 0",
                 "StandaloneServerPool {", "Hash crc16", "Distribution modula",
                 "RefreshMethod fixed"]
        for index, server in enumerate(rig.servers):
            lines += [f"Group group{index} {{", f"+ {server.address}", "}"]
        path = rig.directory / f"predixy-{port}.conf"
        path.write_text("\n".join([*lines, "}", ""]))
        return self._launch(rig, port, path)


class Direct:
    """Clients talk to the first server."""
    label = "direct"
    lacks = ()

    def version(self):
        return "one of the two servers, with no proxy"

    @contextmanager
    def running(self, rig, value_size):
        yield rig.servers[0].port, None


KINDS = {"keyway": Keyway, "twemproxy": Twemproxy, "predixy": Predixy}
PEER_FORM = "[LABEL:]KIND=PATH [FLAG...]"


def parse_peer(text, labels_in_use):
    """Reads PEER_FORM. Without a label, a peer is named after its kind."""
    match = re.fullmatch(r"(?:([\w.+-]+):)?(\w+)=(\s*\S.*)", text)
    if not match or match[2] not in KINDS:
        raise ValueError(f"--peer {text!r}: write {PEER_FORM}, with KIND one of {', '.join(KINDS)}")
    label, kind, command = match.groups()
    if not label:
        label = f"{kind}-{len(labels_in_use) + 1}" if kind in labels_in_use else kind
    if label in labels_in_use:
        raise ValueError(f"--peer {text!r}: the label {label} is taken; choose another")
    binary, *flags = shlex.split(command)
    return KINDS[kind](label, os.path.expanduser(binary), flags)
