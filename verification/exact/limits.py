"""What exact arithmetic can take on: the kinds of problem, and the sizes that end in minutes."""

from __future__ import annotations

from otmodel.model.clouds import CloudCost
from otmodel.model.instance import Instance

#: Every allowed pair is visited, at some microseconds for each coordinate of its points.
MAX_PAIRS, MAX_COORDINATES = 20_000_000, 100_000_000


def linear(instance: Instance) -> bool:
    """Whether every term is piecewise linear, so that the problem is a minimum-cost flow."""
    return not (instance.regularizer._smooth or any(side.term.smooth for side in instance.sides))


def coordinates(instance: Instance) -> int:
    """How many numbers make up one cost."""
    return instance.cost.x.shape[1] if isinstance(instance.cost, CloudCost) else 1


def oversize(instance: Instance, max_points: int, max_pairs: int = MAX_PAIRS) -> str | None:
    """Which limit the instance passes, as a clause; `None` if it passes none."""
    count = instance.cost.count
    for size, limit, what in (
        (sum(int(side.open.sum()) for side in instance.sides), max_points, "points"),
        (count, max_pairs, "pairs"),
        (count * coordinates(instance), MAX_COORDINATES, "pairs × coordinates"),
    ):
        if size > limit:
            return f"it has {size:,} {what}, and exact arithmetic takes at most {limit:,}"
    return None
