"""Files and suites that release 0.1.0 saved, at commit a9b4ca8, open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.suites import Suite
from tests.released.make import PROBLEMS, SUITES, summary

SAMPLES = Path(__file__).parent / "samples"
SUMMARIES = json.loads((SAMPLES / "summaries.json").read_text())

pytestmark = pytest.mark.filterwarnings("error")


def parts(problem):
    cost = problem.cost
    if isinstance(cost, om.PointCloud):
        cost = cost.x, cost.y, cost.metric
    elif sparse.issparse(cost):
        cost = cost.indptr, cost.indices, cost.data
    terms = problem.regularizer, problem.source, problem.target
    return problem.a, problem.b, cost, terms, problem.mass, problem.capacity


@pytest.mark.parametrize("suffix", [".npz", ".json"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solution_opens_with_all_that_it_held(name, suffix):
    solution, saved = om.load(SAMPLES / f"{name}{suffix}"), dict(SUMMARIES[name])
    np.testing.assert_equal(parts(solution.problem), parts(PROBLEMS[name]))
    assert solution.converged
    # The certificate is computed anew, so its last digits may differ.
    loaded, (lower, upper) = summary(solution), saved.pop("bounds")
    new_lower, new_upper = loaded.pop("bounds")
    assert max(lower, new_lower) <= min(upper, new_upper)
    assert loaded == saved | {"value": pytest.approx(saved["value"], rel=1e-12)}


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_opens_and_can_be_extended(name, tmp_path):
    suite, options = Suite.open(SAMPLES / name), SUITES[name]
    assert suite.entries == json.loads((SAMPLES / name / "manifest.json").read_text())["instances"]
    assert len(suite) == options["count"]
    for entry, solution in zip(suite.entries, suite, strict=True):
        assert solution.converged
        assert solution.value == pytest.approx(entry["value"], rel=1e-12)
    folder = shutil.copytree(suite, tmp_path / name)
    extended = om.generate(folder, **options | {"count": len(suite) + 1}, workers=1)
    assert (extended.entries[:-1], len(extended)) == (suite.entries, len(suite) + 1)
