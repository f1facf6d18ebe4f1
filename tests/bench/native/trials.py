"""The order of the trials."""
import sys

from bench.native import healing, switching, throughput


def measure(processes, options):
    """What the report needs."""
    directory, rounds = processes.directory, options.native_rounds
    parts = {
        "healing": lambda: healing.measure(directory, rounds, options.down_after_ms),
        "nodes": lambda: throughput.measure_nodes(directory, options),
        "proxies": lambda: throughput.measure_proxies(directory, options),
        "switching": lambda: switching.measure(processes, options.switch_keys, rounds),
    }
    run = {}
    for name in options.native_parts:
        print(f"native mode: {name}", file=sys.stderr)
        run[name] = parts[name]()
    return run
