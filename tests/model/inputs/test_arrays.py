"""Input as people hold it is accepted, and a refusal names the real cause."""

from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.instance import MASS_MISMATCH

HALVES, SWAP = [0.5, 0.5], [[0, 1], [1, 0]]
TIMES = pd.Series(pd.to_datetime(["2020-01-01", None]))


class Tensor:
    """Acts as PyTorch's does when it tracks gradients: NumPy may read it only once detached."""

    def __init__(self, values, tracked=True):
        self.values, self.tracked = np.asarray(values), tracked
        self.ndim, self.dtype, self.item = self.values.ndim, self.values.dtype, self.values.item

    def detach(self):
        return Tensor(self.values, tracked=False)

    def cpu(self):
        return self

    def __array__(self, dtype=None, copy=None):
        if self.tracked:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        return self.values


@pytest.mark.parametrize(
    "a",
    [
        [[0.75], [0.25]],
        [[0.75, 0.25]],
        pd.DataFrame({"stock": [0.75, 0.25]}),
        sparse.csr_matrix([[0.75, 0.25]]),
        sparse.coo_array(([0.5, 0.25, 0.25], ([0, 1, 0], [0, 0, 0]))),
        sparse.coo_array(np.array([0.75, 0.25])),
        jnp.array([0.75, 0.25], jnp.bfloat16),
        Tensor([0.75, 0.25]),
        pd.Series(["0.75", "0.25"], dtype=object),
    ],
)
def test_weights_as_people_hold_them(a):
    assert om.Problem(a, HALVES, SWAP).a.tolist() == [0.75, 0.25]


def test_numbers_as_people_write_them():
    solution = om.solve(om.Problem([], np.array([]), SWAP), max_iter=1e5)
    assert solution.converged
    assert solution.problem.a.tolist() == solution.problem.b.tolist() == HALVES


@pytest.mark.parametrize("kind", [jnp.array, Tensor, np.array, np.float32, Decimal])
def test_a_scalar_of_any_library(kind):
    terms = {"regularizer": om.SquaredL2(kind(4.0)), "capacity": kind(2.0), "mass": kind(1.0)}
    options = {"tol": kind(2.0**-30), "max_iter": kind(100.0), "time_limit": kind(600.0)}
    solution = om.solve(om.Problem(None, None, SWAP, **terms), **options)
    assert solution.value == pytest.approx(0.875)
    assert om.verify(solution.problem, value=kind(0.875)).ok


@pytest.mark.parametrize("bad", [1.5, 0, np.inf, np.nan, True, jnp.array(True), "10"])
def test_a_count_must_be_whole(bad):
    with pytest.raises(om.InputError, match="max_iter must be a whole number"):
        om.solve(om.Problem(None, None, SWAP), max_iter=bad)


def test_potentials_as_columns():
    problem, columns = om.Problem([0.25, 0.75], HALVES, SWAP), ([[0], [1]], [[0], [-1]])
    assert om.verify(problem, potentials=columns).ok
    assert om.verify(problem, potentials=np.array(columns[0])).ok
    assert om.solve(problem, warm_start=columns).value == pytest.approx(0.25)


def float32_histograms(seed):
    histograms = np.random.default_rng(seed).random((5000, 2)).astype("f4")
    return (histograms / histograms.sum(0)).T


def test_weights_normalized_in_float32():
    cloud, mismatches = om.PointCloud(np.arange(5000.0), np.arange(5000.0)), []
    for seed in range(20):
        a, b = float32_histograms(seed)
        assert om.Problem(a, b, cloud).shape == (5000, 5000)
        om.Problem(a, b, cloud, source=om.AtMost(), target=om.AtMost(), mass=1)
        mismatches.append(abs(a.sum(dtype=float) - b.sum(dtype=float)))
    assert max(mismatches) > MASS_MISMATCH


