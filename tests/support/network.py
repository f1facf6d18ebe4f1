"""Hosts in network namespaces, and a router between them that can cut some off from others.

All of it belongs to a new user namespace. So it needs no privileges, has no power over the
machine's own network, and ends with its processes.
"""
import os
import socket
import subprocess
import sys
import threading

ROUTER = "198.51.100.254"
# What the router does with a packet: the first is silence, the second a refusal.
CUTS = {"drop": "drop", "reject": "meta l4proto tcp reject with tcp reset"}

# A socket stays in the namespace in which it was made, whichever process then uses it.
SOCKET_MAKER = """
import socket, sys
channel = socket.socket(fileno=int(sys.argv[1]))
while channel.recv(1):
    with socket.socket() as made:
        socket.send_fds(channel, [b"."], [made.fileno()])
"""


class Host:
    """Stands in for a Processes, and starts programs in the namespaces of the process `pid`."""

    def __init__(self, processes, pid, address):
        self._processes, self.directory = processes, processes.directory
        self.pid, self.address = pid, address
        self._entry = ["nsenter", f"--target={pid}", "--user", "--net", "--preserve-credentials"]

    def start(self, arguments, **options):
        return self._processes.start([*self._entry, *arguments], **options)

    def run(self, arguments, *lines):
        result = subprocess.run([*self._entry, *arguments], input="\n".join([*lines, ""]),
                                env={**os.environ, "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"},
                                capture_output=True, text=True, timeout=60)
        assert result.returncode == 0, f"{arguments[0]} failed on {lines}: {result.stderr}"

    def link(self, device, peer, *more):
        self.run(["ip", "-batch", "-"], f"address add {self.address} peer {peer} dev {device}",
                 f"link set {device} up", "link set lo up", *more)


class Network:
    """Until the `monkeypatch` is undone, every IPv4 socket that the test opens is the router's.
    From there it reaches each host whatever is cut, and nothing else."""

    def __init__(self, processes, monkeypatch):
        self._processes, self._host_count, self._lock = processes, 0, threading.Lock()
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._maker = processes.start(
                ["unshare", "--user", "--map-root-user", "--net", sys.executable, "-c",
                 SOCKET_MAKER, theirs.fileno()], pass_fds=[theirs.fileno()])
        # The first socket shows that the namespaces exist, and may be entered.
        os.close(self._make_socket())
        self._router = Host(processes, self._maker.pid, ROUTER)
        self._router.run(["tee", "/proc/sys/net/ipv4/ip_forward"], "1")
        self._router.run(["nft", "-f", "-"], "add table ip router",
                         "add chain ip router cuts { type filter hook forward priority 0; }")
        make_socket = self._make_socket

        class RoutedSocket(socket.socket):
            def __init__(self, family=socket.AF_INET, type=socket.SOCK_STREAM, proto=0,
                         fileno=None):
                if fileno is None and family == socket.AF_INET:
                    assert type == socket.SOCK_STREAM, "the router makes only TCP sockets"
                    fileno = make_socket()
                super().__init__(family, type, proto, fileno)
        monkeypatch.setattr(socket, "socket", RoutedSocket)

    def _make_socket(self):
        with self._lock:
            try:
                self._channel.send(b".")
                descriptors = socket.recv_fds(self._channel, 1, 1)[1]
            except ConnectionError:
                descriptors = []
        assert descriptors, f"these tests need user and network namespaces: {self._maker.log()}"
        return descriptors[0]

    def add_host(self):
        self._host_count += 1
        holder = self._router.start(["unshare", "--net", "sh", "-c",
                                     "echo unshared; exec sleep infinity"])
        holder.wait_for_log("unshared")
        host = Host(self._processes, holder.pid, f"198.51.100.{self._host_count}")
        device = f"host{self._host_count}"
        self._router.run(["ip", "-batch", "-"],
                         f"link add name {device} type veth peer name eth0 netns {host.pid}")
        self._router.link(device, host.address)
        host.link("eth0", ROUTER, f"route add default via {ROUTER}")
        return host

    def cut(self, some, others, how):
        """Stops packets between the two lists of hosts, both ways and all at once."""
        sides = [", ".join(host.address for host in side) for side in (some, others)]
        self._router.run(["nft", "-f", "-"], *(
            f"add rule ip router cuts ip saddr {{ {source} }} ip daddr {{ {target} }} {CUTS[how]}"
            for source, target in (sides, reversed(sides))))

    def heal(self):
        self._router.run(["nft", "-f", "-"], "flush chain ip router cuts")

    def close(self):
        self._channel.close()
