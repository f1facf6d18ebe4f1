"""What befalls a master, and the names of the systems that must get over it."""
KILLED, FROZEN, UNLINKED, PLANNED = "killed", "frozen", "unlinked", "planned"
UNLINKED_S = 0.2
EVENTS = {KILLED: "master killed", FROZEN: "master frozen",
          UNLINKED: f"master killed {UNLINKED_S} s after its replica's link",
          PLANNED: "keyway failover"}

# By the value of write-acks.
KEYWAY = {acks: f"keyway, write-acks {acks}" for acks in ("master", "replica")}
SENTINEL, STOCK = "Redis Sentinel", "Redis Cluster"
