"""Judging anyone's answer. A solver supplies only what the answer lacks, and is judged with it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.api.empty import padded
from otmodel.api.error_bounds import error_bounds, is_linear_program, linear_program
from otmodel.api.solve import solve
from otmodel.model import validation
from otmodel.model.errors import InputError, OTModelError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.model.problem import Problem, instance_of, with_side_terms
from otmodel.model.side.functions import Linear
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.solution import Solution
from otmodel.verification import checks
from otmodel.verification.answers import Answer, distance, read
from otmodel.verification.bounds.intervals import DOWN, lift
from otmodel.verification.bounds.lower import feasible_potentials
from otmodel.verification.bounds.tilt import admissible_multipliers, tilted
from otmodel.verification.certificate import Certificate, certify, measured
from otmodel.verification.checks import Finding, Potentials
from otmodel.verification.multipliers import (
    fitted,
    price_of_violations,
    read_multipliers,
    violations,
)
from otmodel.verification.repair.recovery import best_beta, mended, recover
from otmodel.verification.repair.side_terms import mend_side_terms
from otmodel.verification.report import Check, Report
from otmodel.verification.side_yardstick import yardstick_at
from otmodel.verification.yardstick import Yardstick

#: A reference solve aims at this share of the tolerance, so that its own gap hardly counts.
REFERENCE_SHARE = 1e-3
#: The margin is given up at this gap, near which rounding stops a solve.
FINEST = 1e-11
#: The error bounds need the linear program solved, which is quick up to this many pairs.
QUICK_PAIRS = 2**16

#: The checks that count faults, and those that measure the distance from the optimum.
COUNTS = ("shape", "finite")
SIDE_CONSTRAINTS = "side constraints"
OPTIMALITY = (
    "dual feasibility",
    "duality gap",
    "complementary slackness",
    "primal recovery",
    "value",
    "error bounds",
)

#: What is found for each check: a figure, or the reason for skipping it.
Findings = dict[str, Finding | str]


def verify(
    problem: Problem,
    plan: Any = None,
    potentials: Any = None,
    value: Any = None,
    *,
    multipliers: Any = None,
    tol: float = 1e-6,
) -> Report:
    """Judge an answer from any source. A wrong or malformed one gives a failing report.

    Args:
        problem: the problem that the answer claims to solve.
        plan: a dense or sparse matrix.
        potentials: (α, β) in the units of the cost, or α alone from a semi-dual.
        value: the optimal value, regularizer and penalties included.
        multipliers: an array for each side constraint, with cvxpy's signs.
        tol: the tolerance of each check, relative to the mass or to the objective.

    Any one of the first three will do. docs/verifying.md defines the checks.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[1, 2], [2, 1]])
    >>> om.verify(problem, plan=[[0.5, 0], [0, 0.5]], value=1).ok
    True
    >>> report = om.verify(problem, plan=[[0.4, 0.1], [0.1, 0.4]])
    >>> report.ok, round(report.certificate.gap, 4)
    (False, 0.2)
    """
    instance, tol = instance_of(problem), validation.number("tol", tol)
    if plan is None and potentials is None and value is None:
        raise InputError("There is nothing to verify. Pass plan=, potentials= or value=.")
    with np.errstate(all="ignore"):
        try:
            answer = read(instance, plan, potentials, value)
            y = None if multipliers is None else read_multipliers(instance, multipliers)
        except InputError as error:
            return _report(instance, {"shape": Finding(1, str(error))}, tol)
        finite = checks.finite(instance, answer)
        found: Findings = {"shape": Finding(0), "finite": finite}
        if finite.figure:
            return _report(instance, found, tol)
        if (whole := padded(problem)) is not problem:
            report = verify(whole, *_padded(answer, whole), tol=tol)
            return replace(report, plan=None if report.plan is None else answer.plan)
        trial = _Trial(problem, answer, y, tol)
        found.update(trial.findings())
        return replace(_report(instance, found, tol), certificate=trial.bounds(), plan=trial.own)


def _padded(answer: Answer, whole: Problem) -> tuple[Any, Any, Any]:
    """An answer to a problem with an empty side, as one to the problem that stands for it."""
    plan, potentials = None if answer.plan is None else sparse.csr_array(whole.shape), None
    if answer.alpha is not None:
        potentials = [p if p is None or len(p) else np.zeros(1) for p in answer[1:3]]
    return plan, potentials, answer.value


def _report(instance: Instance, found: Findings, tol: float) -> Report:
    """A line for every check, with no certificate yet."""
    lines = (
        _check(name, found.get(name, "not reached"), 0.0 if name in COUNTS else tol)
        for name in (*COUNTS, *_constraint_checks(instance), *OPTIMALITY)
    )
    return Report(tuple(lines), certify(instance, None, None)[0])


def _constraint_checks(instance: Instance) -> tuple[str, ...]:
    return checks.CONSTRAINTS + (SIDE_CONSTRAINTS,) * bool(instance.side_terms.constraints)


def _check(name: str, finding: Finding | str, tol: float) -> Check:
    if isinstance(finding, str):
        return Check(name, None, None, "skip", finding)
    # NaN and −∞ come of an overflow, and any other figure under zero of rounding.
    figure = max(0.0, float(finding.figure)) if math.isfinite(finding.figure) else math.inf
    if figure <= tol:
        return Check(name, figure, tol, "pass")
    return Check(name, figure, tol, "fail", finding.cause)


class _Trial:
    """An answer, completed to a feasible plan and feasible potentials, and their certificate."""

    def __init__(self, problem: Problem, answer: Answer, y: Array | None, tol: float):
        """`y` holds the multipliers that were given."""
        self.problem, self.answer, self.tol = problem, answer, tol
        self.instance = instance = instance_of(problem)
        #: Why the answer could not be completed, if it could not.
        self.obstacle = ""
        self.given: Potentials | None = None
        self.potentials: Potentials | None = None
        self.priced = y is not None and bool(instance.side_terms.constraints)
        self.y = self._multipliers(y) if instance.side_terms else None
        #: The problem without side terms that the potentials belong to.
        self.tilted = instance if self.y is None else tilted(instance, self.y).instance
        if (alpha := answer.alpha) is not None:
            beta = best_beta(self.tilted, alpha) if answer.beta is None else answer.beta
            self.given = alpha, beta
        if found := self.given or self._best_potentials():
            self.potentials = feasible_potentials(self.tilted, *found)
        self.constraints: Findings = dict.fromkeys(_constraint_checks(instance), "no plan given")
        if answer.plan is not None:
            self.constraints.update(checks.constraints(instance, answer.plan))
            if SIDE_CONSTRAINTS in self.constraints:
                self.constraints[SIDE_CONSTRAINTS] = violations(instance, answer.plan)
        plan = self._recovered() if answer.plan is None else answer.plan
        #: The answer's own plan, mended. `plan` is the one that the certificate is about.
        self.own = self.plan = None if plan is None else self._mended(plan)
        self.certificate, self.yardstick = self._certified()
        # Nearly optimal potentials can call for a poor plan, and are not to be blamed for it. Nor
        # is a plan for what side constraints do to its mending: it is priced as given.
        blameless = answer.plan is None or (instance.side_terms and self._holds(self.constraints))
        if self.certificate.upper == math.inf and instance.side_terms:
            self.own = None
        if blameless and not self.certificate.relative_gap <= tol and self.reference:
            self.plan = self.reference._plan
            self.certificate, self.yardstick = self._certified()
            if answer.plan is None and self.given and self.certificate.relative_gap <= tol:
                self.own = self.plan.copy()

    def _holds(self, found: Findings) -> bool:
        return all(isinstance(f, str) or f.figure <= self.tol for f in found.values())

    def _mended(self, plan: Plan) -> Plan:
        return mend_side_terms(self.instance, mended(self.instance, plan))

    def _multipliers(self, given: Array | None) -> Array:
        """Those given, and for the other rows the reference's, fitted to any potentials."""
        terms, reference = self.instance.side_terms, self.reference
        known = terms.hard & self.priced
        y = np.zeros(len(terms)) if not reference or reference._duals is None else reference._duals
        y = y if given is None else np.where(known, given, y)
        if not reference or self.answer.alpha is None or self.answer.beta is None or known.all():
            return y
        potentials = self.answer.alpha, self.answer.beta
        candidates = y, fitted(self.instance, reference._plan, potentials, y, ~known)
        return max(candidates, key=lambda y: certify(self.instance, None, potentials, y)[0].lower)

    def _best_potentials(self) -> Potentials | None:
        if not self.priced or self.y is None:
            return self.reference.potentials if self.reference else None
        y = admissible_multipliers(self.instance, self.y).end(DOWN)
        prices = self.instance.side_terms.with_functions(lambda _, rows: Linear(y[rows]))
        try:
            return self._solve(with_side_terms(self.problem, prices, instead=True)).potentials
        except OTModelError as error:
            self.obstacle = f"these multipliers prove no bound: {error}"
            return None

    def _certified(self) -> tuple[Certificate, Yardstick | None]:
        """The answer's own potentials must not set the resolution by which they are judged."""
        certificate, lenient = certify(self.instance, self.plan, self.potentials, self.y)
        if lenient is None or not (self.given or self.priced):
            return certificate, lenient
        if self.instance.side_terms:
            duals = (
                (self.reference.potentials, self.reference._duals) if self.reference else (None,)
            )
            yardstick = yardstick_at(self.instance, lenient.plan, *duals)
            return measured(certificate, yardstick), yardstick
        yardstick = Yardstick(self.instance, lenient.plan, lenient.objective, None)
        if yardstick.relative(lenient.resolution) > self.tol / 2 and self.reference:
            potentials = self.reference.potentials
            yardstick = Yardstick(self.instance, lenient.plan, lenient.objective, potentials)
        return measured(certificate, yardstick), yardstick

    @cached_property
    def reference(self) -> Solution | None:
        try:
            return self._solve(self.problem)
        except OTModelError as error:
            self.obstacle = str(error)
            return None

    def _solve(self, problem: Problem) -> Solution:
        tol = max(self.tol * REFERENCE_SHARE, min(self.tol, FINEST))
        return solve(problem, tol=tol, strict=False, progress=False)

    def _recovered(self) -> Plan | None:
        if not (self.given and self.potentials):
            return None
        try:
            return recover(self.tilted, *self.potentials)
        except UnsupportedError:
            return None

    def findings(self) -> Findings:
        instance, answer, plan, potentials = self.instance, self.answer, self.plan, self.potentials
        yardstick = self.yardstick
        found = dict(self.constraints)
        gap = float(self.certificate.relative_gap)
        found["duality gap"] = Finding(gap, "" if gap <= self.tol else self._blame())
        if not (yardstick and potentials):
            return found
        if answer.plan is not None and self._holds(found):
            bounds = float(self.certificate.lower), yardstick.objective.value
            price, error = checks.price_as_given(instance, answer.plan, *bounds)
            if instance.side_terms and self.reference and (y := self.reference._duals) is not None:
                error += price_of_violations(instance, answer.plan, y)
            cause = f"as given, with its small violations, the plan costs {price:.9g}"
            found["duality gap"] = Finding(float(np.max([gap, yardstick.relative(error)])), cause)
        found["dual feasibility"] = (
            checks.dual_feasibility(self.tilted, self.given, potentials, yardstick)
            if self.given
            else "no potentials given"
        )
        if answer.plan is None and not self.given:
            found["complementary slackness"] = found["primal recovery"] = "only a value given"
        else:
            found["complementary slackness"] = checks.slackness(
                self.tilted, plan, potentials, yardstick
            )
            found["primal recovery"] = checks.recovery(self.tilted, plan, potentials, yardstick)
        found["value"] = (
            "no value given"
            if answer.value is None
            else checks.claimed_value(answer.value, answer.last_bit, yardstick, self.tol)
        )
        found["error bounds"] = self._error_bounds(yardstick)
        return found

    def _blame(self) -> str:
        gap, has_plan = float(self.certificate.gap), self.answer.plan is not None
        if self.obstacle or self.certificate.upper == math.inf:
            return self.obstacle or "no feasible plan of finite value was found near this one"
        if has_plan and (self.given or self.priced):
            return f"primal and dual are {gap:.3g} apart; verify each alone to see which is wrong"
        if self.reference and self.reference.certificate.relative_gap > self.tol / 2:
            return "undecided: the reference solve cannot certify so small a tol; loosen it"
        if has_plan:
            return f"the plan, once feasible, is {gap:.3g} above the optimum"
        return f"the potentials are {gap:.3g} below the optimum"

    def _error_bounds(self, yardstick: Yardstick) -> Finding | str:
        if is_linear_program(self.problem):
            return "this is the linear program itself"
        if math.prod(self.instance.shape) > QUICK_PAIRS:
            return "too large to solve the linear program as well"
        try:
            bounds = error_bounds(self.problem, sharp=True)
            linear = self._solve(linear_program(self.problem)).certificate
        except OTModelError:
            return "no bound applies to this problem"
        value = self.answer.value
        if value is None:
            planless = self.answer.plan is None
            value = float(self.certificate.lower) if planless else yardstick.objective.value
        return checks.within_bounds(value, linear, bounds, yardstick)

    def bounds(self) -> Certificate:
        """The certificate, with its `plan_error` about the answer's plan as it came."""
        judged = self.own if self.answer.plan is None else self.answer.plan
        if judged is None or (error := self.certificate.plan_error) is None:
            return replace(self.certificate, plan_error=None)
        error = (lift(error) + distance(judged, self.plan)).ceiling
        return replace(self.certificate, plan_error=error)
