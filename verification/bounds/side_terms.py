"""Side terms in the upper bound: a proof that a box of plans holds one that meets them.

Moving mass round a cycle keeps the plan's own constraints. Krawczyk's test bounds the amounts that
make some rows of z exactly zero, and the other rows are judged on the whole box.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, find
from otmodel.verification.bounds.images import Images
from otmodel.verification.bounds.intervals import DOWN, UP, between, lift, widen
from otmodel.verification.bounds.upper import Play, upper_bound
from otmodel.verification.bounds.witness import FeasiblePlan

#: A row that no plan in the box meets may have its offset moved by this share of its terms.
REDUNDANT = 1e-11


class Cycles(NamedTuple):
    """What repair proposes. None of it is believed."""

    #: The flat indices of some entries, and for each cycle a column of their changes: 1, −1 or 0.
    keys: Array
    changes: Any
    #: As many rows of z as there are cycles.
    rows: Array


class Met(NamedTuple):
    upper: float
    #: At least how far each offset had to move.
    moved: Array
    #: At least the distance from the plan to the one that meets the side terms.
    distance: float


def side_bound(plan: FeasiblePlan, images: Images, cycles: Cycles | None) -> Met | None:
    """The objective's bound on a plan near this one that meets the side terms, if there is one."""
    base, terms = plan.base, plan.base.instance.side_terms
    low, high = images.around(images.of(plan))
    play, distance = None, 0.0
    if cycles is not None:
        places, listed = find(plan.pairs.keys, cycles.keys)
        changes = sparse.csr_array(cycles.changes, dtype=float)
        sound = listed.all() and np.all(np.diff(places) > 0) and np.all(np.abs(changes.data) == 1)
        if not (sound and changes.shape == (len(places), len(cycles.rows))):
            return None
        coefficients, touches = terms.at(cycles.keys), abs(changes) @ np.ones(len(cycles.rows))
        residual = np.maximum(-low, high)[cycles.rows]
        amount = _largest_amount(coefficients[:, cycles.rows], changes, residual)
        if not amount < math.inf or (play := _play(plan, places, changes, amount)) is None:
            return None
        drift = widen(
            (touches @ abs(coefficients) + TINY * len(places)) * amount, UP, len(places) + 2
        )
        touched = touches @ (coefficients != 0) > 0
        low = np.where(touched, (lift(low) - drift).end(DOWN), low)
        high = np.where(touched, (lift(high) + drift).end(UP), high)
        low[cycles.rows] = high[cycles.rows] = 0
        distance = (lift(touches).sum() * amount).ceiling
    moved = terms.violations(low, high)
    floats = base.pairs.matrix(base.values) if base.dense is None else base.dense
    scales = terms.scales(floats, float(floats.sum()))
    if not np.all(moved <= np.where(terms.hard, REDUNDANT * scales, 0)):
        return None
    total, z = lift(upper_bound(plan, play)), between(low, high)
    for function, rows in terms:
        total = total + function._lifted(lift).value(z[rows], rows.stop - rows.start)
    return Met(total.ceiling, moved, distance)


def _largest_amount(coefficients: Any, changes: Any, residual: Array) -> float:
    """At least ‖θ‖∞, where Gθ = −z for G = coefficientsᵀ·changes and some |z| ≤ `residual`.

    For any R with ‖I − RG‖ ≤ ½, G is invertible and ‖θ‖ ≤ 2‖Rz‖.
    """
    size, ones = len(residual), np.ones(len(residual))
    matrix = (changes.T @ coefficients).T
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return math.inf
    # Each of the products in G and in RG errs by a roundoff for each term of its sums.
    terms = size + changes.shape[0] + 4
    errors = 2 * terms * ROUNDOFF * ((abs(changes) @ ones) @ abs(coefficients)) + terms**2 * TINY
    contraction = np.abs(np.eye(size) - inverse @ matrix) @ ones + np.abs(inverse) @ errors
    if not contraction.max() < 0.49:
        return math.inf
    return float(2.1 * (np.abs(inverse) @ residual).max() + terms * TINY)


def _play(plan: FeasiblePlan, places: Array, changes: Any, amount: float) -> Play | None:
    """How far each entry and marginal can move, if all stay within their bounds."""
    base, pairs, (m, n) = plan.base, plan.pairs[places], plan.base.instance.shape
    ends = np.append(pairs.rows, m + pairs.cols), np.tile(np.arange(len(pairs)), 2)
    # These are small whole numbers, so floats add them exactly.
    at_points = sparse.csr_array((np.ones(len(ends[0])), ends), (m + n, len(pairs))) @ changes
    step = math.ceil(Fraction(amount) * base.numbers.denominator)
    entries = np.zeros(len(plan.pairs), object)
    entries[places] = abs(changes).sum(axis=1).astype(int).astype(object) * step
    marginals = abs(at_points).sum(axis=1).astype(int).astype(object) * step
    limits, moving = base.instance.limits(plan.pairs), marginals > 0
    within = [
        plan.entries >= entries,
        True if limits is None else plan.entries + entries <= base.numbers.of(limits),
        (plan.marginals - marginals >= base.low)[moving],
        (plan.marginals + marginals <= base.high)[moving],
        base.mass is None or not changes.sum(axis=0).any(),
    ]
    return Play(entries, marginals) if all(map(np.all, within)) else None
