"""Seeded lines, grids and batches. `python -m tests.structured FIRST COUNT` prints each failure.

Each small answer is compared with the general method's on the same costs as a matrix.
"""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter

import otmodel as om
from otmodel.model.problem import instance_of
from tests import families

#: Problems of up to this many pairs are solved again.
COMPARED = 90_000


def masses(rng, size):
    kind = rng.integers(5)
    weights = [
        np.ones(size),
        rng.dirichlet(np.ones(size)),
        rng.integers(0, 4, size) + np.eye(1, size)[0],
        10 ** rng.uniform(-30, 0, size),
        rng.random(size).astype("f4").astype(float),
    ][kind]
    return weights / weights.sum()


def line(rng, most):
    def points(size):
        return [
            rng.normal(size=size),
            1.0 * rng.integers(9, size=size),
            rng.standard_cauchy(size),
            rng.normal(size=size) + 1e4 * rng.integers(3, size=size),
            1e9 + rng.random(size),
        ][kind]

    kind, (m, n) = rng.integers(5), np.exp(rng.uniform(0, np.log(40 * most**2), 2)).astype(int)
    x, a = points(m), masses(rng, m)
    y, b = (x[::-1], a[::-1]) if rng.random() < 0.1 else (points(n), masses(rng, n))
    metric = str(rng.choice(["sqeuclidean", "euclidean", "cityblock"]))
    return om.Problem(a, b, om.PointCloud(x, y, metric))


def image(rng, shape):
    field = gaussian_filter(rng.normal(size=shape), rng.uniform(0, 0.15) * max(shape))
    field = (field - field.mean()) / (field.std() or 1)
    centred = (np.indices(shape).T / shape - rng.uniform(0.2, 0.8, len(shape))).T
    pixels = [
        np.exp(field),
        1.0 * (field >= 0),
        np.round(60 * np.exp(field / 2)),
        np.exp(-(centred**2).sum(axis=0) / rng.uniform(0.005, 0.1)),
    ][rng.integers(4)]
    return pixels / pixels.sum()


def grid(rng, most):
    axes = rng.choice([1, 2, 2, 2, 3])
    shape = tuple(np.ceil(rng.uniform(0.3, 1, axes) * most ** (2 / axes)).astype(int).tolist())
    metric = str(rng.choice(["sqeuclidean", "sqeuclidean", "cityblock", "euclidean"]))
    spacing = rng.choice([1, 0.1, 1e-3]) * (rng.uniform(0.5, 2, axes) if rng.random() < 0.3 else 1)
    width = (np.mean(spacing) * max(shape)) ** (2 if metric == "sqeuclidean" else 1)
    gamma, price = width * 10 ** rng.uniform(-3.3, 0), width * 10 ** rng.uniform(-2, 2)
    regularizers = [None, om.SquaredL2(gamma * np.prod(shape)), *[om.Entropy(gamma)] * 4]
    sides = [om.Equal(), om.AtMost(), om.KLPenalty(price), om.TVPenalty(price)]
    sides.append(om.SquaredPenalty(price * np.prod(shape)))
    source, target = (sides[k] for k in rng.integers(5, size=2) * (rng.random() < 0.4))
    terms = {"regularizer": regularizers[rng.integers(6)], "source": source, "target": target}
    return om.Problem(
        image(rng, shape), image(rng, shape), om.Grid(shape, spacing, metric), **terms
    )


def disagrees(problem, value, scale):
    """Whether the general method finds another value. A callback keeps it from the kernel."""
    if np.prod(problem.shape) > COMPARED:
        return False
    terms = {name: getattr(problem, name) for name in ("regularizer", "source", "target")}
    matrix = om.Problem(problem.a, problem.b, instance_of(problem).cost.dense(), **terms)
    other = om.solve(matrix, callback=lambda step: None).certificate
    slack = 1e-13 * scale + other.resolution
    return not (other.lower - slack <= value[1] and value[0] <= other.upper + slack)


def single(problem):
    certificate = om.solve(problem, time_limit=60, progress=False).certificate
    bounds = certificate.lower, certificate.upper
    assert not disagrees(problem, bounds, abs(certificate.upper)), "the general method disagrees"


def batch(rng, most):
    kinds = rng.choice(families.FAMILIES[:-1], 6)
    a, b, costs = zip(*(kind(rng, *rng.integers(2, most, 2)) for kind in kinds), strict=True)
    typical = np.median(np.abs(costs[0])) or 1.0
    regularizer = om.Entropy(typical * 10 ** rng.uniform(-2, 0)) if rng.random() < 0.5 else None
    found = om.solve_batch(a, b, costs, regularizer=regularizer, progress=False)
    for solution, *bounds in zip(found, found.lower, found.upper, strict=True):
        assert not disagrees(solution.problem, bounds, 0), "the general method disagrees"


def failures(seeds, most):
    """`most` is about the largest side of a grid."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        try:
            if seed % 3 == 2:
                batch(rng, most)
            else:
                single((line, grid)[seed % 3](rng, most))
        except Exception as error:
            yield f"{seed} {('line', 'grid', 'batch')[seed % 3]} {type(error).__name__}: {error}"[
                :140
            ]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    lines = [print(line, flush=True) for line in failures(range(first, first + count), 48)]
    sys.exit(bool(lines))
