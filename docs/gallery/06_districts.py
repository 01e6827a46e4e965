"""
Districts of equal size
=======================

Sending each home to its nearest school overfills the central one. ``Between`` holds every
school within a tenth of its fair share, and each home still goes to one school.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

homes = np.random.default_rng(2).normal(size=(1000, 2))
schools = [[0, 0], [2, 1], [-2, 1.5], [-1, -2], [1.5, -1.5]]
nearest = om.Problem(
    np.ones(1000), np.full(5, 200), om.PointCloud(homes, schools), target=om.Between(0, np.inf)
)
fair = nearest.replace(target=om.Between(0.9, 1.1))

figure, axes = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
for ax, problem in zip(axes, [nearest, fair], strict=True):
    plan = om.solve(problem).plan
    ax.scatter(*homes.T, c=plan.argmax(axis=1), s=9, cmap="tab10", vmax=10)
    ax.scatter(*np.transpose(schools), c="black", marker="*", s=150)
    ax.set(title=f"Pupils: {plan.sum(axis=0).round().astype(int).tolist()}", aspect="equal")
plt.show()
