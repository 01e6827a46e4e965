"""Floats as Python integers with a common denominator, in which sums and products are exact."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from otmodel.numerics.arrays import Array

#: The bits of a float's significand.
DIGITS = 53
#: Infinity is read as 2 to this power, which is beyond any sum of fewer than 2^64 floats.
INFINITE = 1100
#: Long sums are kept in words of this many bits. 2^31 of them add up within an int64.
WORD = 32


class FixedPoint:
    """Whole multiples of 1/`denominator`, as arrays of Python integers.

    They include every float that is no smaller than the least non-zero one in `arrays`, and its
    product with each of the `ratios`.
    """

    def __init__(self, arrays: Iterable[Array], ratios: Iterable[Fraction] = ()):
        least = min(np.abs(array[array != 0]).min(initial=0.5) for array in arrays)
        self.bits = DIGITS - math.frexp(least)[1]
        self.factor = math.lcm(*(ratio.denominator for ratio in ratios))
        self.denominator = self.factor << self.bits

    def of(self, values: Array, ratio: Fraction = Fraction(1)) -> Array:
        """`values` × `ratio`."""
        infinite = np.isinf(values)
        fraction, exponent = np.frexp(np.where(infinite, np.sign(values), values))
        shifts = np.where(infinite, INFINITE, exponent) + (self.bits - DIGITS)
        whole = (fraction * 2.0**DIGITS).astype(np.int64).astype(object) << shifts.astype(object)
        factor = ratio.numerator * (self.factor // ratio.denominator)
        return whole if factor == 1 else whole * factor

    def floats(self, integers: Array) -> Array:
        """The nearest floats: Python rounds a quotient of integers correctly."""
        return (integers / self.denominator).astype(float)

    def around(self, integers: Array) -> tuple[Array, Array]:
        """Floats below and above non-negative numbers. Zero stays zero."""
        nearest = self.floats(integers)
        above = np.where(integers.astype(bool), np.nextafter(nearest, np.inf), 0)
        return np.nextafter(nearest, 0), above

    def sums(self, values: Array, indices: Sequence[Array], count: int) -> Array:
        """`count` totals of finite, positive values. Each array of `indices` adds them all once."""
        fraction, exponent = np.frexp(values)
        whole = (fraction * 2.0**DIGITS).astype(np.int64)
        place = exponent.astype(np.int64) + (self.bits - DIGITS)
        word, shift, mask = place // WORD, place & (WORD - 1), 2**WORD - 1
        # A shifted significand spans three words, and a fourth takes the carries.
        upper = whole >> (WORD - shift)
        pieces = (whole << shift) & mask, upper & mask, upper >> WORD
        table = np.zeros((word.max(initial=0) + 4, count), np.int64)
        for index in indices:
            cells = word * count + index
            for k, piece in enumerate(pieces):
                np.add.at(table[k:].ravel(), cells, piece)
        for k in range(len(table) - 1):
            table[k + 1] += table[k] >> WORD
        words = (table[::-1].T & mask).astype(">u4", order="C").view(f"V{4 * len(table)}")
        totals = np.fromiter(map(int.from_bytes, words.ravel().tolist()), object, count)
        return totals if self.factor == 1 else totals * self.factor
