"""No witness, however wrong, gives a false bound."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.verification import enclosure
from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.bounds.witness import Witness, checked
from otmodel.verification.repair.witness import find_witness
from tests.verification.hostile import hostile_problem, rational_optimum

SWAP, INF = [[0, 1], [1, 0]], np.inf
PARTIAL = {"source": om.AtMost(), "target": om.AtMost()}


def exact_plan(problem, plan):
    plan = sparse.csr_array(np.array(plan, float))
    return ExactPlan(instance_of(problem), plan, plan.sum())


def witness(base, changes, cut=None):
    """From a dictionary of flat indices and amounts."""
    amounts = [int(Fraction(x) * base.numbers.denominator) for x in changes.values()]
    return Witness(np.array(list(changes), int), np.array(amounts, object), cut)


#: A problem, a plan, a change that makes it feasible, and one that breaks a single rule.
FORGERIES = {
    "negative entry": (
        om.Problem([1, 1], [1, 1], SWAP),
        np.eye(2),
        {0: -1, 1: 1, 2: 1, 3: -1},
        {0: 1, 1: -1, 2: -1, 3: 1},
    ),
    "forbidden pair": (
        om.Problem([1, 1], [1, 1], [[1, INF], [0, 1]]),
        np.eye(2),
        {},
        {0: -1, 1: 1, 2: 1, 3: -1},
    ),
    "capacity": (
        om.Problem([1, 1], [1, 1], SWAP, capacity=0.75),
        np.full((2, 2), 0.5),
        {0: 0.25, 1: -0.25, 2: -0.25, 3: 0.25},
        {0: 0.5, 1: -0.5, 2: -0.5, 3: 0.5},
    ),
    "a row short by a last bit": (
        om.Problem([1], [2], [[1]], target=om.AtMost()),
        [[1]],
        {},
        {0: -(2.0**-53)},
    ),
    "a column over its weight": (om.Problem([2], [1], [[-1]], **PARTIAL), [[0]], {0: 1}, {0: 2}),
    "mass": (om.Problem([2], [2], [[1]], mass=1, **PARTIAL), [[2]], {0: -1}, {0: -2}),
    "index under zero": (om.Problem([1], [1], [[1]]), [[0]], {0: 1}, {-1: 1}),
    "index past the end": (om.Problem([1], [1], [[1]]), [[0]], {0: 1}, {1: 1}),
    "overflow": (
        om.Problem([1], [1], [[1]], source=om.TVPenalty(1), target=om.TVPenalty(1)),
        [[0]],
        {0: 2**100},
        {0: 2**1030},
    ),
}


@pytest.mark.parametrize("rule", FORGERIES)
def test_each_rule_is_checked(rule):
    problem, plan, right, wrong = FORGERIES[rule]
    base = exact_plan(problem, plan)
    assert checked(base, witness(base, right)).moved is None
    assert checked(base, witness(base, wrong)) is None


def test_an_entry_is_changed_once_and_by_an_integer():
    base = exact_plan(om.Problem([1], [1], [[1]]), [[0]])
    half = base.numbers.denominator // 2
    assert checked(base, Witness(np.array([0]), np.array([2 * half], object)))
    for keys, changes in (([0, 0], [half, half]), ([0], [2.0 * half]), ([0], [half, half])):
        assert checked(base, Witness(np.array(keys), np.array(changes, object))) is None


def cuts(size):
    return ((k >> np.arange(size)) % 2 == 1 for k in range(2**size))


@pytest.mark.parametrize(
    "terms", [{}, {"capacity": 1}, {"source": om.AtMost()}, {"mass": 2, **PARTIAL}], ids=str
)
def test_no_cut_lets_the_weights_of_a_feasible_problem_move(terms):
    base = exact_plan(om.Problem([1, 1], [1, 1], [[1, INF], [1, 1]], **terms), np.eye(2))
    for cut in (None, np.ones(3, bool), *cuts(6)):
        assert checked(base, witness(base, {0: -(2.0**-52)}, cut)) is None


@pytest.mark.parametrize(
    ("missing", "dropped", "accepted"),
    [(2.0**-50, 0, True), (2.0**-50, 2.0**-48, False), (2.0**-40, 0, False)],
)
def test_weights_move_only_by_rounding_and_only_as_far_as_proved(missing, dropped, accepted):
    problem = om.Problem([1, 1], [1 - missing, 1 + missing], [[1, INF], [INF, 1]])
    base = exact_plan(problem, np.diag([1 - missing, 1]))
    results = [checked(base, witness(base, {3: -dropped}, cut)) for cut in cuts(6)]
    assert any(results) == accepted


def test_a_corrupted_repair_never_gives_a_false_bound(monkeypatch):
    random, outcomes = np.random.default_rng(0), set()

    def corrupted(base):
        keys, changes, _ = find_witness(base)
        (m, n), unit = base.instance.shape, base.numbers.denominator
        extra = np.zeros(m * n, object)
        extra[keys] = changes
        size = int(Fraction(base.instance.typical_mass * 10 ** random.uniform(-18, 0)) * unit)
        rows, cols = random.integers(m, size=2), random.integers(n, size=2)
        # One entry alone, two in a row, or a cycle that keeps every marginal.
        for i, j in [(0, 0), (0, 1), (1, 0), (1, 1)][: random.choice([1, 2, 4])]:
            extra[rows[i] * n + cols[j]] += size * (-1) ** (i + j + 1)
        return Witness(np.arange(m * n), extra, random.random(m + n + 2) < 0.5)

    monkeypatch.setattr(enclosure, "find_witness", corrupted)
    for seed in range(60):
        problem = hostile_problem(seed, linear=True, size=3)
        if (optimum := rational_optimum(problem)) is not None:
            for _ in range(6):
                plan = np.outer(problem.a, problem.b / problem.b.sum())
                _, upper, unmet, *_ = enclosure.enclose(instance_of(problem), plan, None)
                assert upper >= optimum
                assert unmet == 0
                outcomes.add(upper < INF)
    assert outcomes == {False, True}
