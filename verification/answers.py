"""Reading someone's answer, in whatever form it comes, without changing it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.verification.bounds.intervals import UP, lift, widen

#: A large array is read as a sparse matrix if at most this share of its entries are not zero.
SPARSE = 1 / 8


class Answer(NamedTuple):
    """The pieces that were given, in floats and of the right shapes."""

    plan: Plan | None
    alpha: Array | None
    beta: Array | None
    value: float | None


def read(instance: Instance, plan: Any, potentials: Any, value: Any) -> Answer:
    """Raises an `InputError` that names the first piece of the wrong type or shape."""
    plan = None if plan is None else _plan(instance.shape, plan)
    alpha, beta = (None, None) if potentials is None else _potentials(instance.shape, potentials)
    value = None if value is None else float(validation.real_array("value", value, 0))
    return Answer(plan, alpha, beta, value)


def _plan(shape: tuple[int, int], plan: Any) -> Plan:
    # Copying a large array would take longer than all the checks.
    ready = sparse.issparse(plan) or type(plan) is np.ndarray
    if not (ready and plan.dtype.kind in "biuf"):
        plan = validation.real_array(
            "plan", plan.tocsr().data if sparse.issparse(plan) else plan, 2
        )
    if plan.shape != shape:
        hint = ": it is transposed" if plan.shape == shape[::-1] else ""
        raise InputError(f"plan has shape {plan.shape}, not {shape}{hint}.")
    if sparse.issparse(plan):
        pairs, values = Pairs.of(sparse.csr_array(plan.astype(float)))
        return pairs.matrix(values)
    if plan.size > SLAB and np.count_nonzero(used := plan != 0) <= SPARSE * plan.size:
        pairs = Pairs.from_keys(shape, np.flatnonzero(used))
        return pairs.matrix(plan[pairs.rows, pairs.cols].astype(float))
    return np.ascontiguousarray(plan, dtype=float)


def _potentials(shape: tuple[int, int], potentials: Any) -> tuple[Array, Array | None]:
    m, n = shape
    listed = isinstance(potentials, tuple | list) or getattr(potentials, "ndim", 0) == 2
    if listed and len(potentials) == 2 and not np.isscalar(next(iter(potentials))):
        first, second = potentials
        alpha = validation.real_array("α", first, 1)
        beta = None if second is None else validation.real_array("β", second, 1)
    else:
        alpha, beta = validation.real_array("potentials", potentials, 1), None
        if len(alpha) == m + n:
            alpha, beta = alpha[:m], alpha[m:]
    if beta is None and len(alpha) != m:
        raise InputError(f"α has {len(alpha)} entries, but there are {m} sources.")
    if beta is not None and (lengths := (len(alpha), len(beta))) != shape:
        hint = ": they are swapped" if lengths == (n, m) else ""
        raise InputError(f"α and β have lengths {lengths}, not {shape}{hint}.")
    return alpha, beta


def pieces(plan: Plan) -> list[tuple[Support, Array]]:
    """The entries of a sparse plan, or slabs of whole columns of a dense one."""
    if sparse.issparse(plan):
        return [Pairs.of(plan)]
    return map_slabs(lambda k: (Rectangle(plan.shape, None, k), plan[:, k]), *plan.shape[::-1])


@np.errstate(all="ignore")
def distance(plan: Plan, other: Plan) -> float:
    """A float that is at least the Frobenius distance between two plans."""
    difference = plan - other
    values = difference.data if sparse.issparse(difference) else difference.ravel()
    if not (largest := np.abs(values).max(initial=0)):
        return 0.0

    def squares(k: slice) -> float:
        # Dividing by the largest keeps the squares in range, whatever the unit of mass.
        ratios = lift(widen(np.abs(values[k]) / largest, UP, 2))
        return (ratios * ratios).sum().ceiling

    return (np.sqrt(lift(map_slabs(squares, len(values), 1)).sum()) * largest).ceiling
