"""The answer that a user gets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.immutable import Immutable
from otmodel.model.implicit import Gibbs, Implicit, explicit
from otmodel.model.memory import require_memory
from otmodel.model.problem import Problem, instance_of, model_of
from otmodel.numerics.arrays import Array, Plan, frozen
from otmodel.solvers.frame import frame_of
from otmodel.solvers.gradients import Gradients, weight_gradients
from otmodel.verification.bounds.tilt import nearly_admissible
from otmodel.verification.certificate import Certificate, certify, size_of
from otmodel.verification.direct import Verdict

#: The fields of `Solution.history`.
HISTORY = np.dtype(
    (
        np.record,
        [("iteration", int), ("time", float), ("objective", float), ("marginal_error", float)],
    )
)
#: An implicit plan of more entries than this is built only if it is asked for by name.
MOST_BUILT = 2**26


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
        method: which of `auto`'s methods gave the answer: "simplex", "sorting", "sinkhorn",
            "newton" or "interior-point". For another solver, or a loaded solution, it is `solver`.
    """

    problem: Problem
    value: float
    value_linear: float
    potentials: tuple[Array, Array]
    certificate: Certificate
    converged: bool
    history: np.recarray
    solver: str
    _kept: Plan | Implicit
    _tol: float
    method: str
    #: One multiplier for each row of the side terms, penalties included.
    _duals: Array | None = None

    @property
    def multipliers(self) -> tuple[Array, ...]:
        """The shadow prices: an array for each side constraint, with cvxpy's signs.

        Raising the right-hand side of `==` or `<=` by one lowers the optimum by about that much.
        """
        constraints, y = instance_of(self.problem).side_terms.constraints, self._duals
        return () if y is None else tuple(y[rows].reshape(term.shape) for term, rows in constraints)

    @cached_property
    def _plan(self) -> Plan:
        return explicit(self._kept)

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
        That of the cost is the plan: dense for a dense cost, and sparse otherwise. It is `None` if
        the plan is implicit and has over 2²⁶ entries: then ask for `plan` itself.

        >>> import otmodel as om
        >>> solution = om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
        >>> solution.gradients.a.round(6)
        array([-0.5,  0.5])
        """
        of_a, of_b = weight_gradients(model_of(self.problem), *self.potentials, lambda: self._plan)
        if isinstance(self.problem.cost, np.ndarray):
            return Gradients(of_a, of_b, self.plan)
        vast = isinstance(self._kept, Gibbs) and self._kept.cost.count > MOST_BUILT
        return Gradients(of_a, of_b, None if vast else self.sparse_plan)

    def to_frame(self) -> Any:
        """The plan's non-zeros as a pandas table of `source`, `target`, `amount` and `cost`.

        Points go by their labels, or else by their indices. `cost` is that of one unit.
        """
        return frame_of(instance_of(self.problem), self._plan)

    def _repr_html_(self) -> str:
        (m, n), certificate = self.problem.shape, self.certificate
        if isinstance(self._kept, Gibbs):
            zeros = "implicit"
        else:
            entries = (
                self._plan.nnz if sparse.issparse(self._plan) else np.count_nonzero(self._plan)
            )
            zeros = f"{1 - entries / max(m * n, 1):.1%} zeros"
        verdict = "certified" if self.converged else "NOT converged"
        name = self.solver + (f" ({self.method})" if self.method != self.solver else "")
        steps = int(self.history.iteration.max(initial=0))
        rows = {
            "value": f"{self.value:.12g} ({verdict})",
            "optimum": f"between {certificate.lower:.15g} and {certificate.upper:.15g}",
            "accuracy": size_of(certificate),
            "plan": f"{m:,} × {n:,}, {zeros}",
            "solver": f"{name}, {steps} iteration{'s' * (steps != 1)}",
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
    history = np.array(list(map(tuple, records)), dtype=HISTORY).view(np.recarray)
    history.flags.writeable = False
    return history


NO_HISTORY = history_of([])


def certified(
    problem: Problem,
    plan: Plan,
    alpha: Array,
    beta: Array,
    solver: str,
    tol: float,
    multipliers: Array | None = None,
) -> Solution:
    """Judge a candidate, whose arrays the solution takes over. Its history is empty."""
    instance = instance_of(problem)
    if instance.side_terms:
        given = np.zeros(len(instance.side_terms)) if multipliers is None else multipliers
        multipliers = frozen(nearly_admissible(instance, given))
    certificate, yardstick = certify(instance, plan, (alpha, beta), multipliers)
    assert yardstick is not None
    verdict = Verdict(certificate, yardstick.objective.value, yardstick.objective.linear)
    return solution_of(problem, plan, alpha, beta, solver, tol, verdict, multipliers)


def solution_of(
    problem: Problem,
    plan: Any,
    alpha: Array,
    beta: Array,
    solver: str,
    tol: float,
    verdict: Verdict,
    multipliers: Array | None = None,
) -> Solution:
    certificate = verdict.certificate
    return Solution(
        problem,
        float(min(max(verdict.value, certificate.lower), certificate.upper)),
        float(verdict.linear),
        (frozen(alpha), frozen(beta)),
        certificate,
        bool(certificate.relative_gap <= tol),
        NO_HISTORY,
        solver,
        plan,
        tol,
        solver,
        multipliers,
    )
