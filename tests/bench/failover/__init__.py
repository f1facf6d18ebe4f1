"""Compares Keyway's failover with those of Redis Sentinel and a stock Redis Cluster."""
