"""A file keeps what floats cannot, and is of version 2 only if it must be."""

import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import otmodel as om

SAMPLES = Path(__file__).parent / "samples"
THIRD, BIG, SWAP = Fraction(1, 3), 2**53 + 1, [[0, 1], [1, 0]]
FREE, NOW = om.AtMost(), 1_700_000_000_000_000_001
HUNDREDTHS = np.full(100, 0.01, "f4")
#: Problems that version 1 cannot hold, with their optima.
NEW = {
    "weights": (om.Problem([THIRD, 2 * THIRD], [2 * THIRD, THIRD], SWAP), THIRD),
    "cost": (om.Problem([1], [1, 0], [[BIG, np.inf]]), BIG),
    "sparse": (om.Problem([1], [0, 1], sparse.csr_array([[1, BIG]])), BIG),
    "cloud": (om.Problem([1], [1], om.PointCloud([NOW], [NOW + 3])), 9),
    "capacity": (om.Problem([1, 1], [1, 1], SWAP, capacity=2 * THIRD), 2 * THIRD),
    "mass": (om.Problem([1], [1], [[1]], source=FREE, target=FREE, mass=THIRD), THIRD),
    "gamma": (
        om.Problem([1], [1], [[0]], regularizer=om.SquaredL2(Decimal("0.2"))),
        THIRD * 3 / 10,
    ),
    "digits": (om.Problem([1], [1], [[1 + THIRD**10_000]]), 1 + THIRD**10_000),
    "unlimited": (om.Problem([np.inf], [2], [[3]], source=FREE), 6),
    "empty": (om.Problem([], [2], [], target=om.TVPenalty(3)), 6),
    "float32": (
        om.Problem(HUNDREDTHS, [1.000004], np.ones((100, 1))),
        100 * Fraction(float(HUNDREDTHS[0])),
    ),
}


def saved(problem, path):
    om.save(problem, path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("case", NEW)
def test_a_loaded_solution_proves_the_same_optimum(case, tmp_path):
    problem, optimum = NEW[case]
    solution = om.solve(problem)
    assert saved(problem, tmp_path / "file.json")["version"] == 2
    for name in ("file.json", "file.npz"):
        om.save(solution, tmp_path / name)
        loaded = om.load(tmp_path / name)
        assert loaded.certificate == solution.certificate
        assert om.prove(loaded).upper - optimum == 0


def test_version_2_opens():
    problem = om.load(SAMPLES / "version-2-problem.json")
    # The unlimited depot sends 1/3 at 1/10, and the other the remaining 2/3 at 1.
    assert om.prove(om.solve(problem)).upper == Fraction(7, 10)


def test_nothing_new_is_written_as_version_1(tmp_path):
    old = json.loads((SAMPLES / "version-1-problem.json").read_text())
    assert saved(om.load(SAMPLES / "version-1-problem.json"), tmp_path / "file.json") == old
    problem = om.Problem(HUNDREDTHS, [Fraction(1)], np.full((100, 1), 2**60))
    fields = saved(problem, tmp_path / "file.json")
    assert fields["version"] == 1
    assert fields.keys() - old.keys() == {"cost"}


@pytest.mark.parametrize("name", ["file.json", "file.npz"])
def test_labels_are_kept(name, tmp_path):
    shops = pd.MultiIndex.from_tuples([("north", 1), ("north", 2)])
    problem = om.Problem([1, 3], [1, 3], pd.DataFrame(SWAP, ["u", "v"], shops))
    assert saved(problem, tmp_path / "plain.json")["version"] == 1
    om.save(problem, tmp_path / name)
    plan = pd.DataFrame([[3, 0], [0, 1]], ["v", "u"], shops[::-1])
    assert om.verify(om.load(tmp_path / name), plan).ok


def test_a_date_is_kept_as_its_text(tmp_path):
    problem = om.Problem(pd.Series([1], pd.to_datetime(["2020-01-02"])), [1], [[0]])
    assert saved(problem, tmp_path / "file.json")["a_labels"] == ["2020-01-02 00:00:00"]


@pytest.mark.parametrize(
    "change",
    [
        {"exact": {"cost": ["1/11", None]}},
        {"exact": {"cost": ["1/0", None]}},
        {"exact": {"cost": [0.1, None]}},
        {"exact": {"cost": ["1/10"]}},
        {"exact": []},
        {"roundoff": [0.5, 0.5]},
        {"a_labels": ["only one"]},
        {"a_labels": [{}, {}]},
    ],
)
def test_a_new_field_that_does_not_fit_is_refused(change, tmp_path):
    fields = json.loads((SAMPLES / "version-2-problem.json").read_text()) | change
    (tmp_path / "file.json").write_text(json.dumps(fields))
    with pytest.raises(om.InputError, match=f"its field '{next(iter(change))}'"):
        om.load(tmp_path / "file.json")
