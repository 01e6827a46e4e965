import json
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.crosschecking.builtin import builtin_problems
from tests.support import CONSTRAINTS, grid_problem

#: A plan with T[1, 0] = t ≥ 1/4 costs 1.25 + 3(t − 1/4).
PROBLEM = om.Problem([0.25, 0.75], [0.5, 0.25, 0.25], [[1, 3, 3], [2, 1, 1]])
PLAN = np.array([[0.25, 0, 0], [0.25, 0.25, 0.25]])
ALPHA, BETA, VALUE = np.array([0.0, 1.0]), np.array([1.0, 0.0, 0.0]), 1.25
LISTED = {"plan_rows": [0, 1, 1, 1], "plan_cols": [0, 0, 1, 2], "plan_values": [0.25] * 4}


def case_of(result, problem=PROBLEM, **options):
    [case] = om.crosscheck(lambda _: result, problem, **options)
    return case


FORMS = {
    "plan": lambda plan, value, alpha, beta: plan,
    "lists": lambda plan, value, alpha, beta: plan.tolist(),
    "flat": lambda plan, value, alpha, beta: plan.ravel(),
    "sparse": lambda plan, value, alpha, beta: sparse.coo_matrix(plan),
    "listed": lambda plan, value, alpha, beta: {
        "plan_rows": [0, 1, 1, 1],
        "plan_cols": [0, 0, 1, 2],
        "plan_values": plan[plan > 0],
    },
    "float32": lambda plan, value, alpha, beta: plan.astype(np.float32),
    "with a log": lambda plan, value, alpha, beta: (plan, {"iterations": 3}),
    "value": lambda plan, value, alpha, beta: value,
    "value first": lambda plan, value, alpha, beta: (np.array(value), plan),
    "in a list": lambda plan, value, alpha, beta: [plan, value],
    "potentials": lambda plan, value, alpha, beta: (alpha, beta),
    "alpha alone": lambda plan, value, alpha, beta: {"alpha": alpha},
    "joined": lambda plan, value, alpha, beta: {"potentials": np.append(alpha, beta[:-1])},
    "nested": lambda plan, value, alpha, beta: (plan, (alpha, beta), value),
    "dict": lambda plan, value, alpha, beta: {"value": value, "alpha": alpha, "beta": beta},
    "object": lambda plan, value, alpha, beta: SimpleNamespace(plan=plan, value=value),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_form_of_answer_is_read_and_checked(form):
    assert case_of(form(PLAN, VALUE, ALPHA, BETA)).verdict == "right"
    wrong = case_of(form(0.9 * PLAN, 0.9 * VALUE, -3 * ALPHA, BETA))
    assert wrong.verdict in ("infeasible", "wrong value", "inaccurate")


@pytest.mark.parametrize(
    ("result", "verdict", "words"),
    [
        (np.outer(PROBLEM.a, PROBLEM.b), "inaccurate", "is 1.625, but the optimum is 1.25"),
        ((PLAN, ALPHA, BETA - 1), "inaccurate", "dual objective"),
        ((PLAN, ALPHA, BETA + 1), "inaccurate", "not feasible"),
        ((PLAN, ALPHA, BETA[:1]), "inaccurate", "lengths"),
        ((0 * PLAN, VALUE), "infeasible", "marginals"),
        (PLAN + np.array([[0.1, -0.1, 0], [-0.1, 0.1, 0]]), "infeasible", "non-negative"),
        (PLAN * np.nan, "infeasible", "nan"),
        (np.eye(4), "infeasible", "shape (4, 4)"),
        ((PLAN, 1.26), "wrong value", "1.26"),
        (np.nan, "wrong value", "nan"),
        (np.inf, "wrong value", "inf"),
        (None, "crashed", "NoneType"),
        ("done", "crashed", "Return a plan"),
        (True, "crashed", "Return a plan"),
        ({"T": PLAN}, "crashed", "keys ['T']"),
        ((PLAN, VALUE, 17), "crashed", "Return a plan"),
        ({"plan": [[1, 2], [3]]}, "crashed", "real numbers"),
        ({"value": [1, 2]}, "crashed", "one number"),
        (NotImplemented, "unsupported", ""),
        ({"plan": PLAN, "potentials": (ALPHA, BETA), "alpha": -ALPHA}, "crashed", "two forms"),
        (LISTED | {"plan": 0 * PLAN}, "crashed", "two forms"),
        ({"value": VALUE, "plan_rows": [0]}, "crashed", "no plan_cols"),
        (LISTED | {"plan_rows": [1, 2, 2, 2], "plan_cols": [1, 1, 2, 3]}, "crashed", "from 1:"),
        (LISTED | {"plan_rows": [0.5, 1, 1, 1]}, "crashed", "plan_rows has 0.5"),
        (LISTED | {"plan_rows": [0]}, "crashed", "same length"),
    ],
)
def test_wrong_answers_get_their_verdicts(result, verdict, words):
    case = case_of(result)
    assert (case.verdict, case.convention) == (verdict, None)
    assert words in case.detail


@pytest.mark.parametrize(
    "key", ["Plan", "PLAN ", "plans", "paln", "pln", "planRows", "Alpha", "potential", "betta"]
)
def test_a_part_under_a_mistyped_name_is_not_passed_over(key):
    for result in ({"value": VALUE, key: 0}, SimpleNamespace(value=VALUE, **{key: 0})):
        case = case_of(result)
        assert (case.verdict, f'"{key}"' in case.detail) == ("crashed", True)


def test_other_keys_are_harmless_and_the_report_says_what_was_checked():
    keys = ("meta", "eta", "delta", "beta1", "valid", "cost", "value_linear", "Plan", "plot", 7)
    result = {"plan": PLAN, "value": None, **LISTED, **dict.fromkeys(keys, 0)}
    report = om.crosscheck(lambda _: result, PROBLEM)
    assert (report.ok, report[0].checked) == (True, ("plan",))
    assert "Checked: plan in 1, potentials in none, value in none." in str(report)


@pytest.mark.parametrize("size", [1, 3])
def test_a_list_of_both_potentials_is_no_plan_on_a_square_problem(size):
    problem = om.Problem(None, None, 1 + np.arange(size)[:, None] + 2 * np.arange(size))
    alpha, beta = 1.0 + np.arange(size), 2.0 * np.arange(size)
    for pair in ([alpha, beta], [alpha.tolist(), beta.tolist()], np.stack([alpha, beta])):
        for result in (pair, (np.eye(size) / size, pair)):
            case = case_of(result, problem)
            assert (case.verdict, case.checked[-1]) == ("right", "potentials")
    assert case_of([alpha - 1, beta], problem).verdict == "inaccurate"


def test_on_two_points_a_side_that_list_is_a_plan_and_the_report_says_so():
    case = case_of([[1, 2], [0, 2]], om.Problem(None, None, [[1, 3], [2, 4]]))
    assert (case.verdict, "must be a tuple" in case.convention) == ("infeasible", True)


def test_tol_sets_what_is_near_enough():
    assert case_of(VALUE * (1 + 1e-5)).verdict == "wrong value"
    assert case_of(VALUE * (1 + 1e-5), tol=1e-4).verdict == "right"


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_verdicts_agree_with_verify(constraints):
    solution = om.solve(problem := grid_problem("squared", constraints))
    other = om.solve(grid_problem("squared", constraints, gamma=3))
    for answer, right in ((solution, True), (other, False)):
        for part in ("plan", "potentials", "value"):
            given = {part: getattr(answer, part)}
            assert (case_of(given, solution).verdict == "right") == right
            assert om.verify(problem, **given).ok == right


def test_side_terms_are_part_of_what_is_judged():
    # A plan that keeps t of each point at home costs 2 − 2t.
    free = om.Problem([1, 1], [1, 1], [[0, 1], [1, 0]])
    problem = free.subject_to(free.variable[0, 0] <= 0.25)

    def plan(t):
        return np.array([[t, 1 - t], [1 - t, t]])

    assert case_of((plan(0.25), 1.5, om.solve(problem).potentials), problem).verdict == "right"
    ignored = case_of(plan(1), problem)
    assert (ignored.verdict, "side constraints" in ignored.detail) == ("infeasible", True)
    assert case_of(plan(0.2), problem).verdict == "inaccurate"
    assert case_of(om.solve(free).potentials, problem).verdict == "inaccurate"
    assert case_of(plan(1), free.plus(3 * free.variable[0, 0])).verdict == "inaccurate"
    # Nor is the answer to the problem without them explained as a convention.
    smooth = om.solve(free.replace(regularizer=om.Entropy(1)))
    assert case_of(smooth.plan, problem.replace(regularizer=om.Entropy(0.5))).convention is None


def test_the_builtin_suite_is_certified_and_passes_our_own_solver():
    report = om.crosscheck(om.solve)
    assert report.counts["right"] == len(builtin_problems()) > 100
    assert report.ok
    assert report.saved is None


def test_a_solver_cannot_spoil_the_cases_that_follow():
    troubles = iter([ZeroDivisionError("oops"), SystemExit(3), NotImplementedError("later"), None])

    def vandal(problem):
        assert problem.cost[0, 1] == 3
        problem.cost[:], problem.a[:] = 0, 0
        np.seterr(all="raise")
        warnings.warn("careful", stacklevel=1)
        warnings.simplefilter("error")
        if trouble := next(troubles):
            raise trouble
        return PLAN

    settings = np.geterr(), list(warnings.filters)
    report = om.crosscheck(vandal, [PROBLEM] * 4)
    assert [case.verdict for case in report] == ["crashed", "crashed", "unsupported", "right"]
    assert (report[0].detail, report[3].warnings) == ("ZeroDivisionError: oops", ("careful",))
    assert (np.geterr(), warnings.filters) == settings


def test_crosschecks_in_threads_each_hear_their_own_solver():
    together, before = threading.Barrier(2, timeout=300), list(warnings.filters)

    def heard(text):
        def solver(_):
            together.wait()
            warnings.warn(text, stacklevel=1)
            warnings.warn("old", DeprecationWarning, stacklevel=1)
            together.wait()
            return PLAN

        return om.crosscheck(solver, [PROBLEM])[0].warnings

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(heard, "ab")) == [("a",), ("b",)]
    assert warnings.filters == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
