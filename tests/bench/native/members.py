"""Starts nodes of either kind, from the optimised build and with servers that are set up alike."""
from bench.moves.clusters import SETTINGS
from bench.native.cases import KEYWAY
from support.nodes import Node, StockNode
from support.programs import RELEASE_BUILD

DEFAULT_TIMEOUT_MS = 15000


def start(processes, ports, label, count, timeout_ms=None):
    timeout = {"cluster_node_timeout": timeout_ms or DEFAULT_TIMEOUT_MS}
    if label == KEYWAY:
        return [Node(processes, ports, build=RELEASE_BUILD, **timeout) for _ in range(count)]
    return [StockNode(processes, ports, **SETTINGS, **timeout) for _ in range(count)]
