"""The three views as mathematics and as cvxpy programs."""

import re

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om
from tests.support import CONSTRAINTS, GRID, VIEWS, grid_problem, random_data, regularizers

#: Each regularizer and each set of constraints at least once.
COVER = list(zip([*regularizers(3)] * 3, CONSTRAINTS, strict=False))


@pytest.mark.parametrize("view", VIEWS)
def test_every_combination_has_its_own_readable_text(view):
    texts = {repr(getattr(grid_problem(*names), view)()) for names in GRID}
    assert len(texts) == len(GRID)
    for text in texts:
        assert not re.search(r"[\\@#$]|frac|math|\+ [-+]", text), text
        assert ("minimize" if view == "primal" else "maximize") in text


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(("regularizer", "constraints"), COVER)
def test_the_latex_parses(regularizer, constraints, view):
    parser = pytest.importorskip("matplotlib.mathtext").MathTextParser("path")
    formulation = getattr(grid_problem(regularizer, constraints), view)()
    first, *rows, last = formulation.latex().splitlines()
    assert (first, last) == (r"\begin{aligned}", r"\end{aligned}")
    assert formulation._repr_latex_() == f"$${formulation.latex()}$$"
    for row in rows:
        # Mathtext has no alignment, and knows only the long names of ≤ and ≥.
        row = re.sub(r"\\([lg]e)\b", r"\\\1q", row.removesuffix(r"\\").replace("&", ""))
        assert parser.parse(f"${row}$").width > 0


def test_an_unknown_view():
    with pytest.raises(om.InputError, match='"semi-dual", not'):
        om.Formulation(grid_problem("none", "equal"), "semidual")


def test_the_text_of_the_papers_problem():
    problem = om.Problem(*random_data(0), regularizer=om.SquaredL2(10))
    assert repr(problem).splitlines() == [
        "Problem, 6 sources × 7 targets",
        "  minimize over T ≥ 0  ⟨T, C⟩ + Σ_j γ/2 ‖t_j‖²",
        "  subject to           T·1 = a, Tᵀ·1 = b",
        "  where                γ = 10",
    ]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(("regularizer", "constraints"), COVER)
def test_the_program_is_in_the_users_units(regularizer, constraints, view):
    a, b, cost = random_data(2)
    terms = {"regularizer": regularizers(6, 3)[regularizer], **CONSTRAINTS[constraints]}
    terms |= {key: 5 * terms[key] for key in ("mass", "capacity") if key in terms}
    problem = om.Problem(5 * a, 5 * b, 8 * cost - 0.1, **terms)
    program = getattr(problem, view)().to_cvxpy()
    assert isinstance(program.objective, cp.Minimize if view == "primal" else cp.Maximize)
    assert program.solve("CLARABEL") == pytest.approx(om.solve(problem).value, rel=1e-5)
    shapes = {name: variable.shape for name, variable in program.var_dict.items()}
    named = {
        "primal": {"T": (6, 7)},
        "dual": {"alpha": (6,), "beta": (7,)},
        "semi_dual": {"alpha": (6,)},
    }
    assert named[view].items() <= shapes.items()
    assert ("beta" in shapes) == (view == "dual")


def test_the_variables_are_the_plan_and_the_potentials():
    problem = grid_problem("squared", "squared")
    solution, primal, dual = (
        om.solve(problem),
        problem.primal().to_cvxpy(),
        problem.dual().to_cvxpy(),
    )
    primal.solve("CLARABEL")
    dual.solve("CLARABEL")
    np.testing.assert_allclose(primal.var_dict["T"].value, solution.plan, atol=1e-4)
    for name, potential in zip(("alpha", "beta"), solution.potentials, strict=True):
        np.testing.assert_allclose(dual.var_dict[name].value, potential, atol=1e-4)


def test_a_user_can_extend_the_program():
    a, b, cost = random_data(0)
    cost[0, 1] = np.inf
    program = om.Problem(a, b, cost).primal().to_cvxpy()
    extended = cp.Problem(program.objective, [*program.constraints, program.var_dict["T"] <= 0.07])
    expected = om.solve(om.Problem(a, b, cost, capacity=0.07)).value
    assert extended.solve("CLARABEL") == pytest.approx(expected)
    assert program.solve("CLARABEL") < expected - 1e-3


@pytest.mark.parametrize("view", VIEWS)
def test_a_program_in_which_nothing_can_move(view):
    terms = {"source": om.TVPenalty(2), "target": om.SquaredPenalty(4)}
    problem = om.Problem([1], [3], [[np.inf]], **terms)
    assert om.solve(getattr(problem, view)(), "clarabel").value == pytest.approx(2 + 18)