def test_a_function_is_stopped_at_the_time_limit():
    [case] = om.crosscheck(lambda _: time.sleep(600), PROBLEM, time_limit=0.05)
    assert case.verdict == "crashed"
    assert "time limit" in case.detail


def test_a_solver_that_takes_nothing_does_not_pass():
    report = om.crosscheck(lambda _: NotImplemented, PROBLEM)
    assert not report
    assert "Nothing was checked" in str(report)


def test_the_smallest_failing_case_is_saved_and_can_be_run_again(tmp_path):
    problems = {f"{m} rows": grid_problem("none", "equal", m=m) for m in (5, 2, 3, 4)}

    def solver(problem):
        return om.solve(problem).value + (len(problem.a) > 2)

    for output in (None, tmp_path / "small.npz"):
        report = om.crosscheck(solver, problems, output=output)
        assert report.saved == (output or report.saved)
        assert np.array_equal(om.load(report.saved).problem.cost, problems["3 rows"].cost)
        assert "failing case, 3 rows" in str(report)
        assert om.crosscheck(solver, report.saved)[0].verdict == "wrong value"
    assert json.loads(json.dumps(report.to_dict()))["counts"]["wrong value"] == 3


def test_problems_come_from_suites_folders_and_any_kind_of_cost(tmp_path):
    suite = om.generate(tmp_path / "suite", 7, size=4, workers=1)
    for source in (suite, str(suite.folder), suite.folder / "manifest.json", iter(suite)):
        assert om.crosscheck(om.solve, source).counts["right"] == 7
    [case] = om.crosscheck(om.solve, suite, only="*/ties")
    assert case.name.endswith("/3")
    with pytest.raises(om.InputError, match="also an input"):
        om.crosscheck(om.solve, suite, output=suite.folder / "manifest.json")
    om.save(om.Problem(None, None, om.PointCloud([0, 1], [2, 4])), tmp_path / "cloud.json")
    om.save(om.Problem(None, None, 6.5 * sparse.eye_array(2)), tmp_path / "sparse.npz")
    assert om.crosscheck(lambda _: 6.5, tmp_path).counts["right"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "emd"}, "pot, regot, ott, scipy"),
        ({"problems": []}, "no problem"),
        ({"problems": [np.eye(2)]}, "ndarray"),
        ({"problems": "no such folder"}, "does not exist"),
        ({"only": "sinkhorn"}, "No case's name"),
        ({"only": ["0", "sinkhorn"]}, "starts with sinkhorn"),
        ({"solver": []}, "no solver"),
        ({"solver": "pot:loose"}, ":default or :tight"),
        ({"preset": "hard"}, "one of the two"),
        ({"seed": 1}, "Give a preset"),
        ({"output": "case.json", "html": "./case.json"}, "two outputs"),
        ({"tol": 0}, "tol must be"),
        ({"output": "case.csv"}, ".json or an .npz"),
        ({"output": "no such folder/case.json"}, "does not exist"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(om.InputError, match=message):
        om.crosscheck(**{"solver": om.solve, "problems": PROBLEM, **arguments})


def test_a_case_without_an_optimum_is_not_blamed_on_the_solver():
    hopeless = om.Problem(None, None, [[1, np.inf], [1, np.inf]])
    with pytest.raises(om.InfeasibleError, match="Case mine has no certified optimum"):
        om.crosscheck(om.solve, {"mine": hopeless})
    empty = om.Problem([], [], np.zeros((0, 0)))
    report = om.crosscheck(om.solve, {"mine": hopeless, "empty": empty, "fine": PROBLEM})
    assert (report.ok, len(report), list(dict(report.unchecked))) == (False, 1, ["mine", "empty"])


def test_assert_optimal():
    om.testing.assert_optimal(PROBLEM, PLAN)
    om.testing.assert_optimal(PROBLEM, om.solve)
    om.testing.assert_optimal(om.solve(PROBLEM), plan=PLAN, potentials=(ALPHA, BETA), value=VALUE)
    with pytest.raises(AssertionError, match=r"(?s)infeasible.*transposed"):
        om.testing.assert_optimal(PROBLEM, PLAN.T)
    with pytest.raises(AssertionError, match="wrong value"):
        om.testing.assert_optimal(PROBLEM, plan=PLAN, value=0)
    for arguments in ({}, {"answer": PLAN, "value": VALUE}):
        with pytest.raises(om.InputError, match="Give an answer"):
            om.testing.assert_optimal(PROBLEM, **arguments)
