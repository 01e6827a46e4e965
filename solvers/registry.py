"""The solvers by name."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec

from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.solvers.conic import CLARABEL, SCS
from otmodel.solvers.protocol import Solver
from otmodel.solvers.tuned import AUTO

SOLVERS: dict[str, Solver] = {
    "auto": AUTO,
    "clarabel": CLARABEL,
    "scs": SCS,
}
for _name in ("exact", "lbfgs", "fista", "alternating", "greedy", "frank-wolfe", "saga"):
    _module = "otmodel.solvers." + _name.replace("-", "_")
    if find_spec(_module):
        SOLVERS[_name] = import_module(_module).SOLVER


def choose(name: str, instance: Instance, view: str | None) -> Solver:
    """The solver of that name, if it takes this view of this problem."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {name!r}.")
    if (reason := SOLVERS[name].refusal(instance, view)) is not None:
        able = [
            other for other, solver in SOLVERS.items() if solver.refusal(instance, view) is None
        ]
        raise UnsupportedError(
            f'Solver "{name}" cannot take this {view or "problem"}: {reason}. '
            f"These can: {', '.join(able)}."
        )
    return SOLVERS[name]
