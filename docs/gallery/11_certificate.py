"""
Bounds from an unfinished solve
===============================

However early Sinkhorn's method is stopped, its certificate holds the optimum.
The upper bound is the value of a repaired plan, so it need not fall at every step.
See :doc:`/docs/certificates`.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

random = np.random.default_rng(0)
cost = om.PointCloud(random.random((40, 2)), random.random((40, 2)) ** 2)
problem = om.Problem(None, None, cost, regularizer=om.Entropy(0.02))

steps, cold = range(1, 70, 4), (np.zeros(40), np.zeros(40))
bounds = [
    om.solve(problem, "alternating", max_iter=k, warm_start=cold, strict=False).certificate
    for k in steps
]

figure, ax = plt.subplots(layout="constrained")
ax.plot(steps, [bound.upper for bound in bounds], "v-", label="upper bound")
ax.plot(steps, [bound.lower for bound in bounds], "^-", label="lower bound")
ax.axhline(om.solve(problem).value, color="black", linewidth=0.8, label="optimum")
ax.set(xlabel="iterations", ylabel="objective")
ax.legend()
plt.show()
