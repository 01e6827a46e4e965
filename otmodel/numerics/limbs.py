"""Numbers of more than one float's precision, as sums of floats on fixed binary grids.

Limb k of every number is a small multiple of one power of two, and these powers fall with k. So
limbs of the same rank add without error and need no carry. Ranges of exponents that no number
uses get no limb: 1e300 beside 0.1 takes four.
"""

from __future__ import annotations

import math

import numpy as np

from otmodel.numerics.arrays import Array

#: The exponent of the smallest float.
LEAST_EXPONENT = -1074


def split(values: Array, terms: int) -> Array:
    """Finite floats under 2^960 as rows of limbs, up to `terms` of which add exactly."""
    bits, rest, limbs = 51 - terms.bit_length(), values.copy(), list[Array]()
    while (top := float(np.abs(rest).max(initial=0))) or not limbs:
        # Adding this rounds a small number to the grid of its own last bit.
        shifter = math.ldexp(1.5, max(math.frexp(top)[1] - bits, LEAST_EXPONENT) + 52)
        limbs.append(rest + shifter - shifter)
        rest -= limbs[-1]
    return np.array(limbs)


def joined(limbs: Array) -> Array:
    """The nearest floats, to a few ulps: from the top down, a sum is exact while it cancels."""
    total = limbs[0].copy()
    for limb in limbs[1:]:
        total += limb
    return total
