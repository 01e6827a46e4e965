"""Cost scaling as the simplex method's start, against POT."""

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.solvers.auto import linear
from tests.solvers.auto.simplex.test_simplex import is_vertex

pytestmark = pytest.mark.usefixtures("compiled", "general")


def weights(kind, rng, size):
    masses = {
        "equal": np.ones(size),
        "uneven": rng.random(size) * (rng.random(size) < 0.9),
        "tails": 10 ** rng.uniform(-40, 0, size),
    }[kind]
    return masses / masses.sum()


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("kind", ["equal", "uneven", "tails"])
def test_it_leaves_the_simplex_a_nearly_optimal_forest(monkeypatch, kind, ties):
    starts, simplex = [], linear.Simplex
    monkeypatch.setattr(linear, "LARGE", 300)
    monkeypatch.setattr(linear, "Simplex", lambda *a: starts.append(a[1]) or simplex(*a))
    rng = np.random.default_rng(0)
    x, y = rng.integers(15, size=(2, 500, 2)) if ties else rng.random((2, 500, 2))
    a, b, cost = weights(kind, rng, 500), weights(kind, rng, 500), cdist(x, y, "sqeuclidean")
    solution, optimum = om.solve(om.Problem(a, b, om.PointCloud(x, y))), ot.emd2(a, b, cost)
    assert solution.value == pytest.approx(optimum, rel=1e-11)
    assert is_vertex(solution.plan)
    start = starts[-1].plan.toarray()
    assert is_vertex(start)
    # Among points of next to no weight, the working set may leave a little mass with no route.
    missed = np.abs(start.sum(axis=0) - b).sum() + np.abs(start.sum(axis=1) - a).sum()
    assert missed < (0.01 if kind == "tails" else 1e-9)
    assert (start * cost).sum() == pytest.approx(optimum, rel=0.01)
