"""Terms with data for each pair or point, and `mass="max"`, against plain cvxpy and SciPy."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import otmodel as om
from tests.support import CONSTRAINTS, random_data, regularizers

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@dataclass(frozen=True)
class Tolls(om.Regularizer):
    """½ w_ij t²."""

    w: np.ndarray

    def value(self, t):
        return self.w * t * t / 2

    def slope(self, t):
        return self.w * t

    def curvature(self, t):
        return self.w + 0 * t

    def conjugate(self, x):
        return np.maximum(x, 0) ** 2 / self.w / 2

    def plan(self, x):
        return np.maximum(x, 0) / self.w

    def cvxpy_value(self, t):
        return cp.sum(cp.multiply(self.w, cp.square(t))) / 2

    def cvxpy_conjugate(self, x):
        return cp.sum(cp.multiply(1 / self.w, cp.square(cp.pos(x)))) / 2

    def rescaled(self, cost, mass):
        return replace(self, w=self.w * mass / cost)


def optimum(problem, extra=lambda t: 0, constraints=lambda t: []):
    """Of the problem's own program, with something added in plain cvxpy."""
    program = problem.primal().to_cvxpy()
    t = program.var_dict["T"]
    objective = cp.Minimize(program.objective.expr + extra(t))
    return cp.Problem(objective, program.constraints + constraints(t)).solve(**TIGHT)


def agrees(solution, value):
    certificate = solution.certificate
    return certificate.lower - 1e-7 <= value <= certificate.upper + 1e-7


@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize("kind", ["default", "matrix", "pairs", "sources"])
def test_a_regularizer_with_tables(kind, constraints):
    (a, b, cost), w = random_data(1), np.random.default_rng(2).uniform(0.1, 3, (6, 7))
    term, extra = {
        "default": (om.RelativeEntropy(0.1), lambda t: 0.1 * cp.sum(cp.kl_div(t, np.outer(a, b)))),
        "matrix": (om.RelativeEntropy(0.1, w), lambda t: 0.1 * cp.sum(cp.kl_div(t, w))),
        "pairs": (Tolls(w), lambda t: cp.sum(cp.multiply(w, t**2)) / 2),
        "sources": (Tolls(w[:, :1]), lambda t: w[:, 0] @ cp.sum(t**2, axis=1) / 2),
    }[kind]
    value = optimum(om.Problem(a, b, cost, **CONSTRAINTS[constraints]), extra)
    problem = om.Problem(a, b, cost, regularizer=term, **CONSTRAINTS[constraints])
    assert agrees(solution := om.solve(problem), value)
    assert agrees(om.solve(problem, max_iter=2, strict=False), value)
    assert problem.dual().to_cvxpy().solve("CLARABEL") == pytest.approx(value, abs=1e-5)
    assert om.verify(problem, solution.plan, solution.potentials, solution.value).ok


@pytest.mark.parametrize("name", ["auto", "clarabel"])
def test_tables_follow_empty_points_and_coarser_problems(name):
    size = 130 if name == "auto" else 9
    (a, b, cost), rng = random_data(3, size, size + 5), np.random.default_rng(4)
    a[0], b[[2, 3]], w = 0, 0, 10 ** rng.uniform(-1, 2, cost.shape)
    solution = om.solve(om.Problem(a / a.sum(), b / b.sum(), cost, regularizer=Tolls(w)), name)
    alpha, beta = solution.potentials
    called_for = np.maximum(alpha[:, None] + beta - cost, 0) / w
    assert solution.plan[1:, 4:] == pytest.approx(called_for[1:, 4:], abs=1e-5)


def test_a_zero_of_the_reference_forbids_its_pair():
    term = om.RelativeEntropy(1, [[0, 1], [1, 0]])
    solution = om.solve(om.Problem(None, None, [[0, 1], [1, 0]], regularizer=term))
    assert solution.value == pytest.approx(1 + np.log(0.5) - 1 + 2)
    lax = om.Problem([0, 1], [1], [[0], [5]], regularizer=om.RelativeEntropy(1),
                     source=om.SquaredPenalty(1))  # fmt: skip
    assert om.solve(lax).value == pytest.approx(5)


@pytest.mark.usefixtures("compiled", "direct")
@pytest.mark.parametrize("side", [4, 40])
def test_the_default_reference_keeps_the_direct_methods(side):
    a, b = np.random.default_rng(0).dirichlet(np.ones(side**2), 2)
    data = a, b, om.Grid((side, side), 1 / side)
    plain, relative = (
        om.solve(om.Problem(*data, regularizer=kind(0.1)))
        for kind in (om.Entropy, om.RelativeEntropy)
    )
    assert relative.value == pytest.approx(plain.value - 0.1 * (a @ np.log(a) + b @ np.log(b)))


@pytest.mark.parametrize(
    "terms",
    [
        {"regularizer": om.RelativeEntropy(0.2)},
        {"regularizer": om.RelativeEntropy(0.2), **CONSTRAINTS["kl"]},
        {"regularizer": om.SquaredL2(1), "target": om.Between(0.8, 1.1)},
        {"regularizer": om.SquaredL2(1), **CONSTRAINTS["partial"], "mass": "max"},
    ],
)
@pytest.mark.parametrize("empty", [False, True])
def test_gradients(terms, empty):
    a, b, cost = random_data(5)
    b = b * (1.3 if "mass" in terms else 1)
    a = np.r_[0, a[0] + a[1], a[2:]] if empty else a
    move = np.array([1, -1, 0, 0, 0, 0]) if len(terms) < 3 else np.array([1, 0, 0.5, 0, 0, 0])
    here, there = (om.solve(om.Problem(x, b, cost, **terms)) for x in (a, a + 1e-5 * move))
    assert here.gradients.a @ move == pytest.approx((there.value - here.value) / 1e-5, abs=2e-3)


