"""Floats as integers of any length, and such integers as rows of 64-bit words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from otmodel.numerics.arrays import Array


def last_bit(values: Array) -> int:
    """The greatest e ≤ 1024 such that every finite value is a whole multiple of 2^e."""
    mantissas, exponents = np.frexp(values[np.isfinite(values) & (values != 0)])
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    return int((exponents - 54 + np.frexp(whole & -whole)[1]).min(initial=1024))


def multiples(values: Array, exponent: int) -> list[int]:
    """Finite floats divided by 2^`exponent`, which must leave them whole."""
    mantissas, exponents = np.frexp(values)
    whole, shifts = np.ldexp(mantissas, 53).astype(np.int64), exponents - 53 - exponent
    whole >>= np.clip(-shifts, 0, 63)
    return [x << k for x, k in zip(whole.tolist(), np.maximum(shifts, 0).tolist(), strict=True)]


def to_words(integers: Sequence[int], words: int) -> Array:
    """Non-negative integers, one a row, with the least significant word first."""
    data = b"".join([integer.to_bytes(8 * words, "little") for integer in integers])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(-1, words)


def from_words(rows: Array) -> list[int]:
    data, step = rows.astype("<u8").tobytes(), 8 * rows.shape[1]
    return [int.from_bytes(data[k : k + step], "little") for k in range(0, len(data), step)]
