"""Each outward rounding and error term, against rational arithmetic.

A later step often widens enough to hide the loss of an earlier one, so each is tested where it
acts. `python -m tests.verification.protections` takes them out in turn, to show that these fail.
"""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.instance import Side
from otmodel.model.problem import instance_of
from otmodel.numerics.pairs import Pairs, Rectangle
from otmodel.verification import enclosure
from otmodel.verification.bounds import lower, upper
from otmodel.verification.bounds.data import stretched, true_costs
from otmodel.verification.bounds.integers import FixedPoint
from otmodel.verification.bounds.intervals import DOWN, UP, between, lift
from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.bounds.witness import Witness, checked
from otmodel.verification.repair.witness import find_witness

U = 2.0**-53
rational = np.frompyfunc(Fraction, 1, 1)


@pytest.fixture(autouse=True)
def _quiet():
    with mpmath.workprec(2400), np.errstate(all="ignore"):
        yield


def floats(seed, *shape, decades=1):
    random = np.random.default_rng(seed)
    return random.uniform(1, 2, shape) * 10.0 ** random.integers(-decades, decades + 1, shape)


def fraction(number):
    return Fraction(*map(int, mpmath.libmp.to_rational(number._mpf_)))


def encloses(interval, truth):
    return np.all(interval.end(DOWN) <= truth) and np.all(truth <= interval.end(UP))


@pytest.mark.parametrize("scale", [1, -1, 1e-162])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic(operation, scale):
    x, y = scale * floats(0, 2, 50)
    assert encloses(operation(lift(x), lift(y)), operation(rational(x), rational(y)))


def test_a_divisor_that_may_be_zero_bounds_nothing():
    assert (lift(1.0) / between(-np.ones(()), np.ones(()))).ceiling == np.inf


def test_an_overflow_bounds_nothing_on_its_own_side():
    assert lift(np.inf).floor == lift(np.nan).floor == lift(Fraction(10**400)).floor == -np.inf
    assert lift(-np.inf).ceiling == lift(np.nan).ceiling == np.inf


def test_a_square_root():
    root, x = np.sqrt(lift(floats(0, 50))), rational(floats(0, 50))
    assert np.all((rational(root.end(DOWN)) ** 2 <= x) & (x <= rational(root.end(UP)) ** 2))


LIBRARY = {
    name: lambda f, x, name=name: getattr(f, name)(x) for name in ("exp", "expm1", "log", "log1p")
}
LIBRARY |= {"odd power": lambda f, x: x**3, "other power": lambda f, x: x**1.5}


@pytest.mark.parametrize("name", LIBRARY)
def test_a_library_function_may_be_several_ulps_off(name):
    x = floats(0, 30)
    truth = np.array([fraction(LIBRARY[name](mpmath, mpmath.mpf(v))) for v in x])
    margin = 6 * rational(np.spacing(np.abs(truth.astype(float))))
    assert all(encloses(LIBRARY[name](np, lift(x)), truth + side * margin) for side in (-1, 1))


def test_a_fraction_and_stretched_weights():
    a = floats(0, 20)
    for ratio in (Fraction(1, 3), Fraction(1, 10)):
        assert encloses(lift(ratio), ratio)
        assert encloses(stretched(Side(a, om.Equal(), ratio), a), rational(a) * ratio)


@pytest.mark.parametrize(
    "terms",
    [
        floats(0, 999),
        np.append(1, np.full(999, U)),
        np.append(floats(0, 500), -floats(0, 500)[::-1] * (1 + 2 * U)),
        np.array([1, 2.0**-60, 2.0**-130, -(2.0**-60), -1]),
    ],
    ids=["plain", "absorbed", "cancelling", "cancelling twice"],
)
def test_sums_are_enclosed_within_a_few_ulps(terms):
    truth = rational(terms).sum()
    for total in (lift(terms).sum(), lift(terms).bincount(np.zeros(len(terms), int), 1)[0]):
        assert total.floor <= truth <= total.ceiling
        assert total.ceiling - total.floor <= 8 * U * abs(truth) + 1e-22 * abs(terms).sum()


def true_metric(x, y, metric):
    x, y = ([mpmath.mpf(v) for v in point] for point in (x, y))
    if metric == "cosine":
        return fraction(1 - mpmath.fdot(x, y) / (mpmath.norm(x) * mpmath.norm(y)))
    squares = mpmath.fsum((p - q) ** 2 for p, q in zip(x, y, strict=True))
    return fraction(squares if metric == "sqeuclidean" else mpmath.sqrt(squares))


