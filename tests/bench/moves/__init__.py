"""Compares `keyway slots move` with `redis-cli --cluster reshard` on a stock Redis Cluster."""
