"""Telling a big M from the ordinary costs."""

import numpy as np
import pytest

from otmodel.model.costs.dense import DenseCost


def costs():
    return np.random.default_rng(0).uniform(1, 2, (200, 200))


@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_a_big_m_is_a_tier_of_its_own(share):
    cost = np.where(costs() < 1 + share, 1e9, costs())
    assert 2 <= DenseCost(cost).ceilings[0] < 1e9


def test_least_costs_that_differ_by_rounding_are_no_tier():
    cost = costs()
    cost[0] = 0.1 + 0.1 * np.arange(200) - 0.1 * np.arange(200)
    assert DenseCost(cost).ceilings[0] >= 2


def test_nor_are_two_that_are_close_by_chance():
    cost = costs()
    drawn = DenseCost(cost).sample
    cost[cost == drawn[1]] = drawn[0] + 1e-10
    assert DenseCost(cost).ceilings[0] >= 2
