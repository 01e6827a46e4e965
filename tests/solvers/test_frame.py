"""`Solution.to_frame`, with the user's labels."""

import datetime

import numpy as np
import pandas as pd
import pytest

import otmodel as om

DAYS = pd.to_datetime(["2024-03-01", "2024-02-01"])
INDEXES = [
    pd.Index(["east", "west"]),
    pd.Index([75001, 10115]),
    pd.Index(["007", 7]),
    DAYS,
    DAYS.tz_localize("UTC"),
    pd.Index([datetime.date(2024, 3, 1), "2024-03-01"]),
    pd.MultiIndex.from_arrays([["a", "b"], DAYS]),
]


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("name", ["saved.npz", "saved.json"])
def test_labels_are_kept_and_survive_a_file(index, name, tmp_path):
    stock, demand = pd.Series([30, 70], index[::-1]), pd.Series({"south": 55, "north": 45})
    cost = pd.DataFrame([[8, 3], [4, 9]], index, ["north", "south"])
    om.save(solution := om.solve(om.Problem(stock, demand, cost)), tmp_path / name)
    for frame in (solution.to_frame(), om.load(tmp_path / name).to_frame()):
        assert list(frame) == ["source", "target", "amount", "cost"]
        assert frame.to_numpy().tolist() == [
            [index[0], "north", 15, 8],
            [index[0], "south", 55, 3],
            [index[1], "north", 30, 4],
        ]


def test_points_without_labels_go_by_index():
    y = pd.Series({"far": 5, "near": 1})
    frame = om.solve(om.Problem([2, 0, 1], [1, 2], om.PointCloud([0, 1, 3], y))).to_frame()
    assert frame.to_numpy().tolist() == [[0, "near", 2, 1], [2, "far", 1, 4]]


def test_a_dense_plan_and_an_empty_one():
    solution = om.solve(om.Problem(None, None, om.Grid((2, 2)), regularizer=om.Entropy(1)))
    frame = solution.to_frame()
    np.testing.assert_array_equal(frame.amount, solution.plan.ravel())
    assert frame.amount @ frame.cost == pytest.approx(solution.value_linear)
    nothing = om.Problem([1], None, om.PointCloud([0], []), source=om.AtMost())
    assert om.solve(nothing).to_frame().shape == (0, 4)
