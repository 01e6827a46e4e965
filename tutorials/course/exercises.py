"""The data and the judge of each exercise.

Students get this file. So a judge asks a solver, or tests a property, and holds no worked answer.
"""

import numpy as np
from scipy.optimize import linprog

import otmodel as om

from .marking import (
    Exercise,
    WrongError,
    equal,
    numbers,
    optimal_plan,
    optimal_potentials,
    pair,
    require,
)

EXERCISES = {}
#: Building and reading a `Problem`, without solving it.
MODEL = ("otmodel.model",)


def exercise(number, allowed=()):
    def register(judge):
        EXERCISES[number] = Exercise(number, judge, allowed)
        return judge

    return register


def weights(random, size):
    drawn = random.uniform(1, 2, size)
    return drawn / drawn.sum()


def data(random):
    """Weights of sum 1 and costs in [0, 1], for more targets than sources."""
    m, n = random.integers(4, 6), random.integers(6, 9)
    return weights(random, m), weights(random, n), random.random((m, n))


def solved(problem):
    return om.solve(problem, tol=1e-11)


def slopes(function, point, step=1e-5):
    """A gradient by central differences."""
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    rises = [function(point + move) - function(point - move) for move in moves]
    return np.reshape(rises, point.shape) / (2 * step)


def true_gradient(given, function, point):
    given, wanted = numbers(given, point.shape, "gradient"), slopes(function, point)
    right = np.abs(given - wanted).max() <= 1e-3 * np.abs(wanted).max()
    require(right, "The gradient does not match finite differences of the loss.")


def on_geodesic(x, a, y, b, t, points, masses):
    whole = om.wasserstein(x, y, a, b, p=2)
    for name, end, held, share in [("x", x, a, t), ("y", y, b, 1 - t)]:
        distance = om.wasserstein(end, points, held, masses, p=2)
        equal(distance, share * whole, f"Wasserstein distance from your points to {name}")


