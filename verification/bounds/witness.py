"""Checking a witness: a change to a plan that claims to make it exactly feasible."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from otmodel.numerics.arrays import HUGE, Array
from otmodel.numerics.pairs import Pairs
from otmodel.verification.bounds.plans import ExactPlan

#: Weights that are infeasible by this share of the mass are taken to be so through rounding.
ROUNDING = 2.0**-44


class Witness(NamedTuple):
    """What repair proposes. None of it is believed."""

    #: The flat indices of the entries that change, in increasing order.
    keys: Array
    #: What is added to each, as an integer of the plan's `numbers`.
    changes: Array
    #: If no plan is feasible: a set of nodes that must take in more than it can give out. The
    #: nodes are the sources, the targets, an origin of all supply and a sink of all demand.
    cut: Array | None = None


class FeasiblePlan(NamedTuple):
    """`base`, but for the exact `entries` on `pairs`. It meets every hard constraint."""

    base: ExactPlan
    pairs: Pairs
    entries: Array
    marginals: Array
    #: If the problem is infeasible through rounding: at least how far each weight, and then the
    #: mass, had to move for that.
    moved: Array | None
    #: The cut that proves it.
    cut: Array | None = None


def checked(base: ExactPlan, witness: Witness) -> FeasiblePlan | None:
    """The plan that `witness` describes, or `None` if it is not feasible."""
    instance, numbers, (m, n) = base.instance, base.numbers, base.instance.shape
    keys, changes = np.array(witness.keys, np.int64), np.array(witness.changes, object)
    if keys.ndim != 1 or keys.shape != changes.shape or set(map(type, changes)) - {int}:
        return None
    if not np.all(np.append(-1, keys) < np.append(keys, m * n)):
        return None
    pairs = Pairs.from_keys((m, n), keys)
    entries, limits = numbers.of(base.at(pairs)) + changes, instance.limits(pairs)
    if not instance.may_carry(pairs).all() or entries.min(initial=0) < 0:
        return None
    if limits is not None and np.any(entries > numbers.of(limits)):
        return None
    marginals = base.marginals.copy()
    np.add.at(marginals, pairs.rows, changes)
    np.add.at(marginals, m + pairs.cols, changes)
    total = marginals[:m].sum()
    if total > int(HUGE / 4) * numbers.denominator:
        return None
    allowed = np.minimum(np.maximum(marginals, base.low), base.high)
    wanted = total if base.mass is None else base.mass
    if wanted == total and np.array_equal(marginals, allowed):
        return FeasiblePlan(base, pairs, entries, marginals, None)
    # Weights may move only if the cut proves that they must, and by about that much.
    moved = np.append(np.abs(marginals - allowed), np.array([abs(total - wanted)], object))
    shortfall = 0 if witness.cut is None else _shortfall(base, np.array(witness.cut, bool))
    if max(moved[:m].sum(), moved[m:-1].sum(), moved[-1]) > 2 * shortfall:
        return None
    if shortfall * round(1 / ROUNDING) > total + shortfall:
        return None
    return FeasiblePlan(base, pairs, entries, marginals, numbers.around(moved)[1], witness.cut)


def _shortfall(base: ExactPlan, cut: Array) -> int:
    """The least flow into `cut` less the most out of it. No plan exists if that is positive.

    Mass flows from the origin to the sources, over the pairs, to the sink and back to the origin.
    """
    instance, (m, n) = base.instance, base.instance.shape
    if cut.shape != (m + n + 2,):
        return 0
    rows, cols, (origin, sink) = cut[:m], cut[m:-2], cut[-2:]
    entering, leaving = np.append(rows > origin, sink > cols), np.append(origin > rows, cols > sink)
    shortfall = base.low[entering].sum() - base.high[leaving].sum()
    if base.mass is not None:
        shortfall += base.mass * (int(origin) - int(sink))
    elif sink > origin:
        return 0
    crossing = instance.cost.below(np.where(rows, HUGE, -np.inf), np.where(cols, -np.inf, 0))
    limits = instance.limits(crossing := instance.usable(crossing))
    if limits is None:
        limits = np.full(len(crossing), math.inf)
    return int(shortfall - base.numbers.of(limits).sum()) if np.all(limits < math.inf) else 0
