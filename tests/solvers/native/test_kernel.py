"""The kernel's two functions, against their definitions."""

from fractions import Fraction

import numpy as np
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics.integers import from_words
from otmodel.solvers import native
from otmodel.solvers.auto.simplex import basis as basis_module
from otmodel.solvers.auto.simplex.method import Simplex


@pytest.mark.parametrize("orders", [0, 30, 300])
@pytest.mark.parametrize("capacity", [None, 2.0])
def test_the_tree_stays_strongly_feasible_and_balanced(kernel, monkeypatch, orders, capacity):
    monkeypatch.setattr(basis_module, "BUDGET", 1)
    random = np.random.default_rng(orders)
    a = random.integers(1, 5, 14) * 10.0 ** -random.integers(orders + 1, size=14)
    problem = om.Problem(a, a[::-1], random.integers(3, size=(14, 14)), capacity=capacity)
    simplex = Simplex(instance_of(problem))
    basis, network, steps = simplex.basis, simplex.network, 0
    for _ in simplex.iterates():
        steps += 1
        assert basis.room[:, 0].any(axis=1).all()
        excess, full = [*network.supplies, 0], np.flatnonzero(basis.signs < 0)
        flows = from_words(np.vstack([basis.flows(), network.limits[basis.kinds[full]]]))
        for arc, flow in zip([*basis.tree, *full], flows, strict=True):
            excess[basis.tails[arc]] -= flow
            excess[basis.heads[arc]] += flow
        assert not any(excess)
    assert steps > 10


@pytest.mark.parametrize("offset", [0.0, 2.0**80])
@pytest.mark.parametrize(("n", "parts"), [(1, 8), (7, 8), (53, 8), (53, 24), (200, 16)])
def test_pricing_finds_the_best_pair_of_each_class(kernel, offset, n, parts):
    random, m = np.random.default_rng(n), 9
    costs = np.where(random.random((m, n)) < 0.2, np.inf, random.integers(50, size=(m, n)) / 4)
    low_alpha, low_beta = random.integers(-8, 8, m) / 4, random.integers(-8, 8, n) / 4
    alpha, beta = np.c_[np.full(m, offset), low_alpha], np.c_[np.full(n, -offset), low_beta]
    above = [p.sum(axis=1) + 2.0**-50 * (offset + 2) for p in (alpha, beta)]
    chosen = np.empty((m, parts), np.int32)
    with np.errstate(invalid="ignore"):
        kernel.price(costs, above[0], alpha, above[1], beta, chosen, (0.0, 1.0), 0)
    gains = low_alpha[:, None] + low_beta - costs
    for (i, k), j in np.ndenumerate(chosen):
        run = range(k, n, parts)
        assert (j >= 0) == (gains[i, run].max(initial=0) > 0)
        if j >= 0:
            assert j in run
            assert gains[i, j] == gains[i, run].max() or (offset and gains[i, j] > 0)


def test_the_compiled_kernel_refuses_arrays_that_do_not_fit():
    if native.kernel is native.fallback:
        pytest.skip("the kernel is not compiled")
    three, chosen = np.zeros(3), np.zeros(3, np.int32)
    with pytest.raises(ValueError, match="do not agree"):
        native.kernel.price(np.zeros(8), three, three, three, three, chosen, (0.0, 1.0), 0)


def test_both_kernels_reach_the_same_exact_optimum(kernel):
    random = np.random.default_rng(0)
    solution = om.solve(om.Problem(None, None, random.integers(10**15, size=(60, 60))))
    total = sum(map(Fraction, solution.problem.cost[solution.plan > 0]))
    assert total * Fraction(1 / 60) == om.prove(solution).lower
