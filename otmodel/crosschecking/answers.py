"""Reading whatever a solver returns as a plan, potentials and a value."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.repair.recovery import best_beta

FORMS = (
    "Return a plan, a value, potentials (alpha, beta), a tuple of those, or a dict or an object "
    'with any of "plan", "value" and "potentials".'
)


class Answer(NamedTuple):
    """Private copies of what the solver gave. Shapes and entries have not been checked."""

    plan: Plan | None = None
    potentials: tuple[Array, Array] | None = None
    value: float | None = None


def read_answer(result: Any, instance: Instance) -> Answer:
    """The parts of `result`, found by name if it has names, and otherwise by their ranks."""
    shape = instance.shape
    parts = _named(result, shape) or _ranked(result, shape)
    plan, potentials, value = (parts.get(name) for name in Answer._fields)
    if value is not None and (value := _floats("value", value)).size != 1:
        raise InputError(f"The value has shape {value.shape}, but must be one number.")
    return Answer(
        None if plan is None else _plan(plan, shape),
        None if potentials is None else _potentials(potentials, instance),
        None if value is None else value.item(),
    )


def _named(result: Any, shape: tuple[int, int]) -> dict[str, Any]:
    def get(name: str) -> Any:
        if isinstance(result, Mapping):
            return result.get(name)
        try:
            return getattr(result, name, None)
        except NotImplementedError:
            return None

    parts = {name: get(name) for name in Answer._fields}
    # A sparse plan, as a saved file lists it.
    if parts["plan"] is None and get("plan_values") is not None:
        values, rows, cols = (np.ravel(get(f"plan_{key}")) for key in ("values", "rows", "cols"))
        parts["plan"] = sparse.coo_array((_floats("plan", values), (rows, cols)), shape=shape)
    if parts["potentials"] is None:
        parts["potentials"] = get("alpha") if get("beta") is None else (get("alpha"), get("beta"))
    return {name: part for name, part in parts.items() if part is not None}


def _ranked(result: Any, shape: tuple[int, int]) -> dict[str, Any]:
    # A list is a matrix if it can be one. A tuple never is, since (alpha, beta) may look like one.
    several = isinstance(result, tuple) or (isinstance(result, list) and _rank(result) is None)
    by_rank: dict[int | None, list[Any]] = {}
    for item in result if several else [result]:
        if isinstance(item, tuple) or (isinstance(item, list) and _rank(item) is None):
            for part in item:
                by_rank.setdefault(_rank(part), []).append(part)
        # A dict beside the answer is a log, as in POT.
        elif item is not None and not isinstance(item, Mapping):
            by_rank.setdefault(_rank(item), []).append(item)
    values, vectors, plans = (by_rank.pop(rank, []) for rank in range(3))
    if len(vectors) == 1 and not plans and len(vectors[0]) == shape[0] * shape[1]:
        plans, vectors = vectors, []
    counts = len(values), len(plans), (len(vectors) + 1) // 2
    if by_rank or max(counts) != 1:
        keys = f" with the keys {list(result)}" if isinstance(result, Mapping) else ""
        raise InputError(f"No answer can be read from this {type(result).__name__}{keys}. {FORMS}")
    return {
        "value": values[0] if values else None,
        "plan": plans[0] if plans else None,
        "potentials": vectors[0] if len(vectors) == 1 else vectors or None,
    }


def _rank(item: Any) -> int | None:
    try:
        return 2 if sparse.issparse(item) else _floats("", item).ndim
    except InputError:
        return None


def _floats(name: str, item: Any) -> Array:
    try:
        if item is None or np.iscomplexobj(item) or np.asarray(item).dtype == bool:
            raise TypeError("not real")
        return np.array(item, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {name} is not a number or an array of real numbers.") from None


def _plan(plan: Any, shape: tuple[int, int]) -> Plan:
    if sparse.issparse(plan):
        return sparse.csr_array(plan, dtype=float, copy=True)
    plan = _floats("plan", plan)
    # R and MATLAB write a matrix of one line as a vector.
    return plan.reshape(shape) if plan.ndim < 2 and plan.size == shape[0] * shape[1] else plan


def _potentials(potentials: Any, instance: Instance) -> tuple[Array, Array]:
    """A pair, or one vector: α alone, or α and β end to end, whose last may be left out as zero."""
    m, n = instance.shape
    if _rank(potentials) == 1:
        joined = _floats("potential", potentials)
        if len(joined) == m:
            with np.errstate(all="ignore"):
                known = np.isfinite(joined[instance.source.open]).all()
                return joined, best_beta(instance, joined) if known else np.zeros(n)
        if len(joined) in (m + n - 1, m + n):
            return joined[:m], np.append(joined, 0)[m : m + n]
    try:
        alpha, beta = (_floats("potential", part).ravel() for part in potentials)
    except (TypeError, ValueError):
        raise InputError("The potentials must be two vectors, alpha and beta.") from None
    return alpha, beta
