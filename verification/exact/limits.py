"""What exact arithmetic can take on: the kinds of problem, and the sizes that end in minutes."""

from __future__ import annotations

from otmodel.model.costs.masked import Masked
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.instance import Instance

#: Every allowed pair is visited, at some microseconds for each coordinate of its points.
MAX_PAIRS, MAX_COORDINATES = 20_000_000, 100_000_000
#: The network simplex takes about a minute on so many points, and grows faster than the square.
MAX_POINTS = 10_000
#: With no good guess it is run dozens of times.
MAX_COLD_POINTS = 2500
#: With capacities, most pairs of a linear problem may become arcs.
MAX_CAPPED_PAIRS, MAX_COLD_CAPPED_PAIRS = 1_500_000, 100_000
#: Side constraints that hold with equality are one dense system, with some 16 digits a row in its
#: solution. Multipliers that long are worth finding only for a few rows, as each pair sees them.
MAX_TIGHT_ROWS, MAX_PRICED_ROWS = 1200, 64


def linear(instance: Instance) -> bool:
    """Whether the problem is a minimum-cost flow, apart from any side terms."""
    return not (instance.regularizer._smooth or any(side.term.smooth for side in instance.sides))


def coordinates(instance: Instance) -> int:
    """How many numbers make up one cost."""
    cost = instance.cost.parent if isinstance(instance.cost, Masked) else instance.cost
    return cost.x.shape[1] if isinstance(cost, CloudCost) else 1


def oversize(instance: Instance, cold: bool) -> str | None:
    """Which limit the instance passes, as a clause. `cold` is for a search with no good guess."""
    count, max_points = instance.cost.count, MAX_COLD_POINTS if cold else MAX_POINTS
    max_pairs = MAX_PAIRS
    if instance.capacity is not None and linear(instance):
        max_pairs = MAX_COLD_CAPPED_PAIRS if cold else MAX_CAPPED_PAIRS
    for size, limit, what in (
        (sum(int(side.open.sum()) for side in instance.sides), max_points, "points"),
        (count, max_pairs, "pairs"),
        (count * coordinates(instance), MAX_COORDINATES, "pairs × coordinates"),
        (sum(block.size for block in instance.side_terms.maps), MAX_PAIRS, "side coefficients"),
    ):
        if size > limit:
            return f"it has {size:,} {what}, and exact arithmetic takes at most {limit:,}"
    return None
