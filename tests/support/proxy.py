"""A keyway-proxy on a file store that the test itself writes, with no dashboard."""
import json
import os

from support.programs import program

SLOT_COUNT = 16384
CLUSTER_ID = "5e" * 16
MARKER_USER = "keyway:1:marker"


def equal_ranges(count):
    bounds = [round(index * SLOT_COUNT / count) for index in range(count + 1)]
    return [[[first, end - 1]] for first, end in zip(bounds, bounds[1:])]


def write_topology(store_dir, masters, epoch=1, settings=None, slots=None):
    """`masters` are HOST:PORT. `slots` has each group's ranges, which by default are equal."""
    groups = [{"id": index + 1, "slots": ranges, "servers": [{"redis": master, "role": "master"}]}
              for index, (master, ranges)
              in enumerate(zip(masters, slots or equal_ranges(len(masters))))]
    document = {"format": 1, "cluster_id": CLUSTER_ID, "epoch": epoch, "mode": "proxied",
                "settings": settings or {}, "groups": groups}
    os.makedirs(store_dir, exist_ok=True)
    draft = os.path.join(store_dir, "draft")
    with open(draft, "w") as file:
        json.dump(document, file)
    os.replace(draft, os.path.join(store_dir, "topology.json"))


class Proxy:
    """Has one worker thread unless `flags` say otherwise."""

    def __init__(self, processes, port, store_dir, *flags, binary=None, **popen_options):
        self.port = port
        threads = [] if "--threads" in flags else ["--threads", 1]
        self.process = processes.start([binary or program("keyway-proxy"), "--store-dir", store_dir,
                                        "--port", port, *threads, *flags], **popen_options)
        self.process.wait_for_port(port)
