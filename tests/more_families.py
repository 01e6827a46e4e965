"""More kinds of problem, for `families.problem`. The solver's constants were not set on these."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from tests.families import between, weights


def word_counts(rng, m, n):
    """Zipf's law for the weights, many empty bins, and cosine distances between embeddings."""
    a, b = (
        rng.permutation(1 / np.arange(1, k + 1) ** rng.uniform(1, 3)) * (rng.random(k) < 0.7)
        + (np.arange(k) == 0) / k
        for k in (m, n)
    )
    topics = rng.normal(size=(8, 30))
    x, y = (rng.choice(topics, k) + 0.3 * rng.normal(size=(k, 30)) for k in (m, n))
    return a / a.sum(), b / b.sum(), cdist(x, y, "cosine")


def road_network(rng, m, n):
    """Whole minutes along a random tree, and whole loads."""
    size = max(m, n)
    ends = np.arange(1, size), [rng.integers(max(0, k - 5), k) for k in range(1, size)]
    roads = sparse.csr_array((rng.integers(1, 30, size - 1), ends), shape=(size, size))
    minutes = csgraph.shortest_path(roads, directed=False)[:m, -n:]
    a, b = (1.0 * rng.multinomial(20 * size, weights(rng, k)) for k in (m, n))
    return a, b, minutes


def rings(rng, m, n):
    """A circle against a spiral, on which many maps are nearly as good."""
    s, t = rng.uniform(0, 2 * np.pi, m), rng.uniform(0, 6 * np.pi, n)
    spiral = np.c_[np.cos(t), np.sin(t)] * t[:, None] / 10
    return between(rng, np.c_[np.cos(s), np.sin(s)], spiral)


def tariffs(rng, m, n):
    """Large fees for each depot and each shop, on top of a concave cost."""
    fees = 10.0 ** rng.integers(0, 7)
    cost = np.sqrt(cdist(rng.random((m, 2)), rng.random((n, 2))))
    return weights(rng, m), weights(rng, n), cost + fees * (rng.random((m, 1)) + rng.random(n))


def deadlines(rng, m, _):
    """Jobs that cannot start before they arrive, and whose lateness is cubed."""
    arrivals = np.sort(rng.exponential(size=m).cumsum())
    wait = arrivals + rng.exponential(3, m) - arrivals[:, None]
    return np.full(m, 1 / m), np.full(m, 1 / m), sparse.csr_array(np.maximum(wait, 0) ** 3)


MORE_FAMILIES = (word_counts, road_network, rings, tariffs, deadlines)
