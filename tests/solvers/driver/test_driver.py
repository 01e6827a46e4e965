"""The options of `solve`, its refusals, and the solution that it returns."""

import copy
import io
import pickle
import sys

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.numerics import resources
from otmodel.solvers.driver import monitor
from otmodel.solvers.registry import SOLVERS
from tests.support import grid_problem

SMOOTH, RELAXED = grid_problem("squared", "equal"), grid_problem("none", "semi-squared")
PROBLEMS = dict.fromkeys(SOLVERS, SMOOTH) | {
    "exact": grid_problem("none", "equal"),
    "fista": RELAXED,
    "frank-wolfe": RELAXED,
}
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def assert_valid(solution):
    optimum = om.solve(solution.problem, "clarabel").certificate
    assert solution.certificate.lower <= optimum.upper
    assert optimum.lower <= solution.certificate.upper


@every_solver
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 3}, {"time_limit": 0}], ids=str)
def test_a_limit_ends_the_solve_with_valid_bounds(solver, limit):
    problem = PROBLEMS[solver]
    solution = om.solve(problem, solver, strict=False, tol=1e-15, **limit)
    assert_valid(solution)
    assert solution.history.iteration.max(initial=0) <= limit.get("max_iter", 1)
    if solver != "exact":
        with pytest.raises(om.NotConvergedError, match=f"{next(iter(limit))}=.*strict=False") as e:
            om.solve(problem, solver, tol=1e-15, **limit)
        assert not e.value.solution.converged
        assert "NOT converged" in repr(e.value.solution)


def test_a_time_limit_that_expires_on_a_coarse_level():
    x, y = np.random.default_rng(0).random((2, 400, 2))
    problem = om.Problem(None, None, om.PointCloud(x, y), regularizer=om.SquaredL2(1))
    cut = om.solve(problem, time_limit=0, strict=False)
    assert not len(cut.history)
    assert cut.certificate.lower <= om.solve(problem).value <= cut.certificate.upper < np.inf
    np.testing.assert_allclose(cut.plan.sum(axis=0), problem.b)
    assert "0 iterations" in cut._repr_html_()


@every_solver
def test_the_callback_sees_the_history_and_a_warm_start_is_accepted(solver):
    seen = []
    cold = om.solve(PROBLEMS[solver], solver, callback=seen.append)
    assert [tuple(step) for step in seen] == cold.history.tolist()
    assert (np.diff(cold.history.iteration) > 0).all()
    assert cold.solver == solver
    for start in (cold, cold.potentials):
        warm = om.solve(PROBLEMS[solver], solver, warm_start=start)
        assert warm.certificate.lower <= cold.certificate.upper
        assert warm.converged


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "alternating"])
def test_a_warm_start_saves_iterations(solver):
    cold, warm = (om.solve(SMOOTH, solver, warm_start=s) for s in (None, om.solve(SMOOTH)))
    assert warm.history.iteration[-1] < cold.history.iteration[-1]


@pytest.mark.parametrize("regularizer", ["none", "squared", "entropy", "lasso"])
def test_a_poor_warm_start_does_no_harm(regularizer):
    problem = grid_problem(regularizer, "equal")
    other = om.solve(grid_problem("entropy", "kl", seed=5))
    for start in (other, (np.full(6, 1e6), np.arange(7) * -1e3)):
        assert om.solve(problem, warm_start=start).value == pytest.approx(om.solve(problem).value)


@pytest.mark.parametrize("answer", [True, np.True_])
def test_a_callback_can_stop_the_solve(answer):
    with pytest.raises(om.NotConvergedError, match="callback stopped") as caught:
        om.solve(SMOOTH, callback=lambda step: answer)
    assert len(caught.value.solution.history) == 1


