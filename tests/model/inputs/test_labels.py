"""pandas objects are matched by label, whatever their order."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import otmodel as om
from otmodel.api.solve import _start
from otmodel.model.problem import instance_of
from tests.support import random_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, B, C = random_data(0, 4, 3)
U, GROUPS = np.outer(A, B) * np.linspace(1.1, 3, 12).reshape(4, 3), [0, 0, 1, 2]
DEPOTS, SHOPS = list("wxyz"), ["s1", "s2", "s3"]
ROWS, COLS = [2, 0, 3, 1], [1, 2, 0]
STOCK, DEMAND, COST = pd.Series(A, DEPOTS), pd.Series(B, SHOPS), pd.DataFrame(C, DEPOTS, SHOPS)


def test_a_pivoted_table():
    routes = pd.DataFrame(
        {"depot": ["west"] * 3 + ["east"] * 3, "shop": SHOPS * 2, "cost": [4, 9, 7, 8, 3, 6]}
    )
    cost = routes.pivot(index="depot", columns="shop", values="cost")
    stock, demand = pd.Series({"west": 30, "east": 70}), pd.Series({"s1": 45, "s2": 35, "s3": 20})
    solution = om.solve(om.Problem(stock, demand, cost))
    assert solution.value == pytest.approx(465)
    assert solution.plan == pytest.approx(np.array([[15, 35, 20], [30, 0, 0]]), abs=1e-6)


@pytest.mark.parametrize(
    "depots",
    [
        pd.Index(DEPOTS),
        pd.Index([3, 1, 0, 2]),
        pd.Index([0.5, np.nan, 1, 2]),
        pd.RangeIndex(4, name="depot"),
        pd.CategoricalIndex(DEPOTS),
        pd.date_range("2020-01-01", periods=4),
        pd.MultiIndex.from_product([["north", None], [1, 2]]),
    ],
)
def test_everything_takes_the_order_of_the_cost(depots):
    lasso = om.GroupLasso(1, 1, pd.Series(GROUPS, depots).iloc[::-1])
    problem = om.Problem(
        pd.Series(A, depots).iloc[ROWS],
        DEMAND.iloc[COLS].to_frame().T,
        pd.DataFrame(C, depots, SHOPS),
        capacity=pd.DataFrame(U, depots, SHOPS).iloc[[1, 3, 0, 2], ::-1],
        regularizer=dataclasses.replace(lasso, gamma=2),
    )
    for found, expected in ((problem.a, A), (problem.b, B), (problem.capacity, U)):
        np.testing.assert_array_equal(found, expected)
    assert problem.regularizer == om.GroupLasso(2, 1, GROUPS)


def test_without_labels_on_the_cost_the_weights_set_the_order():
    capacity = pd.DataFrame(U, DEPOTS, SHOPS).iloc[ROWS, COLS]
    for cost in (C, pd.DataFrame(C)):
        np.testing.assert_array_equal(
            om.Problem(STOCK, DEMAND, cost, capacity=capacity).capacity, U
        )


def test_points_and_their_coordinates():
    points = pd.DataFrame({"lat": [50.0, 51, 53, 57], "lon": [4.0, 5, 6, 7]}, DEPOTS)
    cloud = om.PointCloud(points, points.iloc[ROWS, ::-1])
    assert om.solve(om.Problem(STOCK[::-1], STOCK, cloud)).value == pytest.approx(0, abs=1e-12)
    line = om.PointCloud(points["lat"], points["lat"].iloc[ROWS])
    np.testing.assert_array_equal(om.Problem(STOCK, STOCK, line).b, A[ROWS])


def test_position_decides_for_a_default_index_and_for_identical_labels():
    np.testing.assert_array_equal(om.Problem(pd.Series(A), DEMAND, COST.iloc[ROWS]).a, A)
    twice = list("wwxx")
    np.testing.assert_array_equal(om.Problem(pd.Series(A, twice), B, COST.set_axis(twice)).a, A)


@pytest.mark.parametrize(
    ("index", "cost", "doubt"),
    [(list("abcd"), COST, "no label in common"), (ROWS, pd.DataFrame(C), "default index")],
)
def test_position_decides_with_a_warning_where_it_is_in_doubt(index, cost, doubt):
    with pytest.warns(UserWarning, match=f"a and cost's rows.*position.*{doubt}") as caught:
        problem = om.relaxed(pd.Series(A, index), B, cost, gamma=1)
    np.testing.assert_array_equal(problem.a, A)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": STOCK.rename({"w": "v"})}, "only in a: 'v'; only in cost's rows: 'w'"),
        ({"b": DEMAND[:2]}, "only in cost's columns: 's3'"),
        ({"a": pd.concat([STOCK, STOCK[:1]])}, "repeated in a: 'w'"),
        ({"capacity": COST.rename(columns={"s1": "S1"})}, "only in capacity's columns: 'S1'"),
        ({"regularizer": om.GroupLasso(1, 1, STOCK[1:])}, "groups.*only in cost's rows: 'w'"),
        ({"b": DEMAND, "a": STOCK[:3], "cost": COST[:3].T}, "labels of cost.*Transpose"),
        ({"capacity": COST.T}, "labels of capacity.*Transpose"),
        ({"cost": COST.mask(C[1, 2] == COST)}, r"cost\['x', 's3'\] is nan.*fillna"),
    ],
)
def test_labels_that_do_not_fit_are_named(change, message):
    with pytest.raises(om.InputError, match=message):
        om.Problem(**{"a": STOCK, "b": DEMAND, "cost": COST, **change})


def test_an_answer_is_matched_to_its_problem():
    problem = om.Problem(STOCK, DEMAND, COST)
    solution = om.solve(om.Problem(A, B, C))
    plan = pd.DataFrame(solution.plan, DEPOTS, SHOPS)
    alpha = pd.Series(solution.potentials[0], DEPOTS).iloc[ROWS]
    beta = pd.Series(solution.potentials[1], SHOPS).iloc[COLS]
    for potentials in ((alpha, beta), alpha, pd.concat([alpha, beta])):
        assert om.verify(problem, plan.iloc[ROWS, COLS], potentials).ok
    assert not om.verify(problem, plan.set_axis(DEPOTS[::-1])).ok
    assert "'v'" in om.verify(problem, plan.rename({"w": "v"}))["shape"].detail


def test_a_warm_start_is_matched_to_its_problem():
    terms = {"regularizer": om.SquaredL2(1)}
    problem = om.Problem(STOCK, DEMAND, COST, **terms)
    earlier = om.solve(om.Problem(STOCK, DEMAND, COST.iloc[ROWS, COLS], **terms), tol=1e-12)
    plan = _start(earlier, instance_of(problem)).plan
    assert plan.toarray() == pytest.approx(om.solve(problem).plan, abs=1e-4)
    alpha, beta = earlier.potentials
    series = pd.Series(alpha, STOCK.index[ROWS]), pd.Series(beta, DEMAND.index[COLS])
    for start in (earlier, series):
        assert om.solve(problem, "lbfgs", warm_start=start, max_iter=1, strict=False).converged
    assert not om.solve(
        problem, "lbfgs", warm_start=(alpha, beta), max_iter=1, strict=False
    ).converged


def test_histograms_and_their_weights():
    cost = pd.DataFrame(np.subtract.outer(range(3), range(3)) ** 2, SHOPS, SHOPS)
    ends = pd.DataFrame([[1, 0, 0], [0, 0, 1]], ["left", "right"], SHOPS)
    weights = pd.Series({"right": 9, "left": 1})
    result = om.barycenter(ends.iloc[:, COLS], cost, weights)
    assert result.histogram == pytest.approx([0, 0, 1], abs=1e-6)
    result = om.barycenter([ends.loc["left"].iloc[COLS], ends.loc["right"][::-1]], cost)
    assert result.histogram == pytest.approx([0, 1, 0], abs=1e-6)
