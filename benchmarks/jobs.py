"""What is timed. A job returns the call, and a judge of its result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import otmodel as om
from benchmarks import data, peers
from otmodel.applications.images import sample_photographs

Job = tuple[Callable[[], Any], Callable[[Any], dict]]
QUIET = {"strict": False, "progress": False}


@dataclass(frozen=True)
class Case:
    """`build(*load(), **terms)` is the problem."""

    load: Callable[[], tuple]
    terms: dict = field(default_factory=dict)
    build: Callable[..., om.Problem] = om.Problem

    def problem(self) -> om.Problem:
        return self.build(*self.load(), **self.terms)


def _certified(result: Any) -> dict:
    return {"gap": float(result.certificate.relative_gap)}


def _valued(solution: om.Solution) -> dict:
    """With ⟨T, C⟩, which is what the peers call the value."""
    return {**_certified(solution), "value": solution.value_linear}


def ours(case: Case) -> Job:
    """From the caller's arrays to a certified answer: the problem's copy of them is included."""
    arrays = case.load()
    return lambda: om.solve(case.build(*arrays, **case.terms), **QUIET), _valued


def peer_value(case: Case, method: Callable) -> Job:
    arrays, term = case.load(), case.terms.get("regularizer")
    return lambda: method(*arrays, *([term.gamma] if term else [])), lambda v: {"value": v}


def batch(case: Case) -> Job:
    arrays = case.load()

    def judge(found: Any) -> dict:
        gap = max(solution.certificate.relative_gap for solution in found)
        return {"gap": gap, "value": np.array([solution.value_linear for solution in found])}

    return lambda: om.solve_batch(*arrays, **case.terms, **QUIET), judge


def lbfgs(case: Case, tol: float) -> Job:
    view = case.problem().semi_dual()
    return lambda: om.solve(view, "lbfgs", tol=tol, **QUIET), _certified


def peer(case: Case, method: Callable) -> Job:
    problem = case.problem()

    def judge(plan: np.ndarray) -> dict:
        misses = plan.sum(axis=1) - problem.a, plan.sum(axis=0) - problem.b
        sides = zip((problem.source, problem.target), misses, strict=True)
        error = np.sqrt(sum(float(miss @ miss) for term, miss in sides if term == om.Equal()))
        report = om.verify(problem, plan=plan, potentials=om.solve(problem, **QUIET).potentials)
        return {"error": error, **_certified(report)}

    return lambda: method(problem), judge


def prove(case: Case) -> Job:
    solution = om.solve(case.problem(), **QUIET)
    return lambda: om.prove(solution), lambda proof: {"gap": float(proof.relative_gap)}


def verify(case: Case) -> Job:
    solution = om.solve(case.problem(), **QUIET)
    answer = {
        "plan": solution.sparse_plan,
        "potentials": solution.potentials,
        "value": solution.value,
    }
    return lambda: om.verify(solution.problem, **answer), _certified


def read(case: Case) -> Job:
    return case.load()[2].max, lambda _: {}


def path(case: Case, gammas: np.ndarray, warm: bool) -> Job:
    arrays, kind = case.load(), type(case.terms["regularizer"])

    def call() -> list[om.Solution]:
        if warm:
            return om.path(om.Problem(*arrays, **case.terms), gammas, **QUIET)
        return [om.solve(om.Problem(*arrays, regularizer=kind(g)), **QUIET) for g in gammas]

    return call, lambda solutions: {"gap": max(s.certificate.relative_gap for s in solutions)}


def barycenter(folder: Path | None, side: int, gamma: float, plain: bool) -> Job:
    histograms, cost = data.histograms(folder, side), data.grid_cost(side)
    if plain:
        return lambda: peers.clarabel_barycenter(histograms, cost, gamma), lambda _: {}
    options = {"regularizer": om.SquaredL2(gamma), "tol": 1e-6, **QUIET}
    return lambda: om.barycenter(histograms, cost, **options), _certified


def color_transfer(size: tuple[int, int], colors: int) -> Job:
    """Enlarged photographs, with noise so that they have as many colours as real ones."""
    random, pictures = np.random.default_rng(0), []
    for photograph in sample_photographs():
        pixels = np.asarray(Image.open(photograph).resize(size, Image.Resampling.BICUBIC))
        noise = random.integers(-4, 5, pixels.shape, dtype=np.int16)
        pictures.append(np.clip(pixels + noise, 0, 255).astype(np.uint8))
    return lambda: om.color_transfer(*pictures, colors), lambda result: _certified(result.solution)
