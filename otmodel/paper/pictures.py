"""The two experiments that are judged by eye: the four plans, and the colour transfers."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel import plot
from otmodel.applications.images import thumbnail
from otmodel.applications.palettes import quantize
from otmodel.applications.projection import barycentric_projection
from otmodel.applications.sparsity import percent_zeros
from otmodel.paper.study import LUMA, Study, caption, caveat, page, table

PLAN_COLORS = 32
#: The sparsity that the paper prints under each of its four plans.
CLAIMED = {"unregularized": "94%", "entropy": "0%", "squared norm": "90%", "semi-relaxed": "91%"}
#: The paper does not give those plans' γ, so the table spans a range. The figure shows one each.
PLAN_GAMMAS = (0.001, 0.01, 0.1, 1, 10)
SHOWN = {"entropy": 0.1, "squared norm": 1, "semi-relaxed": 0.1}
#: The paper picks each γ by eye, and gives only the squared norm's. The rest are from its grid.
TRANSFER_GAMMAS = {
    "unregularized": None,
    "entropy": 0.01,
    "squared norm": 10,
    "relaxed": 1e-4,
    "semi-relaxed": 1e-4,
    "semi-relaxed KL": 1,
}


def plans(study: Study) -> tuple[Any, str]:
    """The plans at 32 colours, and how their sparsity depends on γ."""
    old, new = (quantize(side.pixels, PLAN_COLORS) for side in (study.source, study.reference))
    small, rows = Study(old, new, study.seconds), []
    figure, axes = page(1, len(CLAIMED), (14, 4))
    for ax, (name, claim) in zip(axes, CLAIMED.items(), strict=True):
        solutions = [small.solve(name, gamma) for gamma in PLAN_GAMMAS]
        rows.append([name, claim, *(percent_zeros(s._plan) + caveat(s) for s in solutions)])
        plot.plan(small.solve(name, SHOWN.get(name)), colors=(old.colors, new.colors), ax=ax)
        ax.set_title(caption(name, SHOWN.get(name)))
    header = ["Plan", "Paper", *(f"γ = {gamma:g}" for gamma in PLAN_GAMMAS)]
    return figure, f"## Share of zeros in the plans, {small.size}\n\n{table(header, rows)}"


def transfers(study: Study) -> tuple[Any, str]:
    """The source recoloured under each formulation."""
    old, new = study.source, study.reference
    pictures, rows = {"source": old.pixels, "reference": new.pixels}, []
    for name, gamma in TRANSFER_GAMMAS.items():
        solution = study.solve(name, gamma)
        colors, zeros = barycentric_projection(solution, new.colors), percent_zeros(solution._plan)
        pictures[f"{caption(name, gamma)}\n{zeros} zeros"] = thumbnail(old.paint(colors), 400)
        rows.append([caption(name, gamma) + caveat(solution), zeros, _luma(old.weights, colors)])
    rows.append(["the source", "", _luma(old.weights, old.colors)])
    rows.append(["the reference", "", _luma(new.weights, new.colors)])
    figure, axes = page(2, 4, (16, 7.4))
    for ax, (title, pixels) in zip(axes, pictures.items(), strict=True):
        ax.imshow(thumbnail(pixels, 400))
        ax.set_title(title)
        ax.set_axis_off()
    header = ["Formulation", "Zeros", "Luma: mean ± deviation"]
    return figure, f"## Colour transfer, {study.size}\n\n{table(header, rows)}"


def _luma(weights: Any, colors: Any) -> str:
    luma = colors @ LUMA
    mean = weights @ luma
    return f"{mean:.3f} ± {np.sqrt(weights @ (luma - mean) ** 2):.3f}"
