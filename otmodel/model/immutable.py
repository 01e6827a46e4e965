"""Keeping an object's arrays read-only through `pickle` and `copy.deepcopy`, which forget that."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.costs.point_cloud import PointCloud
from otmodel.numerics.arrays import frozen


class Immutable:
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _freeze(tuple(value for name, value in state.items() if not name.startswith("_")))


def _freeze(value: Any) -> None:
    if isinstance(value, tuple):
        for part in value:
            _freeze(part)
    elif isinstance(value, PointCloud):
        _freeze((value.x, value.y))
    elif sparse.issparse(value):
        frozen(value.data)
    elif isinstance(value, np.ndarray):
        frozen(value)
