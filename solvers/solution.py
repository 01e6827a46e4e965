"""The answer that a user gets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from otmodel.model.arrays import Array, Plan, frozen
from otmodel.model.machine import require_memory
from otmodel.model.problem import Problem, instance_of
from otmodel.verification.certificate import Certificate, certify

#: The fields of `Solution.history`.
HISTORY = np.dtype(
    [("iteration", int), ("time", float), ("objective", float), ("marginal_error", float)]
)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A plan and potentials for `problem`, with the verifier's bounds. It never changes.

    Attributes:
        value: the whole objective at the plan. It lies within the certificate.
        value_linear: ⟨T, C⟩ alone.
        potentials: α and β, in the units of the cost.
        converged: whether the certificate's relative gap is within the tolerance asked for.
        history: a NumPy record array with a row for each step: `iteration`, `time` in seconds,
            `objective` and `marginal_error`.
        solver: the solver's name.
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
    certificate, objective = certify(instance_of(problem), plan, (alpha, beta))
    assert objective is not None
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
    )
