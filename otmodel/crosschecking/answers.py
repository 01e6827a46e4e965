"""Reading whatever a solver returns as a plan, potentials and a value."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.crosschecking.names import LISTED, require_no_slip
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

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of those that were given."""
        return tuple(name for name, part in self._asdict().items() if part is not None)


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


def disowned(result: Any) -> bool:
    """Whether the result itself says that it has not converged."""
    converged = _part(result, "converged")
    return isinstance(converged, bool | np.bool_) and not converged


def _part(result: Any, name: str) -> Any:
    if isinstance(result, Mapping):
        return result.get(name)
    try:
        return getattr(result, name, None)
    except NotImplementedError:
        return None


def _named(result: Any, shape: tuple[int, int]) -> dict[str, Any]:
    parts = {name: _part(result, name) for name in Answer._fields}
    listed = {name: _part(result, name) for name in LISTED}
    if any(column is not None for column in listed.values()):
        parts["plan"] = _either("plan", parts["plan"], _listed_plan(listed, shape))
    alpha, beta = _part(result, "alpha"), _part(result, "beta")
    # Beside potentials, numbers of these names are a method's parameters.
    if parts["potentials"] is None or _rank(alpha) or _rank(beta):
        pair = alpha if beta is None else (alpha, beta)
        parts["potentials"] = _either("potentials", parts["potentials"], pair)
    parts = {name: part for name, part in parts.items() if part is not None}
    if isinstance(result, Mapping):
        require_no_slip(result, parts)
    elif parts:
        require_no_slip(getattr(result, "_fields", ()) or getattr(result, "__dict__", ()), parts)
    return parts


def _either(name: str, one: Any, other: Any) -> Any:
    """A part that may be given in two forms. Only one is checked, so they must agree."""

    def flat(part: Any) -> Array:
        if sparse.issparse(part):
            return part.toarray().ravel()
        pieces = part if isinstance(part, tuple | list) and len(part) else [part]
        return np.concatenate([_floats(name, piece).ravel() for piece in pieces])

    if one is not None and other is not None and not np.array_equal(flat(one), flat(other)):
        raise InputError(f"The answer gives its {name} in two forms, which differ. Keep one.")
    return other if one is None else one


def _listed_plan(listed: dict[str, Any], shape: tuple[int, int]) -> Plan:
    """A sparse plan, as a saved file lists it."""
    for name in (name for name, column in listed.items() if column is None):
        raise InputError(f"A sparse plan needs {', '.join(LISTED)}, but has no {name}.")
    rows, cols, values = (_floats(name, column).ravel() for name, column in listed.items())
    if not len(rows) == len(cols) == len(values):
        raise InputError(f"{', '.join(LISTED)} must have the same length.")
    for name, index, size in zip(LISTED, (rows, cols), shape, strict=False):
        if (bad := (index != np.floor(index)) | (index < 0) | (index >= size)).any():
            from_one = index.max() == size and min(rows.min(), cols.min()) >= 1
            hint = " These seem to count from 1: subtract 1 from rows and columns." * bool(from_one)
            raise InputError(
                f"{name} has {index[bad][0]:g}, but indices count from 0 to {size - 1}.{hint}"
            )
    return sparse.coo_array((values, (rows.astype(int), cols.astype(int))), shape=shape)


def _is_sequence(item: Any, shape: tuple[int, int]) -> bool:
    """Whether it holds several parts. A list is a plan if it can be one, and a tuple never is."""
    if isinstance(item, tuple) or (isinstance(item, list) and _rank(item) is None):
        return True
    # On a square problem, [alpha, beta] is a matrix too, though of another shape than the plan.
    m, n = shape
    return m == n != 2 and isinstance(item, list | np.ndarray) and _shape(item) == (2, n)


def _ranked(result: Any, shape: tuple[int, int]) -> dict[str, Any]:
    by_rank: dict[int | None, list[Any]] = {}
    for item in result if _is_sequence(result, shape) else [result]:
        if _is_sequence(item, shape):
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
    return 2 if sparse.issparse(item) else None if (shape := _shape(item)) is None else len(shape)


def _shape(item: Any) -> tuple[int, ...] | None:
    try:
        return _floats("", item).shape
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
