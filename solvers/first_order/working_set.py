"""A working set for the dual: the pairs that carry mass at the potentials, or nearly do.

Potentials move little from one step to the next, so the list is drawn up with a margin and kept
until they have used that up. A method thus sees the whole dual, at the price of a sparse one.
"""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.response import Response
from otmodel.model.views.smooth import FLOATS_PER_PAIR, compact
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array
from otmodel.numerics.pairs import Pairs

#: Up to this many pairs, NumPy's overhead outweighs what a shorter list would save.
FEW_PAIRS = 2048
#: Evaluating the plan on a pair takes about as long as scanning this many costs.
SCANS_PER_EVALUATION = 10
#: A list serves this many evaluations before a shorter one is sought.
LIFETIME = 16
#: The margin stops growing when the list has this many pairs for each point.
MOST_PER_POINT = 64
#: The least margin, in tame units: well over the rounding error of a slack.
LEAST_MARGIN = 1e-9
#: Pairs sampled before a scan, to foresee the length of its list.
PROBES = 1024


class WorkingSet:
    """Gives a `Response` whose support leaves out a negligible mass at the potentials asked for."""

    def __init__(self, instance: Instance):
        self.instance, count = instance, instance.cost.count
        #: All pairs with a smaller slack together carry no more than a rounding error.
        self.negligible = float(instance.regularizer.slope(np.array(max(ROUNDOFF / count, TINY))))
        self.margin, self.age = max(width(instance) / 4, LEAST_MARGIN), 0
        #: The list holds every pair with C ≤ ceilings[0] + ceilings[1].
        self.ceilings = [np.full(size, -np.inf) for size in instance.shape]
        # Under capacities a short list may be unable to carry the weights at any potentials.
        self.complete = count <= FEW_PAIRS or instance.capacity is not None
        if self.complete:
            require_room(count)
            self._list(instance.cost.allowed())

    def covers(self, alpha: Array, beta: Array) -> bool:
        if self.complete:
            return True
        rise = (alpha - self.negligible - self.ceilings[0]).max() + (beta - self.ceilings[1]).max()
        return not rise > 0

    def at(self, alpha: Array, beta: Array) -> Response:
        if self.complete:
            return self.response
        # The margin adapts until scanning the cost takes about as long as using the list.
        size = len(self.response.support) if self.age else 0
        work = self.age * size * SCANS_PER_EVALUATION / self.instance.cost.count
        if not self.covers(alpha, beta) or (work > 2 and self.age >= LIFETIME):
            if work > 2:
                self.margin = max(self.margin / 2, LEAST_MARGIN)
            elif 0 < work < 1 and size < MOST_PER_POINT * sum(self.instance.shape):
                self.margin *= 2
            self._scan(alpha, beta)
        self.age += 1
        return self.response

    def _scan(self, alpha: Array, beta: Array) -> None:
        pairs, *self.ceilings = covering_pairs(
            self.instance, alpha - self.negligible + self.margin, beta, self.margin
        )
        self._list(pairs)
        self.age = 0

    def _list(self, pairs: Pairs) -> None:
        self.response = Response(self.instance, compact(self.instance, self.instance.usable(pairs)))


def require_room(pairs: float) -> None:
    """Refuse to work on more pairs at once than the memory holds."""
    remedy = 'Use solver="auto", or a sparser regularizer.'
    require_memory(FLOATS_PER_PAIR * pairs, f"A step on {pairs:,.0f} pairs", remedy)


def width(instance: Instance) -> float:
    """The change of slack that about doubles an entry which carries a typical point's weight."""
    entry = np.array(1 / max(instance.shape))
    return float(entry * instance.regularizer.curvature(entry))


def covering_pairs(
    instance: Instance, alpha: Array, beta: Array, margin: float
) -> tuple[Pairs, Array, Array]:
    """The pairs with C ≤ α + β, after raising those potentials whose point would have no pair."""
    cost, (m, n) = instance.cost, instance.shape
    i, j = np.random.default_rng(0).integers((m, n), size=(PROBES, 2)).T
    require_room(m * n * np.mean(cost.at(i, j) <= alpha[i] + beta[j]))
    pairs = cost.below(alpha, beta)
    rows, cols = np.bincount(pairs.rows, minlength=m), np.bincount(pairs.cols, minlength=n)
    if rows.all() and cols.all():
        return pairs, alpha, beta

    def raised(potential: Array, minima: Array) -> Array:
        return np.where(minima < np.inf, np.maximum(potential, minima + margin), potential)

    if not cols.all():
        beta = np.where(cols, beta, raised(beta, cost.col_minima(alpha)))
    if not rows.all():
        alpha = np.where(rows, alpha, raised(alpha, cost.row_minima(beta)))
    return cost.below(alpha, beta), alpha, beta
