"""Runs the benchmark. Progress goes to standard error and the report to standard output."""
import json
import os
import signal
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from bench import idle, machine, measuring, report, traffic
from bench.contenders import Contender
from bench.failover import trials as failovers
from bench.moves import trials as moves
from bench.native import trials as native
from bench.options import parse
from bench.rig import Rig
from support.ports import PortBlock
from support.processes import Processes


def measure_proxies(rig, options):
    setup = {"Machine": machine.describe(), "Cores": str(rig.cores),
             "Servers": f"two of Redis {rig.servers[0].client.info()['redis_version']}",
             "Load": f"{rig.cores.generators} × redis-benchmark or load_generator, with random "
                     "keys; every read finds its key",
             "Rounds": f"{options.rounds} of about {options.seconds:g} s, interleaved",
             **{contender.label: contender.version() for contender in options.contenders}}
    run = {"setup": setup, "baseline": options.baseline, "traffic": [],
           "idle_clients": options.idle_clients, "idle": {}}
    for number, load in enumerate(options.loads, 1):
        print(f"[{number}/{len(options.loads)}] {load}", file=sys.stderr)
        results = traffic.measure(rig, load, options.contenders, options.rounds, options.seconds)
        run["traffic"].append({"load": load._asdict(), "results": results})
    for contender in options.contenders:
        if options.idle_clients and isinstance(contender, Contender):
            print(f"idle clients of {contender.label}", file=sys.stderr)
            run["idle"][contender.label] = idle.measure(rig, contender, options.idle_clients)
    return run


def main():
    options = parse(machine.raise_descriptor_limit())
    allowed = os.sched_getaffinity(0)
    cores = machine.Cores(allowed, machine.hardware_threads)
    cores.generators = options.generators or cores.generators
    other_work = machine.OtherWork()
    with (tempfile.TemporaryDirectory(prefix="keyway-bench-") as directory,
          closing(PortBlock()) as ports, closing(Processes(Path(directory))) as processes):
        run = {"setup": {"Machine": machine.describe()}, "traffic": [], "idle": {}}
        rig = Rig(processes, ports, cores) if options.loads or options.measuring else None
        if options.loads:
            run = measure_proxies(rig, options)
        if options.measuring:
            run["measuring"] = measuring.measure(rig, options)
        # What follows is many processes' work, and the kernel shares the cores among them.
        os.sched_setaffinity(0, allowed)
        if options.failover:
            run["failover"] = failovers.measure(processes, options)
        if options.native:
            run["native"] = native.measure(processes, options)
        if options.moves:
            run["moves"] = moves.measure(processes, ports, options)
    run["setup"]["Other work on the machine"] = f"{other_work.cores():.2f} cores on average"
    if options.json:
        with options.json as file:
            json.dump(run, file, indent=1)
    print(report.render(run), end="")
    return 1 if report.failures(run) else 0


if __name__ == "__main__":
    # Leaving by an exception stops the servers and proxies.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
