"""A call of `loss` as a function from the framework's arrays to values and gradients in NumPy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.api.batch.solving import OPTIONS, TERMS, solve_batch
from otmodel.api.batch.stacks import counts_of
from otmodel.api.loss.points import point_gradients
from otmodel.api.solve import solve
from otmodel.model.costs.grid import Grid
from otmodel.model.costs.point_cloud import PointCloud, originals_of
from otmodel.model.errors import InputError, OTModelError, UnsupportedError
from otmodel.model.inputs.arrays import read
from otmodel.model.inputs.frameworks import framework_of, is_traced
from otmodel.model.problem import Problem
from otmodel.numerics.arrays import Array
from otmodel.solvers.solution import Solution

SECOND_DERIVATIVE = (
    "loss has no second derivative: its gradients are read from the potentials and the plan, "
    "which are not differentiated."
)


@dataclass(frozen=True)
class Slot:
    """The place of the call's `index`-th array."""

    index: int


class Each(list[Any]):
    """An argument that was given as a list, with an item for each problem."""


@dataclass(frozen=True)
class Cloud:
    """A `PointCloud` whose points may be slots."""

    x: Any
    y: Any
    metric: str | float
    power: float


class Layout(NamedTuple):
    """How an array enters the problems of a call."""

    #: The shape of its gradient. In a batch that has a row for each problem, unless `only` is set.
    shape: tuple[int, ...]
    #: The shape of what one problem takes of it.
    each: tuple[int, ...]
    #: The one problem that it belongs to, if it is an item of a list.
    only: int | None


@dataclass(frozen=True, eq=False)
class Call:
    #: a, b and the cost, with a `Slot` for each of the framework's arrays.
    arguments: tuple[Any, Any, Any]
    debias: bool
    options: dict[str, Any]
    #: That of the result.
    shape: tuple[int, ...]
    layouts: list[Layout]

    @classmethod
    def of(
        cls, a: Any, b: Any, cost: Any, debias: bool, options: dict[str, Any]
    ) -> tuple[Call, list[Any]]:
        """The call, and the arrays that were taken out of it."""
        _require_constants(options)
        counts = counts_of(a, b, cost)
        shape = tuple({count for count in counts if count is not None})
        arrays: list[Any] = []
        layouts: list[Layout] = []

        def hollow(value: Any, stacked: bool, only: int | None = None) -> Any:
            if isinstance(value, PointCloud):
                points = [given.points for given in originals_of(value)]
                x, y = (hollow(p, len(p.shape) == 3, only) for p in points)
                return Cloud(x, y, value.metric, value.power)
            if isinstance(value, list | tuple) and stacked:
                return Each(hollow(item, False, k) for k, item in enumerate(value))
            if not framework_of(value):
                _require_no_arrays(value)
                return value
            each = tuple(value.shape)[stacked:]
            arrays.append(value)
            layouts.append(Layout((shape if only is None else ()) + each, each, only))
            return Slot(len(arrays) - 1)

        a, b, cost = (hollow(x, k is not None) for x, k in zip((a, b, cost), counts, strict=True))
        return cls((a, b, cost), debias, options, shape, layouts), arrays

    def evaluate(self, arrays: Sequence[Any], wanted: Sequence[int]) -> tuple[Array, list[Array]]:
        """The values, and their gradients in the `wanted` arrays."""
        values = np.zeros(self.shape or 1)
        totals = {index: np.zeros(self.layouts[index].shape) for index in wanted}
        for share, arguments, solutions in self._parts(arrays):
            values += share * (solutions.values if self.shape else solutions[0].value)
            for k in range(len(solutions) if wanted else 0):
                # A side that all problems share is solved against itself only once.
                row = k if len(solutions) > 1 else ...
                slots = [x[k] if isinstance(x, Each) else x for x in arguments]
                for index, gradient in _gradients(solutions, k, slots, totals):
                    total = totals[index][row if self.layouts[index].only is None else ...]
                    total += share * gradient.reshape(
                        self.layouts[index].each if gradient.ndim else ()
                    )
        return values.reshape(self.shape), list(totals.values())

    def _parts(self, arrays: Sequence[Any]) -> Iterator[tuple[float, tuple[Any, ...], Any]]:
        """Each sum of problems in the loss, with its factor, its arguments and its solutions."""
        a, b, cost = self.arguments
        if self.debias:
            _require_own_costs(_filled(cost, arrays))
        yield 1.0, self.arguments, self._solved(self.arguments, arrays, self.options)
        options = self.options | {"warm_start": None}
        for side, weights in enumerate((a, b) if self.debias else ()):
            arguments = weights, weights, _within(cost, side)
            try:
                solutions = self._solved(arguments, arrays, options)
            except OTModelError as error:
                error.args = (f"For debias, in the loss of {'ab'[side]} against itself: {error}",)
                raise
            yield -0.5, arguments, solutions

    def _solved(self, arguments: tuple[Any, ...], arrays: Any, options: dict[str, Any]) -> Any:
        a, b, cost = (_filled(argument, arrays) for argument in arguments)
        if self.shape:
            return solve_batch(a, b, cost, **options)
        terms = {name: value for name, value in options.items() if name in TERMS}
        rest = {name: value for name, value in options.items() if name not in TERMS}
        return [solve(Problem(a, b, cost, **terms), **rest)]


