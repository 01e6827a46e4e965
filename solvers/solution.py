"""The answer that a user gets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np
from scipy import sparse

from otmodel.model.immutable import Immutable
from otmodel.model.memory import require_memory
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Array, Plan, frozen
from otmodel.solvers.gradients import Gradients, weight_gradients
from otmodel.verification.certificate import Certificate, certify, size_of

#: The fields of `Solution.history`.
HISTORY = np.dtype(
    [("iteration", int), ("time", float), ("objective", float), ("marginal_error", float)]
)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Immutable):
    """A plan and potentials for `problem`, with the verifier's bounds. It never changes.

    Attributes:
        value: the whole objective at the plan. It lies within the certificate.
        value_linear: ⟨T, C⟩ alone.
        potentials: α and β, in the units of the cost.
        converged: whether the certificate's relative gap is within the tolerance asked for.
        history: a NumPy record array with a row for each step: `iteration`, `time` in seconds,
            `objective` and `marginal_error`.
        solver: the solver's name.
        method: which of `auto`'s methods gave the answer: "simplex", "newton" or
            "interior-point". For another solver, or a loaded solution, it is `solver`.
    """

    problem: Problem
    value: float
    value_linear: float
    potentials: tuple[Array, Array]
    certificate: Certificate
    converged: bool
    history: np.recarray
    solver: str
    _plan: Plan
    _tol: float
    method: str

    @cached_property
    def plan(self) -> Array:
        """The plan as a read-only dense array, built when first asked for."""
        if not sparse.issparse(self._plan):
            return frozen(self._plan)
        m, n = self.problem.shape
        require_memory(m * n, f"A dense {m:,} × {n:,} plan", "Use solution.sparse_plan.")
        return frozen(self._plan.toarray())

    @property
    def sparse_plan(self) -> sparse.csr_array:
        """A copy of the plan in CSR form, with no stored zeros."""
        return sparse.csr_array(self._plan, copy=True)

    @property
    def gradients(self) -> Gradients:
        """The derivatives of the optimal value in `a`, `b` and `cost`, by the envelope theorem.

        Where the value has a kink, as a linear program's often does, they are a subgradient.
        That of the cost is the plan: dense for a dense cost, and sparse otherwise.

        >>> import otmodel as om
        >>> solution = om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
        >>> solution.gradients.a.round(6)
        array([-0.5,  0.5])
        """
        dense = isinstance(self.problem.cost, np.ndarray)
        of_a, of_b = weight_gradients(instance_of(self.problem), *self.potentials)
        return Gradients(of_a, of_b, self.plan if dense else self.sparse_plan)

    def _repr_html_(self) -> str:
        (m, n), certificate = self.problem.shape, self.certificate
        entries = self._plan.nnz if sparse.issparse(self._plan) else np.count_nonzero(self._plan)
        verdict = "certified" if self.converged else "NOT converged"
        name = self.solver + (f" ({self.method})" if self.method != self.solver else "")
        rows = {
            "value": f"{self.value:.12g} ({verdict})",
            "optimum": f"between {certificate.lower:.15g} and {certificate.upper:.15g}",
            "accuracy": size_of(certificate),
            "plan": f"{m:,} × {n:,}, {1 - entries / max(m * n, 1):.1%} zeros",
            "solver": f"{name}, {self.history.iteration.max(initial=0)} iterations",
        }
        cell = 'style="text-align:left"'
        lines = (
            f"<tr><th {cell}>{key}</th><td {cell}>{escape(text)}</td></tr>"
            for key, text in rows.items()
        )
        return f"<table>{''.join(lines)}</table>"

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Solution({self.value:.12g} by {self.solver!r}, {state}, {self.certificate})"


def history_of(records: list[tuple[int, float, float, float]]) -> np.recarray:
    history = np.array([tuple(record) for record in records], dtype=HISTORY).view(np.recarray)
    history.flags.writeable = False
    return history


def certified(
    problem: Problem, plan: Plan, alpha: Array, beta: Array, solver: str, tol: float
) -> Solution:
    """Judge a candidate, whose arrays the solution takes over. Its history is empty."""
    certificate, yardstick = certify(instance_of(problem), plan, (alpha, beta))
    assert yardstick is not None
    objective = yardstick.objective
    return Solution(
        problem,
        float(min(max(objective.value, certificate.lower), certificate.upper)),
        objective.linear,
        (frozen(alpha), frozen(beta)),
        certificate,
        bool(certificate.relative_gap <= tol),
        history_of([]),
        solver,
        plan,
        tol,
        solver,
    )
