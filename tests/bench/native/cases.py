"""The names of what is compared, and of what is done to it."""
KEYWAY, STOCK = "Keyway nodes", "Redis Cluster"
PROXIED, FRONTED = "proxied mode", "in front of Redis Cluster"

SERVER_KILLED, NODE_KILLED = "server", "node"
EVENTS = {SERVER_KILLED: "a master's redis-server killed", NODE_KILLED: "node and server killed"}

MODES = ("native", "proxied")
SCALE = 10
PARTS = ("healing", "nodes", "proxies", "switching")
