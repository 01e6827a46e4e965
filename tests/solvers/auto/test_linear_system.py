import numpy as np

from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.linear_system import Edges, Effort, System


def test_lightly_tied_pairs_need_no_factorization():
    size, random = 6000, np.random.default_rng(0)
    rows = np.repeat(np.arange(size), 6)
    cols = np.where(np.arange(len(rows)) % 6, random.integers(size, size=len(rows)), rows)
    pairs = Pairs.from_keys((size, size), np.unique(rows * size + cols))
    # The first 300 sources are each held by one target, and hardly by anything else.
    lightness = np.where(np.arange(size) < 300, 10 ** random.uniform(-9, -3, size), 1)
    ties = np.minimum(lightness[pairs.rows], lightness[pairs.cols])
    weights = np.where(pairs.rows == pairs.cols, 1, ties)
    step, effort = random.normal(size=2 * size), Effort(60)
    flows = weights * (step[pairs.rows] + step[size + pairs.cols])
    system = System(Edges(pairs, weights), np.zeros(2 * size), np.ones(2 * size), effort)
    right = np.concatenate(pairs.marginals(flows))
    # A rough solve that takes many steps shows the need.
    system.solve(right, 3e-5)
    found = system.solve(right, 1e-13)
    assert not effort.edges
    assert np.ptp(found[:size] - step[:size]) < 1e-2
