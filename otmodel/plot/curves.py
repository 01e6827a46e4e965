"""Curves: the course of a solve, and the price of smoothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from otmodel.api.error_bounds import error_bounds, linear_program
from otmodel.api.solve import solve
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.plot.canvas import axes
from otmodel.solvers.solution import Solution

ACROSS = {"iteration": "iteration", "time": "time (s)"}
UP = {
    "error": "|objective − optimum|",
    "objective": "objective",
    "marginal_error": "marginal error",
}
#: Steps are marked on a curve that has at most so many.
MAX_MARKED = 30


def convergence(
    solutions: Any,
    *,
    x: str = "iteration",
    y: str = "error",
    optimum: float | None = None,
    ax: Any = None,
) -> Any:
    """The history of one solve or of several.

    Args:
        solutions: a `Solution`, a list of them, or a dictionary from label to `Solution`.
        x: "iteration" or "time".
        y: "error" for the objective's distance from the optimum, "objective" or "marginal_error".
        optimum: for "error". By default each curve takes the value of the best certified
            solution given for its problem; the band that this leaves in doubt is shaded.
    """
    for name, choice, choices in (("x", x, ACROSS), ("y", y, UP)):
        if choice not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {choice!r}.")
    runs, ax, doubt = _labelled(solutions), axes(ax), 0.0
    for label, run in runs:
        heights = run.history["objective" if y == "error" else y]
        if y == "error" and optimum is None:
            rivals = (other for _, other in runs if other.problem is run.problem)
            best = min(rivals, key=lambda other: other.certificate.gap)
            heights, doubt = np.abs(heights - best.value), max(doubt, float(best.certificate.gap))
        elif y == "error":
            heights = np.abs(heights - optimum)
        ax.plot(run.history[x], heights, "o-" if len(heights) <= MAX_MARKED else "-", label=label)
    if y != "objective" and any(np.any(line.get_ydata() > 0) for line in ax.lines):
        ax.set_yscale("log", nonpositive="mask")
    bottom, top = ax.get_ylim()
    if doubt > max(bottom, 0):
        ax.axhspan(bottom, min(doubt, top), color="0.9", zorder=0, label="within the certified gap")
        ax.set_ylim(bottom, top)
    ax.set(xlabel=ACROSS[x], ylabel=UP[y])
    ax.locator_params("x", integer=x == "iteration", nbins=6)
    ax.legend(fontsize="small")
    return ax


def approximation_error(
    family: Callable[[float], Problem],
    gammas: Any,
    *,
    sharp: bool = False,
    label: str = "measured",
    ax: Any = None,
) -> Any:
    """How far the optimum is from the unregularized one at each γ, inside the theorem's band.

    Args:
        family: gives the problem for a γ, such as `lambda g: om.semi_relaxed(a, b, cost, g)`.
        gammas: the values to solve it for.
        sharp: as for `error_bounds`.
        label: the curve's name, to tell several families on the same axes apart.

    The axes are logarithmic, so they show the error's size; the legend gives the largest's sign.
    """
    if not callable(family):
        raise InputError("family must be a function from γ to a Problem. Use a lambda.")
    gammas = np.sort(validation.real_array("gammas", gammas, 1))
    problems = [family(float(gamma)) for gamma in gammas]
    bands = [error_bounds(problem, sharp) for problem in problems]
    lower, upper = np.array([(band.lower, band.upper) for band in bands], float).T
    plain = solve(linear_program(problems[0])).value
    errors = np.array([solve(problem).value for problem in problems]) - plain
    side = "below" if errors[np.abs(errors).argmax()] < 0 else "above"
    ax = axes(ax)
    (line,) = ax.loglog(gammas, np.abs(errors), "o-", label=f"{label} ({side} OT)")
    nearest, farthest = np.abs(np.clip(0, lower, upper)), np.maximum(-lower, upper)
    name = f"{label}: {'sharp bound' if sharp else 'bound'}".removeprefix("measured: ")
    ax.fill_between(gammas, nearest, farthest, color=line.get_color(), alpha=0.2, label=name)
    ax.set(xlabel="γ", ylabel="|optimum − unregularized optimum OT|")
    ax.legend(fontsize="small")
    return ax


def _labelled(solutions: Any) -> list[tuple[str, Solution]]:
    if isinstance(solutions, Mapping):
        runs = [(str(label), run) for label, run in solutions.items()]
    else:
        listed = solutions if isinstance(solutions, list | tuple) else [solutions]
        runs = [(getattr(run, "solver", ""), run) for run in listed]
    if not runs or not all(isinstance(run, Solution) for _, run in runs):
        raise InputError("solutions must be a Solution, or a list or a dictionary of them.")
    return runs