@exercise("1.1")
def two_bakeries(answer, random, trial):
    b = random.integers(2, 10, size=3 + 2 * trial)
    first = random.integers(b.sum() // 3, 2 * b.sum() // 3)
    a, cost = np.array([first, b.sum() - first]), random.integers(1, 30, size=(2, len(b)))
    optimal_plan(om.Problem(a, b, cost), answer(a, b, cost))


@exercise("1.2")
def potentials_of(answer, random, trial):
    a, b, cost = data(random)
    problem = om.Problem(a, b, cost)
    optimal_potentials(problem, answer(om.solve(problem).plan, cost))


@exercise("1.3")
def plan_on_line(answer, random, trial):
    a, b, _ = data(random)
    line = om.PointCloud(np.arange(len(a)), np.arange(len(b)))
    optimal_plan(om.Problem(a, b, line), answer(a, b))


@exercise("2.1")
def plan_from(answer, random, trial):
    (a, b, cost), gamma = data(random), random.uniform(2, 6)
    problem = om.Problem(a, b, cost, regularizer=om.SquaredL2(gamma))
    optimal_plan(problem, answer(*solved(problem).potentials, cost, gamma))


@exercise("2.2")
def sinkhorn(answer, random, trial):
    (a, b, cost), gamma = data(random), random.uniform(0.15, 0.3)
    optimal_plan(om.Problem(a, b, cost, regularizer=om.Entropy(gamma)), answer(a, b, cost, gamma))


@exercise("2.3")
def costless_plan(answer, random, trial):
    a, b, cost = data(random)
    optimal_plan(om.Problem(a, b, 0 * cost, regularizer=om.SquaredL2(1)), answer(a, b))


def fills_columns(answer, random, term):
    a, b, cost = data(random)
    alpha = random.uniform(0, 0.3, len(a))
    beta = numbers(answer(alpha, b, cost, term.gamma), b.shape, "potential β")
    with np.errstate(over="ignore"):
        received = term.plan(alpha[:, None] + beta - cost).sum(axis=0)
    require(np.all(received >= b - 1e-7), "With your β, some target receives too little.")
    require(np.all(received <= b + 1e-7), "With your β, some target receives too much.")


@exercise("3.1")
def entropic_beta(answer, random, trial):
    fills_columns(answer, random, om.Entropy(random.uniform(0.05, 0.3)))


@exercise("3.2")
def squared_beta(answer, random, trial):
    fills_columns(answer, random, om.SquaredL2(random.uniform(1, 2) * trial))


@exercise("3.3")
def dual_ascent(answer, random, trial):
    (a, b, cost), gamma = data(random), random.uniform(10, 20)
    problem = om.Problem(a, b, cost, regularizer=om.SquaredL2(gamma))
    optimal_potentials(problem, answer(a, b, cost, gamma))


@exercise("4.1")
def mass_moved(answer, random, trial):
    cost, gamma = random.uniform(1, 2) * trial**2, random.uniform(0.1, 0.2)
    wanted = solved(om.relaxed([1], [1], [[cost]], gamma)).plan[0, 0]
    equal(answer(cost, gamma), wanted, "mass")


@exercise("4.2")
def careless_plan(answer, random, trial):
    a, b, cost = data(random)
    optimal_plan(om.semi_relaxed(a, b, cost, gamma=1e9), answer(a, b, cost))


@exercise("4.3")
def relaxed_gradient(answer, random, trial):
    (a, b, cost), gamma = data(random), random.uniform(0.05, 0.2)
    plan = random.uniform(0, 0.1, cost.shape)

    def objective(plan):
        missed = np.concatenate([plan.sum(axis=1) - a, plan.sum(axis=0) - b])
        return (plan * cost).sum() + missed @ missed / (4 * gamma)

    true_gradient(answer(plan, a, b, cost, gamma), objective, plan)


@exercise("5.1")
def grouped_plan(answer, random, trial):
    classes, cost = random.permutation(8) % (2 + trial % 2), random.random((8, 6))
    gamma, mu = random.uniform(10, 20), random.uniform(0.02, 0.04)
    problem = om.Problem(None, None, cost, regularizer=om.GroupLasso(gamma, mu, classes))
    optimal_plan(problem, answer(*solved(problem).potentials, cost, classes, gamma, mu))


@exercise("5.2")
def lasso_value(answer, random, trial):
    (a, b, cost), (mass, gamma, mu) = data(random), random.uniform([2, 2, 0.1], [5, 5, 0.5])
    plain, lasso = (
        om.solve(om.Problem(mass * a, mass * b, cost, regularizer=term)).value
        for term in (om.SquaredL2(gamma), om.GroupLasso(gamma, mu, np.arange(len(a))))
    )
    equal(answer(plain, mass, gamma, mu), lasso, "value")


@exercise("6.1")
def c_transform(answer, random, trial):
    a, b, cost = data(random)
    alpha = random.normal(size=len(a))
    slack = cost - alpha[:, None] - numbers(answer(alpha, cost), b.shape, "potential β")
    require(np.all(slack > -1e-9), "Your β breaks αᵢ + βⱼ ≤ Cᵢⱼ on some route.")
    require((slack < 1e-9).any(axis=0).all(), "Your β is feasible, but an entry could be larger.")


@exercise("6.2")
def mend(answer, random, trial):
    def missed(plan):
        return np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum()

    a, b, cost = data(random)
    plan = om.solve(om.Problem(a, b, cost)).plan * random.uniform(0.98, 1.02, cost.shape)
    mended = numbers(answer(plan, a, b), plan.shape, "plan")
    require(mended.min() > -1e-12, "The plan has a negative entry.")
    require(missed(mended) < 1e-9, "The plan's row or column sums are not the weights.")
    near = np.abs(mended - plan).sum() <= 2 * missed(plan)
    require(near, "The plan is feasible, but too far from the one that you were given.")


@exercise("6.3")
def safe_gamma(answer, random, trial):
    (a, b, cost), error = data(random), 10 ** random.uniform(-4, -1)
    if trial % 2:
        a, b, cost = b, a, cost.T
    wanted = om.largest_gamma(om.Problem(a, b, cost, regularizer=om.SquaredL2(1)), error=error)
    equal(answer(a, b, error), wanted, "strength γ", tol=1e-3)


@exercise("7.1")
def grey_value(answer, random, trial):
    x, y = random.random((2, 50)) ** [[1], [2]]
    equal(answer(x, y), om.solve(om.Problem(None, None, om.PointCloud(x, y))).value, "value")


@exercise("7.2")
def tinted_value(answer, random, trial):
    a, b, _ = data(random)
    x, y, tint = random.random((len(a), 3)), random.random((len(b), 3)), random.random(3)
    before, after = (om.solve(om.Problem(a, b, om.PointCloud(x, z))).value for z in (y, y + tint))
    equal(answer(before, x, a, y, b, tint), after, "value")


@exercise("8.1", allowed=MODEL)
def with_objective(answer, random, trial):
    a, b, cost = data(random)
    if trial > 2:
        a = np.append(0, weights(random, len(a) - 1))
    problem = om.Problem(a, b, cost, regularizer=om.Entropy(random.uniform(0.3, 0.6)))
    plan, value = pair(answer(problem), "the plan and the value")
    optimal_plan(problem, plan)
    equal(value, om.solve(problem).value, "value", tol=1e-4)


@exercise("8.2", allowed=(*MODEL, "scipy.optimize"))
def linear_solver(answer, random, trial):
    a, b, cost = data(random)
    kind, problem = [
        ("ordinary data", (a, b, cost)),
        ("forbidden pairs", (a, b, np.where(np.eye(*cost.shape), np.inf, cost))),
        ("tiny costs", (a, b, 1e-12 * cost)),
        ("tiny masses", (1e-12 * a, 1e-12 * b, cost)),
    ][trial - 1]
    problem = om.Problem(*problem)
    try:
        optimal_plan(problem, answer(problem))
    except WrongError as error:
        raise WrongError(f"This problem has {kind}. {error}") from error


def market(random):
    """Supply, demand and costs. Port 0 sells out, and the prices hold for changes under 0.2 t."""
    supply, demand = random.integers(50, 60, size=4) + 0.2, random.integers(25, 30, size=6)
    return supply, demand, np.array([[100], [200], [210], [220]]) + random.uniform(0, 40, (4, 6))


def week(supply, demand, cost, **terms):
    return om.solve(om.Problem(supply, demand, cost, source=om.AtMost(), **terms))


@exercise("9.1")
def extra_cost(answer, random, trial):
    supply, demand, cost = market(random)
    more_supply, more_demand = random.uniform(0, 0.015, 4), random.uniform(0, 0.015, 6)
    before, after = (
        week(supply, demand, cost),
        week(supply + more_supply, demand + more_demand, cost),
    )
    given = answer(*before.potentials, more_supply, more_demand)
    equal(given, after.value - before.value, "change in cost", tol=1e-4)


@exercise("9.2")
def saving(answer, random, trial):
    (supply, demand, cost), city = market(random), int(random.integers(6))
    cost[0, city] = np.inf
    before = week(supply, demand, cost)
    offer, tonnes = random.uniform(10, 40) + 50 * (trial - 1), random.uniform(0.05, 0.15)
    capacity = np.full(cost.shape, np.inf)
    cost[0, city], capacity[0, city] = offer, tonnes
    wanted = before.value - week(supply, demand, cost, capacity=capacity).value
    equal(answer(*before.potentials, 0, city, offer, tonnes), round(wanted, 7), "saving", tol=1e-3)


@exercise("9.3")
def line_barycenter(answer, random, trial):
    x, y, t = random.normal(size=12), random.normal(2, 2, size=12), random.uniform(0.1, 0.4)
    on_geodesic(x, None, y, None, t, numbers(answer(x, y, t), (12,), "points"), None)


@exercise("10.1")
def distance_on_line(answer, random, trial):
    a, b, _ = data(random)
    x, y = random.normal(size=len(a)), random.normal(size=len(b))
    equal(answer(x, a, y, b, trial), om.wasserstein(x, y, a, b, p=trial), "distance")


@exercise("10.2")
def gaussian_map(answer, random, trial):
    size = 1 + trial
    first, second = (np.cov(random.normal(size=(size, 3 * size))) for _ in range(2))
    matrix = numbers(answer(first, second), first.shape, "matrix")
    lands = np.allclose(matrix @ first @ matrix.T, second, atol=1e-6)
    require(lands, "The mapped points do not have the second covariance.")
    convex = np.allclose(matrix, matrix.T, atol=1e-6) and np.linalg.eigvalsh(matrix).min() > 0
    require(convex, "The map gives the right covariance, but is no gradient of a convex function.")


@exercise("10.3")
def interpolate(answer, random, trial):
    (a, b, _), t = data(random), random.uniform(0.1, 0.4)
    x, y = random.normal(size=(len(a), 2)), random.normal(size=(len(b), 2))
    plan = om.solve(om.Problem(a, b, om.PointCloud(x, y))).plan
    points, masses = pair(answer(plan, x, y, t), "the points and their weights")
    points = numbers(points, (None, 2), "points")
    masses = numbers(masses, (len(points),), "weights")
    require(np.isclose(masses.sum(), 1) and masses.min() >= 0, "The weights are no distribution.")
    on_geodesic(x, a, y, b, t, points, masses)


def models(problem, a, b, prices, rows, limits):
    """Require the optimum of a linear program in the plan's entries and then other variables."""
    require(isinstance(problem, om.Problem), "Return an om.Problem, without solving it.")
    m, n = len(a), len(b)
    require(problem.shape == (m, n), f"The model must have {m} sources and {n} targets.")
    sums = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    sums = np.pad(sums, [(0, 0), (0, len(prices) - m * n)])
    wanted = linprog(prices, rows, limits, sums, np.concatenate([a, b])).fun
    try:
        solution = om.solve(problem)
    except om.OTModelError as error:
        raise WrongError(f"Your model cannot be solved. {error}") from error
    equal(solution.value, wanted, "optimum of your model")


@exercise("11.1", allowed=(*MODEL, "cvxpy"))
def with_quota(answer, random, trial):
    (a, b, cost), tonnes = data(random), random.uniform(50, 100)
    rail = cost > np.median(cost)
    # Some plan meets this share. In the last trial the cheapest plan more than meets it.
    share = random.uniform(0.8, 1) * a @ rail @ b
    if trial == 4:
        rail, share = ~rail, share / 4
    a, b = tonnes * a, tonnes * b
    problem = answer(a, b, cost, rail, share)
    models(problem, a, b, cost.ravel(), -1.0 * rail.reshape(1, -1), [-share * tonnes])


@exercise("11.2", allowed=(*MODEL, "cvxpy"))
def with_fairness(answer, random, trial):
    (a, b, cost), weight = data(random), random.uniform(1, 3)
    hours = random.uniform(1, 5, cost.shape)
    rows = np.tile(np.eye(len(b)), len(a)) * hours.ravel()
    problem = answer(a, b, cost, hours, weight)
    models(problem, a, b, np.append(cost, weight), np.column_stack([rows, -b]), 0 * b)


@exercise("11.3")
def quartic_conjugate(answer, random, trial):
    x, gamma = np.append(random.uniform(0.1, 2, 5), -random.random(2)), random.uniform(1, 5)
    t = np.linspace(0, 2, 20_001)[:, None]
    wanted = (x * t - gamma * t**4 / 4).max(axis=0)
    right = np.isclose(numbers(answer(x, gamma), x.shape, "conjugate"), wanted, atol=1e-6)
    require(right[x > 0].all(), "The conjugate is wrong for a positive x.")
    require(right.all(), "The conjugate is wrong for a negative x.")


@exercise("12.1")
def point_gradient(answer, random, trial):
    def solution(x):
        return solved(om.Problem(a, b, om.PointCloud(x, y), regularizer=om.SquaredL2(5)))

    a, b, _ = data(random)
    x, y = random.random((len(a), 2)), random.random((len(b), 2))
    true_gradient(answer(solution(x).plan, x, y), lambda x: solution(x).value, x)


@exercise("12.2")
def divergence(answer, random, trial):
    def loss(x, y):
        return om.loss(None, None, om.PointCloud(x, y), regularizer=blur)

    x, y = random.random((5, 2)), random.random((7, 2))
    blur = om.RelativeEntropy(random.uniform(0.2, 0.5))
    # Worked out here, so that the answer may use these and no solver.
    known = {(len(p), len(q)): float(loss(p, q)) for p in (x, y) for q in (x, y)}
    wanted = om.loss(None, None, om.PointCloud(x, y), regularizer=blur, debias=True)
    equal(answer(lambda p, q: known[len(p), len(q)], x, y), wanted, "divergence", tol=1e-4)


@exercise("12.3")
def code_gradient(answer, random, trial):
    def solution(scores):
        code = np.exp(scores) / np.exp(scores).sum()
        return solved(om.Problem(code @ atoms, b, cost, regularizer=om.SquaredL2(5)))

    (a, b, cost), scores = data(random), random.normal(size=3)
    atoms = random.dirichlet(np.ones(len(a)), size=3)
    given = answer(atoms, scores, solution(scores).potentials[0])
    true_gradient(given, lambda scores: solution(scores).value, scores)
