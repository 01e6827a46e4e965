"""Bounds on the optimum in rational and ball arithmetic, apart from the floating-point ones.

`numbers`, `data`, `side_terms` and `bounds` are the proof. `flows`, `search`, `plans` and `cycles`
only propose a plan and a dual point, which `bounds` checks. `portable` writes them to a file. All
but `limits` load python-flint.
"""