def test_a_callback_that_returns_something_else_does_not_stop_it():
    assert om.solve(SMOOTH, callback=lambda step: io.StringIO().write("a line")).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "sinkhorn"}, "solver must be one of auto, clarabel"),
        ({"tol": 0}, "tol must be"),
        ({"tol": "1e-6"}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"progress": "no"}, "progress must be"),
        ({"callback": 3}, "callback must be"),
        ({"warm_start": np.zeros((6, 7))}, "warm_start must be a Solution"),
        ({"warm_start": (np.zeros(7), np.zeros(6))}, r"warm_start.*\(7, 6\).*\(6, 7\)"),
        ({"warm_start": (np.full(6, np.nan), np.zeros(7))}, r"warm_start\[0\] is nan"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(om.InputError, match=message):
        om.solve(SMOOTH, **options)


def test_a_weight_that_underflows_in_the_solvers_units():
    problem = om.Problem(None, None, (1 + np.eye(2)) * 1e200, source=om.KLPenalty(1e-200))
    assert om.solve(problem).value == pytest.approx(1e200)


def test_something_that_is_not_a_problem():
    with pytest.raises(om.InputError, match=r"Problem\(a, b, cost\)"):
        om.solve(np.eye(2))


@pytest.mark.parametrize("solver", ["exact", "fista", "frank-wolfe", "alternating", "saga"])
def test_a_refusal_names_solvers_that_can(solver):
    problem = grid_problem("lasso", "partial-capacity")
    with pytest.raises(om.UnsupportedError, match=f'"{solver}" cannot take') as caught:
        om.solve(problem, solver)
    able = str(caught.value).split("These can: ")[1].rstrip(".").split(", ")
    assert "auto" in able
    assert all(om.solve(problem, name).converged for name in able)


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize(
    "terms",
    [
        {"cost": [[1, np.inf], [1, np.inf]]},
        {"cost": sparse.csr_array((2, 2))},
        {"capacity": 0.2},
        {"capacity": [[1, 1], [0, 0.4]], "regularizer": om.Entropy(1)},
        {"capacity": 0.1, "source": om.AtMost(), "target": om.AtMost(), "mass": 0.5},
        {"capacity": 0, "source": om.KLPenalty(1)},
        {"source": om.AtMost(), "target": om.AtMost(), "mass": 1.5},
        {"a": [0.1, 0.1], "source": om.AtMost()},
        {"a": [0, 0], "source": om.KLPenalty(1)},
        {"mass": 0.5},
    ],
)
def test_an_infeasible_model_says_how_much_cannot_move(terms, solver):
    with pytest.raises(om.InfeasibleError, match=r"\d"):
        om.solve(om.Problem(**{"a": None, "b": None, "cost": np.eye(2), **terms}), solver)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_an_unbounded_model_and_its_remedies(solver):
    def solved(**terms):
        terms = {"source": om.TVPenalty(1), "target": om.TVPenalty(1), **terms}
        return om.solve(om.Problem([1], [1], [[-3]], **terms), solver).value

    with pytest.raises(om.InputError, match=r"unbounded: cost\[0, 0\] is -3"):
        solved()
    # The objective is −t − 2 for t ≥ 1.
    assert solved(capacity=5) == pytest.approx(-7)
    assert solved(mass=4) == pytest.approx(-6)
    assert solved(regularizer=om.SquaredL2(0.1)) == pytest.approx(-7)
    assert solved(source=om.TVPenalty(2)) == pytest.approx(-3)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Log:
    """The least that a redirection of standard error offers."""

    text = ""

    def write(self, text):
        self.text += text

    def flush(self):
        pass

    def getvalue(self):
        return self.text


@pytest.mark.parametrize("solver", ["auto", "clarabel", "lbfgs"])
@pytest.mark.parametrize(
    ("kind", "patience", "progress", "shown"),
    [
        (Terminal, 0, None, True),
        (Terminal, 1000, None, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, None, False),
        (Log, 0, None, False),
        (io.StringIO, 1000, True, True),
    ],
)
def test_the_progress_bar(monkeypatch, capsys, solver, kind, patience, progress, shown):
    stream = kind()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(monitor, "PATIENCE", patience)
        om.solve(SMOOTH, solver, progress=progress)
    assert f"{solver}:" in stream.getvalue() if shown else not stream.getvalue()
    assert not capsys.readouterr().out


COPIES = [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x, protocol=4))]


@pytest.mark.parametrize("duplicate", COPIES, ids=["itself", "deepcopy", "pickle"])
@pytest.mark.parametrize("regularizer", ["none", "entropy", "lasso"])
def test_a_solution_never_changes(regularizer, duplicate):
    original = om.solve(grid_problem(regularizer, "capacity"))
    plan = original.plan.copy()
    solution = duplicate(original)
    with pytest.raises(AttributeError):
        solution.value = 0
    for array in (solution.plan, *solution.potentials, solution.history.time, solution.problem.a):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    solution.sparse_plan.data[:] = 0
    np.testing.assert_array_equal(solution.sparse_plan.toarray(), plan)
    assert solution.certificate == original.certificate
    assert om.solve(solution.problem).value == original.value


def test_errors_keep_their_evidence_across_processes():
    with pytest.raises(om.NotConvergedError) as stopped:
        om.solve(SMOOTH, max_iter=1)
    assert pickle.loads(pickle.dumps(stopped.value)).solution.value == stopped.value.solution.value
    error = pickle.loads(pickle.dumps(om.InfeasibleError("why", [1], [2, 3])))
    assert (str(error), error.sources, error.targets) == ("why", (1,), (2, 3))


def test_a_dense_plan_that_cannot_fit_points_to_the_sparse_one(monkeypatch):
    solution = om.solve(om.Problem(None, None, sparse.eye_array(2000)))
    monkeypatch.setattr(resources, "available_memory", lambda: 10**7)
    with pytest.raises(om.UnsupportedError, match=r"GB.*sparse_plan"):
        _ = solution.plan
    assert solution.sparse_plan.nnz == solution.gradients.cost.nnz == 2000
