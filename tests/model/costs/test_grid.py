from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics.pairs import Pairs
from tests.support import CONSTRAINTS, GRID, regularizers

METRICS = ["sqeuclidean", "euclidean", "cityblock"]


def matrix(shape, spacing, metric):
    points = np.indices(shape).reshape(len(shape), -1).T * spacing
    return cdist(points, points, metric)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((7,), 2), ((4, 1, 5), (1, 9, 0.3)), ((40, 39), 0.1)]
)
def test_it_answers_like_its_matrix(shape, spacing, metric):
    cost, expected = (
        instance_of(om.Problem(None, None, om.Grid(shape, spacing, metric))).cost,
        matrix(shape, spacing, metric),
    )
    random, size = np.random.default_rng(0), len(expected)
    np.testing.assert_allclose(cost.dense(), expected, rtol=1e-13)
    every = Pairs.from_keys(cost.shape, np.arange(size**2))
    np.testing.assert_allclose(cost.on(every), expected.ravel(), rtol=1e-13)
    beta = np.where(random.random(size) < 0.3, -np.inf, random.normal(size=size))
    np.testing.assert_allclose(
        alpha := cost.row_minima(beta), (expected - beta).min(axis=1), atol=1e-13
    )
    alpha = (cost.dense() - beta).min(axis=1)
    assert set(np.flatnonzero(cost.dense() - beta <= alpha[:, None])) <= set(
        cost.below(alpha, beta).keys
    )


@pytest.mark.parametrize(("regularizer", "constraints"), GRID[::3])
def test_it_takes_every_term(regularizer, constraints):
    a, b = np.random.default_rng(0).dirichlet(np.ones(6) * 9, 2)
    terms = {"regularizer": regularizers(6)[regularizer], **CONSTRAINTS[constraints]}
    solution = om.solve(om.Problem(a.reshape(2, 3), b.reshape(2, 3), om.Grid((2, 3), 0.3), **terms))
    expected = om.solve(om.Problem(a, b, matrix((2, 3), 0.3, "sqeuclidean"), **terms))
    assert solution.value == pytest.approx(expected.value, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("suffix", ["npz", "json"])
@pytest.mark.parametrize("spacing", [0.1, Fraction(1, 3), (Fraction(1, 3), 0.7)])
def test_the_spacing_is_exact_in_proofs_and_files(tmp_path, spacing, suffix):
    corner, far = np.eye(1, 12).reshape(3, 4), np.eye(1, 12, 11).reshape(3, 4)
    om.save(om.solve(om.Problem(corner, far, om.Grid((3, 4), spacing))), tmp_path / f"a.{suffix}")
    solution = om.load(tmp_path / f"a.{suffix}")
    down, across = map(Fraction, spacing if isinstance(spacing, tuple) else [spacing] * 2)
    assert om.prove(solution).lower == 4 * down**2 + 9 * across**2
    assert solution.problem.cost == om.Grid((3, 4), spacing)
    assert bool(solution.certificate.adjustments) == (spacing != 0.1)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: om.Grid((3, 0)), r"shape\[1\] must be a whole number"),
        (lambda: om.Grid(()), "1 to 32 axes"),
        (lambda: om.Grid((3, 3), -1), "spacing must be a finite number > 0"),
        (lambda: om.Grid((3, 3), [1, 2, 3]), "3 entries, but the grid has 2 axes"),
        (lambda: om.Grid((3, 3), 1e200), "spacing must lie between"),
        (lambda: om.Grid((3, 3), metric="cosine"), "metric must be one of"),
        (lambda: om.Problem(np.ones((3, 2)), None, om.Grid((2, 3))), r"\(3, 2\).*Transpose"),
        (lambda: om.Problem(np.ones(5), None, om.Grid((2, 3))), "has 6 pixels, but a has 5"),
        (lambda: om.Problem(-np.eye(2), None, om.Grid((2, 2))), r"a\[0, 0\] is -1"),
        (lambda: om.barycenter(np.ones((2, 3, 2)), om.Grid((2, 3))), "Stack images of that shape"),
    ],
)
def test_a_refusal_names_the_cause(build, words):
    with pytest.raises(om.InputError, match=words):
        build()
