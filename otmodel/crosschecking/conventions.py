"""Recognizing an answer that is right under another library's conventions.

A convention changes the problem that is solved, or the way in which the plan, the potentials or
the value is reported. It is named only if undoing it makes every part of the answer right.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import entr, rel_entr

from otmodel.crosschecking.answers import Answer
from otmodel.crosschecking.judge import Judge
from otmodel.model.errors import OTModelError
from otmodel.model.problem import Problem, instance_of
from otmodel.model.terms.marginals import Penalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2
from otmodel.numerics.arrays import TINY, Array

#: Without the solver's plan, ours stands in, which is known less well than the optimum. A formula
#: then matches if it leaves only this share of the mismatch unexplained.
UNEXPLAINED = 1e-4
TRANSPOSED = "the plan is transposed"
PAIRED = "the list is [alpha, beta], which on a 2 × 2 problem must be a tuple or be named"
#: Each other problem takes a solve, so they are tried only up to this many pairs, and not with
#: side terms, where each reading takes a solve too.
QUICK_PAIRS = 2**18


def explain(judge: Judge, answer: Answer) -> str | None:
    """The conventions under which `answer` is right, in words; `None` if none are known."""
    # An explanation is a courtesy: one that is too large to work out is not given.
    with np.errstate(all="ignore"), suppress(OTModelError):
        if (names := _readings(judge, answer)) is not None:
            return "; ".join(names) or None
        plan: Any = answer.plan
        square = isinstance(plan, np.ndarray) and plan.shape == judge.problem.shape == (2, 2)
        if square and not judge.potentials_fault((plan[0], plan[1])):
            return PAIRED
        quick = math.prod(judge.problem.shape) <= QUICK_PAIRS and not judge.instance.side_terms
        for name, changes in _other_problems(judge.problem) if quick else ():
            try:
                other = Judge.of(judge.problem.replace(**changes), judge.tol)
            except OTModelError:
                continue
            if (names := _readings(other, answer)) is not None:
                return "; ".join([name, *names])
    return None


def _readings(judge: Judge, answer: Answer) -> list[str] | None:
    """How each part must be read for `judge` to accept it; `None` if some part cannot be."""
    problem, (plan, potentials, value) = judge.problem, answer
    names: list[str | None] = []
    if plan is not None and judge.plan_fault(plan):
        plan = plan.T
        if judge.plan_fault(plan):
            return None
        names.append(TRANSPOSED)
    if potentials is not None and judge.potentials_fault(potentials):
        fits = tuple(map(len, potentials)) == problem.shape
        options = _other_potentials(problem, *potentials) if fits else ()
        names.append(next((n for n, pair in options if not judge.potentials_fault(pair)), None))
    if value is not None and judge.value_fault(value):
        names.append(_value_convention(judge, plan, value))
    return None if None in names else [str(name) for name in names]


def _other_problems(problem: Problem) -> Iterator[tuple[str, dict[str, Any]]]:
    """Problems that are mistaken for this one, as changes to its arguments."""
    term: Any = problem.regularizer
    a, b, instance = problem.a, problem.b, instance_of(problem)
    if hasattr(term, "gamma"):
        for name, gamma in (
            ("a factor of 2 in γ: it solves the problem with 2γ", 2 * term.gamma),
            ("a factor of 2 in γ: it solves the problem with γ/2", term.gamma / 2),
        ):
            yield name, {"regularizer": replace(term, gamma=gamma)}
    sides: dict[str, Any] = {"source": problem.source, "target": problem.target}
    if penalties := {name: side for name, side in sides.items() if isinstance(side, Penalty)}:
        for factor, name in ((2, "2w"), (0.5, "w/2")):
            yield (
                f"a factor of 2 in the penalties: it solves the problem with {name}",
                {k: replace(side, weight=factor * side.weight) for k, side in penalties.items()},
            )
    # With both marginals prescribed, these regularizers differ from ours by a constant at most.
    if not all(side.fixed for side in instance.sides):
        slopes: dict[type, dict[str, Callable[[], Any]]] = {
            Entropy: {
                "KL for entropy: it minimizes γ KL(T|abᵀ)": lambda: (
                    -np.log(np.maximum(np.outer(a, b), TINY)) - 1
                ),
                "it minimizes γ Σ (T log T − T)": lambda: -1,
            },
            SquaredL2: {"it minimizes (γ/2)‖T − abᵀ‖²": lambda: -np.outer(a, b)},
        }
        for name, slope in slopes.get(type(term), {}).items():
            yield name, {"cost": instance.cost.dense() + term.gamma * slope()}
    if hasattr(term, "gamma"):
        yield "it ignores the regularizer", {"regularizer": None}
        yield "it takes γ for its inverse λ", {"regularizer": replace(term, gamma=1 / term.gamma)}
    if a.any() and b.any() and not np.allclose([a.sum(), b.sum()], 1):
        yield "it normalizes the weights to mass 1", {"a": a / a.sum(), "b": b / b.sum()}


def _other_potentials(
    problem: Problem, u: Array, v: Array
) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """α and β, if (u, v) were meant in each of these ways."""
    yield "the potentials have the opposite sign", (-u, -v)
    if isinstance(problem.regularizer, Entropy):
        gamma, logs = problem.regularizer.gamma, (np.log(problem.a), np.log(problem.b))
        for name, (log_u, log_v) in {
            "log-scalings: T = exp(u + v − C/γ)": (u, v),
            "scalings: T = u·exp(−C/γ)·v": (np.log(u), np.log(v)),
            "shifted by γ: T = exp((α + β − C)/γ)": (u / gamma, v / gamma),
            "those of KL for entropy: T = a·b·exp((α + β − C)/γ)": (
                u / gamma + logs[0],
                v / gamma + logs[1],
            ),
        }.items():
            yield f"the potentials are {name}", (gamma * (log_u + 1), gamma * log_v)


def _value_convention(judge: Judge, plan: Any, value: float) -> str | None:
    ours = plan is None
    plan = judge.reference.plan if ours else plan.toarray() if sparse.issparse(plan) else plan
    matches = []
    for name, reported in _other_values(judge, np.maximum(plan, 0)):
        slack = UNEXPLAINED * abs(reported - judge.reference.value) if ours else 0
        if (
            abs(value - reported)
            <= max(judge.tol * max(judge.scale, abs(reported)), slack)
            < np.inf
        ):
            matches.append(f"the value {name}")
    return matches[0] if matches else None


def _other_values(judge: Judge, plan: Array) -> Iterator[tuple[str, float]]:
    """What is reported in the place of the optimum E, for this plan."""
    problem, optimum = judge.problem, judge.reference.value
    term, mass = problem.regularizer, plan.sum()
    linear = float(plan[plan > 0] @ instance_of(problem).cost.at(*np.nonzero(plan > 0)))
    yield "is the linear cost ⟨T, C⟩ alone", linear
    yield "has the opposite sign", -optimum
    if isinstance(term, SquaredL2):
        yield (
            "has a factor of 2 in γ: γ‖T‖² for (γ/2)‖T‖²",
            optimum + term.gamma / 2 * (plan**2).sum(),
        )
        yield "is −γ times the optimum", -term.gamma * optimum
    if isinstance(term, Entropy):
        gamma, product = term.gamma, np.outer(problem.a, problem.b)
        relative = optimum + gamma * (entr(plan).sum() + rel_entr(plan, product).sum())
        for constant in (0, product.sum() - mass):
            yield "has KL for entropy: γ KL(T|abᵀ) for γ Σ T log T", relative + gamma * constant
        yield "has Σ (T log T − T) for Σ T log T", optimum - gamma * mass
        yield "is negated, and has Σ (T log T − T) for Σ T log T", gamma * mass - optimum
    if linear > 0:
        yield "is the square root of ⟨T, C⟩, a Wasserstein distance", linear**0.5
