"""
Matching two clouds
===================

With equal weights and as many sources as targets, the cheapest plan is an assignment.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
blob = np.random.default_rng(0).normal(scale=0.3, size=(60, 2))
ring = 1.5 * np.column_stack([np.cos(angles), np.sin(angles)])

solution = om.solve(om.Problem(None, None, om.PointCloud(blob, ring)))
print(solution.certificate.lower, "≤ optimum ≤", solution.certificate.upper)

om.plot.matching(solution)
plt.show()
