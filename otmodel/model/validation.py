"""Single arguments as floats, or a message that says what is wrong with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import described, read, require_rank
from otmodel.model.inputs.frameworks import is_traced
from otmodel.model.inputs.given import shown
from otmodel.model.inputs.rounding import Real, Rounded, nearest, real
from otmodel.numerics.arrays import Array


def real_array(name: str, value: Any, *ranks: int) -> Array:
    """A read-only float copy of `value`, which must have entries and one of the given ranks."""
    array = require_rank(read(name, value, described(ranks)), *ranks).floats
    if not array.size:
        raise InputError(f"{name} is empty (shape {array.shape}). Give it at least one entry.")
    return array


def number(name: str, value: Any, *, zero: bool = False, hint: str = "") -> float:
    """A finite positive float, or a non-negative one if `zero` is allowed.

    If `value` is not a float exactly, the result is a `Rounded`, which remembers it.
    """
    if is_traced(value):
        raise InputError(f"{name} must be a constant, but is being traced by JAX or PyTorch.")
    exact = _scalar(value)
    if exact is None or not (0 < nearest(exact) < np.inf or (zero and exact == 0)):
        bound = "≥ 0" if zero else "> 0"
        message = f"{name} must be a finite number {bound}, not {shown(value)}. {hint}"
        raise InputError(message.strip())
    return Rounded.of(exact)


def count(name: str, value: Any) -> int:
    """A positive whole number, which may be written as a float: 1e5."""
    exact = _scalar(value)
    if exact is None or not (1 <= exact < np.inf and exact == int(exact)):
        raise InputError(f"{name} must be a whole number ≥ 1, not {shown(value)}.")
    return int(exact)


def _scalar(value: Any) -> Real | None:
    truth = isinstance(value, bool) or "bool" in str(getattr(value, "dtype", ""))
    return None if truth else real(value)
