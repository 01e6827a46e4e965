"""Whether relaxing darkens a colour transfer: in both directions, and with each side relaxed.

The paper does not say which photograph it recolours. Its formula relaxes the rows, which are the
colours that it replaces, while its text keeps all of their mass. So every case is run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.applications.images import thumbnail
from otmodel.applications.projection import EMPTY, barycentric_projection
from otmodel.numerics.arrays import Array
from otmodel.paper.study import LUMA, Study, caption, caveat, page, table
from otmodel.solvers.solution import Solution

#: The grid from which the paper picks the γ of each picture.
GAMMAS = (1e-4, 1e-2, 1, 1e2, 1e4)
#: The γ of the figure, which is the same for both penalties.
SHOWN = 1e-2
#: The penalty and the side that it relaxes, and the name of that formulation.
RELAXATIONS = {
    "Euclidean, source": "semi-relaxed",
    "Euclidean, reference": "reference-relaxed",
    "KL, source": "semi-relaxed KL",
    "KL, reference": "reference-relaxed KL",
    "Euclidean, both": "relaxed",
}
#: The pictures of one direction, in reading order.
PANELS = (
    *("source", "Euclidean, source", "Euclidean, reference"),
    *("unregularized", "KL, source", "KL, reference"),
)


def tones(study: Study) -> tuple[Any, str]:
    """The mean luma of each relaxed transfer, beside that of the unregularized one."""
    swapped = Study(study.reference, study.source, study.seconds)
    directions = {"first": study, "second": swapped}
    figure, axes = page(4, 3, (10.5, 10.5))
    parts = [
        f"## Tone of the relaxed transfers, {study.size}",
        "Mean luma, by the penalty and the side that it relaxes. In square brackets is the share "
        "of the source's pixels whose colour sends almost no mass.",
    ]
    for (which, direction), panels in zip(directions.items(), axes.reshape(2, -1), strict=True):
        palettes, rows = _recolorings(direction)
        source = direction.source
        lumas = {label: _luma(source.weights, colors) for label, colors in palettes.items()}
        for ax, label in zip(panels, PANELS, strict=True):
            ax.imshow(thumbnail(source.paint(palettes[label]), 300))
            title = caption(f"{label} relaxed", SHOWN) if label in RELAXATIONS else label
            ax.set_title(f"{title}\nmean luma {lumas[label]}", fontsize="medium")
            ax.set_axis_off()
        parts += [
            f"The {which} photograph as the source: {lumas['source']} before, and "
            f"{lumas['unregularized']} after the unregularized transfer.",
            table(["Relaxation", *(f"γ = {gamma:g}" for gamma in GAMMAS)], rows),
        ]
    return figure, "\n\n".join(parts)


def _recolorings(study: Study) -> tuple[dict[str, Array], list[list[str]]]:
    """The source's palette as each picture shows it, and the rows of the table."""
    old, new = study.source, study.reference
    balanced = barycentric_projection(study.unregularized, new.colors)
    palettes, rows = {"source": old.colors, "unregularized": balanced}, []
    for label, name in RELAXATIONS.items():
        rows.append([label])
        for gamma in GAMMAS:
            solution = study.solve(name, gamma)
            colors = barycentric_projection(solution, new.colors)
            rows[-1].append(_luma(old.weights, colors) + _unsent(solution) + caveat(solution))
            if gamma == SHOWN:
                palettes[label] = colors
    return palettes, rows


def _luma(weights: Array, colors: Array) -> str:
    return f"{weights @ colors @ LUMA:.3f}"


def _unsent(solution: Solution) -> str:
    """The weight of the empty rows, at which the paper's barycentric projection is 0/0."""
    weights = np.asarray(solution.problem.a)
    share = weights[solution._plan.sum(axis=1) <= EMPTY * weights].sum()
    return f" [{share:.0%}]" if share else ""
