"""Colour transfer, as in Blondel, Seguy and Rolet, "Smooth and Sparse Optimal Transport"."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otmodel.api.solve import solve
from otmodel.applications.images import encode, strip, write_image
from otmodel.applications.palettes import Palette, quantize
from otmodel.applications.projection import barycentric_projection
from otmodel.applications.sparsity import sparsity_text
from otmodel.model.costs.point_cloud import PointCloud
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.model.terms.marginals import Equal
from otmodel.model.terms.regularizers import SquaredL2
from otmodel.numerics.arrays import Array
from otmodel.solvers.solution import Solution

DEFAULT_COLORS = 1024
#: The paper chose γ = 10 for 4096 colours. What competes with the cost is γ·T, and the plan's
#: entries grow as the colours get fewer, so γ shrinks with them or the picture would turn flat.
GAMMA_PER_COLOR = 10 / 4096


@dataclass(frozen=True, eq=False, repr=False)
class ColorTransfer:
    """A recoloured picture and how it came about. A notebook shows it beside its inputs.

    Attributes:
        image: the result in 8-bit sRGB, height × width × 3, or × 4 with the source's alpha.
        solution: the certified plan between the two palettes.
        source, reference: the palettes, with their `colors` and `weights`.
    """

    image: Array
    solution: Solution
    source: Palette
    reference: Palette
    _inputs: tuple[Path, ...]
    _seconds: float

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that `path` names. The input files are refused."""
        write_image(self.image, Path(path), self._inputs)

    def comparison(self, height: int = 360) -> Array:
        """The source, the reference and the result side by side, with captions."""
        before, reference = self.source.pixels, self.reference.pixels
        return strip({"Before": before, "Reference": reference, "After": self.image}, height)

    def __repr__(self) -> str:
        return f"ColorTransfer({self.source} to {self.reference}, {self.solution})"

    def _repr_jpeg_(self) -> bytes:
        return encode(self.comparison(200), "JPEG")


def color_transfer(
    image: Any,
    reference: Any,
    colors: int = DEFAULT_COLORS,
    *,
    formulation: Callable[..., Any] = Problem,
    solver: str = "auto",
    tol: float | None = None,
    **terms: Any,
) -> ColorTransfer:
    """Give `image` the colours of `reference`.

    Each picture is reduced to `colors` colours by k-means. A plan T is found between the two
    histograms under the squared distance in RGB, and colour i becomes Σ_j T_ij y_j / Σ_j T_ij.

    Args:
        image, reference: paths, Pillow images or arrays.
        colors: the size of each palette, at most 4096.
        formulation: called as `formulation(a, b, cost, **terms)`, with a `PointCloud` of the
            colours as the cost. It returns a problem or one of its views.
        solver, tol: as for `solve`.
        terms: `regularizer=`, `source=`, `target=` and the other keywords of `Problem`, or
            `gamma=` for `formulation=om.semi_relaxed`. With none, the regularizer is
            `SquaredL2(10·√(mn)/4096)`: the paper's choice at 4096 colours.

    >>> import otmodel as om
    >>> greys, red_and_yellow = [[40, 200]], [[(255, 255, 0), (128, 0, 0)]]
    >>> om.color_transfer(greys, red_and_yellow).image.tolist()
    [[[128, 0, 0], [255, 255, 0]]]
    """
    if not callable(formulation):
        raise InputError(
            f"formulation must be a function of (a, b, cost) such as otmodel.semi_relaxed, not "
            f"{formulation!r}. A regularizer goes in regularizer=."
        )
    old, new = quantize(image, colors, "source image"), quantize(reference, colors, "reference")
    cost = PointCloud(old.colors, new.colors)
    if formulation is Problem and not terms:
        terms = {"regularizer": SquaredL2(GAMMA_PER_COLOR * math.sqrt(math.prod(cost.shape)))}
    started = time.perf_counter()
    solution = solve(formulation(old.weights, new.weights, cost, **terms), solver, tol=tol)
    seconds = time.perf_counter() - started
    result = old.paint(barycentric_projection(solution, new.colors))
    # A Pillow image remembers the file that it was opened from.
    names = (getattr(picture, "filename", picture) for picture in (image, reference))
    files = tuple(Path(name).resolve() for name in names if isinstance(name, str | os.PathLike))
    return ColorTransfer(result, solution, old, new, files, seconds)


def summary(result: ColorTransfer) -> str:
    """The problem, its value, the certified interval, the sparsity and the solver's time."""
    solution, (m, n) = result.solution, result.solution.problem.shape
    problem, certificate = solution.problem, solution.certificate
    terms = (problem.regularizer or "no regularizer", problem.source, problem.target)
    lines = {
        "problem": f"{m} x {n} colours, {', '.join(str(t) for t in terms if t != Equal())}",
        "value": f"{solution.value:.12g}",
        "certified": f"{certificate.lower!r} <= optimum <= {certificate.upper!r}",
        "relative gap": f"{certificate.relative_gap:.1e}",
        "sparsity": sparsity_text(solution._plan),
        "time": f"{result._seconds:.2f} s to solve and certify, by {solution.solver}",
    }
    return "\n".join(f"{name:<14}{text}" for name, text in lines.items())
