"""The stored entries of a SciPy sparse matrix, in any format. Its own conversions lose some."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs import rounding
from otmodel.model.inputs.arrays import converted, roundoff_of
from otmodel.model.inputs.given import Given
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array


def stored(name: str, matrix: Any) -> Given:
    """Every stored entry, zeros included, in row-major order. Duplicates add up, as in SciPy."""
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must be of real numbers, but holds {matrix.dtype.name}.")
    if matrix.format == "dia":
        coords, values = _diagonals(matrix)
    else:
        listed = matrix.tocoo()
        coords, values = listed.coords, listed.data
    keys = np.ravel_multi_index(coords, matrix.shape) if len(values) else np.zeros(0, int)
    if np.any(np.diff(keys) <= 0):
        order = np.argsort(keys, kind="stable")
        keys, values = _summed(keys[order], values[order])
    coords = np.unravel_index(keys, matrix.shape)
    return converted(Given(name, np.zeros(0), None, (), roundoff_of(matrix.dtype), coords), values)


def densified(name: str, matrix: Any) -> Given:
    """The whole array, with zeros for the absent entries."""
    require_memory(np.prod(matrix.shape, dtype=float), f"A dense copy of {name}", "Pass less.")
    entries = stored(name, matrix)

    def filled(values: Array) -> Array:
        array = np.zeros(matrix.shape, values.dtype)
        array[entries.coords] = values
        return array

    return entries.rearranged(filled, coords=())


def _diagonals(matrix: Any) -> tuple[tuple[Array, ...], Array]:
    """Entry j of a diagonal is in column j. Those that fall outside the matrix are padding."""
    (m, n), width = matrix.shape, matrix.data.shape[1]
    cols = np.broadcast_to(np.arange(width), matrix.data.shape)
    rows = cols - matrix.offsets[:, None]
    inside = (rows >= 0) & (rows < m) & (cols < n)
    return (rows[inside], cols[inside]), matrix.data[inside]


def _summed(keys: Array, values: Array) -> tuple[Array, Array]:
    """One entry for each of the sorted keys. In their own type, sums could round or wrap."""
    first = np.append(True, keys[1:] != keys[:-1])
    if first.all():
        return keys, values
    if values.dtype.kind != "b":
        repeated = ~(first & np.append(first[1:], True))
        values = values.astype(object)
        values[repeated] = rounding.rationals(values[repeated])
    with np.errstate(invalid="ignore"):
        return keys[first], np.add.reduceat(values, np.flatnonzero(first), dtype=values.dtype)
