"""What `Problem` accepts, what it refuses, and that it keeps to itself."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import otmodel as om

A, B, COST = [1, 3], [2, 1, 1], [[0, 2, 1], [3, 1, 5]]
#: The first source sends its unit to the last target, or to the first; the former is cheaper.
OPTIMUM = 8


def value(*arguments, **terms):
    return om.solve(om.Problem(*arguments, **terms)).value


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f4", ">f8", np.longdouble, object])
def test_any_real_dtype_and_order(dtype, order):
    data = (np.array(x, dtype=dtype, order=order) for x in (A, B, COST))
    assert value(*data) == pytest.approx(OPTIMUM)


def test_tuples_strided_views_and_uniform_weights():
    flipped = np.array(COST, float)[::-1, ::-1]
    assert value(tuple(A[::-1]), np.array(B)[::-1], flipped) == pytest.approx(OPTIMUM)
    assert value(None, None, COST) == pytest.approx(value([3, 3], [2, 2, 2], COST) / 6)


@pytest.mark.parametrize("dtype", [float, "Int64", "Float64"])
def test_pandas_objects(dtype):
    pd = pytest.importorskip("pandas")
    a, b = pd.Series(A, index=["x", "y"], dtype=dtype), pd.Series(B, dtype=dtype)
    cost = pd.DataFrame(COST, index=a.index, dtype=dtype)
    assert value(a, b, cost, capacity=cost + 2) == pytest.approx(OPTIMUM)
    groups = pd.Series(["u", "v"], dtype="category")
    expected = value(A, B, COST, regularizer=om.GroupLasso(1, 1, [0, 1]))
    assert value(a, b, cost, regularizer=om.GroupLasso(1, 1, groups)) == expected


@pytest.mark.parametrize("kind", ["csr_array", "csc_array", "coo_array", "csr_matrix", "lil_array"])
def test_in_a_sparse_cost_a_stored_zero_is_free_and_an_absent_entry_forbidden(kind):
    listed = sparse.coo_array(([0.0, 1.0, 7.0], ([0, 0, 1], [0, 1, 1])))
    assert value([1, 1], [1, 1], getattr(sparse, kind)(listed)) == pytest.approx(7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": np.zeros((0, 3))}, r"cost has shape \(0, 3\), but a has 2"),
        ({"cost": sparse.csr_array((0, 3))}, r"cost has shape \(0, 3\), but a has 2"),
        ({"b": 4}, "b must be a vector"),
        ({"cost": [1, 2]}, "cost must be a matrix"),
        ({"cost": None}, "cost must be a matrix"),
        ({"cost": [[1, 2, 3], [1]]}, "cost must be a matrix of real numbers"),
        ({"cost": np.transpose(COST)}, "cost has shape.*Transpose"),
        ({"a": [1, 1, 2]}, "a has 3 weights"),
        ({"a": [1j, 3]}, "a must be.*complex"),
        ({"cost": sparse.csr_array(np.array(COST) * 1j)}, "cost must be.*complex"),
        ({"a": ["1", "3"]}, "a must be a vector of real numbers"),
        ({"a": {"x": 1, "y": 3}}, "a must be a vector"),
        ({"a": np.ma.array(A, mask=[0, 1])}, "a has masked"),
        ({"a": [5, -1]}, r"a\[1\] is -1.*≥ 0"),
        ({"b": [2, np.nan, 1]}, r"b\[1\] is nan"),
        ({"a": [1e308, 1e308]}, "sum of a overflows"),
        ({"a": [0, 0], "b": [0, 0, 0]}, "all zero"),
        ({"a": [1, 4]}, "a sums to 5 and b to 4.*Normalize"),
        ({"cost": [[0, 2, 1], [3, np.nan, 5]]}, r"cost\[1, 1\] is nan.*\+inf"),
        ({"cost": sparse.csr_array([[0, 2, -np.inf], [3, 1, 5]])}, r"cost\[0, 2\] is -inf"),
        ({"regularizer": 0.1}, "regularizer must be.*SquaredL2"),
        ({"regularizer": om.Entropy}, "regularizer must be"),
        ({"regularizer": om.GroupLasso(1, 1, [0, 1, 1])}, "groups.*3.*2"),
        ({"source": "kl"}, "source must be.*KLPenalty"),
        ({"target": om.Entropy(1)}, "target must be"),
        ({"capacity": -1}, "capacity is -1"),
        ({"capacity": np.ones((3, 2))}, "capacity has shape"),
        ({"capacity": [1, 1, 1]}, "capacity must be a number or a matrix"),
        ({"mass": 0}, "mass must be"),
    ],
)
def test_an_error_names_the_argument_and_the_cause(change, message):
    with pytest.raises(om.InputError, match=message):
        om.Problem(**{"a": A, "b": B, "cost": COST, **change})


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, None, "1", [1], True, 1j])
def test_parameters_must_be_positive_numbers(bad):
    for kind in (om.Entropy, om.SquaredL2, lambda gamma: om.GroupLasso(gamma, 1, [0])):
        with pytest.raises(om.InputError, match=r"gamma must be.*regularizer=None"):
            kind(bad)
    for kind in (om.SquaredPenalty, om.KLPenalty, om.TVPenalty):
        with pytest.raises(om.InputError, match="weight must be"):
            kind(bad)
    for builder in (om.relaxed, om.semi_relaxed):
        with pytest.raises(om.InputError, match="gamma must be"):
            builder(A, B, COST, bad)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1]], [[0, 1, 2]]), "x has 2 coordinates.*y has 3"),
        (([0, np.nan], [1]), r"x\[1\] is nan"),
        (([0], [1], "manhattan"), "metric must be one of.*cityblock"),
        (([[1, 1]], [[0, 0]], "cosine"), r"y\[0\].*origin"),
    ],
)
def test_bad_point_clouds(arguments, message):
    with pytest.raises(om.InputError, match=message):
        om.PointCloud(*arguments)


def test_a_cost_too_large_to_copy_is_refused():
    with pytest.raises(om.UnsupportedError, match=r"GB.*PointCloud"):
        om.Problem(None, None, np.broadcast_to(1.0, (10**7, 10**7)))


def test_the_builders_use_the_papers_parametrization():
    relaxed, semi = om.relaxed(A, B, COST, 0.25, "kl"), om.semi_relaxed(A, B, COST, 0.25)
    assert (relaxed.source, relaxed.target) == (om.KLPenalty(2), om.KLPenalty(2))
    assert (semi.source, semi.target) == (om.SquaredPenalty(4), om.Equal())
    with pytest.raises(om.InputError, match='"euclidean" or "kl"'):
        om.relaxed(A, B, COST, 1, "l2")


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("kind", ["dense", "sparse", "cloud"])
def test_the_callers_arrays_are_neither_changed_nor_kept(kind, solver):
    a, b, capacity, groups = (
        np.array(A, float),
        np.array(B, float),
        np.full((2, 3), 1.5),
        np.r_[0, 1],
    )
    # The columns of this sparse matrix are out of order, which tempts a sort in place.
    listed = sparse.csr_array((np.arange(1.0, 7), [2, 1, 0, 2, 1, 0], [0, 3, 6]))
    x, y, dense = np.array([[0.0], [1]]), np.array([[0.0], [2], [3]]), np.array(COST, float)
    start = np.zeros(2), np.zeros(3)
    arrays = [a, b, capacity, groups, listed.data, listed.indices, x, y, dense, *start]
    before = [array.copy() for array in arrays]
    cost = {"dense": dense, "sparse": listed, "cloud": om.PointCloud(x, y)}[kind]
    problem = om.Problem(a, b, cost, regularizer=om.GroupLasso(1, 1, groups), capacity=capacity)
    first = om.solve(problem, solver, warm_start=start)
    for array, saved in zip(arrays, before, strict=True):
        np.testing.assert_array_equal(array, saved)
        array[...] = 0
    for same in (problem, pickle.loads(pickle.dumps(problem))):
        assert om.solve(same, solver, warm_start=start).value == first.value


@pytest.mark.parametrize("duplicate", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x, 4))])
def test_a_problem_never_changes(duplicate):
    dense = duplicate(om.Problem(A, B, COST, regularizer=om.Entropy(1), capacity=np.ones((2, 3))))
    listed = duplicate(om.Problem(A, B, sparse.csr_array(COST)))
    cloud = duplicate(om.Problem(A, B, om.PointCloud(A, B)))
    for array in (dense.a, dense.b, dense.cost, dense.capacity, listed.cost.data, cloud.cost.x):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9
    for owner, name in ((dense, "a"), (dense.regularizer, "gamma"), (cloud.cost, "metric")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 1)
