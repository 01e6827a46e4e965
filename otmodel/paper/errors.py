"""The four approximation errors of each smoothed formulation, against γ."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.api.error_bounds import ApproximationErrors, approximation_errors
from otmodel.numerics.arrays import Array
from otmodel.paper.study import Study, caption, caveat, page, table

#: The range of the paper's own search.
GAMMAS = 10.0 ** np.arange(-4, 5)
SMOOTHED = ("entropy", "squared norm", "relaxed", "semi-relaxed")
CRITERIA = [f"{field.replace('_', ' ')} error" for field in ApproximationErrors._fields]
#: A solve that was cut short is left out if its gap exceeds this share of the error measured.
TRUSTED = 0.01
#: Errors under this are the solver's tolerance and rounding, not the formulation's.
NOISE = 1e-9
#: An error that grows by less than this share from one γ to the next has levelled off.
LEVEL = 0.01


def errors(study: Study) -> tuple[Any, str]:
    """The errors, and the two comparisons that the paper draws from them."""
    measured, rows, dropped = {}, [], []
    for name in SMOOTHED:
        measured[name] = np.full((len(CRITERIA), len(GAMMAS)), np.nan)
        for k, gamma in enumerate(GAMMAS):
            solution = study.solve(name, gamma)
            found = approximation_errors(solution, study.unregularized)
            if solution.converged or solution.certificate.gap <= TRUSTED * found.regularized_value:
                measured[name][:, k] = np.where(np.array(found) > NOISE, found, np.nan)
                rows.append([caption(name, gamma) + caveat(solution), *(f"{e:.2e}" for e in found)])
            else:
                dropped.append(caption(name, gamma))
    figure, axes = page(1, len(CRITERIA), (15, 3.9))
    verdicts = []
    for k, (ax, criterion) in enumerate(zip(axes, CRITERIA, strict=True)):
        curves = [measured[name][k] for name in SMOOTHED]
        for name, curve, marker in zip(SMOOTHED, curves, "os^v", strict=True):
            ax.plot(GAMMAS, curve, marker=marker, label=name)
        ax.set(xlabel="γ", title=criterion, xscale="log")
        ax.set_yscale("log" if np.isfinite(curves).any() else "linear")
        entropy, squared, relaxed, semi = curves
        tighter = f"{np.sum(semi < relaxed)} of {np.isfinite(semi + relaxed).sum()}"
        verdicts.append([criterion, _spread(gamma_ratios(GAMMAS, entropy, squared)), tighter])
    axes[0].legend()
    header = ["Criterion", "Squared norm's γ / entropy's γ, at equal error", "Semi-relaxed tighter"]
    parts = [f"## Approximation errors, {study.size}", table(["Formulation", *CRITERIA], rows)]
    parts += [f"Not solved closely enough: {'; '.join(dropped)}."] if dropped else []
    return figure, "\n\n".join([*parts, table(header, verdicts)])


def gamma_ratios(gammas: Array, first: Array, second: Array) -> Array:
    """How many times larger a γ the `second` curve takes to err as much as the `first`.

    There is a ratio for each point of `first` that lies within the range of `second`, unless
    `first` has levelled off there, so that its error no longer tells its γ.
    """
    known = np.isfinite(second)
    if known.sum() < 2:
        return np.zeros(0)
    levels = np.log(np.maximum.accumulate(second[known]))
    matching = np.interp(np.log(first), levels, np.log(gammas[known]), left=np.nan, right=np.nan)
    ratios = np.exp(matching) / gammas
    return ratios[np.isfinite(ratios) & ~(np.gradient(np.log(first)) < LEVEL)]


def _spread(ratios: Array) -> str:
    if not len(ratios):
        return "no common level"
    return ", ".join(f"{float(f'{ratio:.2g}'):,.10g}" for ratio in ratios)
