"""What the experiments share: the two palettes, the paper's formulations, and the page."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from otmodel.api.solve import solve
from otmodel.applications.palettes import Palette
from otmodel.extras import require
from otmodel.model.costs.point_cloud import PointCloud
from otmodel.model.problem import Problem, relaxed, semi_relaxed
from otmodel.model.terms.marginals import KLPenalty, SquaredPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2
from otmodel.solvers.solution import Solution

#: The weights of red, green and blue in a colour's luma, by ITU-R BT.601.
LUMA = np.array([0.299, 0.587, 0.114])
#: Each is a function of a, b, the cost and γ. The paper's semi-relaxed primal relaxes a.
FORMULATIONS: dict[str, Callable[..., Problem]] = {
    "unregularized": lambda a, b, cost, gamma: Problem(a, b, cost),
    "entropy": lambda a, b, cost, gamma: Problem(a, b, cost, regularizer=Entropy(gamma)),
    "squared norm": lambda a, b, cost, gamma: Problem(a, b, cost, regularizer=SquaredL2(gamma)),
    "relaxed": relaxed,
    "semi-relaxed": semi_relaxed,
    "semi-relaxed KL": partial(semi_relaxed, divergence="kl"),
    "reference-relaxed": lambda a, b, cost, gamma: Problem(
        a, b, cost, target=SquaredPenalty(1 / gamma)
    ),
    "reference-relaxed KL": lambda a, b, cost, gamma: Problem(
        a, b, cost, target=KLPenalty(1 / gamma)
    ),
}


@dataclass(frozen=True)
class Study:
    """Two palettes, and the seconds that one solve may take."""

    source: Palette
    reference: Palette
    seconds: float

    def problem(self, name: str, gamma: float | None) -> Problem:
        cost = PointCloud(self.source.colors, self.reference.colors)
        return FORMULATIONS[name](self.source.weights, self.reference.weights, cost, gamma)

    def solve(self, name: str, gamma: float | None) -> Solution:
        if name == "unregularized":
            return self.unregularized
        return solve(self.problem(name, gamma), time_limit=self.seconds, strict=False)

    @cached_property
    def unregularized(self) -> Solution:
        """The yardstick of every error, and so exempt from the time limit."""
        return solve(self.problem("unregularized", None), strict=False)

    @property
    def size(self) -> str:
        return f"{len(self.source.colors)} × {len(self.reference.colors)} colours"


def caveat(solution: Solution) -> str:
    """What to append to a figure that comes from a solve that was cut short."""
    return "" if solution.converged else f" (gap {solution.certificate.relative_gap:.0e})"


def caption(name: str, gamma: float | None) -> str:
    return name if gamma is None else f"{name}, γ = {gamma:g}"


def page(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Any, Any]:
    """A figure that needs no screen, and its axes in reading order."""
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared).ravel()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table whose columns also line up in a terminal."""
    lines = [header, ["---"] * len(header), *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
