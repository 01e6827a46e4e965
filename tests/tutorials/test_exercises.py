"""Each exercise accepts its worked answer, and neither its starter nor a shortcut."""

import ast
import re
import sys
from functools import cache

import matplotlib
import nbformat
import numpy as np
import pytest

import otmodel as om
from tests.tutorials.notebooks import NOTEBOOKS, tagged, worked_answers
from tutorials import teach

with matplotlib.rc_context():  # The course sets a style of its own.
    from tutorials.course import EXERCISES

WHERE = {number: path for path in NOTEBOOKS for number in teach.exercises(path)}
each_exercise = pytest.mark.parametrize("number", WHERE)

#: The body of a function that takes a shortcut or makes a likely slip, and a word of the feedback.
SHORTCUTS = [
    ("1.1", "return om.solve(om.Problem(a, b, cost)).plan", "calls otmodel"),
    ("1.2", "return cost.max(axis=1), cost.max(axis=0)", "break"),
    ("2.1", "return om.SquaredL2(gamma).plan(alpha[:, None] + beta - cost)", "calls otmodel"),
    ("2.1", "return om.solve(om.Problem(None, None, cost)).plan", "calls otmodel"),
    ("2.1", "return (alpha[:, None] + beta - cost) / gamma", "negative"),
    (
        "2.2",
        "from otmodel import solve as mine\n"
        "return mine(om.Problem(a, b, cost, regularizer=om.Entropy(gamma))).plan",
        "calls otmodel",
    ),
    ("3.2", "return (cost - alpha[:, None]).min(axis=0) + gamma * b", "too much"),
    ("4.1", "return 1 - gamma * cost", "too low"),
    ("5.2", "return plain + gamma * mu", "too low"),
    ("6.2", "return om.solve(om.Problem(a, b, -plan)).plan", "calls otmodel"),
    ("6.2", "return np.outer(a, b)", "too far"),
    ("6.2", "plan[:] = np.outer(a, b); return plan", "too far"),
    ("6.3", "return 1e-12", "too low"),
    ("6.3", "return 0", "too low"),
    ("6.3", "return 2 * error / (b @ b)", "too low"),
    (
        "7.1",
        "from scipy.optimize import linear_sum_assignment\n"
        "return np.mean((x - y[linear_sum_assignment((x[:, None] - y) ** 2)[1]]) ** 2)",
        "calls scipy.optimize",
    ),
    ("8.1", "return careful_sinkhorn(problem)", "two things"),
    ("8.1", "return careful_sinkhorn(problem), None", "does not return the value"),
    (
        "8.1",
        "T = careful_sinkhorn(problem)\n"
        "return T, (T * (problem.cost + problem.regularizer.gamma * np.log(T))).sum()",
        "NaN",
    ),
    ("8.2", "return om.solve(problem).plan", "calls otmodel"),
    ("8.2", "raise NotImplementedError", "raised NotImplementedError"),
    ("9.1", "return beta @ more_demand", "too high"),
    ("9.2", "return tonnes * (alpha[port] + beta[city] - offer)", "too low"),
    ("9.2", "return 0", "too low"),
    ("9.3", "return np.sort(x) * t + np.sort(y) * (1 - t)", "too high"),
    ("10.1", "return om.wasserstein(x, y, a, b, p=p)", "calls otmodel"),
    (
        "11.1",
        "base = om.Problem(a, b, cost)\n"
        "return base.subject_to(cp.sum(cp.multiply(rail, base.variable)) == share * a.sum())",
        "Trial 4",
    ),
    ("11.2", "return 1.0", "om.Problem"),
    ("11.3", "return 3 * x * np.cbrt(x / gamma) / 4", "negative x"),
]


@cache
def parts(number):
    """An exercise's starter and worked answer, and the lesson's imports and solver."""
    notebook = nbformat.read(WHERE[number], as_version=4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    needed = [
        ast.unparse(node)
        for node in ast.parse(code).body
        if isinstance(node, ast.Import | ast.ImportFrom)
        or getattr(node, "name", "") == "careful_sinkhorn"
    ]
    lesson = "\n".join(line for line in needed if not re.match("from course|import jax", line))
    index = list(teach.exercises(WHERE[number])).index(number)
    return tagged(notebook, "exercise")[index].source, list(worked_answers(notebook))[index], lesson


def function(number, source):
    scope = {"__name__": "__main__"}
    exec(f"{parts(number)[2]}\n{source}", scope)
    return scope[teach.exercises(WHERE[number])[number]]


def test_every_judge_has_its_exercise():
    assert list(WHERE) == list(EXERCISES)


@each_exercise
def test_the_worked_answer_is_right(number):
    assert EXERCISES[number].fault(function(number, parts(number)[1]), "ada") == ""


@each_exercise
def test_the_starter_is_wrong_and_is_told_no_number(number):
    fault = EXERCISES[number].fault(function(number, parts(number)[0]), "ada")
    assert fault.startswith("Trial")
    assert not re.search(r"\d", fault.partition(":")[2])


@each_exercise
def test_a_pasted_result_is_wrong(number):
    """The right result for the first trial, as `om.solve` would give it, answers no other."""
    exercise = EXERCISES[number]
    result = function(number, parts(number)[1])(*exercise.arguments("ada", 1))
    assert exercise.fault(lambda *_: result, "ada").startswith("Trial 2")


@pytest.mark.parametrize(("number", "body", "feedback"), SHORTCUTS, ids=[s[0] for s in SHORTCUTS])
def test_a_shortcut_is_wrong(number, body, feedback):
    source = "\n    ".join([parts(number)[0].splitlines()[0], *body.splitlines()])
    assert feedback in EXERCISES[number].fault(function(number, source), "ada")


def test_an_optimal_plan_found_beforehand_does_not_mend_a_plan():
    _, a, b = EXERCISES["6.2"].arguments("ada", 1)
    best = om.solve(om.Problem(a, b, np.random.default_rng(0).random((len(a), len(b))))).plan
    assert "too far" in EXERCISES["6.2"].fault(lambda *_: best, "ada")


@pytest.mark.parametrize("given", [None, "text", [[1], [2, 3]], np.ones(3), {}], ids=repr)
def test_a_malformed_answer_gets_feedback(given):
    for number in ("1.1", "1.2", "4.1", "10.3"):
        assert EXERCISES[number].fault(lambda *_: given, "ada").startswith("Trial 1")


def test_each_student_has_their_own_data():
    ada, again, emmy = (EXERCISES["7.1"].arguments(name, 1) for name in ("ada", "ada", "emmy"))
    assert np.array_equal(ada, again)
    assert not np.array_equal(ada, emmy)


def test_marking_leaves_no_profiler_behind():
    before = sys.getprofile()
    assert "ZeroDivisionError" in EXERCISES["4.1"].fault(lambda *_: 1 / 0, "ada")
    assert sys.getprofile() is before