def _require_constants(options: dict[str, Any]) -> None:
    if unknown := sorted(options.keys() - {*TERMS, *OPTIONS, "strict", "progress"}):
        raise TypeError(f"loss() got an unexpected keyword argument {unknown[0]!r}")
    for name, value in options.items():
        if is_traced(value) or getattr(value, "requires_grad", False):
            raise UnsupportedError(
                f"loss has no gradient in {name}, which must be a constant. Pass plain numbers."
            )


def _require_no_arrays(value: Any) -> None:
    """A gradient that should reach an array inside a nested list would be lost in silence."""
    if isinstance(value, list | tuple):
        for item in value:
            if type(item) not in (int, float):
                _require_no_arrays(item)
    elif framework_of(value):
        raise InputError(
            "loss got a list of arrays in the place of one array. Join them with "
            "torch.stack or jax.numpy.stack."
        )


def _require_own_costs(cost: Any) -> None:
    """A matrix holds the costs within each side only if both sides have the same points."""
    if isinstance(cost, PointCloud | Grid):
        return
    if isinstance(cost, list | tuple) and counts_of(None, None, cost)[2] is not None:
        for item in cost:
            _require_own_costs(item)
        return
    matrix = cost if sparse.issparse(cost) else read("cost", cost).floats
    square = matrix.ndim >= 2 and matrix.shape[-1] == matrix.shape[-2]
    if not square or np.any(_diagonals(matrix)):
        raise InputError(
            "debias needs the costs within each side, which this matrix does not hold. Pass a "
            "PointCloud, a Grid, or for two histograms on the same points, their square matrix "
            "with zeros on its diagonal."
        )


def _diagonals(matrices: Any) -> Array:
    if not sparse.issparse(matrices):
        return matrices.diagonal(0, -2, -1)
    listed = matrices.tocoo()
    return listed.data[listed.coords[-1] == listed.coords[-2]]


def _filled(argument: Any, arrays: Sequence[Any]) -> Any:
    if isinstance(argument, Slot):
        return arrays[argument.index]
    if isinstance(argument, Cloud):
        x, y = _filled(argument.x, arrays), _filled(argument.y, arrays)
        return PointCloud(x, y, argument.metric, power=argument.power)
    if isinstance(argument, Each):
        return [_filled(item, arrays) for item in argument]
    return argument


def _within(cost: Any, side: int) -> Any:
    """The cost between one side's own points."""
    if isinstance(cost, Each):
        return Each(_within(item, side) for item in cost)
    if not isinstance(cost, Cloud):
        return cost
    points = (cost.x, cost.y)[side]
    return Cloud(points, points, cost.metric, cost.power)


def _gradients(
    solutions: Any, own: int, slots: list[Any], wanted: Any
) -> Iterator[tuple[int, Array]]:
    """Those of one problem's value, in each array that is `wanted`."""
    a, b, cost = slots
    x, y = (cost.x, cost.y) if isinstance(cost, Cloud) else (None, None)
    places = {
        name: slot.index
        for name, slot in {"a": a, "b": b, "cost": cost, "x": x, "y": y}.items()
        if isinstance(slot, Slot) and slot.index in wanted
    }
    if not places:
        return
    try:
        solution: Solution = solutions[own]
    except OTModelError:  # Under strict=False its value is NaN.
        yield from ((index, np.array(np.nan)) for index in places.values())
        return
    found = {}
    if places.keys() & {"a", "b"}:
        found["a"], found["b"] = solution.gradients[:2]
    if "cost" in places:
        found["cost"] = solution.plan
    if places.keys() & {"x", "y"}:
        found["x"], found["y"] = point_gradients(solution)
    yield from ((index, found[name]) for name, index in places.items())
