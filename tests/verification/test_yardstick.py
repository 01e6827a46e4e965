"""Nothing that leaves the best plan as it is may change a verdict, while floats can tell."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.verification.certificate import certify
from tests.support import CONSTRAINTS, GRID, random_data, regularizers

M, N = 6, 7
SIZES = 10.0 ** np.arange(0, 13, 3)


@dataclass
class Case:
    """A problem's parts, its best plan, and a feasible plan that is clearly worse."""

    a: np.ndarray
    b: np.ndarray
    cost: np.ndarray
    terms: dict
    best: np.ndarray = None
    poor: np.ndarray = None

    def problem(self, cost=None):
        return om.Problem(self.a, self.b, self.cost if cost is None else cost, **self.terms)

    def fixed(self, side):
        return self.terms.get(side, om.Equal()) == om.Equal()

    def planned(self):
        """Pairs that cost 1e3 stay unused, and a shaken cost gives the poor plan."""
        shaken = self.cost + 0.3 * np.random.default_rng(1).normal(size=self.cost.shape)
        best, poor = (om.solve(self.problem(cost), tol=1e-14).plan for cost in (None, shaken))
        return replace(self, best=best, poor=best + 0.05 * (poor - best))

    def with_source(self, weight, costs, carried=0.0):
        """One more source, which sends `carried` to each target."""
        terms = dict(self.terms)
        if hasattr(terms["regularizer"], "groups"):
            groups = [*terms["regularizer"].groups, 9]
            terms["regularizer"] = replace(terms["regularizer"], groups=groups)
        plans = (np.vstack([plan, np.full(N, carried)]) for plan in (self.best, self.poor))
        return Case(np.append(self.a, weight), self.b, np.vstack([self.cost, costs]), terms, *plans)


def unused_cost(case, size):
    return replace(case, cost=np.where(case.cost == 1e3, 1e3 * size, case.cost))


def row_constants(case, size):
    if case.fixed("source"):
        return replace(case, cost=case.cost + size * (np.arange(M)[:, None] % 3))
    return None


def column_constants(case, size):
    if case.fixed("target"):
        return replace(case, cost=case.cost - size * (np.arange(N) == 2))
    return None


def one_constant(case, size):
    if "mass" in case.terms or case.fixed("source") or case.fixed("target"):
        return replace(case, cost=case.cost + size)
    return None


def ample_supply(case, size):
    if case.terms.get("source") == om.AtMost():
        return case.with_source(size, np.full(N, 1e3))
    return None


def unavoidable_penalty(case, size):
    """A source that no pair reaches pays for all of its weight."""
    if not case.fixed("source") and case.terms["source"] != om.AtMost():
        weight = size**0.5 if isinstance(case.terms["source"], om.SquaredPenalty) else size
        return case.with_source(weight, np.full(N, np.inf))
    return None


CHANGES = (
    unused_cost,
    row_constants,
    column_constants,
    one_constant,
    ample_supply,
    unavoidable_penalty,
)


@pytest.mark.slow
@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_neutral_changes_keep_both_verdicts(regularizer, constraints):
    a, b, cost = random_data(2, M, N)
    cost[[0, 3], [1, 5]] = 1e3
    terms = {"regularizer": regularizers(M)[regularizer], **CONSTRAINTS[constraints]}
    case = Case(a, b, cost, terms).planned()
    before = om.verify(case.problem(), plan=case.poor)
    assert not before.ok
    turn = GRID.index((regularizer, constraints)) + list(regularizers(M)).index(regularizer)
    for k, change in enumerate(CHANGES):
        # The sizes take turns, so that each change meets them all with each set of constraints.
        for size in SIZES[(turn + k) % 2 :: 2]:
            if (changed := change(case, size)) is None:
                continue
            problem, label = changed.problem(), (change.__name__, size)
            assert om.verify(problem, plan=changed.best).ok, label
            poor = om.verify(problem, plan=changed.poor)
            # Floats can tell while the loss is over a few hundred ulps of the objective's terms.
            if before.certificate.gap > 1e-12 * size:
                assert not poor.ok, label
                assert poor["duality gap"].measured > before["duality gap"].measured / 4, label


