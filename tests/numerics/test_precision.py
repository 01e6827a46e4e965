"""Limbs, long integers and the graph's Cholesky factor, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from otmodel.numerics import integers, laplacians, limbs
from otmodel.numerics.roots import last_positive


def wild(size, orders, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=size) * 10.0 ** random.uniform(-orders, orders, size)


@pytest.mark.parametrize("orders", [0, 8, 250])
def test_limbs_add_exactly(orders):
    values = np.r_[wild(500, orders), 5e-324, 0]
    values = np.r_[values, -values[1:]]
    split = limbs.split(values, len(values))
    assert [sum(map(Fraction, column)) for column in split.T] == list(map(Fraction, values))
    assert limbs.joined(split.sum(axis=1, keepdims=True))[0] == pytest.approx(values[0], 1e-15, 0)


def test_floats_as_words():
    values = np.abs(np.r_[wild(50, 300), 0, 3, 5e-324])
    exponent = integers.last_bit(values)
    counts = integers.multiples(values, exponent)
    assert [count * Fraction(2) ** exponent for count in counts] == list(map(Fraction, values))
    assert integers.from_words(integers.to_words(counts, 40)) == counts
    assert integers.last_bit(np.array([12.0, 40.0])) == 2


@pytest.mark.parametrize("size", [1, 12, laplacians.BLOCK + 9])
def test_a_chain_of_wild_weights_is_solved_to_many_digits(size):
    links, order = np.abs(wild(size, 20)), np.random.default_rng(1).permutation(size)
    weights = np.diag(links[1:], 1) + np.diag(links[1:], -1)
    ground, right = links * (np.arange(size) == 0), 1.0 * (np.arange(size) == size - 1)
    factor = laplacians.cholesky(weights[np.ix_(order, order)], ground[order])
    # A unit current runs down the whole chain.
    expected = np.cumsum(1 / links)[order]
    np.testing.assert_allclose(laplacians.solve(factor, right[order]), expected, rtol=1e-4)


@pytest.mark.parametrize("work", [1, 10**6])
@pytest.mark.parametrize("root", [-1e300, -3.0, 1e-310, 0.1])
def test_a_threshold_is_found_to_the_last_bit(root, work):
    assert last_positive(lambda x: 1.0 * (x < root), work) == root
