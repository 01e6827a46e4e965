"""
The average of two shapes
=========================

Barycenters with shifting weights lead from a ring to a cross. A ``Grid`` never stores the cost
between the pixels. See :doc:`/docs/barycenters`.
"""

import matplotlib.pyplot as plt
import numpy as np

import otmodel as om

u, v = np.abs(np.mgrid[-1:1:48j, -1:1:48j])
ring = np.abs(np.hypot(u, v) - 0.7) < 0.12
cross = (np.minimum(u, v) < 0.15) & (np.maximum(u, v) < 0.8)
shapes = [ring / ring.sum(), cross / cross.sum()]

figure, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
for ax, t in zip(axes, [0.05, 0.35, 0.65, 0.95], strict=True):
    mean = om.barycenter(shapes, om.Grid((48, 48)), [1 - t, t], regularizer=om.Entropy(4))
    ax.imshow(mean.histogram, cmap="Blues")
    ax.set(title=f"{t:.0%} cross", xticks=[], yticks=[])
plt.show()
