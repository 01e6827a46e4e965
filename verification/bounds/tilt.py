"""Side terms in the lower bound: multipliers y tilt the cost to C + Aᵀy, and pay y·r + H*(y)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import ALL, Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.side.terms import NO_SIDE_TERMS
from otmodel.numerics.arrays import HUGE, ROUNDOFF, TINY, Array
from otmodel.numerics.resources import map_slabs
from otmodel.verification.bounds.data import true_costs
from otmodel.verification.bounds.intervals import DOWN, UP, Interval, between, lift


class Tilt(NamedTuple):
    """The optimum is at least that of `instance`, which has no side terms, less `paid`."""

    instance: Instance
    paid: Interval
    #: Holds the multipliers that were used.
    multipliers: Interval


def admissible_multipliers(instance: Instance, y: Array) -> Interval:
    y = np.clip(np.nan_to_num(y), -HUGE, HUGE)
    parts = [function.admissible(y[rows], lift) for function, rows in instance.side_terms]
    return between(*(np.concatenate([part.end(side) for part in parts]) for side in (DOWN, UP)))


@np.errstate(all="ignore")
def nearly_admissible(instance: Instance, y: Array) -> Array:
    """The constraints' multipliers with the right signs. Those of penalties stay as they are."""
    return np.where(instance.side_terms.hard, admissible_multipliers(instance, y).end(DOWN), y)


@np.errstate(all="ignore")
def tilted(instance: Instance, y: Array) -> Tilt:
    """Any floats will do for `y`. The new cost is rounded down."""
    terms, cost, (m, n) = instance.side_terms, instance.cost, instance.shape
    exact = admissible_multipliers(instance, y)
    paid = (exact * terms.offsets).sum()
    for function, rows in terms:
        paid = paid + function._lifted(lift).conjugate(exact[rows])
    y, width = exact.end(DOWN), (lift(exact.end(UP)) - exact.end(DOWN)).end(UP)
    width = np.where(exact.end(UP) == y, 0, width)

    def lowered(costs: Array, keys: Array | slice) -> Array:
        costs = costs.ravel()
        old, (tilt, size, count) = true_costs(cost, costs).end(DOWN), np.zeros((3, len(costs)))
        terms.add_tilt(tilt, keys, y)
        terms.add_tilt(size, keys, np.abs(y), absolute=True)
        for block in terms.maps:
            count += np.diff(block[keys].indptr) if sparse.issparse(block) else block.shape[1]
        # A sum of k products errs by under (k + 1)u of their magnitudes, and by their underflow.
        # The last two operations each add u of all magnitudes.
        error = (count + 4) * (1.01 * ROUNDOFF * size + TINY) + 2.1 * ROUNDOFF * np.abs(old)
        terms.add_tilt(error, keys, 1.01 * width, absolute=True)
        new = np.where(count > 0, old + tilt - error, old)
        return np.where(costs < np.inf, np.where(new < np.inf, new, -np.inf), np.inf)

    new: Cost
    if cost.count < m * n:
        pairs = cost.allowed()
        new = SparseCost(pairs, values := lowered(cost.on(pairs), pairs.keys))
    else:
        require_memory(m * n, "The cost with its side terms", "Use fewer points.")
        values = np.empty((m, n))

        def fill(down: slice) -> None:
            keys = slice(down.start * n, down.stop * n)
            values[down] = lowered(cost.block(down, ALL), keys).reshape(-1, n)

        map_slabs(fill, m, n)
        new = DenseCost(values)
    if not values.min(initial=0) > -np.inf:
        # Multipliers that overflow prove nothing.
        new, paid = cost, lift(np.inf)
    return Tilt(replace(instance, cost=new, side_terms=NO_SIDE_TERMS), paid, exact)
