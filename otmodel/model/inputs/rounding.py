"""Numbers that are not floats: their nearest floats, and their exact values."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from otmodel.numerics.arrays import Array

#: A number with no rounding. It is a float only if it was one, or is not finite.
Real: TypeAlias = int | float | Fraction

#: Every whole number up to this size is a float.
WHOLE = 2**53


class Rounded(float):
    """The float nearest to `exact`. Solvers compute with the one, and `prove` with the other."""

    exact: Fraction

    @classmethod
    def of(cls, value: Real) -> float:
        """`value` as a plain float if it is one. Raises `OverflowError` if none is near."""
        if isinstance(value, float):
            return value
        if float(value) == value:
            return float(value)
        rounded = cls(value)
        rounded.exact = Fraction(value)
        return rounded

    def __neg__(self) -> float:
        return Rounded.of(-self.exact)


def unrounded(value: Any) -> Any:
    """The number that a `Rounded` stands for. Anything else stands for itself."""
    return value.exact if isinstance(value, Rounded) else value


def real(value: Any) -> Real | None:
    """One real number of any library's type, exactly; or `None` if `value` is something else."""
    if type(value) in (float, int, Fraction):
        return value
    if isinstance(value, np.datetime64 | np.timedelta64) or np.ma.is_masked(value):
        return None
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return value.exact if isinstance(value, Rounded) else float(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, Decimal) and value.is_nan():
        return math.nan
    if hasattr(value, "as_integer_ratio"):
        try:
            return Fraction(*map(int, value.as_integer_ratio()))
        except (OverflowError, ValueError):
            return float(value)
    if hasattr(value, "numerator"):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "__float__") and not hasattr(value, "__len__"):
        try:
            return float(value)
        except TypeError:
            return None
    return None


def nearest(value: Real) -> float:
    """The nearest float, which is infinite beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def rationals(values: Array) -> Array:
    """The entries as Python's numbers, on which sums and differences are exact."""

    def rational(value: Any) -> Any:
        number = real(value)
        return Fraction(number) if isinstance(number, float) and math.isfinite(number) else number

    return np.asarray(np.frompyfunc(rational, 1, 1)(values), dtype=object)


def changed(values: Array, floats: Array) -> Array:
    """Which of `values` differ from their nearest `floats`."""
    if values.dtype.kind in "iu":
        # NumPy would compare these as floats. The type's largest rounds to one beyond the type.
        beyond = floats >= float(np.iinfo(values.dtype).max)
        return beyond | (np.where(beyond, 0, floats).astype(values.dtype) != values)
    return np.asarray(values != floats) & ~np.isnan(floats)


def statement(place: str, exact: Any, count: int = 1) -> str:
    """The adjustment for `count` rounded numbers, of which `exact` at `place` is the largest."""
    value = Fraction(exact)
    move = Fraction(float(value)) - value
    # The move may be too small for a float.
    size = Decimal(move.numerator) / move.denominator
    text = f"{place} is rounded by {size:+.3g} to the nearest float"
    if count > 1:
        bound = math.ulp(float(value))
        text += f", and {count - 1:,} more of its entries by less than {bound:.3g}"
    return f"{text}."
