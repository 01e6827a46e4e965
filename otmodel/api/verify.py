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
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Plan
from otmodel.solvers.solution import Solution
from otmodel.verification import checks
from otmodel.verification.answers import Answer, distance, read
from otmodel.verification.bounds.intervals import lift
from otmodel.verification.bounds.lower import feasible_potentials
from otmodel.verification.certificate import Certificate, certify, measured
from otmodel.verification.checks import Finding, Potentials
from otmodel.verification.repair.recovery import best_beta, mended, recover
from otmodel.verification.report import Check, Report
from otmodel.verification.yardstick import Yardstick

#: A reference solve aims at this share of the tolerance, so that its own gap hardly counts.
REFERENCE_SHARE = 1e-3
#: The margin is given up at this gap, near which rounding stops a solve.
FINEST = 1e-11
#: The error bounds need the linear program solved, which is quick up to this many pairs.
QUICK_PAIRS = 2**16

#: The checks that count faults, and those that measure the distance from the optimum.
COUNTS = ("shape", "finite")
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
    tol: float = 1e-6,
) -> Report:
    """Judge an answer from any source. A wrong or malformed one gives a failing report.

    Args:
        problem: the problem that the answer claims to solve.
        plan: a dense or sparse matrix.
        potentials: (α, β) in the units of the cost, or α alone from a semi-dual.
        value: the optimal value, regularizer and penalties included.
        tol: the tolerance of each check, relative to the mass or to the objective.

    Any one of the three will do. docs/verifying.md defines the checks.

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
        except InputError as error:
            return _report(instance, {"shape": Finding(1, str(error))}, tol)
        finite = checks.finite(instance, answer)
        found: Findings = {"shape": Finding(0), "finite": finite}
        if finite.figure:
            return _report(instance, found, tol)
        if (whole := padded(problem)) is not problem:
            report = verify(whole, *_padded(answer, whole), tol=tol)
            return replace(report, plan=None if report.plan is None else answer.plan)
        trial = _Trial(problem, answer, tol)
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
        for name in (*COUNTS, *checks.CONSTRAINTS, *OPTIMALITY)
    )
    return Report(tuple(lines), certify(instance, None, None)[0])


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

    def __init__(self, problem: Problem, answer: Answer, tol: float):
        self.problem, self.answer, self.tol = problem, answer, tol
        self.instance = instance = instance_of(problem)
        #: Why the answer could not be completed, if it could not.
        self.obstacle = ""
        self.given: Potentials | None = None
        self.potentials: Potentials | None = None
        if (alpha := answer.alpha) is not None:
            self.given = alpha, best_beta(instance, alpha) if answer.beta is None else answer.beta
        if found := self.given or (self.reference and self.reference.potentials):
            self.potentials = feasible_potentials(instance, *found)
        plan = self._recovered() if answer.plan is None else answer.plan
        #: The answer's own plan, mended. `plan` is the one that the certificate is about.
        self.own = self.plan = None if plan is None else mended(instance, plan)
        self.certificate, self.yardstick = self._certified()
        # Nearly optimal potentials can call for a poor plan, and are not to be blamed for it.
        if answer.plan is None and not self.certificate.relative_gap <= tol and self.reference:
            self.plan = self.reference._plan
            self.certificate, self.yardstick = self._certified()
            if self.given and self.certificate.relative_gap <= tol:
                self.own = self.plan.copy()

    def _certified(self) -> tuple[Certificate, Yardstick | None]:
        """The answer's own potentials must not set the resolution by which they are judged."""
        certificate, lenient = certify(self.instance, self.plan, self.potentials)
        if lenient is None or not self.given:
            return certificate, lenient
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
            return recover(self.instance, *self.potentials)
        except UnsupportedError:
            return None

    def findings(self) -> Findings:
        instance, answer, plan, potentials = self.instance, self.answer, self.plan, self.potentials
        yardstick = self.yardstick
        found: Findings = dict.fromkeys(checks.CONSTRAINTS, "no plan given")
        if answer.plan is not None:
            found.update(checks.constraints(instance, answer.plan))
        gap = float(self.certificate.relative_gap)
        found["duality gap"] = Finding(gap, "" if gap <= self.tol else self._blame())
        if not (yardstick and potentials):
            return found
        feasible = all(isinstance(f, str) or f.figure <= self.tol for f in found.values())
        if answer.plan is not None and feasible:
            bounds = float(self.certificate.lower), yardstick.objective.value
            price, error = checks.price_as_given(instance, answer.plan, *bounds)
            cause = f"as given, with its small violations, the plan costs {price:.9g}"
            found["duality gap"] = Finding(float(np.max([gap, yardstick.relative(error)])), cause)
        found["dual feasibility"] = (
            checks.dual_feasibility(instance, self.given, potentials, yardstick)
            if self.given
            else "no potentials given"
        )
        if answer.plan is None and not self.given:
            found["complementary slackness"] = found["primal recovery"] = "only a value given"
        else:
            found["complementary slackness"] = checks.slackness(
                instance, plan, potentials, yardstick
            )
            found["primal recovery"] = checks.recovery(instance, plan, potentials, yardstick)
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
        if has_plan and self.given:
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
