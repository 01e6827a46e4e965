"""The verdict on each part of an answer, by the verifier's checks and one certified solution.

`verify` would solve the problem again for each reading of an answer that is tried. It is called
only for side terms, whose multipliers it must fit to the answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from otmodel.api.solve import solve
from otmodel.api.verify import OPTIMALITY, REFERENCE_SHARE, verify
from otmodel.crosschecking.answers import Answer
from otmodel.model.errors import InputError, NotConvergedError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Plan
from otmodel.solvers.solution import Solution
from otmodel.verification import checks
from otmodel.verification.answers import read
from otmodel.verification.bounds.lower import feasible_potentials, lower_bound
from otmodel.verification.checks import Potentials
from otmodel.verification.enclosure import enclose
from otmodel.verification.repair.mending import mend
from otmodel.verification.side_yardstick import yardstick_at
from otmodel.verification.yardstick import Yardstick

VERDICTS = ("right", "inaccurate", "infeasible", "wrong value", "crashed", "unsupported")
RIGHT, INACCURATE, INFEASIBLE, WRONG_VALUE, CRASHED, UNSUPPORTED = VERDICTS
#: A reference is good enough to judge by if its own gap is within this share of the tolerance.
DECISIVE = 0.1
#: A reference is solved at least this well, since conventions are worked out from its plan.
REFERENCE_TOL = 1e-9


class Fault(NamedTuple):
    verdict: str
    detail: str


#: A relative error, and the fault that it is if it passes the tolerance.
Measure: TypeAlias = tuple[float, Fault]


@dataclass(frozen=True)
class Judge:
    """Each part is compared with the reference alone, so one part cannot excuse another."""

    reference: Solution
    tol: float

    @classmethod
    def of(cls, source: Problem | Solution, tol: float) -> Judge:
        if 0 in instance_of(source.problem if isinstance(source, Solution) else source).shape:
            raise UnsupportedError("It has an empty side, and so one plan. `verify` judges those.")
        if isinstance(source, Solution):
            if source.certificate.relative_gap <= DECISIVE * tol:
                return cls(source, tol)
            source = source.problem
        aim = min(REFERENCE_SHARE * tol, REFERENCE_TOL)
        reference = solve(source, tol=aim, strict=False, progress=False)
        if not (gap := reference.certificate.relative_gap) <= DECISIVE * tol:
            raise NotConvergedError(
                f"The optimum is certified only to {gap:.2g}, too little to judge at tol={tol:g}. "
                "Loosen tol.",
                reference,
            )
        return cls(reference, tol)

    @property
    def problem(self) -> Problem:
        return self.reference.problem

    @property
    def instance(self) -> Instance:
        return instance_of(self.problem)

    @cached_property
    def yardstick(self) -> Yardstick:
        solved = self.reference
        return yardstick_at(self.instance, solved._plan, solved.potentials, solved._duals)

    @property
    def scale(self) -> float:
        """What errors in the objective are relative to, as in a certificate."""
        return self.yardstick.scale

    @np.errstate(all="ignore")
    def assessment(self, answer: Answer) -> tuple[Fault | None, float]:
        """The gravest fault, and the largest relative error in any part.

        Feasibility comes first: an infeasible plan may beat the optimum.
        """
        plan, potentials, value = answer
        measures = [
            *(() if plan is None else self._plan(plan)),
            *(() if value is None else [self._value(value)]),
            *(() if potentials is None else self._potentials(potentials)),
        ]
        errors = (math.inf if math.isnan(error) else float(error) for error, _ in measures)
        return self._first(measures), max(0.0, *errors)

    @np.errstate(all="ignore")
    def plan_fault(self, plan: Plan) -> Fault | None:
        return self._first(self._plan(plan))

    def value_fault(self, value: float) -> Fault | None:
        return self._first([self._value(value)])

    @np.errstate(all="ignore")
    def potentials_fault(self, potentials: Potentials) -> Fault | None:
        return self._first(self._potentials(potentials))

    def _first(self, measures: Iterable[Measure]) -> Fault | None:
        return next((fault for error, fault in measures if not error <= self.tol), None)

    def _plan(self, plan: Plan) -> Iterator[Measure]:
        if malformed := self._malformed(plan, None):
            yield math.inf, Fault(INFEASIBLE, malformed)
            return
        if self.instance.side_terms:
            yield from self._verified("plan", plan)
            return
        plan, feasible = read(self.instance, plan, None, None).plan, True
        for name, found in checks.constraints(self.instance, plan).items():
            if isinstance(found, checks.Finding):
                share, cause = found
                feasible &= share <= self.tol
                yield share, Fault(INFEASIBLE, f"Off by {share:.2g} of the mass ({name}): {cause}.")
        if feasible:
            upper = enclose(self.instance, mend(self.instance, plan), None).upper
            excess = upper - float(self.reference.certificate.upper)
            yield self._measure(INACCURATE, "The plan's objective", upper, excess)
        optimum = self.reference.value
        price, error = checks.price_as_given(self.instance, plan, optimum, optimum)
        what = "With its small violations, the plan's objective"
        yield self._measure(INACCURATE, what, price, error)

    def _value(self, value: float) -> Measure:
        return self._measure(WRONG_VALUE, "The value", value, abs(value - self.reference.value))

    def _potentials(self, potentials: Potentials) -> Iterator[Measure]:
        if malformed := self._malformed(None, potentials):
            yield math.inf, Fault(INACCURATE, malformed)
            return
        if self.instance.side_terms:
            yield from self._verified("potentials", potentials)
            return
        feasible = feasible_potentials(self.instance, *potentials)
        share, cause = checks.dual_feasibility(self.instance, potentials, feasible, self.yardstick)
        yield share, Fault(INACCURATE, f"The potentials are not feasible: {cause}.")
        lower = lower_bound(self.instance, *feasible)
        shortfall = float(self.reference.certificate.lower - lower)
        yield self._measure(INACCURATE, "The potentials' dual objective", lower, shortfall)

    def _verified(self, part: str, given: Any) -> Iterator[Measure]:
        for check in verify(self.problem, tol=self.tol, **{part: given}).checks:
            if (figure := check.measured) is not None:
                verdict = INACCURATE if check.name in OPTIMALITY else INFEASIBLE
                yield figure, Fault(verdict, f"Off by {figure:.2g} ({check.name}): {check.detail}.")

    def _malformed(self, plan: Plan | None, potentials: Potentials | None) -> str | None:
        try:
            count, cause = checks.finite(self.instance, read(self.instance, plan, potentials, None))
        except InputError as error:
            return f"Its {error}"
        return f"Not finite: {cause}." if count else None

    def _measure(self, verdict: str, what: str, figure: object, error: float) -> Measure:
        relative, optimum = self.yardstick.relative(error), self.reference.value
        size = f": a relative error of {relative:.2g}" if np.isfinite(relative) else ""
        detail = f"{what} is {figure:.10g}, but the optimum is {optimum:.10g}{size}."
        return relative, Fault(verdict, detail)
