"""The arrays of one problem: read, checked against each other, and put in one order."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.model.costs.grid import Grid, GridCost, spacing_of
from otmodel.model.costs.point_cloud import ANGULAR, CloudCost, PointCloud, between, points_of
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read, require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.labels import Axis, require_upright
from otmodel.model.inputs.points import centred
from otmodel.model.inputs.sparse import stored
from otmodel.model.inputs.weights import weights
from otmodel.numerics.arrays import frozen
from otmodel.numerics.pairs import Pairs

COST_REMEDY = "A cost must be a number, or +inf to forbid the pair."


@dataclass(frozen=True, eq=False)
class Data:
    """The sources and the targets are in the order of the cost's rows and columns."""

    a: Given
    b: Given
    cost: Cost
    #: What `cost` is computed from: a matrix, the stored entries, the two clouds or a spacing.
    cost_parts: tuple[Given, ...]
    capacity: Given | None
    sources: Axis
    targets: Axis

    @property
    def arrays(self) -> tuple[Given, ...]:
        return (self.a, self.b, *self.cost_parts, *filter(None, [self.capacity]))


@dataclass(frozen=True, eq=False)
class Listed:
    """A sparse cost that has been read already."""

    shape: tuple[int, int]
    entries: Given


def read_data(a: Any, b: Any, cost: Any, capacity: Any) -> tuple[Data, Any]:
    """The data, and a private copy of the cost in the form that the user knows it."""
    public, prices, parts = _cost(cost, b)
    if isinstance(cost, PointCloud):
        sources, targets = (Axis(part.name, part.along(0)) for part in parts)
    elif isinstance(cost, Grid):
        sources, targets = Axis(), Axis()
    else:
        sources = Axis("cost's rows", parts[0].along(0))
        targets = Axis("cost's columns", parts[0].along(1))
    m, n = prices.shape
    image = cost.shape if isinstance(cost, Grid) else ()
    a, b = weights("a", a, m, image), weights("b", b, n, image)
    if not isinstance(cost, PointCloud):
        require_upright("cost", (sources.labels, targets.labels), a.along(0), b.along(0))
    a, b = a.aligned(sources), b.aligned(targets)
    if a.shape + b.shape != (m, n):
        raise InputError(_misfit(public, m, n, *a.shape, *b.shape))
    limits = None if capacity is None else _capacity(capacity, (m, n), sources, targets)
    return Data(a, b, prices, parts, limits, sources, targets), public


def as_given(data: Data, cost: Any) -> Any:
    """The public `cost` in a form that keeps its labels and exact numbers when it is read again."""
    if sparse.issparse(cost):
        return Listed(cost.shape, data.cost_parts[0])
    return data.cost_parts[0] if isinstance(cost, np.ndarray) else cost


def _misfit(cost: Any, m: int, n: int, of_a: int, of_b: int) -> str:
    counts, swapped = f"a has {of_a} weights and b has {of_b}", (of_b, of_a) == (m, n)
    if isinstance(cost, Grid):
        return f"The grid of shape {cost.shape} has {m} pixels, but {counts}. Give one for each."
    if isinstance(cost, PointCloud):
        remedy = "Exchange x and y." if swapped else "Give one weight for each point."
        return f"x has {m} points and y has {n}, but {counts}. {remedy}"
    remedy = "Transpose it." if swapped else "It needs a row for each of a, a column for each of b."
    return f"cost has shape {(m, n)}, but {counts}. {remedy}"


def _cost(cost: Any, b: Any) -> tuple[Any, Cost, tuple[Given, ...]]:
    if isinstance(cost, PointCloud):
        movable = cost.metric not in ANGULAR
        x, y = centred(*points_of(cost)) if movable else points_of(cost)
        cost = copy.copy(cost)  # It lets go of a framework's arrays.
        if 0 in cost.shape:
            return cost, _no_pairs(*cost.shape), (x, y)
        moved = cost if (x, y) == points_of(cost) else between(cost, x, y)
        return cost, CloudCost(moved), (x, y)
    if isinstance(cost, Grid):
        return cost, GridCost(cost), (spacing_of(cost),)
    if sparse.issparse(cost):
        cost = _listed(cost)
    if isinstance(cost, Listed):
        cost.entries.reject(~(cost.entries.floats > -np.inf), COST_REMEDY)
        allowed = cost.entries.floats < np.inf
        rows, cols = (index[allowed] for index in cost.entries.coords)
        given = cost.entries.rearranged(lambda values: values[allowed], coords=(rows, cols))
        listed = SparseCost(Pairs(cost.shape, rows, cols), given.floats)
        copied = listed.matrix
        frozen(copied.data)
        return copied, listed, (given,)
    given = _matrix(cost, b)
    if not given.floats.size:
        return given.floats, _no_pairs(*given.shape), (given,)
    if not given.floats.min() > -np.inf:
        pivoted = " For the gaps of a pivoted table, use .fillna(numpy.inf)." * bool(given.labels)
        given.reject(~(given.floats > -np.inf), COST_REMEDY + pivoted)
    return given.floats, DenseCost(given.floats), (given,)


def _no_pairs(m: int, n: int) -> Cost:
    nothing = np.zeros(0, int)
    return SparseCost(Pairs((m, n), nothing, nothing), np.zeros(0))


def _matrix(cost: Any, b: Any) -> Given:
    if callable(cost):
        raise InputError(
            "cost must be a matrix or a PointCloud, but is a function. Evaluate it on every pair, "
            "for example with scipy.spatial.distance.cdist."
        )
    given = read("cost", cost, "a matrix")
    if given.shape == (0,):
        # A list of no rows does not say how many columns they would have.
        return Given("cost", np.zeros((0, *weights("b", b, 0).shape)))
    _refuse_stack(given.shape)
    return require_rank(given, 2)


def _refuse_stack(shape: tuple[int, ...]) -> None:
    if len(shape) == 3:
        raise InputError(
            f"cost must be a matrix, but has shape {shape}: a stack of costs. A problem takes "
            "one: use solve_batch, or state a problem for each cost[k]."
        )


def _listed(cost: Any) -> Listed:
    _refuse_stack(cost.shape)
    if cost.ndim != 2:
        raise InputError(f"cost must be a matrix, but has shape {cost.shape}.")
    if cost.format == "bsr" and cost.blocksize != (1, 1) and not cost.data.all():
        raise InputError(
            "cost is a BSR matrix with zeros in its blocks, which may be free pairs or only "
            "padding. Convert it with cost = cost.tocsr(). That keeps them as free pairs; to "
            "forbid them, call cost.eliminate_zeros() next."
        )
    return Listed(cost.shape, stored("cost", cost))


def _capacity(capacity: Any, shape: tuple[int, int], sources: Axis, targets: Axis) -> Given:
    given = require_rank(read("capacity", capacity, "a number or a matrix"), 0, 2)
    given.reject_negative("A capacity must be ≥ 0, or inf for none.")
    if given.labels:
        require_upright("capacity", given.labels, sources.labels, targets.labels)
    given = given.aligned(sources, targets)
    if given.shape not in ((), shape):
        raise InputError(
            f"capacity has shape {given.shape}, but the cost has shape {shape}. Give one number, "
            "or one for each pair."
        )
    return given
