"""
Ignoring outliers
=================

A balanced plan must serve the three far targets. Partial transport moves only the mass that
you ask for, and leaves the dearest part.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

random = np.random.default_rng(1)
x = random.normal(size=(25, 2))
y = np.vstack([random.normal((4, 0), size=(22, 2)), random.normal((7, 7), 0.4, size=(3, 2))])
balanced = om.Problem(np.ones(25), np.ones(25), om.PointCloud(x, y))
partial = balanced.replace(source=om.AtMost(), target=om.AtMost(), mass=22)

figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
om.plot.matching(om.solve(balanced), ax=axes[0]).set_title("All 25 units")
om.plot.matching(om.solve(partial), ax=axes[1]).set_title("The cheapest 22")
plt.show()
