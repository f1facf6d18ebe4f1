"""One seed from start to end."""
import contextlib
import random

from differential import pushes, scenarios, transactions
from differential.call import Call, table
from differential.client import Client
from differential.data import compare_data
from differential.generator import Generator
from differential.journal import Journal
from differential.keys import KeyFinder
from differential.policy import NOT_ON_STOCK, Policy
from differential.vocabulary import LIBRARIES, TAGS
from support.waiting import wait_for
from support.wire import Wire, decode

# A wait times out only on a server's tick, and a slow log would depend on the machine.
SERVER_OPTIONS = ("--hz", 250, "--slowlog-log-slower-than", -1)
CLIENTS = 5
# How often each scenario is played in a round.
ROUND = {
    scenarios.one_at_a_time: 6, scenarios.pipeline: 12, scenarios.crowd: 3,
    scenarios.administration: 5, scenarios.miscounting: 2, scenarios.scanning: 3,
    scenarios.waking: 4, scenarios.unblocking: 1, scenarios.quitting: 1, scenarios.killing: 1,
    scenarios.silence: 1, scenarios.monitoring: 1,
    transactions.transaction: 35, transactions.watching_several_slots: 2,
    transactions.transaction_over_slots: 2,
    pushes.publishing: 2, pushes.keyspace_events: 1, pushes.tracking: 3,
}
# Every form at once, for the commands that chance has passed over.
EVERY_FORM = scenarios.USUAL + scenarios.OCCASIONAL + pushes.PUBLISHER
DRAW_LIMIT = 200_000
LEAST_SUCCESS = 0.75


class Trial:
    """Plays against `port`, behind which are the servers at `group_ports`.

    If `port` is itself the only group, it is a plain Redis, and is spared what the proxy refuses.
    `restless` is the cluster, if its slots are moving. `nodes` are those on its bus.
    """

    def __init__(self, seed, layout, reference_port, port, group_ports, restless=None,
                 nodes=()):
        self.restless, self._nodes = restless, nodes
        self.reference_port, self.port, self.group_ports = reference_port, port, group_ports
        self.has_proxy = group_ports != [port]
        self.random = random.Random(f"{seed} {layout}")
        with Wire(reference_port) as wire:
            self.policy = Policy(layout, KeyFinder(decode(wire.call("COMMAND"))))
            self.generator = Generator(
                self.random, {"reference-port": [reference_port], "database": self.policy.databases,
                              **payloads(wire)}, self.policy.applies, bool(restless))
        self.journal = Journal()
        self.clients = []
        self._connections = 0

    def play(self, rounds):
        with contextlib.ExitStack() as stack:
            self.clients = [stack.enter_context(self.connect()) for _ in range(CLIENTS)]
            for number in range(rounds):
                self.fill(0.4 if number else 0.9, self.policy.databases)
                plays = [scenario for scenario, times in ROUND.items() for _ in range(times)]
                plays += [scenarios.flushing] * (number % 4 == 1)
                self.random.shuffle(plays)
                for scenario in plays:
                    scenario(self)
                self.compare_data()
            self._check_success()
            self._make_up_coverage()
            self.compare_data()

    def connect(self):
        self._connections += 1
        return Client(self, f"client{self._connections}")

    def client(self):
        return self.random.choice(self.clients)

    def two_clients(self):
        """They are in the same database."""
        first, second = self.random.sample(self.clients, 2)
        second.call("SELECT", first.database)
        return first, second

    def fill(self, share, databases):
        client = self.client()
        for database in databases:
            client.run([Call("SELECT", database), *self.generator.filling(share)])
        client.run([Call("SELECT", 0), *self.generator.loading()])

    def drain_bus(self):
        """A message that is still on its way to a node reaches those who subscribe meanwhile."""
        def is_drained():
            counts = [node.cluster_info() for node in self._nodes]
            return 0 == sum(int(each.get("cluster_stats_messages_publish_sent", 0))
                            - int(each.get("cluster_stats_messages_publish_received", 0))
                            for each in counts)
        wait_for(is_drained, "the bus to deliver")

    def compare_data(self):
        with self.restless.at_rest() if self.restless else contextlib.nullcontext():
            compare_data(self.policy, self.reference_port, self.group_ports,
                         self.restless and self.restless.owners())

    def _check_success(self):
        """Errors that agree prove little, so most calls must have had data to work on."""
        succeeded, failed = (sum(counts[name] for name in _data_commands())
                             for counts in (self.journal.succeeded, self.journal.failed))
        assert succeeded > LEAST_SUCCESS * (succeeded + failed), \
            f"{failed} of {succeeded + failed} calls on data failed"

    def _untested(self):
        unsent = {name for name in table() if not self.journal.sent[name]}
        failing = {name for name in _data_commands() if not self.journal.succeeded[name]}
        if self.policy.strict and len(self.policy.sharded) == 1:
            # Every other database is in another slot.
            failing.discard("move")
        return (unsent | failing) - (NOT_ON_STOCK if self.policy.stock else set())

    def _make_up_coverage(self):
        self.fill(1, [0])
        untested = self._untested()
        for _ in range(DRAW_LIMIT):
            if not untested:
                return
            calls = self.generator.calls(EVERY_FORM, tag=self.random.choice(TAGS), wrong=0)
            if any(call.name in untested for call in calls):
                self.client().run(calls)
                untested = self._untested()
        raise AssertionError(f"these commands have no form, or never worked: {sorted(untested)}")


def _data_commands():
    return [name for name, row in table().items()
            if row["route"] in ("keys", "split") or name in ("keys", "dbsize", "watch", "exec")]


def payloads(wire):
    """What RESTORE and FUNCTION RESTORE take. Leaves the server as it was."""
    replies = wire.pipeline([("RPUSH", "list", "x", "a", "1"), ("DUMP", "list"), ("DEL", "list"),
                             ("FUNCTION", "LOAD", LIBRARIES[0]), ("FUNCTION", "DUMP"),
                             ("FUNCTION", "FLUSH")])
    return {"payload": [decode(replies[1])], "library-payload": [decode(replies[4])]}
