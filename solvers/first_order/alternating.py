"""Alternating maximization of the smoothed dual: the best α for β, then the best β for α.

Under entropy this is Sinkhorn's algorithm, on logarithms. Under the squared norm each update is a
projection on a simplex (Blondel, Seguy and Rolet, appendix on alternating minimization).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.model.response import MARGINAL_ACCURACY
from otmodel.numerics.arrays import Array
from otmodel.numerics.roots import increasing_root
from otmodel.solvers.first_order.ascent import ascend, block_refusal
from otmodel.solvers.first_order.dual import Dual, DualPoint, Potentials
from otmodel.solvers.first_order.working_set import width
from otmodel.solvers.protocol import Solver


def _alternate(dual: Dual, point: DualPoint) -> Iterator[DualPoint]:
    while True:
        potentials = dual.best(0, point.potentials).potentials
        if dual.instance.mass is not None:
            potentials = _best_level(dual, potentials)
        yield (point := dual.best(1, potentials))


def _best_level(dual: Dual, potentials: Potentials) -> Potentials:
    """A third block, under `mass=`: the λ at which the plan has that mass."""

    def equation(level: Array) -> tuple[Array, Array]:
        point = dual.at(potentials._replace(level=float(level)))
        return np.array(point.surplus), point.rates[0].sum()

    start, stride = np.array(potentials.level), width(dual.instance)
    level = increasing_root(equation, start, stride, MARGINAL_ACCURACY)
    return potentials._replace(level=float(level))


SOLVER = Solver(partial(ascend, _alternate), tol=1e-6, max_iter=50_000, refusal=block_refusal)
