"""
Smooth plans with zeros
=======================

A larger γ spreads the plan. Under the squared norm most entries stay exactly zero, which
entropy never allows. See :doc:`/docs/formulations`.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

x = np.linspace(0, 1, 60)
a, b = 1.2 + np.sin(9 * x), 1.2 - np.cos(6 * x)
problem = om.Problem(a / a.sum(), b / b.sum(), om.PointCloud(x, x), regularizer=om.SquaredL2(1))

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, solution in zip(axes, om.path(problem, [0.1, 3, 100]), strict=True):
    om.plot.plan(solution, ax=ax).set_title(f"γ = {solution.problem.regularizer.gamma:g}")
plt.show()
