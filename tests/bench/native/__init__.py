"""Native mode beside a stock Redis Cluster, and the switch between the modes."""
