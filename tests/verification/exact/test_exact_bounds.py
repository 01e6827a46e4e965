"""The exact bounds check what the search proposes, so its mistakes cannot falsify a proof."""

import numpy as np
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact.bounds import dual_bound, primal_bound
from otmodel.verification.exact.data import Potentials, RationalPlan, true_masses
from otmodel.verification.exact.numbers import rationals
from tests.verification.hostile import rational_optimum, solved

PARTIAL = {"source": om.AtMost(), "target": om.AtMost(), "mass": 1.0}
OVER = np.nextafter(1, 2)


@pytest.mark.parametrize(
    ("terms", "right", "wrong"),
    [
        ({}, [[1, 0], [0, 1]], [[OVER, 0], [0, 1]]),
        ({}, [[1, 0], [0, 1]], [[1, 0], [0, 0.5]]),
        ({}, [[1, 0], [0, 1]], [[0, 1], [1, 0]]),
        (PARTIAL, [[1, 0], [0, 0]], [[1, 0], [0, 5e-324]]),
        (PARTIAL, [[1, 0], [0, 0]], [[1, 0], [-0.5, 0.5]]),
        (PARTIAL | {"capacity": 0.5}, [[0.5, 0], [0, 0.5]], [[0.75, 0], [0, 0.25]]),
        (PARTIAL | {"mass": None}, [[1, 0], [0, 0]], [[OVER, 0], [0, 0]]),
    ],
)
def test_a_plan_that_misses_a_constraint_bounds_nothing(terms, right, wrong):
    instance = instance_of(om.Problem([1, 1], [1, 1], [[1, np.inf], [1, 1]], **terms))
    for plan, expected in ((right, np.sum(right)), (wrong, np.inf)):
        pairs, values = Pairs.of(np.array(plan, dtype=float))
        candidate = RationalPlan(pairs, rationals(values))
        assert primal_bound(instance, true_masses(instance), candidate) == expected


def test_any_potentials_give_a_finite_bound_under_the_optimum():
    for seed, solution in solved(range(500, 540), linear=True, size=4, units=(0,)):
        instance, random = instance_of(solution.problem), np.random.default_rng(seed)
        optimum = rational_optimum(solution.problem)
        for noise in (1e-12, 1, 1e3):
            given = (v + noise * random.normal(size=np.shape(v)) for v in (*solution.potentials, 0))
            potentials = Potentials(*map(rationals, given))
            dual = dual_bound(instance, true_masses(instance), potentials, np.zeros(0))
            assert -np.inf < dual.bound <= (np.inf if optimum is None else optimum), seed
