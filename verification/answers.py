"""Reading someone's answer, in whatever form it comes, without changing it."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.inputs import arrays
from otmodel.model.inputs.labels import Axis, require_upright
from otmodel.model.inputs.sparse import stored
from otmodel.model.inputs.weights import vector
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
    #: The spacing of floats at the value, if it came in single precision.
    last_bit: float = 0.0


def read(instance: Instance, plan: Any, potentials: Any, value: Any) -> Answer:
    """Raises an `InputError` that names the first piece of the wrong type or shape."""
    plan = None if plan is None else _plan(instance, plan)
    alpha, beta = (None, None) if potentials is None else _potentials(instance, potentials)
    single = "float32" in str(getattr(value, "dtype", ""))
    value = None if value is None else float(validation.real_array("value", value, 0))
    last_bit = abs(float(np.spacing(np.float32(value)))) if single else 0.0
    return Answer(plan, alpha, beta, value, last_bit)


def _axes(instance: Instance) -> tuple[Axis, Axis]:
    return Axis("the sources", instance.labels[0]), Axis("the targets", instance.labels[1])


def _plan(instance: Instance, plan: Any) -> Plan:
    shape = instance.shape
    # Copying a large array would take longer than all the checks.
    if not (sparse.issparse(plan) or (type(plan) is np.ndarray and plan.dtype.kind in "biuf")):
        given = arrays.require_rank(arrays.read("plan", plan, "a matrix"), 2)
        require_upright("plan", (given.along(0), given.along(1)), *instance.labels)
        plan = given.aligned(*_axes(instance)).floats
    if plan.shape != shape:
        hint = ": it is transposed" if plan.shape == shape[::-1] else ""
        raise InputError(f"plan has shape {plan.shape}, not {shape}{hint}.")
    if sparse.issparse(plan):
        entries = stored("plan", plan)
        return Pairs(shape, *entries.coords).matrix(entries.floats.copy())
    if plan.size > SLAB and np.count_nonzero(used := plan != 0) <= SPARSE * plan.size:
        pairs = Pairs.from_keys(shape, np.flatnonzero(used))
        return pairs.matrix(plan[pairs.rows, pairs.cols].astype(float))
    return np.ascontiguousarray(plan, dtype=float)


def _potentials(instance: Instance, potentials: Any) -> tuple[Array, Array | None]:
    shape = m, n = instance.shape
    sources, targets = _axes(instance)
    if _is_pair(potentials, shape):
        first, second = potentials.iloc if hasattr(potentials, "iloc") else potentials
        alpha = vector("α", first).aligned(sources).floats
        beta = None if second is None else vector("β", second).aligned(targets).floats
    elif (given := vector("potentials", potentials)).shape == (m + n,):
        alpha = given.taken(np.arange(m), 0).aligned(sources).floats
        beta = given.taken(m + np.arange(n), 0).aligned(targets).floats
    else:
        alpha, beta = given.aligned(sources).floats, None
    if beta is None and len(alpha) != m:
        raise InputError(f"α has {len(alpha)} entries, but there are {m} sources.")
    if beta is not None and (lengths := (len(alpha), len(beta))) != shape:
        hint = ": they are swapped" if lengths == (n, m) else ""
        raise InputError(f"α and β have lengths {lengths}, not {shape}{hint}.")
    return alpha, beta


def _is_pair(potentials: Any, shape: tuple[int, int]) -> bool:
    """Whether these are α and β apart, and not one vector that happens to have two entries."""
    if isinstance(potentials, tuple | list):
        first = potentials[0] if len(potentials) == 2 else None
        return isinstance(first, Sized) and getattr(first, "ndim", 1) > 0
    if sparse.issparse(potentials) or getattr(potentials, "ndim", 0) != 2:
        return False
    return len(potentials) == 2 and (potentials.shape[1] > 1 or shape == (1, 1))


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
