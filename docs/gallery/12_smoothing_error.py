"""
What smoothing costs
====================

A regularizer moves the optimum away from the linear program's. The bands are known before any
solve, and the points are measured. See :doc:`/docs/error-bounds`.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

random = np.random.default_rng(0)
a, b = random.dirichlet(np.full(30, 5), size=2)
linear = om.Problem(a, b, om.PointCloud(random.random((30, 2)), random.random((30, 2))))

figure, ax = plt.subplots(layout="constrained")
for term in (om.Entropy, om.SquaredL2):
    om.plot.approximation_error(
        lambda gamma, term=term: linear.replace(regularizer=term(gamma)),
        np.logspace(-3, 1, 7),
        label=term.__name__,
        ax=ax,
    )
plt.show()
