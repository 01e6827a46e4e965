"""The bounds under side terms, against fractions, with wrong proposals as well as right ones."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.inputs.rounding import rationals
from otmodel.model.problem import instance_of
from otmodel.model.side import functions
from otmodel.verification.bounds.images import Images
from otmodel.verification.bounds.intervals import DOWN, UP, lift
from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.bounds.side_terms import Cycles, side_bound
from otmodel.verification.bounds.tilt import tilted
from otmodel.verification.bounds.witness import Witness, checked
from otmodel.verification.certificate import certify

FREE = {"source": om.TVPenalty(1), "target": om.TVPenalty(1)}
SWAP = np.array([[1.0], [-1], [-1], [1]])


def wild(rng, shape):
    return rng.normal(size=shape) * 10.0 ** rng.integers(-25, 25, shape)


def exact_plan(instance, plan, keys=()):
    base = ExactPlan(instance, plan, float(plan.sum()))
    return checked(base, Witness(np.array(keys, int), np.zeros(len(keys), object)))


@pytest.mark.parametrize("dense", [False, True])
def test_the_image_is_exact(dense):
    rng, base = np.random.default_rng(0), om.Problem(None, None, np.zeros((3, 4)), **FREE)
    table, offsets, plan = wild(rng, (5, 12)), wild(rng, 5), np.abs(wild(rng, (3, 4)))
    problem = base.subject_to(table @ cp.vec(base.variable, order="C") == offsets)
    feasible = exact_plan(instance_of(problem), plan if dense else sparse.csr_array(plan))
    kept = plan - np.fmod(plan, feasible.base.step) if dense else plan
    images = Images(feasible.base)
    z = [Fraction(whole, images.denominator) for whole in images.of(feasible)]
    assert z == list(rationals(table) @ rationals(kept.ravel()) - rationals(offsets))


@pytest.mark.parametrize("seed", range(5))
def test_the_tilted_cost_is_rounded_down(seed):
    rng = np.random.default_rng(seed)
    cost, table, y = rng.normal(size=(6, 7)), rng.normal(size=(9, 42)), rng.normal(size=9)
    table[:, : 20 * (seed % 2)], cost[0, 3:] = 0, 1e9 * cost[0, 3:]
    base = om.Problem(None, None, cost)
    instance = instance_of(base.subject_to(table @ cp.vec(base.variable, order="C") == 0))
    found = tilted(instance, y).instance.cost.dense().ravel()
    lost = rationals(cost.ravel()) + rationals(y) @ rationals(table) - rationals(found)
    assert np.all((lost >= 0) & (lost <= 1e-13 * (np.abs(found) + 1)))
    assert lost[:20].any() != seed % 2


@pytest.mark.parametrize("name", [k for k, kind in functions.FUNCTIONS.items() if not kind.hard])
def test_any_multipliers_give_a_minorant(name):
    rng, kind = np.random.default_rng(0), functions.FUNCTIONS[name]
    weights = rng.random(2 if kind.grouped else 6) + 0.1
    function = kind(weights, weights[::-1]) if name == "divergence" else kind(weights)
    slack = []
    for _ in range(200):
        y = function.admissible(rng.normal(size=6) * 10 ** rng.uniform(-1, 0.5), lift)
        z = np.sign(y.end(UP)) * rng.random(6) ** 4
        z = np.abs(z) + weights[::-1] * np.exp(y.end(UP) / weights) if name == "divergence" else z
        below = (y * z).sum() - function._lifted(lift).conjugate(y)
        slack.append(function._lifted(lift).value(lift(z), 6).end(UP) - below.end(DOWN))
    assert 0 <= min(slack) < 0.2


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_hold_the_exact_optimum(seed):
    """T = [[t, 1 − t], [1 − t, t]] costs 2·(1 − t)·dear, and the constraint fixes t."""
    rng = np.random.default_rng(seed)
    p, q, dear = rng.uniform(1, 2), rng.uniform(0.1, 0.9), 10 ** rng.uniform(0, 9)
    base = om.Problem([1, 1], [1, 1], [[0, dear], [dear, 0]])
    row = p * base.variable[0, 0] - q * base.variable[1, 0]
    problem = base.subject_to(row == 0.3 if seed % 2 else row <= 0.3)
    t = (Fraction(0.3) + Fraction(q)) / (Fraction(p) + Fraction(q))
    optimum, solution = 2 * (1 - t) * Fraction(dear), om.solve(problem)
    assert solution.certificate.lower <= optimum <= solution.certificate.upper
    assert not solution.certificate.adjustments
    for error in (1e-15, 1e-12, 1e-3):
        plan = solution.plan + error * SWAP.reshape(2, 2)
        y = solution._duals * (1 + error * rng.normal())
        certificate = certify(instance_of(problem), plan, solution.potentials, y)[0]
        assert certificate.lower <= optimum <= certificate.upper
        assert not certificate.adjustments


@pytest.mark.parametrize(
    ("wanted", "changes", "sound"),
    [
        (0.51, SWAP, True),
        (0.95, SWAP, False),  # The box would hold negative entries.
        (0.51, np.array([[1.0], [-1], [0], [0]]), False),  # It changes two marginals.
        (0.51, 0.5 * SWAP, False),
        (0.51, 0 * SWAP, False),
    ],
)
def test_cycles_are_checked(wanted, changes, sound):
    base = om.Problem([1, 1], [1, 1], [[1, 0], [0, 0]])
    instance = instance_of(base.subject_to(base.variable[0, 0] == wanted))
    plan = exact_plan(instance, sparse.csr_array(np.full((2, 2), 0.5)), range(4))
    met = side_bound(plan, Images(plan.base), Cycles(np.arange(4), changes, np.array([0])))
    assert (met is not None) == sound
    assert not sound or wanted <= met.upper < 0.53


def test_rows_outside_the_system_are_judged_on_the_whole_box():
    base = om.Problem([1, 1], [1, 1], np.zeros((2, 2)))
    t = base.variable
    instance = instance_of(base.subject_to(t[0, 0] == 0.51, t[1, 1] <= 0.505))
    plan = exact_plan(instance, sparse.csr_array(np.full((2, 2), 0.5)), range(4))
    assert side_bound(plan, Images(plan.base), Cycles(np.arange(4), SWAP, np.array([0]))) is None
    singular = Cycles(np.arange(4), np.hstack([SWAP, SWAP]), np.arange(2))
    assert side_bound(plan, Images(plan.base), singular) is None
