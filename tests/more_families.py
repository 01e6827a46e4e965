"""More kinds of problem, for `families.problem`."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist
from scipy.special import log_softmax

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


def spectra(rng, m, n):
    """Sharp peaks over a faint background, on a logarithmic axis."""
    x, y = np.geomspace(20, 2e4, m), np.geomspace(20, 2e4, n)
    a, b = (
        1e-9 + sum(rng.random() / (1 + ((f - rng.choice(f)) / 5) ** 2) for _ in range(6))
        for f in (x, y)
    )
    return a / a.sum(), b / b.sum(), (x[:, None] - y) ** 2


def times_of_day(rng, m, n):
    """Two rush hours on a circle, rounded to minutes."""
    x, y = (np.round(rng.choice([480, 1050], k) + 90 * rng.normal(size=k)) % 1440 for k in (m, n))
    apart = abs(x[:, None] - y)
    return weights(rng, m), weights(rng, n), np.minimum(apart, 1440 - apart) ** rng.integers(1, 3)


def genotypes(rng, m, n):
    """Hamming distances within and between a few lineages."""
    founders = rng.random((4, 60)) < 0.5
    x, y = (rng.choice(founders, k) ^ (rng.random((k, 60)) < 0.04) for k in (m, n))
    return weights(rng, m), weights(rng, n), 60 * cdist(x, y, "hamming")


def likelihoods(rng, m, n):
    """Negative log-probabilities from a confident classifier, for unbalanced classes."""
    scores = rng.normal(size=(m, 5)) @ rng.normal(size=(5, n)) * 10 ** rng.uniform(0, 2)
    b = rng.dirichlet(np.full(n, 0.1))
    return np.full(m, 1 / m), b / b.sum(), -log_softmax(scores, axis=1)


def gated_tracks(rng, m, _):
    """Detections in two frames. A distance beyond the gate is cut off at one constant."""
    x = rng.random((m, 2)) * [1920, 1080]
    distance = cdist(x, rng.permutation(x + 20 * rng.normal(size=x.shape)), "sqeuclidean")
    return np.ones(m), np.ones(m), np.where(distance < 50**2, distance, 10.0 ** rng.integers(4, 7))


MORE_FAMILIES = (
    word_counts,
    road_network,
    rings,
    tariffs,
    deadlines,
    spectra,
    times_of_day,
    genotypes,
    likelihoods,
    gated_tracks,
)
