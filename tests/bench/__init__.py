"""Compares the proxy with its peers and with a direct connection. Run it with `make bench`."""
