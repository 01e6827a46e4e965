"""An entropic barycenter by iterated Bregman projections: Sinkhorn's method with shared rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from otmodel.model.barycenter import Perspective, Repeated, Shared
from otmodel.model.terms.regularizers import Entropy
from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.auto.sinkhorn.anderson import Sweep, accelerated
from otmodel.solvers.auto.sinkhorn.kernels import STORED, kernel_of
from otmodel.solvers.auto.sinkhorn.method import UNLISTABLE, WEIGHT_RANGE, reported, suits
from otmodel.solvers.protocol import Iterate, Task


def iterates(task: Task) -> Iterator[Iterate | None]:
    """Their candidates have the histogram in the place of a plan, which the potentials imply."""
    joint = task.instance
    cost, regularizer, term = joint.cost, joint.regularizer, joint.source.term
    if not (isinstance(regularizer, Perspective) and type(regularizer.base) is Entropy):
        return
    assert isinstance(cost, Repeated)
    assert isinstance(term, Shared)
    if not (used := suits(cost.base, gamma := float(regularizer.base.gamma))):
        return
    shares, mass = term.shares, joint.typical_mass
    histograms = joint.target.weights.reshape(len(shares), -1) / shares[:, None]
    logs, weights = np.log(histograms), histograms[histograms > 0]
    storable = cost.count <= STORED and weights.max() < WEIGHT_RANGE * weights.min()
    transposed = cost.base.transposed()
    kernels = [kernel_of(transposed, gamma, storable) for _ in shares]

    def sweep(x: Array) -> Sweep:
        # The dual is finite only where the weighted mean of the f's is the same for every bin.
        f = x.reshape(len(shares), -1)
        f = f - shares @ f
        fitted = [
            kernel.sweep(own, lambda cols, sums, wanted=wanted: wanted[cols] - sums)  # type: ignore[misc]
            for kernel, own, wanted in zip(kernels, f, logs, strict=True)
        ]
        g, rows = np.array([g for g, _ in fitted]), f + [sums for _, sums in fitted]
        histogram = np.exp(mean := shares @ rows)
        terms = gamma * shares[:, None] * histograms * np.where(histograms > 0, g, 0)
        error = dot(shares, np.abs(np.exp(rows) - histogram).sum(axis=1)) / mass
        masses, size = np.outer(shares, histogram).ravel(), np.abs(terms).sum() + gamma * mass
        step = (mean - rows).ravel()
        return Sweep(f.ravel(), step, masses, terms.sum(), size, error, (histogram, g))

    def candidate(found: Sweep) -> tuple:
        histogram, g = found.other
        return histogram, (found.x + 1) * gamma, g.ravel() * gamma

    sweeps = accelerated(sweep, np.zeros(joint.shape[0]))
    yield from reported(sweeps, candidate, mass, patient=used * len(shares) > UNLISTABLE)
