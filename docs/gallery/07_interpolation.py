"""
Displacement interpolation
==========================

Moving each piece of mass part of the way along its route turns one distribution into another.
The Wasserstein distance from the start grows at a constant speed.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

random = np.random.default_rng(0)
angles = random.uniform(0, 2 * np.pi, 400)
x = random.uniform(-1, 1, size=(400, 2))
y = np.column_stack([9 + np.sin(angles), np.sin(2 * angles)])
plan = om.solve(om.Problem(np.ones(400), np.ones(400), om.PointCloud(x, y))).sparse_plan

figure, ax = plt.subplots(figsize=(9, 3), layout="constrained")
for t in (0, 0.25, 0.5, 0.75, 1):
    between = (1 - t) * x + t * (plan @ y)
    ax.scatter(*between.T, s=6)
    print(f"t = {t:.2f}: distance {om.wasserstein(x, between, p=2):.3f}")
ax.set_aspect("equal")
plt.show()
