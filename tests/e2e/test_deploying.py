"""The files and commands of docs/deploying.md, with a loopback address for each machine."""
import json
import re
import shlex
import subprocess
import threading

import redis

from support.cluster import keyway
from support.programs import ROOT, program
from support.waiting import wait_for

COUNTERS = [f"counter:{number}" for number in range(200)]


class Manual:
    """Has the page's blocks of each step, with this test's addresses."""

    def __init__(self, processes, ports, zookeeper):
        self.processes, self.environment = processes, {}
        self.ports = {port: ports.take() for port in (7000, 7001, 18080, 19000)}
        text = (ROOT / "docs" / "deploying.md").read_text()
        text = re.sub(r"(?m)^zookeeper 10\.0\.0\..*", "zookeeper ENSEMBLE", text)
        text = re.sub(r"\b(7000|7001|18080|19000)\b", lambda port: str(self.ports[int(port[0])]),
                      text.replace("10.0.0.", "127.0.1."))
        steps = text.replace("ENSEMBLE", zookeeper.address).split("\n## ")
        self.blocks = [dict(re.findall(r"(?s)```(\w+)\n(.*?)```", step)) for step in steps]

    def start(self, step, machine, port):
        folder = self.processes.directory / f"machine-{machine}-{port}"
        folder.mkdir()
        name, file = self.blocks[step]["sh"].split()
        text = re.sub(r"(?m)^bind .*", f"bind 127.0.1.{machine}", self.blocks[step]["conf"])
        (folder / file).write_text(re.sub(r"(?m)^port .*", f"port {self.ports[port]}", text))
        process = self.processes.start([program(name) if "keyway" in name else name, file],
                                       cwd=folder)
        process.wait_for_port(self.ports[port], f"127.0.1.{machine}")

    def run(self, step):
        """Returns what the commands printed."""
        printed = ""
        for name, *words in map(shlex.split, self.blocks[step]["sh"].splitlines()):
            if name == "export":
                self.environment.update([words[0].split("=")])
            elif name == "keyway":
                printed += keyway(*words, env=self.environment).stdout
            else:
                printed += subprocess.run([name, *words], capture_output=True, text=True,
                                          timeout=60, check=True).stdout
        return printed

    def status(self):
        return json.loads(keyway("status", "--json", env=self.environment).stdout)

    def client(self, machine, port=19000):
        return redis.Redis(f"127.0.1.{machine}", self.ports[port], socket_timeout=60,
                           password="client-secret" if port == 19000 else None)


class Writer(threading.Thread):
    def __init__(self, client):
        super().__init__(daemon=True)
        self.client, self.rounds, self.stopping, self.stopped = client, 0, False, False
        self.start()

    def run(self):
        while not self.stopping:
            batch = self.client.pipeline(transaction=False)
            for counter in COUNTERS:
                batch.incr(counter)
            batch.execute()
            self.rounds += 1
        self.stopped = True


def test_the_steps_give_a_cluster_that_grows_under_writes(processes, ports, zookeeper):
    manual = Manual(processes, ports, zookeeper)
    for step, port in [(2, 7000), (2, 7001), (3, 18080), (4, 19000)]:
        for machine in (1, 2, 3):
            manual.start(step, machine, port)

    def is_complete():
        printed, status = manual.run(5), manual.status()
        return ("is healthy" in printed and printed.endswith("OK\n")
                and len(status["proxies"]) == len(status["dashboards"]) == 3)
    wait_for(is_complete, "the cluster to form", ignoring=AssertionError)

    writers = [Writer(manual.client(machine)) for machine in (1, 3)]
    try:
        wait_for(lambda: all(writer.rounds for writer in writers), "the first writes")
        manual.start(2, 4, 7000)
        manual.start(2, 5, 7001)
        assert "Moved 4096 slots" in manual.run(6)
    finally:
        for writer in writers:
            writer.stopping = True
            writer.join()
    assert all(writer.stopped for writer in writers)

    total = b"%d" % sum(writer.rounds for writer in writers)
    assert manual.client(2).mget(COUNTERS) == [total] * len(COUNTERS)
    assert manual.client(3).get("greeting") == b"hello"
    sizes = [manual.client(machine, 7000).dbsize() for machine in (1, 2, 3, 4)]
    assert sum(sizes) == len(COUNTERS) + 1 and min(sizes) > 0
    assert manual.status()["healthy"]
