"""Nodes for the tests of a node's client port."""
import contextlib

from support.nodes import SLOTS, Node, StockNode, wait_until_settled
from support.ports import PortBlock
from support.processes import Processes
from support.programs import module
from support.waiting import wait_for

LAST_OWN_SLOT = 14999


@contextlib.contextmanager
def shared_processes(tmp_path_factory):
    """For a module's fixture. Gives processes, ports, and a list for the nodes that must then stop
    cleanly, which they do not after a sanitizer's report."""
    ports, processes, checked = PortBlock(), Processes(tmp_path_factory.mktemp("nodes")), []
    try:
        yield processes, ports, checked
        for node in checked:
            assert node.process.stop() == 0, node.process.log()
    finally:
        processes.close()
        ports.close()


def wait_until_blocked(nodes, count):
    for node in nodes:
        wait_for(lambda: b"blocked_clients:%d\r" % count in node.do("INFO", "clients"),
                 f"{count} blocked clients")


class Twins:
    """A Keyway node and a stock one with the same slots, each in a cluster with a stock partner."""

    def __init__(self, processes, ports):
        # A wait times out only on a server's tick, and a slow log would depend on the machine.
        alike = {"hz": 250, "slowlog-log-slower-than": -1, "enable-module-command": "yes"}
        patient = {"cluster_node_timeout": 60000, "wait": False}
        self.nodes = self.ours, self.stock = (
            Node(processes, ports, server_settings=alike, **patient),
            StockNode(processes, ports, **alike, **patient))
        self.partners = [StockNode(processes, ports, **patient) for _ in self.nodes]
        for node, partner in zip(self.nodes, self.partners):
            ranges = [(node, 0, LAST_OWN_SLOT), (partner, LAST_OWN_SLOT + 1, SLOTS - 1)]
            for epoch, (member, first, last) in enumerate(ranges, 1):
                member.wait_until_up()
                member.do("CLUSTER", "ADDSLOTSRANGE", first, last)
                member.do("CLUSTER", "SET-CONFIG-EPOCH", epoch)
            node.meet(partner)
            node.do("MODULE", "LOAD", module("probe"), "here")
        for pair in zip(self.nodes, self.partners):
            wait_until_settled(pair)

    def anonymous(self, reply):
        for partner in self.partners:
            reply = reply.replace(partner.address.encode(), b"partner")
        return reply
