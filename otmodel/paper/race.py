"""The solver comparison: L-BFGS on two views, and alternating maximization.

The paper's claims are about textbook L-BFGS, so SciPy's runs beside `lbfgs`, which scales its
steps by the curvature. Every entrant starts from zero potentials and keeps γ fixed.
"""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from otmodel.api.solve import solve
from otmodel.model.views.formulation import Formulation
from otmodel.numerics.arrays import ROUNDOFF
from otmodel.paper.study import Study, caption, caveat, page, table

#: The paper compares solvers under the squared norm. Entropy shows whether its findings carry over.
RACES = (
    *(("squared norm", gamma) for gamma in (0.1, 10, 1000)),
    *(("entropy", gamma) for gamma in (0.001, 0.1)),
)
#: The finishing line: this relative distance of the objective from the certified optimum.
GOAL = 1e-5
#: More iterations than any time limit allows, so that only the clock ends a run.
ENDLESS = 10**9


class Stopwatch:
    """The CPU seconds and the objective's relative error after each iteration of one run.

    CPU time also sets the limit, so that other work on the machine does not decide the race.
    """

    def __init__(self, optimum: float, seconds: float):
        self.optimum, self.seconds, self.started = optimum, seconds, time.process_time()
        self.times: list[float] = []
        self.errors: list[float] = []

    def finished(self, objective: float) -> bool:
        self.times.append(time.process_time() - self.started)
        self.errors.append(abs(objective / self.optimum - 1))
        return bool(self.errors[-1] <= GOAL or self.times[-1] >= self.seconds)

    def __str__(self) -> str:
        if not self.times:
            return "took no step"
        spent = f"{len(self.times):,} in {self.times[-1]:.2f} s"
        return spent if self.errors[-1] <= GOAL else f"still {self.errors[-1]:.0e} after {spent}"


def textbook(view: Formulation, watch: Stopwatch) -> None:
    """SciPy's L-BFGS-B on the dense value and gradient."""

    def callback(intermediate_result: Any) -> None:
        if watch.finished(-intermediate_result.fun):
            raise StopIteration

    m, n = view.problem.shape
    start = np.zeros(m + n if view.view == "dual" else m)
    endless = {"maxiter": ENDLESS, "maxfun": ENDLESS, "ftol": 0, "gtol": 0}
    minimize(
        view.to_numpy(), start, jac=True, method="L-BFGS-B", callback=callback, options=endless
    )


def ours(solver: str, view: Formulation, watch: Stopwatch) -> None:
    solve(
        view,
        solver,
        tol=ROUNDOFF,
        max_iter=ENDLESS,
        warm_start=[np.zeros(size) for size in view.problem.shape],
        callback=lambda step: watch.finished(step.objective),
        progress=False,
        strict=False,
    )


ENTRANTS: dict[str, tuple[Any, str]] = {
    "SciPy L-BFGS, semi-dual": (textbook, "semi-dual"),
    "SciPy L-BFGS, dual": (textbook, "dual"),
    "alternating, dual": (partial(ours, "alternating"), "dual"),
    "lbfgs, semi-dual": (partial(ours, "lbfgs"), "semi-dual"),
    "lbfgs, dual": (partial(ours, "lbfgs"), "dual"),
}


def solvers(study: Study) -> tuple[Any, str]:
    """The iterations and CPU time that each method needs to come within `GOAL` of the optimum."""
    figure, axes = page(2, len(RACES), (18, 7), sharey=True)
    header, rows = ["Method"], {name: [name] for name in ENTRANTS}
    for (regularizer, gamma), top, bottom in zip(RACES, *axes.reshape(2, -1), strict=True):
        problem = study.problem(regularizer, gamma)
        best = solve(problem, strict=False)
        header.append(caption(regularizer, gamma) + caveat(best))
        for name, (run, view) in ENTRANTS.items():
            run(Formulation(problem, view), watch := Stopwatch(best.value, study.seconds))
            rows[name].append(str(watch))
            top.plot(1 + np.arange(len(watch.errors)), watch.errors, label=name)
            bottom.plot(watch.times, watch.errors)
        for ax, across in ((top, "iteration"), (bottom, "CPU time (s)")):
            ax.axhline(GOAL, color="0.5", linestyle=":")
            ax.set(xlabel=across, xscale="log", yscale="log", ylim=(GOAL / 3, 3))
        top.set_title(caption(regularizer, gamma))
    for ax in axes[:: len(RACES)]:
        ax.set_ylabel("relative error of the objective")
    figure.legend(handles=axes[0].lines[:-1], loc="outside lower center", ncols=len(ENTRANTS))
    return figure, (
        f"## Solvers, {study.size}\n\nIterations and CPU time to a relative error of {GOAL:g} in "
        f"the objective, within {study.seconds:g} s each.\n\n{table(header, rows.values())}"
    )
