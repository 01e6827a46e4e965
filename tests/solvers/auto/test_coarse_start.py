"""What the coarse levels decide for the finest."""

import numpy as np
import pytest

import otmodel as om
from otmodel.solvers.auto import nonlinear


def test_costs_without_geometry_get_no_coarse_level(monkeypatch):
    monkeypatch.setattr(nonlinear, "_rough", None)
    cost = np.random.default_rng(0).random((200, 200))
    assert om.solve(om.Problem(None, None, cost, regularizer=om.SquaredL2(1))).converged


@pytest.mark.parametrize(
    ("size", "regularizer"), [(600, om.Entropy(1e-4)), (2100, om.SquaredL2(1))], ids=str
)
def test_newtons_method_is_skipped_after_a_hard_level(general, size, regularizer, monkeypatch):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, size, 3)) * [1, 0.3, 0.1]
    problem = om.Problem(None, None, om.PointCloud(x, y**3 / 4), regularizer=regularizer)
    sizes, newton = [], nonlinear.Newton.iterates

    def watched(method):
        sizes.append(method.m)
        return newton(method)

    monkeypatch.setattr(nonlinear.Newton, "iterates", watched)
    # Coarse potentials that are off in the tails would cost hundreds of steps.
    om.solve(problem, max_iter=35)
    assert sizes
    assert size not in sizes
