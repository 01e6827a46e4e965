"""
A gradient flow
===============

The plan gives the value's gradient in each point, so the points can descend to a target.
:doc:`/docs/losses` lets PyTorch or JAX do this.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

turn = np.linspace(1, 10, 80)
spiral = np.column_stack([turn * np.cos(turn), turn * np.sin(turn)]) / 10
trail = [np.random.default_rng(0).normal((-2, 0), 0.15, size=(80, 2))]

for _ in range(25):
    x = trail[-1]
    plan = om.solve(om.Problem(None, None, om.PointCloud(x, spiral))).plan
    gradient = 2 * (plan.sum(axis=1)[:, None] * x - plan @ spiral)
    trail.append(x - 0.1 * len(x) * gradient)

figure, ax = plt.subplots(layout="constrained")
ax.plot(*np.transpose(trail, (2, 0, 1)), color="0.85", linewidth=0.7, zorder=0)
for step in (0, 4, 25):
    ax.scatter(*trail[step].T, s=14, label=f"step {step}")
ax.set_aspect("equal")
ax.legend()
plt.show()
