"""A forward and a backward pass on PyTorch, beside POT's."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

import otmodel as om
from benchmarks.bench import Bench
from benchmarks.jobs import Job
from benchmarks.report import seconds, speedup

GAMMA = 0.05


def losses(b: Bench) -> None:
    if find_spec("torch") is None:
        print("\nThe section on losses is skipped, since PyTorch is not installed.")
        return
    b.table.section("Losses on PyTorch, forward and backward")
    for size in (64, 512):
        for label, gamma in (("linear program", None), (f"entropy, γ={GAMMA:g}", GAMMA)):
            own, theirs = b.time(ours, size, gamma), b.time(pot, size, gamma, limit=b.limit)
            other = f"POT `solve_sample` {seconds(theirs)}"
            if theirs.finished:
                other += f", gradient differs by {theirs.score['difference']:.0e}"
            result = speedup(theirs.seconds / own.seconds, not theirs.finished)
            b.table.row(f"{label}, {size} points", own, other, result)


def _clouds(size: int) -> tuple[Any, Any]:
    """In float64, so that both libraries can reach their tolerances."""
    torch, random = import_module("torch"), np.random.default_rng(0)
    x, y = random.random((size, 2)), random.normal(0.6, 0.2, (size, 2))
    return torch.tensor(x, requires_grad=True), torch.tensor(y)


def _terms(gamma: float | None) -> dict:
    return {"regularizer": om.RelativeEntropy(gamma)} if gamma else {}


def _passes(forward: Callable[[], Any], x: Any) -> Callable[[], np.ndarray]:
    """Both passes, after one untimed run for the imports that a first call sets off."""

    def call() -> np.ndarray:
        x.grad = None
        forward().backward()
        return x.grad.numpy()

    call()
    return call


def ours(size: int, gamma: float | None) -> Job:
    (x, y), terms = _clouds(size), _terms(gamma)

    def judge(_: np.ndarray) -> dict:
        solution = om.solve(om.Problem(None, None, om.PointCloud(x, y), **terms))
        return {"gap": float(solution.certificate.relative_gap)}

    return _passes(lambda: om.loss(None, None, om.PointCloud(x, y), **terms), x), judge


def pot(size: int, gamma: float | None) -> Job:
    """With its default tolerance, and its fastest gradient, which unrolls no iterations either."""
    ot, (x, y) = import_module("ot"), _clouds(size)

    def judge(gradient: np.ndarray) -> dict:
        certified = ours(size, gamma)[0]()
        return {"difference": np.linalg.norm(gradient - certified) / np.linalg.norm(certified)}

    return _passes(lambda: ot.solve_sample(x, y, reg=gamma, grad="envelope").value, x), judge
