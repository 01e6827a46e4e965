"""What `mass="max"` stands for: the capacity of a minimum cut.

Any cut bounds the mass, and its capacity is summed exactly. So a poor search could only make the
problem infeasible, and never change its optimum unnoticed.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.instance import Instance, total
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array
from otmodel.numerics.flows import minimum_cut

#: Floats of memory for each pair, during the search.
FLOATS = 30


def most_mass(instance: Instance) -> Fraction:
    rows, cols, limits = _cut(instance)
    source, target = instance.sides
    parts = source.bounds[1][rows], target.bounds[1][cols], limits
    if not all(np.all(part < np.inf) for part in parts):
        raise InputError(
            'mass="max" has no meaning here, since nothing limits the mass. Use AtMost() on a '
            "side, with finite weights, or give a capacity."
        )
    return total(parts[0]) * source.stretch + total(parts[1]) * target.stretch + total(parts[2])


def binding_points(instance: Instance) -> tuple[Array, Array]:
    """The sources and the targets whose weights limit the mass."""
    return _cut(instance)[:2]


def _cut(instance: Instance) -> tuple[Array, Array, Array]:
    """The sources and the targets of a minimum cut, and the capacities of its pairs."""
    (m, n), (source, target) = instance.shape, instance.sides
    if not instance.cost.forbids and instance.capacity is None:
        lighter = source.mass_range[1] <= target.mass_range[1]
        return np.full(m, lighter), np.full(n, not lighter), np.zeros(0)
    require_memory(FLOATS * instance.cost.count, 'mass="max"', "Give the mass as a number.")
    pairs = instance.usable(instance.cost.allowed())
    limits = np.full(len(pairs), np.inf) if (u := instance.limits(pairs)) is None else u
    tails = np.concatenate([np.full(m, m + n), pairs.rows, m + np.arange(n)])
    heads = np.concatenate([np.arange(m), m + pairs.cols, np.full(n, m + n + 1)])
    capacities = np.concatenate([source.bounds[1], limits, target.bounds[1]]).astype(float)
    inside = minimum_cut(tails, heads, capacities, m + n, m + n + 1)
    return ~inside[:m], inside[m : m + n], limits[inside[pairs.rows] & ~inside[m + pairs.cols]]
