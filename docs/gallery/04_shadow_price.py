"""
The price of a constraint
=========================

Each route has a cost and an emission. As the cap on emissions falls, the least cost rises.
The constraint's multiplier is what one more unit would save. See :doc:`/docs/modelling`.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

cost, emission = np.random.default_rng(0).uniform(1, 10, size=(2, 12, 12))
base = om.Problem(np.ones(12), np.ones(12), cost)
emitted = cp.sum(cp.multiply(emission, base.variable))

caps = np.linspace(36, 70, 18)
solutions = [om.solve(base.subject_to(emitted <= cap)) for cap in caps]

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(caps, [solution.value for solution in solutions], "o-")
top.set(ylabel="least cost")
bottom.plot(caps, [solution.multipliers[0] for solution in solutions], "o", color="C1")
bottom.set(xlabel="cap on emissions", ylabel="shadow price")
plt.show()
