"""Bounds on the optimum in rational and ball arithmetic, apart from the floating-point ones.

`numbers`, `data` and `bounds` are the proof. `flows`, `search` and `plans` only propose a plan and
potentials, which `bounds` checks. All but `limits` load python-flint.
"""