@pytest.mark.parametrize(
    ("kind", "size", "accepted"), [("f4", 500, True), ("f4", 5, False), ("f8", 500, False)]
)
def test_the_allowance_follows_the_type_and_the_length(kind, size, accepted):
    histograms = (np.outer([1, 1 + 1e-5], np.ones(size)) / size).astype(kind)
    calls = (
        lambda: om.solve(om.Problem(*histograms, om.PointCloud(range(size), range(size)))),
        lambda: om.barycenter(histograms[[0, 1, 1]], np.ones((1, size)), [1, 1, 0]),
    )
    for call in calls:
        if accepted:
            assert "rescaled" in call().certificate.adjustments[0]
        else:
            with pytest.raises(om.InputError, match="Normalize"):
                call()


def test_counts_in_float32_get_no_allowance():
    counts = np.full(1000, 100, "f4")
    with pytest.raises(om.InputError, match="100000 and b to 100001"):
        om.Problem(counts, [100_001], np.zeros((1000, 1)))


def test_sparse_histograms():
    ends, line = sparse.csr_array([[1, 0, 0], [0, 0, 1]]), om.PointCloud(range(3), range(3))
    assert om.barycenter(ends, line, [[1], [1]]).histogram == pytest.approx([0, 1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": np.zeros((5, 2, 2))}, "a stack of costs.*a problem for each"),
        ({"cost": [[1, 2], [3]]}, r"cost\[0\] has length 2 and cost\[1\] has length 1"),
        ({"cost": [[1, 2], [3, [4]]]}, r"cost\[1\]\[1\] has length 1"),
        ({"cost": "costs.csv"}, "is 'costs.csv'. If it names a file"),
        ({"cost": max}, "is a function"),
        ({"cost": [[0, Decimal("1e400")], [1, 0]]}, r"cost\[0, 1\] is too large for a float"),
        ({"cost": np.array(SWAP, "m8[s]")}, "timedelta64.*Choose a unit"),
        ({"cost": pd.DataFrame({"to": ["x", "y"], "km": HALVES})}, r"cost\[0, 'to'\] is 'x'"),
        ({"cost": om.PointCloud([1, 2, 3], [1, 2])}, "x has 3 points.*a has 2 weights"),
        ({"a": [0, 0]}, "a has no mass.*target=AtMost"),
        ({"a": [0.5, pd.NA]}, r"a\[1\] is missing"),
        ({"a": pd.Series([0.5, None], ["u", "v"], "Float64")}, r"a\['v'\] is missing"),
        ({"a": pd.Series([], dtype=float)}, "a has 0 weights"),
        ({"a": np.ones((2, 2))}, "several histograms"),
        ({"a": np.ones((2, 2)), "cost": np.ones((4, 2))}, "flatten it"),
        ({"a": {"u": 1}}, "pandas.Series"),
        ({"a": iter(HALVES)}, r"Pass list\("),
        ({"b": [np.inf, 1]}, r"b\[0\] is inf.*target=AtMost"),
        ({"source": om.AtMost}, "the class AtMost itself"),
        ({"mass": np.ones(1000)}, r"not an array of shape \(1000,\)"),
    ],
)
def test_a_refused_problem(change, message):
    with pytest.raises(om.InputError, match=message):
        om.Problem(**{"a": HALVES, "b": HALVES, "cost": SWAP, **change})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: om.PointCloud(np.eye(3, 500, -1), np.ones((1, 500)), "cosine"),
            r"^x\[0\] is the zero",
        ),
        (lambda: om.Problem([1], [1], om.PointCloud(np.ones((4, 3, 2)), [0])), "stack of clouds"),
        (lambda: om.PointCloud(np.ones((4, 0)), np.ones((4, 0))), "no coordinates"),
        (lambda: om.PointCloud(TIMES.astype("M8[s]"), [0]), r"datetime64\[s\].*datetime64\[ns\]"),
        (lambda: om.PointCloud(TIMES.astype("M8[ns]"), [0]), r"x\[1\] is missing"),
        (lambda: om.barycenter([[1, 0], [0, 0]], SWAP), r"histograms\[1\] has no mass"),
        (lambda: om.barycenter(np.ones((3, 2, 2)), SWAP), "Flatten each"),
        (lambda: om.barycenter([[]], np.ones((0, 0))), "at least one bin"),
    ],
)
def test_other_refusals(call, message):
    with pytest.raises(om.InputError, match=message):
        call()
