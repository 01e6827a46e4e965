"""`prove` with side terms, against rational arithmetic and plain cvxpy."""

from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact import cycles
from otmodel.verification.exact.bounds import primal_bound
from otmodel.verification.exact.data import RationalPlan, true_masses
from otmodel.verification.exact.numbers import rationals
from tests.side_models import plain_optimum
from tests.support import grid_problem, random_data
from tests.verification.proof_files import checked, conic_optimum, exact_optimum

SWAP = [[0, 1], [1, 0]]
TABLE, Y = np.random.default_rng(1).random((4, 5)), np.linspace(-1, 2, 5)
CONSTRAINTS = {
    "budget": lambda t: [cp.sum(cp.multiply(TABLE, t)) <= 0.33 * cp.sum(t), t[0, 0] <= 5],
    "quota": lambda t: [cp.sum(t[:2, :2]) >= 0.27, t[2, 3] == t[3, 1] + 0.01],
}
PENALTIES = {
    "squares": lambda t: 3 * cp.sum_squares(t @ Y - 0.1) + cp.sum(cp.multiply(TABLE, t)) + 2,
    "absolute": lambda t: 0.2 * cp.norm1(cp.diff(t)) + cp.sum(cp.pos(t - 0.1)),
    "maximum": lambda t: 2 * cp.max(cp.sum(cp.multiply(TABLE, t), axis=1)),
    "norm": lambda t: cp.norm(t @ Y - 0.1, 2),
    "divergence": lambda t: cp.sum(cp.kl_div(cp.sum(t[:2], axis=0), 0.1)),
}


def martingale(size, **terms):
    """Its means are equal on paper, so one row follows from the others."""
    x, y = np.random.default_rng(0).uniform(0.7, 1.3, size), np.linspace(0.1, 1.9, size + 2)
    x = x - x.mean() + 1
    base = om.Problem(None, None, np.abs(x[:, None] - y) ** 1.5, **terms)
    return base, [base.variable @ y == base.a * x]


@pytest.mark.parametrize("name", CONSTRAINTS)
@pytest.mark.parametrize(
    "terms",
    [
        ("none", "equal"),
        ("none", "partial"),
        ("none", "kl"),
        ("squared", "tv-mass"),
        ("entropy", "equal"),
        ("lasso", "squared"),
    ],
)
def test_constraints_are_met_exactly_and_written(name, terms, tmp_path):
    base = grid_problem(*terms, m=4, n=5)
    constraints = CONSTRAINTS[name](base.variable)
    file = checked(om.solve(base.subject_to(constraints)), tmp_path)
    lower, upper = Fraction(file["lower"]), Fraction(file["upper"])
    assert not [note for note in file["adjustments"] if "Constraint" in note]
    assert lower == pytest.approx(plain_optimum(base, constraints), abs=1e-7)
    assert upper == pytest.approx(conic_optimum(file["problem"]), abs=1e-6)
    assert lower > om.solve(base).value + 1e-5
    if terms in [("none", "equal"), ("none", "partial")]:
        assert lower == upper == exact_optimum(file["problem"])


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("regularizer", ["none", "entropy"])
def test_penalties_are_bounded_from_any_multipliers(name, regularizer, tmp_path):
    base = grid_problem(regularizer, "equal", m=4, n=5)
    constraints, penalty = CONSTRAINTS["quota"](base.variable), PENALTIES[name](base.variable)
    solution = om.solve(base.subject_to(constraints).plus(penalty))
    program, proof = base.primal().to_cvxpy(), om.prove(solution)
    objective = cp.Minimize(program.objective.expr + penalty)
    value = cp.Problem(objective, program.constraints + constraints).solve("CLARABEL")
    assert [proof.lower, proof.upper] == pytest.approx([value, value], abs=1e-7)
    for factor in (-1, 1.01, 30, np.nan):
        assert om.prove(replace(solution, _duals=solution._duals * factor)).lower <= proof.upper
    with pytest.raises(om.UnsupportedError, match="cannot hold the penalty"):
        om.prove(solution, tmp_path / "proof.json")


