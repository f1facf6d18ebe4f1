"""A real ZooKeeper, and a test's own part of it."""
import shutil
import socket
import uuid

from support.waiting import wait_for

# Chosen for a quick start.
JAVA = ["java", "-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1",
        "-XX:-UsePerfData", "-cp", "/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-nop.jar"]
# The server grants no more, whatever a daemon asks for.
SESSION_TIMEOUT_MS = 3000


class ZooKeeperServer:
    def __init__(self, processes, port, host="127.0.0.1"):
        self._processes, self.host, self.port = processes, host, port
        self.data = processes.directory / "zookeeper-data"
        self._settings = processes.directory / "zoo.cfg"
        self._settings.write_text(
            f"dataDir={self.data}\nclientPortAddress={host}\nclientPort={port}\ntickTime=100\n"
            f"maxSessionTimeout={SESSION_TIMEOUT_MS}\nmaxClientCnxns=0\nforceSync=no\n"
            "preAllocSize=1024\nadmin.enableServer=false\n4lw.commands.whitelist=*\n"
            "metricsProvider.className=org.apache.zookeeper.metrics.impl.NullMetricsProvider\n")
        self.process = None

    def ask(self, word):
        """The answer to one of ZooKeeper's four-letter commands."""
        with socket.create_connection((self.host, self.port), timeout=2) as connection:
            connection.sendall(word.encode())
            return connection.makefile().read()

    def start(self):
        """Starts or wakes it if need be, and waits until it serves."""
        if not self.process or not self.process.running():
            self.process = self._processes.start(
                [*JAVA, "-Dzookeeper.jmx.log4j.disable=true",
                 "org.apache.zookeeper.server.ZooKeeperServerMain", self._settings])
        self.process.thaw()

        def serves():
            assert self.process.running(), self.process.log()
            return "Mode: standalone" in self.ask("srvr")
        wait_for(serves, "ZooKeeper to serve", timeout=90, ignoring=OSError)


class ZooKeeper:
    """`address` is HOST:PORT/CHROOT, with a chroot that no other test has."""

    def __init__(self, server):
        self.server = server
        self.chroot = f"/{uuid.uuid4().hex}/nested"
        self.address = f"127.0.0.1:{server.port}{self.chroot}"
        self.flags = ["--zookeeper", self.address]
        server.start()

    def freeze(self):
        self.server.process.freeze()

    def wake(self):
        self.server.start()

    def kill(self):
        self.server.process.kill()

    def restart(self):
        """With its data, and so with its sessions."""
        self.kill()
        self.server.start()

    def restart_empty(self):
        self.kill()
        shutil.rmtree(self.server.data)
        self.server.start()
