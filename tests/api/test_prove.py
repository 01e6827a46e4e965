"""`prove`: fractions around the optimum, by an arithmetic of its own."""

import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction

import cvxpy as cp
import mpmath
import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.verification.bounds import intervals
from otmodel.verification.repair import witness
from tests.model.terms.test_tables import Tolls
from tests.side_models import plain_optimum
from tests.support import GRID, grid_problem, random_data
from tests.verification.hostile import rational_optimum, solved, spoiled

SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_every_formulation_is_proved_without_the_float_arithmetic(
    regularizer, constraints, monkeypatch
):
    solution = om.solve(grid_problem(regularizer, constraints))
    monkeypatch.setattr(intervals.Interval, "__init__", None)
    monkeypatch.setattr(witness.Network, "__init__", None)
    proof, floats = om.prove(solution), solution.certificate
    assert all(
        type(x) is Fraction for x in (proof.lower, proof.upper, proof.gap, proof.relative_gap)
    )
    assert max(proof.lower, floats.lower) <= min(proof.upper, floats.upper)
    assert proof.gap == proof.upper - proof.lower <= floats.gap
    assert (proof.plan_error is None) == (floats.plan_error is None)


def test_the_gap_of_a_linear_program_closes_from_any_candidate():
    for seed, solution in solved(range(300, 340), linear=True, size=5):
        optimum = rational_optimum(solution.problem)
        for plan, potentials in spoiled(solution, seed):
            proof = om.prove(replace(solution, _kept=plan, potentials=potentials))
            assert proof.gap == 0
            assert optimum is None or proof.lower == optimum


def test_proofs_from_any_candidates_overlap():
    for seed, solution in solved(range(400, 440)):
        best = om.prove(solution)
        for plan, potentials in spoiled(solution, seed):
            proof = om.prove(replace(solution, _kept=plan, potentials=potentials))
            assert max(proof.lower, best.lower) <= min(proof.upper, best.upper), seed


@pytest.mark.parametrize("solver", ["clarabel", "scs", "exact"])
def test_ties_and_capacities_from_other_solvers(solver):
    cost = np.random.default_rng(0).integers(3, size=(6, 6))
    problem = om.Problem(None, None, cost, capacity=0.07)
    proof = om.prove(om.solve(problem, solver, strict=False))
    assert proof.lower == proof.upper == rational_optimum(problem)


def test_closed_forms_are_inside():
    squared = om.prove(om.solve(om.Problem(None, None, SWAP, regularizer=om.SquaredL2(4))))
    assert squared.lower <= Fraction(7, 8) <= squared.upper
    entropic = om.prove(om.solve(om.Problem(None, None, SWAP, regularizer=om.Entropy(1))))
    root = om.prove(
        om.solve(om.Problem(None, None, om.PointCloud([[0, 0]], [[1, 1]], "euclidean")))
    )
    with mpmath.workprec(1000):
        for proof, truth in ((entropic, -mpmath.log(2 + 2 / mpmath.e)), (root, mpmath.sqrt(2))):
            assert mpmath.mpf(proof.lower) <= truth <= mpmath.mpf(proof.upper)
    assert 0 < root.gap < 1e-70


@dataclass(frozen=True)
class Tsallis(om.Regularizer):
    """φ(t) = γ·t^1.5/1.5, defined outside the package."""

    gamma: float

    def value(self, t):
        return t**1.5 * self.gamma / 1.5

    def slope(self, t):
        return self.gamma * np.sqrt(t)

    def curvature(self, t):
        return self.gamma / 2 / np.sqrt(t)

    def conjugate(self, x):
        return np.maximum(x, 0) ** 3 / (3 * self.gamma**2)

    def plan(self, x):
        return (np.maximum(x, 0) / self.gamma) ** 2

    def cvxpy_value(self, t):
        return self.gamma / 1.5 * (t**1.5).sum()

    def cvxpy_conjugate(self, x):
        raise NotImplementedError

    def rescaled(self, cost, mass):
        return Tsallis(self.gamma / cost * mass**0.5)


@pytest.mark.parametrize("capacity", [None, 0.09])
def test_a_regularizer_from_outside_the_package(capacity):
    problem = om.Problem(*random_data(0), regularizer=Tsallis(0.5), capacity=capacity)
    solution = om.solve(problem, "clarabel")
    proof = om.prove(solution)
    assert max(proof.lower, solution.certificate.lower) <= min(
        proof.upper, solution.certificate.upper
    )
    assert proof.relative_gap < 1e-7


@pytest.mark.parametrize("capacity", [None, 0.09])
@pytest.mark.parametrize("shape", [(6, 7), (6, 1), (1, 7)])
def test_a_regularizer_with_data_for_each_pair(shape, capacity):
    w = np.random.default_rng(2).uniform(0.1, 3, shape)
    base = om.Problem(*random_data(1), capacity=capacity)
    value = plain_optimum(base, penalty=cp.sum(cp.multiply(w / 2, base.variable**2)))
    proof = om.prove(om.solve(base.replace(regularizer=Tolls(w))))
    assert [proof.lower, proof.upper] == pytest.approx([value, value], abs=1e-8)


def test_the_default_reference_is_of_the_weights_as_given():
    """With no cost the plan is abᵀ itself, at a divergence of zero."""
    a, term = [Fraction(1, 3), Fraction(2, 3)], om.RelativeEntropy(1)
    solution = om.solve(om.Problem(a, [1], [[0], [0]], regularizer=term))
    proof = om.prove(solution)
    assert -1e-20 < proof.lower <= 0 <= proof.upper < 1e-70


def test_plan_error_covers_the_distance_from_the_given_plan():
    best = om.solve(om.Problem(*random_data(0), regularizer=om.SquaredL2(1)))
    for plan in (best.plan * 1.5, np.outer(best.problem.a, best.problem.b)):
        error = om.prove(replace(best, _kept=plan)).plan_error
        assert np.linalg.norm(plan - best.plan) <= error + best.certificate.plan_error


def test_what_cannot_be_proved_is_refused():
    with pytest.raises(om.InputError, match="Solution, not Problem"):
        om.prove(om.Problem(None, None, SWAP))
    small = om.solve(om.Problem(None, None, SWAP))
    for cost, limit in (
        (sparse.eye_array(6000), "12,000 points.*at most 10,000"),
        (om.PointCloud(np.zeros(4900), np.zeros(4900)), "pairs.*at most 20,000,000"),
        (om.PointCloud(*np.zeros((2, 1000, 200))), "coordinates.*at most 100,000,000"),
    ):
        with pytest.raises(om.UnsupportedError, match=limit):
            om.prove(replace(small, problem=om.Problem(None, None, cost)))
    capped = om.Problem(None, None, om.PointCloud(np.zeros(1300), np.zeros(1300)), capacity=1e-5)
    with pytest.raises(om.UnsupportedError, match="at most 1,500,000"):
        om.prove(replace(small, problem=capped))


def test_a_rough_solution_of_a_large_linear_program_is_refused():
    x = np.linspace(0, 1, 1500)
    rough = om.solve(
        om.Problem(None, None, om.PointCloud(np.c_[x, x], np.c_[-x, x])), time_limit=0, strict=False
    )
    with pytest.raises(om.UnsupportedError, match=r"at most 2,500\. Solve it to tol"):
        om.prove(rough)


def test_the_exact_libraries_are_loaded_only_when_used():
    code = "import otmodel, sys; otmodel.prove; assert not {'flint', 'networkx'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