@pytest.mark.parametrize("regularizer", regularizers(6))
@pytest.mark.parametrize(
    "others",
    [{}, {"source": om.KLPenalty(1)}, {"source": om.AtMost(), "mass": 0.9}, {"capacity": 0.08}],
)
@pytest.mark.parametrize("upper", [np.array([0.7, 1, 1.2, 2, 1, 3, 1.5]), np.inf])
def test_between(regularizer, others, upper):
    (a, b, cost), terms = random_data(6), {"regularizer": regularizers(6)[regularizer], **others}
    lower = np.array([0.7, 0, 0.9, 0.5, 0.8, 0.9, 0.2])
    loose = om.Problem(a, np.minimum(upper * b, 9), cost, target=om.AtMost(), **terms)
    value = optimum(loose, constraints=lambda t: [cp.sum(t, axis=0) >= lower * b])
    problem = om.Problem(a, b, cost, target=om.Between(lower, upper), **terms)
    assert agrees(solution := om.solve(problem), value)
    assert agrees(om.solve(problem, max_iter=2, strict=False), value)
    assert problem.dual().to_cvxpy().solve("CLARABEL") == pytest.approx(value, abs=1e-5)
    assert om.verify(problem, solution.plan, solution.potentials).ok
    assert not om.verify(problem, om.solve(loose).plan).ok


@pytest.mark.parametrize("bounds", [(0.3, 1), (1, 3)])
@pytest.mark.parametrize("sides", [["source"], ["target"], ["source", "target"]])
def test_a_range_with_no_room_to_spare(bounds, sides):
    base = om.Problem(*random_data(0), regularizer=om.SquaredL2(1), mass=1)
    ranged = base.replace(**dict.fromkeys(sides, om.Between(*bounds)))
    assert om.solve(ranged).value == pytest.approx(om.solve(base).value, rel=1e-9)


@pytest.mark.usefixtures("kernel")
def test_whole_bounds_give_a_whole_plan():
    cost = np.random.default_rng(0).integers(20, size=(120, 5)) + 3 * np.arange(5)
    solution = om.solve(om.Problem(np.ones(120), np.ones(5), cost, target=om.Between(20, 30)))
    assert set(solution.plan.ravel()) == {0, 1}
    assert not solution.certificate.adjustments
    # Each cluster has 20 seats that must be taken and 10 that may stay empty.
    seats = np.vstack([np.repeat(cost, 30, axis=1), np.tile([1e3] * 20 + [0] * 10, (30, 5))])
    assert solution.value == seats[linear_sum_assignment(seats)].sum()


def test_between_is_matched_by_label_and_checked():
    cost = pd.DataFrame([[1, 2], [1, 2]], columns=["near", "far"])
    term = om.Between(pd.Series({"far": 3, "near": 0}), 4)
    assert om.solve(om.Problem([2, 2], [1, 1], cost, target=term)).value == 7
    for bounds, cause in [((2, 1), "above upper"), ((-1, 1), "≥ 0"), ((np.inf, np.inf), "Only")]:
        with pytest.raises(om.InputError, match=cause):
            om.Between(*bounds)
    with pytest.raises(om.InputError, match="3 entries"):
        om.Problem([2, 2], [1, 1], cost, target=om.Between([0, 0, 0], 4))
    with pytest.raises(om.InfeasibleError):
        om.solve(om.Problem([2, 2], [1, 1], [[1, np.inf]] * 2, target=om.Between(1, 4)))
    with pytest.raises(om.UnsupportedError, match="Between"):
        om.solve(om.Problem([2, 2], [1, 1], cost, target=term), "exact")


@pytest.mark.parametrize("seed", range(6))
def test_the_most_mass(seed):
    (a, b, cost), rng = random_data(seed), np.random.default_rng(seed)
    cost[rng.random(cost.shape) < 0.7 * (seed > 0)] = np.inf
    terms = {"source": om.AtMost(), "target": om.AtMost(), "capacity": 0.1 if seed % 2 else None}
    most = -optimum(om.Problem(a, 2 * b, np.where(cost < np.inf, -1, cost), **terms))
    solution = om.solve(om.Problem(a, 2 * b, cost, mass="max", **terms))
    assert solution.plan.sum() == pytest.approx(most, abs=1e-8)
    assert agrees(solution, optimum(om.Problem(a, 2 * b, cost, mass=most - 1e-9, **terms)))


def test_the_most_mass_needs_a_limit():
    with pytest.raises(om.InputError, match="nothing limits"):
        om.Problem(*random_data(0), mass="max", **CONSTRAINTS["kl"])


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_they_are_saved(tmp_path, suffix):
    a, b, cost = random_data(0)
    terms = {"regularizer": om.RelativeEntropy(1, cost), "source": om.Between(a, np.inf)}
    solution = om.solve(om.Problem(a, b, cost, target=om.AtMost(), mass="max", **terms))
    om.save(solution, tmp_path / f"s{suffix}")
    loaded = om.load(tmp_path / f"s{suffix}")
    assert (loaded.converged, loaded.value, loaded.problem.mass) == (True, solution.value, "max")
    assert {name: getattr(loaded.problem, name) for name in terms} == terms
