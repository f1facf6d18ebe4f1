"""The same loads on two things that differ in one way: the kind of node, or what a proxy serves."""
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bench import traffic
from bench.loads import Load
from bench.machine import cpu_seconds
from bench.moves.clusters import SERVER_OPTIONS
from bench.moves.trials import FAILURES
from bench.native import members
from bench.native.cases import FRONTED, KEYWAY, PROXIED, STOCK
from bench.rig import key_count, key_name
from support.nodes import join
from support.ports import PortBlock
from support.processes import Processes
from support.programs import RELEASE_BUILD, program
from support.proxy import Proxy, write_topology
from support.servers import RedisServer
from support.wire import Wire

SIZE = 64
NODE_LOADS = [Load("GET", SIZE, 50, 1), Load("GET", SIZE, 50, 16), Load("GET", SIZE, 1, 1)]
PROXY_LOADS = [Load(command, SIZE, 50, pipeline)
               for command in ("GET", "SET") for pipeline in (1, 16)]


@dataclass
class Subject:
    port: int
    servers: list  # a client for each
    relay: object  # the node's or the proxy's process, if there is one

    def preload(self):
        commands = [("SET", key_name(number), b"x" * SIZE) for number in range(key_count(SIZE))]
        with Wire(self.port) as wire:
            if (replies := set(wire.pipeline(commands))) != {b"+OK\r\n"}:
                raise traffic.Failure(f"loading was answered with {replies}")

    def counters(self):
        infos = [server.info("all") for server in self.servers]
        return (sum(info["keyspace_hits"] + info.get("cmdstat_set", {}).get("calls", 0)
                    for info in infos),
                sum(info["used_cpu_sys"] + info["used_cpu_user"] for info in infos),
                cpu_seconds(self.relay) if self.relay else 0)


def _run(processes, subject, load, options, batches):
    before = subject.counters()
    times = traffic.generate(processes, options.generators or 1, load, subject.port, batches,
                             options.seconds)
    served, server_cpu, relay_cpu = (now - then for now, then in zip(subject.counters(), before))
    requests = load.clients * load.pipeline * batches
    if served != requests:
        raise traffic.Failure(f"the servers found or wrote {served} keys, not {requests}")
    return {"requests": requests, "server_cpu": server_cpu, "relay_cpu": relay_cpu, **times}


def _nodes(processes, ports):
    """One node of each kind, which owns every slot."""
    [ours], [theirs] = (members.start(processes, ports, label, 1) for label in (KEYWAY, STOCK))
    for node in (ours, theirs):
        join([node])
    return {KEYWAY: Subject(ours.port, [ours.server], ours.process),
            STOCK: Subject(theirs.port, [theirs.client], None)}


def _proxies(processes, ports):
    """A proxy over two plain servers, and one over two stock nodes."""
    binary = program("keyway-proxy", RELEASE_BUILD)
    servers = [RedisServer(processes, ports.take(), *SERVER_OPTIONS) for _ in range(2)]
    write_topology(processes.directory / "store", [server.address for server in servers])
    plain = Proxy(processes, ports.take(), processes.directory / "store", binary=binary)
    nodes, port = members.start(processes, ports, STOCK, 2), ports.take()
    join(nodes)
    front = processes.start([binary, "--port", port, "--threads", 1,
                             "--cluster-seeds", nodes[0].address])
    front.wait_for_port(port)
    return {FRONTED: Subject(port, [node.client for node in nodes], front),
            PROXIED: Subject(plain.port, [server.client for server in servers], plain.process)}


@contextmanager
def _running(directory, start):
    with (TemporaryDirectory(dir=directory) as own, closing(PortBlock()) as ports,
          closing(Processes(Path(own))) as processes):
        subjects = start(processes, ports)
        for subject in subjects.values():
            subject.preload()
        yield processes, subjects


def _compare(directory, start, loads, options):
    def take_turns(load):
        samplers = {label: partial(next, traffic.paced(
            partial(_run, processes, subject, load, options), load, options.seconds))
            for label, subject in subjects.items()}
        return traffic.take_turns(samplers, options.rounds, FAILURES)

    try:
        with _running(directory, start) as (processes, subjects):
            return [{"load": load._asdict(), "results": take_turns(load)} for load in loads]
    except FAILURES as error:
        return [{"load": load._asdict(), "results": {"setting up": {"failure": str(error)}}}
                for load in loads]


def measure_nodes(directory, options):
    return _compare(directory, _nodes, NODE_LOADS, options)


def measure_proxies(directory, options):
    return _compare(directory, _proxies, PROXY_LOADS, options)
