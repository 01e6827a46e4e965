"""Array types, and small helpers that every layer uses."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A plan: a dense array or a `scipy.sparse.csr_array`.
Plan: TypeAlias = Any
#: Floats, intervals or exact numbers: anything that NumPy's functions accept.
Numbers: TypeAlias = Any

#: The unit roundoff: one rounded operation has at most this relative error.
ROUNDOFF = 2.0**-53
#: The smallest normal float, which bounds the error of an operation that underflows.
TINY = float(np.finfo(float).tiny)
HUGE = float(np.finfo(float).max)


def frozen(array: Array) -> Array:
    """Make `array` read-only and return it."""
    array.flags.writeable = False
    return array


def dot(x: Array, y: Array) -> float:
    """The inner product, without BLAS: waking its threads costs more than the product."""
    return float(np.einsum("i,i->", x.ravel(), y.ravel()))


def weighted_median(values: Array, weights: Array) -> int:
    """The index of a value that has at most half of the weight on either side."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return int(order[min(np.searchsorted(totals, totals[-1] / 2), len(order) - 1)])


def distinct(keys: Array) -> Array:
    """Sorted distinct integers. Several times faster than `np.unique`, which hashes."""
    keys = np.sort(keys)
    return keys[np.r_[True, keys[1:] != keys[:-1]]] if len(keys) else keys


def find(sorted_keys: Array, keys: Array) -> tuple[Array, Array]:
    """Where each key stands in `sorted_keys`, and whether it is there at all."""
    if not len(sorted_keys):
        return np.zeros(keys.shape, int), np.zeros(keys.shape, bool)
    places = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return places, sorted_keys[places] == keys