def test_the_answers_own_potentials_cannot_stretch_the_resolution():
    problem = om.Problem(None, None, [[1, 2, 1e15], [2, 1, 1e15], [1e15, 1e15, 1]])
    plan = np.array([[0, 1, 1e-30], [1, 0, 0], [0, 0, 1]]) / 3
    alpha = np.array([1e14, 1e14, 0])
    assert not om.verify(problem, plan, (alpha + 1, -alpha)).ok


@pytest.mark.parametrize("entry", [9e-7, -9e-7])
def test_every_judge_prices_a_plan_as_given(entry):
    problem, plan = om.Problem(None, None, [[1, 1e9], [1e9, 1]]), [[0.5, entry], [0, 0.5]]
    assert "as given" in om.verify(problem, plan=plan)["duality gap"].detail
    with pytest.raises(AssertionError, match="small violations"):
        om.testing.assert_optimal(problem, plan)
    assert om.verify(om.Problem(None, None, [[1, 2], [2, 1]]), [[0.5, entry / 100], [0, 0.5]]).ok


def test_a_constant_hides_nothing_from_assert_optimal_or_a_barycenter():
    a, b, cost = random_data(0, 12, 12)
    with pytest.raises(AssertionError, match="inaccurate"):
        om.testing.assert_optimal(om.Problem(a, b, cost + 1e6), np.outer(a, b))
    plain, shifted = (om.barycenter([a, b], cost + shift, tol=1e-4) for shift in (0, 1e6))
    assert shifted.value - 1e6 == pytest.approx(plain.value, rel=2e-4)


def test_an_optimum_of_zero_gains_nothing_from_an_unused_cost():
    problem = om.Problem(None, None, [[0, 1e12], [1e12, 0]])
    assert om.verify(problem, value=0).ok
    assert not om.verify(problem, value=1e-3).ok


def test_a_crumb_on_a_dear_pair_is_stated_as_resolution():
    cost = [[0.3, 0.7, 1e12], [0.6, 0.2, 1e12], [1e12, 1e12, 0.5]]
    problem = om.Problem([0.1, 0.2, 0.7], [0.15, 0.15, 0.7], cost, regularizer=om.SquaredL2(1))
    bounds = om.solve(problem).certificate
    assert 1e-6 < bounds.gap <= bounds.resolution + 1e-9 < 1e-3


@pytest.mark.parametrize(
    "answer", [{"value": 3}, {"plan": np.zeros((2, 0))}, {"value": 3, "potentials": ([1, 1], [])}]
)
def test_an_empty_side_can_be_verified(answer):
    problem = om.Problem([1, 2], [], np.zeros((2, 0)), source=om.TVPenalty(1))
    assert om.verify(problem, **answer).ok
    assert not om.verify(problem, value=2).ok
    assert "2 × 0" in om.solve(problem)._repr_html_()


def test_dust_on_a_dear_pair_excuses_no_large_potentials():
    problem = om.Problem([1, 1], [1, 1], [[1, 1e16], [2, 1]], regularizer=om.SquaredL2(1))
    plan, potentials = np.array([[1, 1e-36], [1e-36, 1]]), (np.array([1e15, 0]), np.zeros(2))
    assert certify(instance_of(problem), plan, potentials)[0].relative_gap > 0.1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "terms",
    [
        {"source": om.AtMost()},
        {"target": om.AtMost()},
        {"source": om.AtMost(), "target": om.AtMost(), "mass": 1},
        {"source": om.Between(1, 2)},
        {"target": om.Between(1, 2)},
    ],
    ids=str,
)
def test_bounds_that_only_just_hold_the_mass_excuse_no_constant(terms, seed):
    random = np.random.default_rng(seed)
    a, b = random.dirichlet(np.ones(9), 2)
    problem = om.Problem(a, b, random.random((9, 9)) + 1e6, **terms)
    assert not om.verify(problem, plan=np.outer(a, b)).ok
    assert om.verify(problem, plan=om.solve(problem).plan).ok
