"""The solvers by name."""

from __future__ import annotations

from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.solvers import exact
from otmodel.solvers.auto.strategy import AUTO
from otmodel.solvers.conic import CLARABEL, SCS
from otmodel.solvers.first_order import alternating, fista, frank_wolfe, greedy, lbfgs, saga
from otmodel.solvers.protocol import Solver

SOLVERS: dict[str, Solver] = {
    "auto": AUTO,
    "clarabel": CLARABEL,
    "scs": SCS,
    "exact": exact.SOLVER,
    "lbfgs": lbfgs.SOLVER,
    "fista": fista.SOLVER,
    "alternating": alternating.SOLVER,
    "greedy": greedy.SOLVER,
    "frank-wolfe": frank_wolfe.SOLVER,
    "saga": saga.SOLVER,
}


def named(name: str) -> Solver:
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {name!r}.")
    return SOLVERS[name]


def _refusal(solver: Solver, instance: Instance, view: str | None) -> str | None:
    if instance.side_terms and not solver.general:
        return "it takes no side terms"
    if not (solver.general or instance.uniform):
        return "it takes no term with data for each pair or point, as Between or RelativeEntropy"
    return solver.refusal(instance, view)


def choose(name: str, instance: Instance, view: str | None) -> Solver:
    """The solver of that name, if it takes this view of this problem."""
    if (reason := _refusal(named(name), instance, view)) is not None:
        able = [other for other, solver in SOLVERS.items() if not _refusal(solver, instance, view)]
        raise UnsupportedError(
            f'Solver "{name}" cannot take this {view or "problem"}: {reason}. '
            f"These can: {', '.join(able)}."
        )
    return SOLVERS[name]
