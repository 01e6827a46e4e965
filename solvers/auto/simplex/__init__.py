"""The network simplex method, for every problem that is linear."""
