import pickle

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import sparse

import otmodel as om
from otmodel.api.batch import solving

RANDOM = np.random.default_rng(0)
A, B, COSTS = (
    RANDOM.dirichlet(np.ones(4), 9),
    RANDOM.dirichlet(np.ones(5), 9),
    RANDOM.random((9, 4, 5)),
)


@pytest.mark.parametrize("shared", range(7))
def test_each_argument_is_shared_or_stacked(shared):
    given = [x[0] if shared >> k & 1 else x for k, x in enumerate((A, B, COSTS))]
    each = [[x[0]] * 9 if shared >> k & 1 else x for k, x in enumerate((A, B, COSTS))]
    batch = om.solve_batch(*given)
    np.testing.assert_allclose(batch.values, list(map(ot.emd2, *each)), rtol=1e-13)
    np.testing.assert_allclose(batch.plans, list(map(ot.emd, *each)), atol=1e-15)
    assert np.all((batch.lower <= batch.values) & (batch.values <= batch.upper))
    assert batch.converged.all()


@pytest.mark.parametrize("regularizer", [None, om.Entropy(0.1), om.SquaredL2(1)])
def test_each_solution_is_the_one_that_solve_gives(regularizer):
    a = A * (np.arange(4) > 0) / A[:, 1:].sum(axis=1, keepdims=True)
    batch = om.solve_batch(a, B, COSTS, regularizer=regularizer)
    for k, solution in enumerate(pickle.loads(pickle.dumps(batch))):
        alone = om.solve(om.Problem(a[k], B[k], COSTS[k], regularizer=regularizer))
        assert (solution.value, solution.method) == (alone.value, alone.method)
        assert solution.certificate == alone.certificate
        assert (batch.values[k], batch.upper[k]) == (alone.value, alone.certificate.upper)
        assert np.array_equal(batch.plans[k], alone.plan)
        assert np.array_equal(solution.potentials[0], alone.potentials[0])


@pytest.mark.parametrize("regularizer", [None, om.Entropy(0.1)])
def test_plain_problems_never_leave_the_kernel(compiled, monkeypatch, regularizer):
    monkeypatch.setattr(solving, "solve", None)
    costs = [COSTS[0].astype("f4"), (9 * COSTS[1, :2]).astype(int), COSTS[2].T, COSTS[3].tolist()]
    batch = om.solve_batch(None, [None, B[0], A[0], list(B[1])], costs, regularizer=regularizer)
    assert [plan.shape for plan in batch.plans] == [(4, 5), (2, 5), (5, 4), (4, 5)]


def test_costs_of_every_kind_in_one_list():
    costs = [
        om.PointCloud([0, 1], [2, 4]),
        sparse.csr_array([[1, 0], [0, 3]]),
        om.Grid(2),
        [[2**60 + 1]],
    ]
    batch = om.solve_batch(None, None, costs)
    np.testing.assert_allclose(batch.values, [6.5, 2, 0, 2**60])
    assert "rounded" in batch[-1].certificate.adjustments[0]
    assert len(batch[1:3]) == 2


def test_images_are_shared_or_stacked_on_a_grid():
    images = np.eye(6).reshape(6, 2, 3)
    assert om.solve_batch(images[0], images, om.Grid((2, 3))).values.tolist() == [0, 1, 4, 1, 2, 5]
    assert om.solve_batch(np.eye(6), images[0], om.Grid((2, 3))).values[5] == 5


def test_the_rows_of_a_table_keep_their_labels():
    cost = pd.DataFrame([[0, 1], [5, 0]], index=["x", "y"], columns=["u", "v"])
    a = pd.DataFrame([[1.0, 0.0], [0.0, 1.0]], columns=["y", "x"])
    assert om.solve_batch(a, None, cost).values.tolist() == [2.5, 0.5]


def test_the_data_is_copied():
    costs = COSTS.copy()
    batch = om.solve_batch(A, B, costs)
    costs[:] = 7
    assert np.array_equal(batch[3].problem.cost, COSTS[3])


def test_a_failure_names_its_index_and_loses_no_other():
    a, costs = A.copy(), COSTS.copy()
    costs[2, 0], costs[5, 1, 1], a[7] = np.inf, np.nan, 1.001 * a[7]
    with pytest.raises(
        om.InfeasibleError, match=r"Problem 2 of.*3 of 9 problems failed \(2, 5, 7\)"
    ) as caught:
        om.solve_batch(a, B, costs)
    batch, good = caught.value.batch, [0, 1, 3, 4, 6, 8]
    assert (caught.value.index, caught.value.sources) == (2, (0,))
    assert np.flatnonzero(batch.converged).tolist() == good
    assert np.array_equal(batch.values[good], om.solve_batch(A, B, COSTS).values[good])
    assert np.isnan(batch.values[5])
    assert np.isnan(batch.plans[5]).all()
    with pytest.raises(om.InputError, match=r"Problem 5 of the batch: cost\[1, 1\] is nan"):
        batch[5]
    with pytest.warns(UserWarning, match="Problem 2 of"):
        assert list(om.solve_batch(a, B, costs, strict=False).errors) == [2, 5, 7]


def test_a_missed_tolerance_keeps_its_solution():
    terms = {"regularizer": om.Entropy(0.01), "max_iter": 1}
    with pytest.raises(om.NotConvergedError, match="Problem 0 of"):
        om.solve_batch(A, B, COSTS, **terms)
    batch, exact = (
        om.solve_batch(A, B, COSTS, strict=False, **terms),
        om.solve_batch(A, B, COSTS, regularizer=om.Entropy(0.01)),
    )
    assert not batch[0].converged
    assert np.all((batch.lower <= exact.values) & (exact.values <= batch.upper))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"a": A[:3]}, om.InputError, "a holds 3 and b holds 9"),
        ({"tol": -1}, om.InputError, "^tol must"),
        ({"regularizer": 0.1}, om.InputError, "^regularizer must"),
        ({"gamma": 1}, TypeError, "'gamma'"),
    ],
)
def test_a_fault_of_the_whole_batch_is_refused_at_once(arguments, error, words):
    with pytest.raises(error, match=words):
        om.solve_batch(**{"a": A, "b": B, "cost": COSTS, **arguments})


def test_an_empty_batch_and_the_progress_bar(capsys):
    assert len(om.solve_batch(A[:0], B[0], COSTS[0])) == 0
    assert not capsys.readouterr().err
    om.solve_batch(A, B, COSTS, progress=True)
    assert "/9" in capsys.readouterr().err


def test_long_work_goes_to_other_processes(monkeypatch):
    terms = {"regularizer": om.SquaredL2(1)}
    expected = om.solve_batch(A, B, COSTS, **terms).values
    monkeypatch.setattr(solving, "WORTH_WORKERS", 0)
    monkeypatch.setattr(solving, "available_cores", lambda: 2)
    monkeypatch.setattr(solving, "solve", None)
    assert np.array_equal(om.solve_batch(A, B, COSTS, **terms).values, expected)


def test_a_cloud_may_be_a_stack():
    x = np.array([[[0.0], [1]], [[2], [3]]])
    assert om.solve_batch(None, None, om.PointCloud(x, [0, 1])).values.tolist() == [0, 4]
    assert om.solve_batch(None, None, om.PointCloud(x, x + 3, 1)).values.tolist() == [3, 3]
    with pytest.raises(om.InputError, match="different numbers of clouds"):
        om.solve_batch(None, None, om.PointCloud(x, x[:1]))
