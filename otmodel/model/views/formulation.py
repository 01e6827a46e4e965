"""The primal, dual and semi-dual: three views of one problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.model.views import notation
from otmodel.model.views.conic import compile_view
from otmodel.model.views.smooth import objective_function
from otmodel.numerics.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Formulation:
    """One view of `problem`: `view` is "primal", "dual" or "semi-dual". All share one optimum."""

    problem: Any
    view: str

    def __post_init__(self) -> None:
        if self.view not in ("primal", "dual", "semi-dual"):
            raise InputError(f'view must be "primal", "dual" or "semi-dual", not {self.view!r}.')

    @property
    def _instance(self) -> Instance:
        return self.problem._instance

    def latex(self) -> str:
        """The formula, assembled from the problem's terms."""
        return notation.latex(self._instance, self.view)

    def to_cvxpy(self) -> Any:
        """A `cvxpy.Problem` in the user's units, to inspect, extend and solve.

        Its `var_dict` holds "T" in the primal, "alpha" and "beta" in the dual, and "alpha" in
        the semi-dual. "T" is `problem.variable`, and "y" holds the side terms' multipliers.
        """
        return compile_view(self._instance, self.view, lambda: self.problem.variable).program

    def to_numpy(self) -> Callable[[Array], tuple[float, Array]]:
        """The function to minimize, returning value and gradient: use `jac=True` in SciPy.

        Its argument is α and β concatenated for the dual and α for the semi-dual; these are
        maximized, so it returns their negatives. For the primal it is the plan, flat or not,
        to be kept non-negative by the caller. A view that is not smooth raises
        `UnsupportedError`.
        """
        return objective_function(self._instance, self.view)

    def __repr__(self) -> str:
        return notation.text(self._instance, self.view, self.view.capitalize())

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
