"""A quick sweep over the kinds of problem that users bring. `make sweep` is the long one."""

import numpy as np
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics import deadline
from otmodel.verification.repair.mending import mend
from tests import families, lopsided, structured
from tests.more_families import MORE_FAMILIES

EVERY = families.FAMILIES + MORE_FAMILIES


@pytest.mark.parametrize("first", range(0, 252, 63))
def test_small_problems_are_certified(first, monkeypatch):
    monkeypatch.setattr("cvxpy.Problem", None)  # No conic solver may answer.
    assert not list(families.failures(range(first, first + 63), 5, 120, EVERY, time_limit=300))


@pytest.mark.parametrize("first", range(0, 240, 80))
def test_lopsided_scales_break_no_promise(first):
    assert not any(map(lopsided.broken_promise, range(first, first + 80)))


@pytest.mark.parametrize("seed", [61, 560, 1680, 2149, 2274, 2572, 2633, 4251, 4354, 4652])
def test_ample_supplies_and_nearly_empty_plans(seed):
    assert lopsided.broken_promise(seed) is None


def test_mending_pays_for_a_pair_when_only_underflowed_entries_lead_out():
    n, groups = 600, np.arange(600) % 3
    cost, plan = 9.0 * (groups[:, None] != groups), np.full((n, n), 1e-280)
    plan[cost == 0] = 3 / n**2
    a = np.full(n, 1 / n) + 1e-10 * (groups - 1)
    problem = om.Problem(a, None, cost, regularizer=om.Entropy(1e-3))
    with deadline.time_limit(0):
        mended = mend(instance_of(problem), plan)
    np.testing.assert_allclose(mended.sum(axis=1), a, rtol=1e-11)


def test_lines_grids_and_batches_are_certified():
    assert not list(structured.failures(range(45), 12))


def test_a_slight_imbalance_between_tiny_equal_clouds_is_routed():
    seeds = [900024, 900029, 900039, 900120]
    assert list(families.failures(seeds, 3, 12, [families.nearly_identical])) == []


@pytest.mark.parametrize("seed", [2100092, 970016, 802604])
def test_a_mass_hides_no_steep_penaltys_rounding(seed):
    assert lopsided.broken_promise(seed) is None