@pytest.mark.parametrize("regularizer", [None, om.Entropy(0.1)])
def test_a_redundant_row_is_moved_by_rounding_and_says_so(regularizer, tmp_path):
    base, constraints = martingale(5, regularizer=regularizer)
    file = checked(om.solve(problem := base.subject_to(constraints)), tmp_path)
    offsets = instance_of(problem).side_terms.offsets
    rows = zip(file["problem"]["constraints"], offsets, strict=True)
    moves = [abs(Fraction(row["rhs"]) / Fraction(offset) - 1) for row, offset in rows]
    assert sorted(map(bool, moves)) == [False] * 4 + [True]
    assert max(moves) < 1e-14
    assert "right-hand side is moved" in file["adjustments"][-1]
    value = plain_optimum(base, constraints)
    assert [Fraction(file[key]) for key in ("lower", "upper")] == pytest.approx(
        [value] * 2, abs=1e-7
    )


def test_a_plan_that_is_far_from_a_constraint_bounds_nothing():
    base = om.Problem(None, None, SWAP)
    problem = base.subject_to(base.variable[0, 0] <= 0.5 - 1e-9)
    proof = om.prove(replace(om.solve(base), problem=problem))
    assert (proof.upper, proof.adjustments) == (np.inf, ())
    assert 0 <= proof.lower <= 1 - 2 * Fraction(0.5 - 1e-9)


def test_the_bound_checks_the_constraints_itself():
    base, over = om.Problem(None, None, SWAP), np.nextafter(0.25, 1)
    t, plan = base.variable, RationalPlan(Pairs.of(np.ones((2, 2)))[0], rationals(np.full(4, 0.25)))
    for constraint, bound in (
        (t[0, 0] == 0.25, 0.5),
        (t[0, 0] <= over, 0.5),
        (t[0, 0] == over, np.inf),
        (t[0, 0] >= over, np.inf),
    ):
        instance = instance_of(base.subject_to(constraint))
        assert primal_bound(instance, true_masses(instance), plan) == bound


def test_repair_keeps_off_the_pairs_that_a_constraint_empties():
    base = om.Problem(None, None, [[5, 0, 5], [0, 5, 0], [5, 0, 5]], regularizer=om.SquaredL2(1))
    problem = base.subject_to(base.variable[0, 1] + base.variable[1, 0] <= 0)
    short = np.diag([1 - 1e-6, 1 - 1e-6, 1]) / 3
    assert om.prove(replace(om.solve(problem), _kept=short)).upper == pytest.approx(5 + 1 / 6)


def test_a_row_of_dust_does_not_keep_the_others_from_being_met():
    base = om.Problem(None, None, np.eye(3), regularizer=om.SquaredL2(1))
    t = base.variable
    solution = om.solve(base.subject_to(t[0, 1] == 0.1))
    assert solution.plan[2, 2] == 0
    proof = om.prove(replace(solution, problem=solution.problem.subject_to(t[2, 2] >= 1e-25),
                             _duals=np.append(solution._duals, 0)))  # fmt: skip
    assert proof.upper == pytest.approx(solution.value)
    assert proof.adjustments[-1].startswith("Constraint 1")


def test_plan_error_covers_the_move_round_cycles():
    base = om.Problem(*random_data(0, 2, 2), regularizer=om.SquaredL2(100))
    best = om.solve(base.subject_to(base.variable[0, 0] == 0.25))
    plan = best.plan + 1e-4 * np.array([[1, -1], [-1, 1]])
    assert om.prove(replace(best, _kept=plan)).plan_error == pytest.approx(2e-4, abs=1e-5)


def test_too_many_tight_rows_are_refused(monkeypatch):
    base, constraints = martingale(5)
    monkeypatch.setattr(cycles, "MAX_TIGHT_ROWS", 3)
    with pytest.raises(om.UnsupportedError, match="4 independent side constraints"):
        om.prove(om.solve(base.subject_to(constraints)))
