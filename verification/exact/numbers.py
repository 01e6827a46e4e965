"""Arrays of exact numbers, on which the terms' NumPy formulas run unchanged.

An entry is a rational (`fmpq`) for as long as it can be, and then a ball (`arb`) that encloses
the true value. A ball that is not finite bounds nothing.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from flint import arb, ctx, fmpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from otmodel.numerics.arrays import Array

#: One `fmpq` or `arb`.
Number: TypeAlias = Any

BELOW, ABOVE = -1, 1
ZERO: Number = fmpq(0)
#: Bits in a ball's midpoint. Fewer would loosen the bounds, but not falsify them.
PRECISION = 256
#: exp(±1e16) is a small ball, but no memory holds it as a fraction. The ends of balls are rounded
#: outwards to this many binary places, and given up beyond as many digits.
PLACES = 2**13


class _FullPrecision:
    """Holds flint at `PRECISION` while any thread needs it, and then gives the user's back.

    The precision is one number for the whole process, so no thread may restore it on its own.
    """

    def __init__(self) -> None:
        self.lock, self.users, self.before = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.before, ctx.prec = ctx.prec, PRECISION
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                ctx.prec = self.before


full_precision = _FullPrecision()


class Exact(NDArrayOperatorsMixin):
    """NumPy's operators and elementary functions, on an object array of numbers."""

    def __init__(self, values: Any):
        self.values = np.asarray(values, dtype=object)

    def __getitem__(self, index: Any) -> Exact:
        return Exact(self.values[index])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in RULES:
            return NotImplemented
        return Exact(RULES[ufunc](*(exact(value).values for value in inputs)))

    def sum(self, axis: int | None = None) -> Exact:
        return Exact(self.values.sum(axis=axis, initial=ZERO))

    def bincount(self, index: Array, count: int) -> Exact:
        """The sum of the entries that share each index."""
        return Exact(sums(index.ravel(), self.values.ravel(), count))

    def bound(self, side: int) -> Fraction | float:
        """A fraction on that side of this one number, or an infinity if there is none."""
        end = _end(self.values.item(), side)
        return end if isinstance(end, float) else Fraction(int(end.p), int(end.q))

    def ends(self, side: int) -> Array:
        """A rational on that side of each entry, all of which must be finite."""
        return _each(_end, 2)(self.values, side)


def exact(value: Any) -> Exact:
    """Floats, whole numbers or a `Fraction`, with no rounding."""
    return value if isinstance(value, Exact) else Exact(rationals(value))


def rationals(values: Any) -> Any:
    """The same as an object array, or as one number."""
    return _each(_rational)(values)


def floats(values: Array) -> Array:
    """The floats nearest to rationals, infinite where those are too large."""
    return np.array([_float(value) for value in values], dtype=float)


def sums(index: Array, values: Array, count: int) -> Array:
    totals = np.full(count, ZERO)
    np.add.at(totals, index, values)
    return totals


def _each(function: Callable[..., Number], arguments: int = 1) -> Any:
    return np.frompyfunc(function, arguments, 1)


def _rational(value: Any) -> Number:
    try:
        return fmpq(*value.as_integer_ratio())
    except (OverflowError, ValueError):
        return arb(value)


def _float(value: Number) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _end(value: Number, side: int) -> Number:
    if type(value) is fmpq:
        return value
    if not value.is_finite():
        return side * math.inf
    # Doubling the radius leaves room for a checker that rounds otherwise, but with more digits.
    value = arb(value.mid(), 2 * value.rad())
    mantissa, exponent = map(int, (value.upper() if side == ABOVE else value.lower()).man_exp())
    if exponent > PLACES:
        return side * math.inf
    if exponent < -PLACES:
        # A shift to the right rounds down.
        mantissa, exponent = -side * ((-side * mantissa) >> (-PLACES - exponent)), -PLACES
    return mantissa * fmpq(2) ** exponent


def _divide(x: Array, y: Array) -> Array:
    # A sum over many different denominators would grow without limit, so those become balls.
    rational = y.size == 1 and y.item() != 0
    return x / (y if rational else _each(arb)(y))


def _maximum(x: Number, y: Number) -> Number:
    # A comparison of balls is true only if it holds for all their points.
    return x if x >= y else y if y >= x else arb(x).max(arb(y))


def _minimum(x: Number, y: Number) -> Number:
    return x if x <= y else y if y <= x else arb(x).min(arb(y))


def _power(x: Number, p: Number) -> Number:
    if type(p) is fmpq and p.q == 1 and p >= 0 and type(x) is fmpq:
        return x ** int(p.p)
    if x > 0 or x < 0 or not p > 0 or not arb(x).is_finite():
        return arb(x) ** p
    # Arb takes powers through the logarithm, which a ball around zero does not have.
    reach = abs(arb(x)).upper()
    return ZERO if reach == 0 else arb(0, (reach**p).upper())


def _sqrt(x: Number) -> Number:
    if type(x) is fmpq and x >= 0 and (root := fmpq(x.p.isqrt(), x.q.isqrt())) ** 2 == x:
        return root
    return arb(x).sqrt() if x > 0 or x < 0 else _power(x, fmpq(1, 2))


RULES: dict[np.ufunc, Callable[..., Any]] = {
    np.add: np.add,
    np.subtract: np.subtract,
    np.multiply: np.multiply,
    np.divide: _divide,
    np.negative: np.negative,
    np.absolute: np.absolute,
    np.maximum: _each(_maximum, 2),
    np.minimum: _each(_minimum, 2),
    np.power: _each(_power, 2),
    np.square: lambda x: x * x,
    np.sqrt: _each(_sqrt),
    np.exp: _each(lambda x: arb(x).exp()),
    np.expm1: _each(lambda x: arb(x).expm1()),
    np.log: _each(lambda x: arb(x).log()),
    np.log1p: _each(lambda x: arb(x).log1p()),
    np.deg2rad: _each(lambda x: arb.pi() * x / 180),
    np.sin: _each(lambda x: arb(x).sin()),
    np.cos: _each(lambda x: arb(x).cos()),
    np.arctan2: _each(lambda y, x: arb.atan2(arb(y), arb(x)), 2),
}
