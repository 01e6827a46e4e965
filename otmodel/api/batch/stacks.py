"""The arguments of a batch, each shared by all problems or given for each."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.costs.grid import Grid
from otmodel.model.costs.point_cloud import PointCloud, between
from otmodel.model.errors import InputError
from otmodel.model.inputs.labels import is_pandas
from otmodel.model.inputs.rounding import WHOLE
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array

NAMES = ("a", "b", "cost")


class Stack:
    """A private copy of one argument. `count` is `None` if it is shared."""

    def __init__(self, name: str, value: Any, shared: bool):
        self.name, self.count = name, None if shared else _length(value)
        self._whole: Any
        if shared:
            self._whole = _private(value)
        elif isinstance(value, PointCloud):
            x, y = (
                _private(points) if _rank(points) == 3 else [points] * _length(value)
                for points in (value.x, value.y)
            )
            self._whole = [between(value, *pair) for pair in zip(x, y, strict=True)]
        elif is_pandas(value, "DataFrame"):
            self._whole = [row.copy() for _, row in value.iterrows()]
        elif sparse.issparse(value):
            self._whole = list(value.toarray()) if name != "cost" else _layers(value)
        elif isinstance(value, list | tuple):
            self._whole = list(map(_private, value))
        else:
            self._whole = _private(value)
        self._floats = _floats(self._whole) if shared or not isinstance(self._whole, list) else None

    def __getitem__(self, index: int) -> Any:
        return self._whole if self.count is None else self._whole[index]

    def floats(self, index: int) -> Array | None:
        """The entry as contiguous floats, if it is plain numbers that floats hold exactly."""
        if self.count is None:
            return self._floats
        return _floats(self._whole[index]) if self._floats is None else self._floats[index]


def stacks_of(a: Any, b: Any, cost: Any) -> tuple[Stack, Stack, Stack, int]:
    """The three arguments and the number of problems."""
    counts = counts_of(a, b, cost)
    a, b, cost = map(Stack, NAMES, (a, b, cost), (count is None for count in counts))
    return a, b, cost, next((count for count in counts if count is not None), 1)


def counts_of(a: Any, b: Any, cost: Any) -> list[int | None]:
    """The number of problems in each argument, or `None` if it is shared. It reads only shapes."""
    image = cost.shape if isinstance(cost, Grid) else ()
    shared = _one_histogram(a, image), _one_histogram(b, image), _rank(cost) <= 2
    counts = [None if one else _length(x) for x, one in zip((a, b, cost), shared, strict=True)]
    if len(set(counts) - {None}) > 1:
        held = [f"{name} holds {k}" for name, k in zip(NAMES, counts, strict=True) if k is not None]
        raise InputError(
            f"The arguments hold different numbers of problems: {' and '.join(held)}. Stack each "
            "on its first axis, or give one that all problems share."
        )
    return counts


def _one_histogram(value: Any, image: tuple[int, ...]) -> bool:
    if isinstance(value, list | tuple) and any(item is None for item in value):
        return _rank(value) <= 1 and any(item is not None for item in value)
    return _rank(value) <= 1 or (_rank(value) == len(image) and _shape(value) == image)


def _shape(value: Any) -> tuple[int, ...]:
    """That of an array, or of nested lists if all items were like the first."""
    if isinstance(value, PointCloud):
        counts = {points.shape[0] for points in (value.x, value.y) if _rank(points) == 3}
        if len(counts) > 1:
            raise InputError(f"x and y hold different numbers of clouds in {value!r}.")
        return (*counts, 1, 1)
    if isinstance(value, Grid):
        return (1, 1)
    if isinstance(value, list | tuple):
        return (len(value), *_shape(next((item for item in value if item is not None), None)))
    if getattr(value, "dtype", None) == np.dtype(object) and value.ndim == 1:
        return _shape(list(value))
    return tuple(getattr(value, "shape", ()))


def _rank(value: Any) -> int:
    return len(_shape(value))


def _length(value: Any) -> int:
    return _shape(value)[0]


def _layers(costs: Any) -> list[Any]:
    """A sparse stack of costs as a list. Its stored zeros stay."""
    listed = costs.tocoo()
    layer, *pairs = listed.coords
    return [
        sparse.coo_array((listed.data[layer == k], [x[layer == k] for x in pairs]), costs.shape[1:])
        for k in range(costs.shape[0])
    ]


def _private(value: Any) -> Any:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        if str(value.dtype).endswith("bfloat16"):
            return value.clone()
    if isinstance(value, np.ma.MaskedArray) or is_pandas(value, "Series", "DataFrame"):
        return value.copy()
    if hasattr(value, "__array__"):
        require_memory(getattr(value, "nbytes", 0) / 8, "A copy of the batch", "Solve it in parts.")
        return np.asarray(value).copy()
    return (
        copy.deepcopy(value) if isinstance(value, list | tuple) or sparse.issparse(value) else value
    )


def _floats(value: Any) -> Array | None:
    if isinstance(value, list | tuple):
        try:
            array = np.array(value)
        except (TypeError, ValueError):
            return None
        # NumPy would round a large integer beside a float, and drop a Series' labels.
        plain = array.dtype.kind in "iuf" and np.abs(array).max(initial=0) < WHOLE
        return _floats(array) if plain and not any(is_pandas(x, "Series") for x in value) else None
    if type(value) is not np.ndarray or value.dtype.kind not in "biuf" or value.itemsize > 8:
        return None
    floats = np.ascontiguousarray(value, float)
    return floats if value.dtype.kind == "f" or np.abs(floats).max(initial=0) < WHOLE else None
