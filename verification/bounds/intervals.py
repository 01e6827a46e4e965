"""Interval arithmetic on NumPy arrays, rounded outwards. docs/certificates.md gives the argument.

An end is computed only when asked for: a one-sided bound then costs half of a two-sided one.
An end that is NaN bounds nothing; `floor` and `ceiling` turn it into an infinity.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from otmodel.numerics.arrays import HUGE, ROUNDOFF, TINY, Array

DOWN, UP = -1, 1
#: exp, expm1, log, log1p and pow are assumed accurate to this many units in the last place.
#: NumPy tests its own to 1, and the vector libraries it uses promise 4.
LIBRARY_ULPS = 8
#: A fraction beyond this has no float near it.
LARGEST = int(HUGE)


def widen(value: Array, side: int, ulps: int = 1) -> Array:
    """A float beyond every number within `ulps` units in the last place of `value`."""
    step = np.abs(value)
    step *= side * 2 * ROUNDOFF * ulps
    step += side * TINY
    step += value
    return step


class Interval(NDArrayOperatorsMixin):
    """An array of intervals. NumPy's operators and elementary functions act on it."""

    def __init__(self, end: Callable[[int], Array], exact: bool = False):
        self._compute, self.exact = end, exact
        self._ends: dict[int, Array] = {}

    def end(self, side: int) -> Array:
        if side not in self._ends:
            self._ends[side] = self._compute(side)
        return self._ends[side]

    @property
    def floor(self) -> float:
        value = float(self.end(DOWN))
        return value if value < np.inf else -np.inf

    @property
    def ceiling(self) -> float:
        value = float(self.end(UP))
        return value if value > -np.inf else np.inf

    def __getitem__(self, index: Any) -> Interval:
        return Interval(lambda side: self.end(side)[index], self.exact)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in RULES:
            return NotImplemented
        return RULES[ufunc](*map(lift, inputs))

    def sum(self, axis: int | None = None) -> Interval:
        def end(side: int) -> Array:
            terms = self.end(side)
            terms = np.ravel(terms) if axis is None else np.moveaxis(terms, axis, 0)
            return _total(terms, lambda values: np.einsum("i...->...", values), ..., side)

        return Interval(end)

    def bincount(self, index: Array, count: int) -> Interval:
        """The sum of the entries that share each index."""

        def end(side: int) -> Array:
            flat, terms = index.ravel(), self.end(side).ravel()
            return _total(terms, lambda values: np.bincount(flat, values, count), flat, side)

        return Interval(end)


def _total(terms: Array, add: Callable[[Array], Array], owners: Any, side: int) -> Array:
    """A bound on the sums that `add` takes in floats. `owners` gives each term's sum.

    With S = Σ|terms|, adding and subtracting 4S rounds the terms to a grid on which their sum is
    exact. What that leaves of each is a float under 5uS, so n of them sum to within 5n²u²S.
    """
    size = add(work := np.abs(terms))
    pivot = (4 * size)[owners]
    leading = np.subtract(np.add(terms, pivot, out=work), pivot, out=work)
    exact, rest = add(leading), add(np.subtract(terms, leading, out=work))
    return widen(exact + (rest + side * 8 * (len(terms) * ROUNDOFF) ** 2 * size), side)


def sum_error(x: Array, y: Array | float, total: Array) -> Array:
    """x + y − `total` with no rounding, where `total` is their sum in floats (Knuth's TwoSum)."""
    share = total - x
    return (x - (total - share)) + (y - share)


def lift(value: Any) -> Interval:
    """Floats as exact intervals, and a `Fraction` as a narrow one."""
    if isinstance(value, Interval):
        return value
    if isinstance(value, Fraction):
        nearest = np.array(float(value) if abs(value) <= LARGEST else np.nan)
        if value != float(nearest):
            return Interval(lambda side: widen(nearest, side))
    floats = np.asarray(value, dtype=float)
    return Interval(lambda side: floats, exact=True)


def between(low: Array, high: Array) -> Interval:
    return Interval(lambda side: high if side == UP else low)


def _outermost(side: int, values: list[Array]) -> Array:
    return reduce(np.maximum if side == UP else np.minimum, values)


def _corners(x: Interval) -> list[Array]:
    return [x.end(UP)] if x.exact else [x.end(DOWN), x.end(UP)]


def _positive(x: Interval) -> bool:
    return bool(x.end(DOWN).min(initial=0) >= 0)


def _add(x: Interval, y: Interval) -> Interval:
    return Interval(lambda side: widen(x.end(side) + y.end(side), side))


def _subtract(x: Interval, y: Interval) -> Interval:
    return Interval(lambda side: widen(x.end(side) - y.end(-side), side))


def _multiply(x: Interval, y: Interval) -> Interval:
    def end(side: int) -> Array:
        # A factor that is not negative preserves order, so one end of the other factor decides.
        for factor, other in ((y, x), (x, y)) if y.exact else ((x, y), (y, x)):
            if _positive(factor):
                products = [other.end(side) * corner for corner in _corners(factor)]
                break
        else:
            products = [p * q for p in _corners(x) for q in _corners(y)]
        return widen(_outermost(side, products), side)

    return Interval(end)


def _divide(x: Interval, y: Interval) -> Interval:
    def end(side: int) -> Array:
        if y.end(DOWN).min(initial=1) > 0:
            return widen(_outermost(side, [x.end(side) / q for q in _corners(y)]), side)
        quotient = _outermost(side, [p / q for p in _corners(x) for q in _corners(y)])
        return np.where((y.end(DOWN) > 0) | (y.end(UP) < 0), widen(quotient, side), np.nan)

    return Interval(end)


def _absolute(x: Interval) -> Interval:
    def end(side: int) -> Array:
        return np.maximum(np.maximum(x.end(side), -x.end(-side)), 0)

    return Interval(end, x.exact)


def _increasing(function: Any, ulps: int, least: float = -np.inf) -> Callable[..., Interval]:
    """The rule for an increasing function whose true arguments are never under `least`."""

    def rule(x: Interval) -> Interval:
        def end(side: int) -> Array:
            argument = x.end(side) if least == -np.inf else np.maximum(x.end(side), least)
            return widen(function(argument), side, ulps)

        return Interval(end)

    return rule


def _power(x: Interval, exponent: Interval) -> Interval:
    p = float(exponent.end(UP))
    if not (exponent.exact and p > 0):
        return np.exp(np.log(x) * exponent)
    if p % 2 == 1:
        return _increasing(lambda v: v**p, LIBRARY_ULPS)(x)
    return _increasing(lambda v: v**p, LIBRARY_ULPS, 0)(x if p % 2 else _absolute(x))


def _either(function: Any) -> Callable[..., Interval]:
    return lambda x, y: Interval(lambda s: function(x.end(s), y.end(s)), x.exact and y.exact)


RULES: dict[np.ufunc, Callable[..., Interval]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.negative: lambda x: Interval(lambda side: -x.end(-side), x.exact),
    np.absolute: _absolute,
    np.maximum: _either(np.maximum),
    np.minimum: _either(np.minimum),
    np.power: _power,
    np.square: lambda x: _power(x, lift(2)),
    np.sqrt: _increasing(np.sqrt, 1, 0),
    np.exp: _increasing(np.exp, LIBRARY_ULPS),
    np.expm1: _increasing(np.expm1, LIBRARY_ULPS),
    np.log: _increasing(np.log, LIBRARY_ULPS),
    np.log1p: _increasing(np.log1p, LIBRARY_ULPS),
}
