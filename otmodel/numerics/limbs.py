"""Numbers of more than one float's precision, as sums of floats on fixed binary grids.

Limb k of every number is a small multiple of one power of two, and these powers fall with k. So
limbs of the same rank add without error and need no carry. Ranges of exponents that no number
uses get no limb: 1e300 beside 0.1 takes four.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from otmodel.numerics.arrays import Array
from otmodel.numerics.resources import SLAB

#: The exponent of the smallest float.
LEAST_EXPONENT = -1074
#: From this many terms on, summing limbs is quicker than summing a list.
MANY = 2048


def split(values: Array, terms: int) -> Array:
    """Finite floats under 2^960 as rows of limbs, up to `terms` of which add exactly."""
    return np.array(list(each(values.copy(), terms)))


def each(rest: Array, terms: int) -> Iterator[Array]:
    """Those rows one by one, which are taken out of `rest`. There is at least one."""
    bits, first = 51 - terms.bit_length(), True
    while (top := float(max(rest.max(initial=0), -rest.min(initial=0)))) or first:
        # Adding this rounds a small number to the grid of its own last bit.
        shifter = math.ldexp(1.5, max(math.frexp(top)[1] - bits, LEAST_EXPONENT) + 52)
        limb, first = rest + shifter, False
        limb -= shifter
        rest -= limb
        yield limb


def joined(limbs: Array) -> Array:
    """The nearest floats, to a few ulps: from the top down, a sum is exact while it cancels."""
    total = limbs[0].copy()
    for limb in limbs[1:]:
        total += limb
    return total


def beyond(limbs: Iterable[Array], values: Array) -> Array:
    """How far the numbers pass these floats, to a few ulps of that difference."""
    total, rest = -values, np.zeros(values.shape)
    for limb in limbs:
        new = total + limb
        share = new - total
        rest += (total - (new - share)) + (limb - share)
        total = new
    return total + rest


def exact_sum(values: Array) -> Fraction:
    """The sum of finite floats, with no rounding."""
    if len(values) > MANY and max(values.max(), -values.min()) < 2.0**960:
        slabs = (values[k : k + SLAB].copy() for k in range(0, len(values), SLAB))
        values = np.array([limb.sum() for slab in slabs for limb in each(slab, SLAB)])
    terms, above, below = values.tolist(), 0, 1
    # fsum rounds the true sum once, so each pass peels off its next 53 bits.
    while leading := math.fsum(terms):
        top, bottom = leading.as_integer_ratio()
        above, below = above * (bottom // below) + top, bottom
        terms.append(-leading)
    return Fraction(above, below)
