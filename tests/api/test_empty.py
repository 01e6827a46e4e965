"""A side with no points, as in a video frame with nothing to match."""

import numpy as np
import pytest
from scipy import sparse

import otmodel as om

WEIGHTS = [1, 2]
#: Each term with what it charges for moving none of those weights.
TERMS = [(om.AtMost(), 0), (om.TVPenalty(2), 6), (om.KLPenalty(3), 9), (om.SquaredPenalty(2), 5)]


@pytest.mark.parametrize("regularizer", [None, om.Entropy(1)])
@pytest.mark.parametrize(("term", "optimum"), TERMS)
@pytest.mark.parametrize("shape", [(0, 2), (2, 0), (0, 0)])
def test_the_solution_is_usable(shape, term, optimum, regularizer, tmp_path):
    a, b = (WEIGHTS[:size] for size in shape)
    problem = om.Problem(a, b, np.zeros(shape), source=term, target=term, regularizer=regularizer)
    solution, optimum = om.solve(problem), optimum if any(shape) else 0
    solutions = [solution, om.solve(problem, warm_start=solution)]
    for name in ("empty.json", "empty.npz"):
        om.save(solution, tmp_path / name)
        solutions.append(om.load(tmp_path / name))
    for found in solutions:
        assert found.converged
        assert found.value == pytest.approx(optimum)
        assert found.plan.shape == found.sparse_plan.shape == found.problem.shape == shape
        assert tuple(map(len, found.potentials)) == shape
    proof = om.prove(solution)
    assert proof.lower <= optimum <= proof.upper < optimum + 1e-9


@pytest.mark.parametrize(
    "cost", [[], sparse.csr_array((0, 2)), om.PointCloud([], [[0, 1, 2], [3, 4, 5]], "cosine")]
)
def test_every_kind_of_cost(cost, tmp_path):
    terms = {"target": om.TVPenalty(2), "regularizer": om.GroupLasso(1, 1, []), "capacity": 1}
    om.save(om.Problem(None, WEIGHTS, cost, **terms), tmp_path / "empty.json")
    solution = om.solve(om.load(tmp_path / "empty.json"), "clarabel")
    assert solution.value == pytest.approx(6)
    assert solution.gradients.b == pytest.approx([2, 2])


def test_no_mass_can_move():
    terms = {"source": om.AtMost(), "target": om.AtMost()}
    assert om.solve(om.Problem([], WEIGHTS, [], mass=0, **terms)).value == 0
    with pytest.raises(om.InfeasibleError, match="no points"):
        om.Problem([], WEIGHTS, [], mass=1, source=om.TVPenalty(1), target=om.AtMost())
    with pytest.raises(om.InputError, match=r"a is empty.*mass of 3.*target=AtMost"):
        om.Problem([], WEIGHTS, [])
