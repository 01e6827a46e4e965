import numpy as np
import pytest

from otmodel.model.costs.dense import DenseCost
from otmodel.solvers.auto.skimming import Skimmed


@pytest.mark.parametrize("offset", [0, 1e9, -1e300])
@pytest.mark.parametrize("n", [5, 64, 1001])
def test_every_pass_finds_what_a_whole_read_does(compiled, offset, n):
    random = np.random.default_rng(n)
    matrix = np.where(random.random((40, n)) < 0.1, np.inf, random.random((40, n)) + offset)
    cost, beta = Skimmed(DenseCost(matrix)), np.zeros(n)
    for step in range(30):
        beta = beta + 0.01 * random.normal(size=n) * (step % 3 > 0)
        own = np.where(random.random(n) < 0.1 * (step % 4 == 0), -np.inf, beta)
        alpha = offset + random.random(40) * (1 if step == 9 else 0.05)
        expected = np.flatnonzero(matrix - own <= alpha[:, None])
        assert np.array_equal(cost.below(alpha, own).keys, expected)


def test_a_run_that_was_far_from_tight_is_not_read_again(compiled):
    matrix = 1 - np.eye(64)
    cost, zeros = Skimmed(DenseCost(matrix)), np.zeros(64)
    assert len(cost.below(zeros, zeros)) == 64
    matrix[0, 40] = 0
    assert len(cost.below(zeros, zeros + 0.1)) == 64
