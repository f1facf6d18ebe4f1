"""The data that is moved, and the names of the ways to move it."""
from typing import NamedTuple

KEYS, HASH = "keys", "hash"
FULL_SLOTS, FULL_KEYS, FULL_FIELDS = 2000, 500_000, 2_000_000
PIPELINE = 100
SCALE = 10

KEYWAY, DUMP = "keyway", "DUMP and RESTORE"
RESHARD, RESHARD_PIPELINED = "reshard", f"reshard, pipeline {PIPELINE}"
SCALED = {KEYS: "keyway, ten times the keys", HASH: "keyway, a tenth of the fields"}


class Case(NamedTuple):
    kind: str
    size: int  # keys on the source, or fields of the hash
    replicas: int = 0  # of each group
    fills_target: bool = False
    has_deadlines: bool = False

    def __str__(self):
        return ", ".join([f"{self.size:,} keys" if self.kind == KEYS else f"{self.size:,} fields",
                          *["as many on the target"] * self.fills_target,
                          *["deadlines"] * self.has_deadlines, *["replicas"] * self.replicas])

    def is_scaled(self):
        """Whether Keyway also moves the same kind of data at another size."""
        return not self.fills_target and not self.has_deadlines


def cases(keys, fields):
    return [Case(KEYS, keys), Case(KEYS, keys, fills_target=True),
            Case(KEYS, keys, has_deadlines=True), Case(KEYS, keys, replicas=1),
            Case(HASH, fields), Case(HASH, fields, replicas=1)]