CLOUDS = {
    "many dimensions": (
        "sqeuclidean",
        np.append(1, np.full(63, 0.99 * U**0.5)) * floats(0, 8, 1) ** 0,
        np.zeros((8, 64)),
    ),
    "squares that underflow": ("sqeuclidean", *floats(0, 2, 8, 3) * 1e-163),
    "roots of squares that underflow": ("euclidean", *floats(0, 2, 8, 3) * 1e-163),
    "close directions": ("cosine", floats(0, 8, 3), floats(0, 8, 3) + 1e-9 * floats(1, 8, 3)),
    "directions that round alike": ("cosine", floats(0, 40, 2), floats(0, 40, 2) * 3),
    "tiny vectors": ("cosine", *floats(0, 2, 8, 3) * 1e-161),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_the_cost_of_a_cloud(name):
    metric, x, y = CLOUDS[name]
    cost, each = (
        instance_of(om.Problem(None, None, om.PointCloud(x, y, metric))).cost,
        np.arange(len(x)),
    )
    truth = np.array([true_metric(p, q, metric) for p, q in zip(x, y, strict=True)])
    for computed in (cost.at(each, each), cost.dense().diagonal()):
        assert encloses(true_costs(cost, computed), truth)


@pytest.mark.parametrize(
    "errors", [(U / 3, 0, 0), (0.3, 0, 0), (1e-9, 3e9, 0), (0, 0, 0.1), (1e9 / 7, 1e9 / 3, 1e9)]
)
def test_the_stated_error_of_a_cost(errors):
    cost, roots = (
        instance_of(om.Problem([1], [1], [[0]])).cost,
        np.round(floats(0, 4000) * 2**20) / 2**23,
    )
    cost.relative_error, cost.root_error, cost.absolute_error = errors
    exact = rational(roots)
    error = np.dot(rational(errors), [exact**2, exact, exact**0])
    assert all(encloses(true_costs(cost, roots**2), exact**2 + side * error) for side in (-1, 1))


def test_integers_are_exact_and_are_rounded_outwards():
    values, index = floats(0, 3000, decades=300), np.arange(3000) % 7
    values[:1500] = floats(1, 1500, decades=0)
    numbers = FixedPoint([values], [Fraction(1, 3)])
    truth = np.array([rational(values[index == k]).sum() for k in range(7)])
    assert np.array_equal(numbers.sums(values, [index], 7), truth * numbers.denominator)
    thirds = numbers.of(values, Fraction(1, 3))
    assert np.array_equal(thirds, rational(values) / 3 * numbers.denominator)
    assert encloses(between(*numbers.around(thirds)), rational(values) / 3)


def exact_plan(plan, cost=None, **terms):
    """The plan, in a problem with no hard constraint unless `terms` gives one."""
    terms = {"source": om.TVPenalty(1e-300), "target": om.TVPenalty(1e-300)} | terms
    problem = om.Problem(None, None, np.ones(plan.shape) if cost is None else cost, **terms)
    return ExactPlan(instance_of(problem), plan, plan.sum())


def test_the_marginals_of_a_dense_plan_are_those_of_its_truncated_entries():
    plan = floats(0, 2, 1023, decades=0) * 2.0 ** np.array([[0], [-64]])
    plan[0] *= 1.999 * 2**10 / plan[0].sum()
    # Just under a multiple of 2⁻⁴¹, so that the second parts are as large as they can be.
    plan[1] = 2.0**-41 - plan[1] * 2**15
    base = exact_plan(plan)
    kept = rational(base.at(Pairs.from_keys(plan.shape, np.arange(plan.size)))).reshape(plan.shape)
    assert np.all((kept <= plan) & (rational(plan) - kept < base.step))
    truth = np.append(kept.sum(axis=1), kept.sum(axis=0))
    assert np.array_equal(base.marginals, truth * base.numbers.denominator)


def changed(base, keys=(), changes=()):
    return checked(base, Witness(np.array(keys, int), np.array(changes, object)))


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_the_box_holds_the_changed_plan(store, monkeypatch):
    boxes, plan = [], np.array([[1.0, 0.7, 1e-29, 1e-20]])
    monkeypatch.setattr(upper, "_transport", lambda _, __, *box: boxes.append(box) or 0.0)
    base = exact_plan(store(plan))
    upper.upper_bound(changed(base, [0, 1], [1, -1]))
    truth = rational(base.at(Pairs.from_keys(plan.shape, np.arange(4))))
    assert encloses(
        between(*boxes[0]),
        truth + np.array([1, -1, 0, 0], object) * Fraction(1, base.numbers.denominator),
    )


def test_the_distance_counts_the_changes_and_the_truncation():
    base = exact_plan(np.array([[1.0, 1e-40]]))
    assert upper.distance_from_base(changed(base)).ceiling >= 1e-40
    assert upper.distance_from_base(changed(base, [0], [base.numbers.denominator])).ceiling >= 1


def test_the_upper_bound_prices_the_true_costs():
    metric, x, y = CLOUDS["close directions"]
    for p, q in zip(x, y, strict=True):
        instance = instance_of(om.Problem([1], [1], om.PointCloud([p], [q], metric)))
        bounds = enclosure.enclose(instance, np.ones((1, 1)), (np.zeros(1), np.ones(1)))
        assert bounds.lower <= true_metric(p, q, metric) <= bounds.upper


@pytest.mark.parametrize(
    "offset", [2.0**-60, -(2.0**-60), 5 * U / 4, -5 * U / 4, 21 * U / 4, -21 * U / 4]
)
def test_a_penalty_between_two_floats(offset):
    numbers, side = FixedPoint([np.array([2.0**-60])]), Side(np.ones(1), om.SquaredPenalty(2))
    sums = np.array([int((1 + Fraction(offset)) * numbers.denominator)], object)
    assert upper._penalty(side, sums, numbers) >= Fraction(offset) ** 2
    kinked = upper._penalty(Side(np.ones(1), om.TVPenalty(1)), sums, numbers)
    assert abs(offset) <= kinked <= abs(offset) * (1 + 40 * U)


@pytest.mark.parametrize("target", [om.Equal(), om.TVPenalty(1e-3)], ids=str)
@pytest.mark.parametrize("excess", [0, 1e-3])
def test_potentials_are_feasible(target, excess):
    cost, alpha = floats(0, 3, 200), floats(1, 3) / 1e3
    beta = (cost - alpha[:, None]).min(axis=0) + excess
    instance = instance_of(om.Problem(None, None, cost, target=target))
    for start in ((alpha, beta), (alpha + 1e3, beta - 1e3)):
        new = lower.feasible_potentials(instance, *start)
        assert np.all(rational(new[0])[:, None] + rational(new[1]) <= cost)


@pytest.mark.parametrize("alpha", [0.625, 0.75, 0.875])
def test_potentials_are_feasible_after_alpha_gives_way(alpha):
    cost = floats(0, 1, 50, decades=0) + 2
    instance = instance_of(om.Problem(None, None, cost))
    for start in (alpha, 2 * alpha):
        new = lower.feasible_potentials(instance, np.array([start]), cost[0])
        assert np.all(rational(new[0]) + rational(new[1]) <= cost)


def test_the_multiplier_is_taken_from_alpha_downwards():
    class Linear(om.SquaredPenalty):
        def dual(self, alpha, a):
            given.append(alpha.end(UP))
            return alpha * a

    given, alpha = [], floats(0, 40)
    terms = {"source": Linear(30), "target": om.AtMost(), "mass": 0.7}
    instance = instance_of(om.Problem(None, None, np.ones((40, 1)), **terms))
    level = lower.marginal_value(instance, 0, alpha, instance.mass)[1]
    assert np.all(given[0] <= rational(alpha) - level)


def test_a_linear_dual_is_exact():
    a, alpha = floats(0, 2, 30, decades=9)
    value = lower._linear_value(Side(a, om.Equal(), Fraction(1, 3)), alpha, None)[0]
    assert value == np.dot(rational(a), rational(alpha)) / 3


@pytest.mark.parametrize("terms", [{"regularizer": om.Entropy(1)}, {"capacity": 0.5}], ids=str)
@pytest.mark.parametrize(
    "kind", ["tight", "nearly tight", "large cost", "large potentials", "cloud"]
)
def test_the_slack_is_rounded_up(kind, terms):
    alpha, beta = floats(0, 2, 40, decades=3)
    total = alpha[:, None] + beta
    cost = {"tight": total, "nearly tight": total * (1 + 4 * U), "large cost": -1e9 * total}.get(
        kind, floats(1, 40, 40) / 1e3
    )
    truth = rational(cost)
    if kind == "cloud":
        metric, x, y = CLOUDS["close directions"]
        truth = np.array([[true_metric(p, q, metric) for q in y] for p in x])
        cost, alpha, beta = om.PointCloud(x, y, metric), np.zeros(8), np.zeros(8)
    instance = instance_of(om.Problem(None, None, cost, **terms))
    x = lower._slack(instance, Rectangle(instance.shape), alpha, beta, -np.inf)
    assert np.all(x >= rational(alpha)[:, None] + rational(beta) - truth)


def test_the_pairs_that_are_left_out_are_below_the_level(monkeypatch):
    alpha, reaches = floats(0, 50), []
    instance = instance_of(om.Problem(None, None, np.ones((50, 1))))
    nothing = Pairs.from_keys((50, 1), np.zeros(0, int))
    monkeypatch.setattr(instance.cost, "below", lambda reach, _: reaches.append(reach) or nothing)
    lower.over_pairs(instance, alpha, np.zeros(1), 0.1, len)
    assert np.all(reaches[0] >= rational(alpha) - Fraction(0.1))


def test_the_pairs_that_are_left_out_are_counted():
    instance = instance_of(om.Problem(None, None, np.ones((3, 3)), regularizer=om.Entropy(2.0**-6)))
    bound = lower.conjugate_bound(instance, np.zeros(3), np.zeros(3)).ceiling
    assert bound >= 9 * fraction(mpmath.exp(-65)) / 64


@pytest.mark.parametrize("mass", [None, 2])
def test_the_lower_bound_holds_for_weights_that_are_moved(mass):
    terms = {"source": om.AtMost(), "target": om.AtMost(), "mass": mass} if mass else {}
    instance = instance_of(om.Problem([2], [2], [[3]], **terms))
    moved = np.array([0, 0, 0.5] if mass else [0.5, 0.5, 0])
    assert lower.lower_bound(instance, np.array([3.0]), np.zeros(1), moved) <= 3 * 1.5


def test_the_weights_move_no_further_than_is_stated():
    problem = om.Problem([0.1, 0.2, 0.7], [0.3, 0.7], [[1, np.inf], [2, np.inf], [np.inf, 3]])
    instance, plan = instance_of(problem), sparse.csr_array([[0.1, 0], [0.2, 0], [0, 0.7]])
    base = ExactPlan(instance, plan, 1.0)
    feasible = checked(base, find_witness(base))
    moved = abs(feasible.marginals - base.low) * Fraction(1, base.numbers.denominator)
    assert np.all(moved <= feasible.moved[:-1])
    unmet = enclosure.enclose(instance, plan, None).unmet
    assert 0 < max(moved[:3].sum(), moved[3:].sum()) <= unmet


def test_the_plan_error_counts_the_gap_the_mass_and_what_was_cut_off():
    class Recording(om.Entropy):
        def distance(self, gap, mass):
            given.append((gap.ceiling, mass.ceiling))
            return lift(0.0)

    given, cost = [], [[1, np.inf], [2, np.inf], [np.inf, 3]]
    instance = instance_of(om.Problem([0.1, 0.2, 0.7], [0.3, 0.7], cost, regularizer=Recording(1)))
    plan = np.array([[0.1, 5], [0.2, 0], [0, 0.7]])
    for alpha in -1e3 * floats(0, 8, 3):
        low, high, _, error, _ = enclosure.enclose(instance, plan, (alpha, np.zeros(2)))
        assert error >= 5
        assert given[-1][0] >= Fraction(high) - Fraction(low)
    base = ExactPlan(instance, kept := sparse.csr_array(plan * np.isfinite(cost)), 1.0)
    enclosure._plan_error(checked(base, find_witness(base)), 0.0, 0.25, kept, kept)
    assert given[-1][1] >= instance.most_mass + Fraction(1, 4)


def test_what_was_cut_off_is_rounded_up(monkeypatch):
    lifted, plan = [], floats(0, 1, 30, decades=0)
    monkeypatch.setattr(enclosure, "lift", lambda value: lifted.append(value) or lift(value))
    terms = {"regularizer": om.SquaredL2(1), "capacity": 0.04}
    enclosure.enclose(instance_of(om.Problem(None, None, plan, **terms)), plan, None)
    assert np.all(lifted[-1] >= rational(plan[0]) - Fraction(0.04))
