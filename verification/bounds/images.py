"""The affine image z = A·T − r of an exact plan, with no rounding at all."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from otmodel.model.side.terms import SideTerms
from otmodel.numerics.arrays import Array
from otmodel.numerics.resources import SLAB
from otmodel.verification.bounds.integers import DIGITS, WORD
from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.bounds.witness import FeasiblePlan

#: A significand is cut into this many low bits and the rest, so that products fit an int64.
HALF = 26


class Images:
    """z for `base`, and for the plans that differ from it in some entries.

    They are integers over `denominator`.
    """

    def __init__(self, base: ExactPlan):
        self.base, self.terms = base, base.instance.side_terms
        arrays = [b.data if sparse.issparse(b) else b for b in self.terms.maps]
        #: Every coefficient and offset is a whole multiple of 2 to minus this.
        self.bits = DIGITS - min(map(_least_exponent, [*arrays, self.terms.offsets]))
        self.denominator = base.numbers.denominator << self.bits
        sums = np.zeros(len(self.terms), object)
        size = len(base.pairs) if base.dense is None else base.dense.size
        for start in range(0, size, 4 * SLAB):
            part = slice(start, start + 4 * SLAB)
            if base.dense is None:
                sums += self._products(base.pairs.keys[part], base.values[part])
            else:
                entries = base.dense.ravel()[part]
                sums += self._products(part, entries - np.fmod(entries, base.step))
        offsets = self._whole(self.terms.offsets) * base.numbers.denominator
        self._unchanged = sums * base.numbers.factor - offsets

    def of(self, plan: FeasiblePlan) -> Array:
        changes = plan.entries - self.base.numbers.of(self.base.at(plan.pairs))
        z, (places, rows, values) = self._unchanged.copy(), _listed(self.terms, plan.pairs.keys)
        np.add.at(z, rows, self._whole(values) * changes[places])
        return z

    def around(self, z: Array) -> tuple[Array, Array]:
        """Floats below and above. Zero stays zero, and no sign is lost."""
        largest = int(np.finfo(float).max / 2) * self.denominator
        if np.abs(z).max() > largest:
            return np.full(len(z), -np.inf), np.full(len(z), np.inf)
        nearest = (z / self.denominator).astype(float)
        low, high = np.nextafter(nearest, -np.inf), np.nextafter(nearest, np.inf)
        return np.where(z >= 0, np.maximum(low, 0), low), np.where(
            z <= 0, np.minimum(high, 0), high
        )

    def _whole(self, values: Array) -> Array:
        whole, exponent = _split(values)
        return whole.astype(object) << np.where(whole, exponent + self.bits, 0).astype(object)

    def _products(self, keys: Array | slice, entries: Array) -> Array:
        """Σ coefficient × entry for each row, times 2 to the bits of both."""
        places, rows, values = _listed(self.terms, keys)
        used, count = entries[places] > 0, len(self.terms)
        (a, of_a), (t, of_t), rows = _split(values[used]), _split(entries[places[used]]), rows[used]
        if not len(rows):
            return np.zeros(count, object)
        place = of_a + of_t + self.bits + self.base.numbers.bits
        place, lowest = place - place.min(), int(place.min())
        (a1, a0), (t1, t0) = divmod(a, 2**HALF), divmod(t, 2**HALF)
        rows, index = np.unique(rows, return_inverse=True)
        table = np.zeros(((place.max() + 2 * HALF) // WORD + 3, len(rows)), np.int64)
        for k, product in enumerate((a0 * t0, a0 * t1 + a1 * t0, a1 * t1)):
            word, shift = divmod(place + k * HALF, WORD)
            # A shifted product spans three words. The last keeps the sign.
            upper, cells, mask = product >> (WORD - shift), word * len(rows) + index, 2**WORD - 1
            for j, piece in enumerate(((product << shift) & mask, upper & mask, upper >> WORD)):
                np.add.at(table[j:].ravel(), cells, piece)
        sums = np.zeros(count, object)
        for words in table[::-1]:
            sums[rows] = (sums[rows] << WORD) + words.astype(object)
        return sums << lowest


def _listed(terms: SideTerms, keys: Array | slice) -> tuple[Array, Array, Array]:
    """The coefficients on some pairs: each one's place among them, its row and its value."""
    parts = [(sparse.coo_array(block[keys]), rows.start) for block, rows in terms.blocks]
    columns = [(part.row, part.col + first, part.data) for part, first in parts]
    places, rows, values = map(np.concatenate, zip(*columns, strict=True))
    return places, rows, values


def _split(values: Array) -> tuple[Array, Array]:
    """Each float as a whole number and the power of two that multiplies it."""
    fraction, exponent = np.frexp(values)
    return (fraction * 2.0**DIGITS).astype(np.int64), exponent.astype(np.int64) - DIGITS


def _least_exponent(values: Array) -> int:
    least = min(
        values.min(where=values > 0, initial=0.5), -values.max(where=values < 0, initial=-0.5)
    )
    return int(np.frexp(least)[1])
