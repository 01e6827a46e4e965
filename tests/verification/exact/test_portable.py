"""`prove(output=...)` writes the user's own problem, with a claim that the checker confirms."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.verification import check_proof
from otmodel.verification.exact import limits, portable
from tests.support import GRID, grid_problem
from tests.verification.hostile import solved
from tests.verification.proof_files import checked, conic_optimum, exact_optimum, status, written

SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_every_formulation_is_checked_and_no_more_is(regularizer, constraints, tmp_path):
    file = checked(om.solve(grid_problem(regularizer, constraints, m=4, n=5)), tmp_path)
    # With a capacity `prove` bounds the conjugate, to second order in a float's rounding.
    for key, step in (("lower", Fraction(1, 10**25)), ("upper", -Fraction(1, 10**60))):
        assert status(file | {key: str(Fraction(file[key]) + step)}) == 1


REFERENCE = np.random.default_rng(0).random((4, 5)) * (np.arange(20).reshape(4, 5) != 7)


@pytest.mark.parametrize("reference", [None, REFERENCE], ids=["product", "matrix"])
@pytest.mark.parametrize("constraints", ["equal", "kl", "tv-mass", "partial-capacity"])
def test_relative_entropy(reference, constraints, tmp_path):
    problem = grid_problem("none", constraints, m=4, n=5)
    solution = om.solve(problem.replace(regularizer=om.RelativeEntropy(0.2, reference)))
    file = checked(solution, tmp_path)
    values = [Fraction(file["lower"]), Fraction(file["upper"]), conic_optimum(file["problem"])]
    assert values == pytest.approx([solution.value] * 3, abs=1e-6)


@pytest.mark.parametrize("regularizer", ["none", "squared", "entropic-lasso"])
@pytest.mark.parametrize("constraints", ["equal", "partial", "semi-tv", "capacity"])
@pytest.mark.parametrize("upper", [1.1, np.array([1, np.inf, 2, np.inf, 1])], ids=["one", "each"])
def test_between(regularizer, constraints, upper, tmp_path):
    lower = Fraction(1, 3) if constraints == "partial" else np.array([0.9, 0, 0.8, 0.95, 0.5])
    problem = grid_problem(regularizer, constraints, m=4, n=5)
    solution = om.solve(problem.replace(target=om.Between(lower, upper)))
    file = checked(solution, tmp_path)
    bounds = [Fraction(file["lower"]), Fraction(file["upper"])]
    assert bounds == pytest.approx([solution.value] * 2, abs=1e-7)
    least = [Fraction(x) * Fraction(w) for x, w in np.broadcast(lower, problem.b)]
    assert file["problem"]["target"]["lower"] == list(map(str, least))
    assert regularizer != "none" or bounds == [exact_optimum(file["problem"])] * 2


def test_lower_bounds_that_miss_only_by_rounding_are_moved(tmp_path):
    cost = [[1, np.inf], [2, np.inf], [np.inf, 1]]
    problem = om.Problem([0.1, 0.2, 1], [0.3, 2], cost, source=om.Between(1, 2), target=om.AtMost())
    file = written(problem, tmp_path)
    assert status(file) == 0
    assert "admit no plan" in file["adjustments"][0]
    assert file["lower"] == file["upper"] == str(exact_optimum(file["problem"]))


@pytest.mark.parametrize("excess", [0, Fraction(1, 10**30), -Fraction(1, 10**30)])
def test_the_most_mass_is_exact_where_floats_cannot_tell_two_cuts_apart(excess, tmp_path):
    terms = {"source": om.AtMost(), "target": om.AtMost(), "mass": "max"}
    solution = om.solve(om.Problem([1 + excess, 2], [1, 3], [[1, np.inf], [np.inf, 2]], **terms))
    file = checked(solution, tmp_path)
    assert file["problem"]["mass"] == str(3 + min(excess, 0))
    assert file["lower"] == file["upper"] == str(5 + min(excess, 0))
    assert om.prove(solution).adjustments == ()
    assert 'mass="max"' in file["adjustments"][0]


def test_hostile_problems(tmp_path):
    for _, solution in solved(range(400, 430)):
        checked(solution, tmp_path)


THIRD, STAMP = Fraction(1, 3), 10**18 + 1


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (om.Problem([THIRD, 2 * THIRD], None, np.multiply(SWAP, THIRD)), THIRD / 6),
        (om.Problem(None, None, SWAP, capacity=THIRD), THIRD),
        (om.Problem(None, None, om.PointCloud([STAMP], [STAMP + 3])), 9),
        (om.Problem([[1, 0], [0, 0]], [[0, 0], [0, 1]], om.Grid((2, 2), (THIRD, 2))), 4 + THIRD**2),
        (om.Problem(None, None, om.PointCloud([[0, 0]], [[3, THIRD]], "chebyshev")), 3),
        (om.Problem([np.inf, 1], [1, 2], [[3, 4], [1, 1]], source=om.AtMost()), 8),
        (om.Problem([], [1], np.zeros((0, 1)), target=om.TVPenalty(THIRD)), THIRD),
        (om.Problem([1, 2], [1, 2], sparse.csr_array(([0, 5], ([0, 1], [0, 1])))), 10),
    ],
)
def test_the_file_holds_the_numbers_as_they_were_given(problem, optimum, tmp_path):
    file = checked(om.solve(problem), tmp_path)
    assert file["lower"] == file["upper"] == str(optimum) == str(exact_optimum(file["problem"]))


def test_what_the_solvers_simplify_is_written_whole(tmp_path):
    cloud = om.PointCloud([STAMP, STAMP + 1], [STAMP + 3, STAMP + 4])
    terms = {"source": om.AtMost(), "capacity": 1000, "regularizer": om.Entropy(4)}
    problem = checked(om.solve(om.Problem([np.inf, 1], [1, 2], cloud, **terms)), tmp_path)[
        "problem"
    ]
    assert problem["source"]["weights"] == ["inf", "1"]
    assert problem["capacity"]["value"] == "1000"
    assert problem["cost"]["x"] == [[str(STAMP)], [str(STAMP + 1)]]


def test_an_adjusted_problem_is_written_as_adjusted(tmp_path):
    file = written(om.Problem([0.1, 0.2], [0.3], [[1], [2]]), tmp_path)
    assert file["problem"]["target"]["weights"] == [str(Fraction(0.1) + Fraction(0.2))]
    assert "b is rescaled" in file["adjustments"][0]


def test_a_sparse_cost_counts_only_its_listed_pairs(tmp_path, monkeypatch):
    monkeypatch.setattr(check_proof, "MAX_PAIRS", 30)
    checked(om.solve(om.Problem(None, None, sparse.eye_array(30))), tmp_path)


def test_stiff_and_tiny_terms_keep_their_digits(tmp_path):
    for terms in (
        {"source": om.KLPenalty(1e150)},
        {"regularizer": om.Entropy(1e-5), "source": om.AtMost(), "target": om.AtMost()},
        {"regularizer": om.Entropy(1e-3), "source": om.AtMost(), "target": om.AtMost()},
    ):
        problem = om.Problem([0.25, 0.75], None, np.add(SWAP, 1), **terms)
        checked(om.solve(problem, strict=False), tmp_path)


@dataclass(frozen=True)
class Mine(om.SquaredL2):
    pass


def test_what_a_file_cannot_hold_is_refused_and_nothing_is_lost(tmp_path, monkeypatch):
    (path := tmp_path / "proof.json").write_text("kept")
    plain = om.solve(om.Problem(None, None, np.add(SWAP, 0.1), regularizer=om.Entropy(1)))
    for solution, reason in (
        (om.solve(om.Problem(None, None, SWAP, regularizer=Mine(1))), "regularizer Mine"),
        (om.solve(om.Problem(None, None, om.PointCloud(SWAP, SWAP, "haversine"))), "haversine"),
        (om.solve(om.Problem(None, None, om.PointCloud(SWAP, SWAP, power=2))), "power=2"),
        (replace(plain, potentials=(np.full(2, 1e300), np.zeros(2))), "no finite lower bound"),
    ):
        with pytest.raises(om.UnsupportedError, match=reason):
            om.prove(solution, path)
    for limit, reason in (("MAX_BYTES", "bytes"), ("MAX_DIGITS", "digits")):
        with monkeypatch.context() as patch, pytest.raises(om.UnsupportedError, match=reason):  # noqa: PT012
            patch.setattr(portable, limit, 20)
            om.prove(plain, path)
    with pytest.raises(om.InputError, match="path of a file"):
        om.prove(plain, output=True)
    assert path.read_text() == "kept"
    assert om.prove(plain, str(path)) == om.prove(plain)
    assert json.loads(path.read_text())["version"] == 1


def test_the_writer_keeps_to_the_checkers_limits():
    ours = vars(limits) | vars(portable)
    for name in ("MAX_BYTES", "MAX_DIGITS", "MAX_PAIRS", "MAX_COORDINATES"):
        assert ours[name] <= getattr(check_proof, name)
