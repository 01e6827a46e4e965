"""Side terms in a verdict: the multipliers that an answer gives or implies, and its violations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from otmodel.model.errors import InputError
from otmodel.model.inputs import arrays
from otmodel.model.instance import Instance
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import Array, Plan, dot
from otmodel.numerics.pairs import Pairs
from otmodel.verification.checks import Finding, unit_of_mass

#: An entry takes part in the fit if it is this share of its points' mass away from its bounds.
FREE = 1e-4


def read_multipliers(instance: Instance, given: Any) -> Array:
    """One multiplier for each row of the side terms. Those of penalties are left at zero."""
    constraints, y = instance.side_terms.constraints, np.zeros(len(instance.side_terms))
    if not isinstance(given, list | tuple):
        given = [given] if len(constraints) == 1 else list(np.atleast_1d(given))
    if len(given) != len(constraints):
        raise InputError(
            f"multipliers has {len(given)} entries, but the problem has {len(constraints)} side "
            "constraints. Give a list with one array for each."
        )
    for k, (value, (term, rows)) in enumerate(zip(given, constraints, strict=True)):
        floats = arrays.read(f"multipliers[{k}]", value, "an array").floats
        if floats.squeeze().shape != tuple(size for size in term.shape if size > 1):
            raise InputError(f"multipliers[{k}] has shape {floats.shape}, not {term.shape}.")
        if not np.isfinite(floats).all():
            raise InputError(f"multipliers[{k}] is not finite.")
        y[rows] = floats.ravel()
    return y


def fitted(
    instance: Instance, plan: Plan, potentials: tuple[Array, Array], y: Array, unknown: Array
) -> Array:
    """`y`, with its `unknown` rows changed least so as to fit the potentials on an optimal plan.

    Multipliers and potentials can often trade places, so another solver's need not go together.
    """
    pairs, t = Pairs.of(plan)
    (rows, cols), limits = pairs.marginals(t), instance.limits(pairs)
    costs = instance.cost.on(pairs) + Assembled(instance.regularizer, pairs).gradient(t)
    room = t if limits is None else np.minimum(t, limits - t)
    free = np.flatnonzero(room > FREE * np.minimum(rows[pairs.rows], cols[pairs.cols]))
    pairs, table = pairs[free], sparse.csc_array(instance.side_terms.at(pairs.keys[free]))
    wanted = potentials[0][pairs.rows] + potentials[1][pairs.cols] - costs[free] - table @ y
    units, y = instance.side_terms.widest[unknown].clip(1e-300), y.copy()
    if len(free) and np.isfinite(wanted).all():
        y[unknown] += lsqr(table[:, unknown] / units, wanted, atol=1e-14, btol=1e-14)[0] / units
    return y


def violations(instance: Instance, plan: Plan) -> Finding:
    """The least mass that would have to move to meet the constraints, as a share of the whole."""
    terms, z = instance.side_terms, instance.side_terms.image(plan)
    missed = np.where(terms.hard, terms.violations(z, z), 0)
    masses = np.where(missed == 0, 0, missed / terms.widest)
    k = int(np.argmax([masses[rows].sum() for _, rows in terms.constraints]))
    term, rows = terms.constraints[k]
    place = np.unravel_index(masses[rows].argmax(), term.shape)
    cause = f"constraint {k}, {term.name}, is off by {missed[rows].reshape(term.shape)[place]:.6g}"
    cause += f" at {list(map(int, place))}" if place else ""
    return Finding(masses.sum() / unit_of_mass(instance, float(plan.sum())), cause)


def price_of_violations(instance: Instance, plan: Plan, y: Array) -> float:
    """What a plan may have gained by them."""
    terms, z = instance.side_terms, instance.side_terms.image(plan)
    return dot(np.abs(y), terms.violations(z, z))
