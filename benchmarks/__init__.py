"""We and the peers, in one run on the same data. `python -m benchmarks -h` has the options."""
