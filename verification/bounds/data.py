"""The user's data as intervals, and the pieces in which the bounds read it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.instance import Side
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Rectangle
from otmodel.numerics.resources import map_slabs
from otmodel.verification.bounds.intervals import Interval, lift, widen

Result = TypeVar("Result")


def true_costs(cost: Cost, computed: Array) -> Interval:
    """The costs that were computed as `computed`, which must be finite."""
    if not (cost.relative_error or cost.absolute_error):
        return lift(computed)
    size = np.abs(computed)
    error = size * cost.relative_error + np.sqrt(size) * cost.root_error + cost.absolute_error
    error = widen(error, 1, 4)
    return Interval(lambda side: widen(computed + side * error, side))


def stretched(side: Side, masses: Array) -> Interval:
    """Masses that are given in the units of `side.weights`."""
    return lift(masses) if side.stretch == 1 else lift(masses) * lift(side.stretch)


def by_slabs(
    shape: tuple[int, int], function: Callable[[Rectangle], Result], columns: bool
) -> list[Result]:
    """Apply `function` to slabs of whole `columns`, or else of rows, which are quicker to read."""
    if columns:
        return map_slabs(lambda across: function(Rectangle(shape, None, across)), *shape[::-1])
    return map_slabs(lambda down: function(Rectangle(shape, down)), *shape)
