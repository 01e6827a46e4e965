"""The peers, each called as its documentation advises. They return a plan, or only ⟨T, C⟩."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import ot
import regot

import otmodel as om

#: The Euclidean norm of the marginals' error that a peer is asked for, and must reach.
ACCURACY = 1e-7
#: Iteration limits are set out of reach: the time limit is what ends a slow peer.
MANY = 10**8


def emd(p: om.Problem) -> np.ndarray:
    return ot.emd(p.a.copy(), p.b.copy(), p.cost.copy(), numItermax=10 * MANY)


def sinkhorn(p: om.Problem) -> np.ndarray:
    return ot.sinkhorn(p.a, p.b, p.cost, p.regularizer.gamma, numItermax=MANY, stopThr=ACCURACY)


def smooth_ot_semi_dual(p: om.Problem) -> np.ndarray:
    gamma = p.regularizer.gamma
    return ot.smooth.smooth_ot_semi_dual(p.a, p.b, p.cost, gamma, numItermax=15_000, stopThr=1e-15)


def _regot(name: str, p: om.Problem) -> np.ndarray:
    method, cost = getattr(regot, name), np.asfortranarray(p.cost)
    return method(cost, p.a, p.b, p.regularizer.gamma, tol=ACCURACY, max_iter=10**5).plan


def qrot_grssn(p: om.Problem) -> np.ndarray:
    return _regot("qrot_grssn", p)


def sinkhorn_ssns(p: om.Problem) -> np.ndarray:
    return _regot("sinkhorn_ssns", p)


def clarabel(p: om.Problem) -> np.ndarray:
    """The primal as a vectorized cvxpy program, with Clarabel's defaults."""
    program = p.primal().to_cvxpy()
    program.solve(solver="CLARABEL")
    return program.var_dict["T"].value


def clarabel_barycenter(histograms: np.ndarray, cost: np.ndarray, gamma: float) -> float:
    """The optimal value, with equal weights and the squared norm."""
    histogram, plans = (
        cp.Variable(len(cost)),
        [cp.Variable(cost.shape, nonneg=True) for _ in histograms],
    )
    total = sum(cp.sum(cp.multiply(cost, t)) + gamma / 2 * cp.sum_squares(t) for t in plans)
    constraints = [cp.sum(t, axis=1) == histogram for t in plans]
    constraints += [cp.sum(t, axis=0) == b for t, b in zip(plans, histograms, strict=True)]
    return cp.Problem(cp.Minimize(total / len(plans)), constraints).solve(solver="CLARABEL")


def emd2(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> float:
    return ot.emd2(a, b, cost, numItermax=10 * MANY)


def sinkhorn2(a: np.ndarray, b: np.ndarray, cost: np.ndarray, gamma: float) -> float:
    return ot.sinkhorn2(a, b, cost, gamma, numItermax=MANY, stopThr=ACCURACY)


def loop(a: np.ndarray, b: np.ndarray, costs: np.ndarray, *gamma: float) -> np.ndarray:
    method: Callable = sinkhorn2 if gamma else emd2
    return np.array([method(*problem, *gamma) for problem in zip(a, b, costs, strict=True)])


def separable(a: np.ndarray, b: np.ndarray, grid: om.Grid, gamma: float) -> float:
    """Sinkhorn's method on a square image, with the kernel applied along each axis."""
    points = np.arange(len(a)) * grid.spacing
    costs = (points[:, None] - points) ** 2
    kernel, v = np.exp(-costs / gamma), np.ones_like(b)
    for step in range(MANY):
        u = a / (kernel @ v @ kernel)
        spread = kernel @ u @ kernel
        if step % 10 == 0 and np.linalg.norm(spread * v - b) < ACCURACY:
            break
        v = b / spread
    return float(np.sum(u * (kernel * costs @ v @ kernel + kernel @ v @ (kernel * costs))))


NAMES = {
    emd2: "POT `emd2`",
    sinkhorn2: "POT `sinkhorn2`",
    ot.emd2_1d: "POT `emd2_1d`",
    loop: "a loop of POT calls",
    separable: "separable Sinkhorn in NumPy",
    emd: "POT `emd`",
    sinkhorn: "POT `sinkhorn`",
    smooth_ot_semi_dual: "POT `smooth_ot_semi_dual`",
    qrot_grssn: "RegOT `qrot_grssn`",
    sinkhorn_ssns: "RegOT `sinkhorn_ssns`",
    clarabel: "cvxpy, Clarabel",
}
