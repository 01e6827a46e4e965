"""Turning what users pass into private float arrays, or into a message that says what is wrong."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import HUGE, Array, frozen
from otmodel.numerics.resources import SLAB, map_slabs

SHAPES = {0: "a number", 1: "a vector", 2: "a matrix"}


def real_array(name: str, value: Any, *ranks: int) -> Array:
    """A read-only float copy of `value`, which must have one of the given ranks."""
    wanted = " or ".join(SHAPES[rank] for rank in ranks)
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in, for example with .filled().")
    if sparse.issparse(value):
        raise InputError(f"{name} must be dense, but is a sparse matrix. Call .toarray() on it.")
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {'nothing' if value is None else array.dtype.name}")
        require_memory(
            array.size, f"A copy of {name}", "Pass a PointCloud or a sparse matrix as the cost."
        )
        array = _copy(array)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be {wanted} of real numbers, but {error}.") from None
    if array.ndim not in ranks:
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}. Reshape it.")
    if not array.size:
        raise InputError(f"{name} is empty (shape {array.shape}). Give it at least one entry.")
    return frozen(array)


def _copy(array: Array) -> Array:
    """A float copy in row-major order. Fresh memory is slow to touch, so all cores help."""
    if array.ndim != 2 or array.dtype.kind == "O":
        return np.array(array, dtype=float, order="C")
    copy = np.empty(array.shape)
    map_slabs(lambda rows: np.copyto(copy[rows], array[rows]), len(array), array.shape[1], 4 * SLAB)
    return copy


def reject(name: str, array: Array, bad: Any, remedy: str) -> None:
    """Raise an error that names the first entry of `array` marked `bad`, if there is one."""
    if np.any(bad):
        place = tuple(int(k) for k in np.argwhere(bad)[0])
        index = f"[{', '.join(map(str, place))}]" if place else ""
        raise InputError(f"{name}{index} is {array[place]}. {remedy}")


def weights(name: str, value: Any, size: int) -> Array:
    """Finite non-negative weights; `None` gives `size` uniform ones."""
    if value is None:
        return frozen(np.full(size, 1 / size))
    array = real_array(name, value, 1)
    reject(name, array, ~(np.isfinite(array) & (array >= 0)), "Weights must be finite and ≥ 0.")
    with np.errstate(over="ignore"):
        if not np.isfinite(array.sum()):
            raise InputError(f"The sum of {name} overflows. Use a larger unit of mass.")
    return array


def number(name: str, value: Any, *, zero: bool = False, hint: str = "") -> float:
    """A finite positive float, or a non-negative one if `zero` is allowed."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and abs(value) <= HUGE and (value > 0 or (zero and value == 0))):
        bound = "≥ 0" if zero else "> 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}. {hint}".strip())
    return float(value)


def count(name: str, value: Any) -> int:
    """A positive whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number ≥ 1, not {value!r}.")
    return int(value)
