"""Seeded problems of the kinds that break solvers, and an exact optimum by another route."""

import contextlib
from fractions import Fraction

import numpy as np
from scipy import sparse

import otmodel as om

METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")


def _weights(random, size):
    kind = random.integers(5)
    weights = [
        np.ones(size),
        random.integers(1, 4, size).astype(float),
        random.random(size) + 0.01,
        10.0 ** random.uniform(-18, 0, size),
        random.random(size) * (random.random(size) < 0.6),
    ][kind]
    weights[random.integers(size)] += not weights.any()
    return weights / weights.sum()


def _cost(random, m, n, unit, rational):
    kind = random.integers(9)
    if kind == 0:
        metric = random.choice(METRICS[::2] if rational else METRICS)
        scale = np.sqrt(unit) if metric == "sqeuclidean" else unit
        offset, dimension = random.choice([0, 1e6]), random.integers(1, 4)
        if metric == "cosine":
            # It has no unit to scale, and it vanishes on a line and far from the origin.
            metric, offset, dimension = "cosine" if unit == 1 else "euclidean", 0, 3
        x, y = ((random.normal(size=(size, dimension)) + offset) * scale for size in (m, n))
        return om.PointCloud(x, y, str(metric))
    cost = random.random((m, n)) if random.random() < 0.5 else random.integers(3, size=(m, n)) / 3
    some = random.random((m, n)) < 0.3
    if kind == 1:
        cost = cost + random.choice([-0.5, -1e6, 1e6])
    elif kind == 2:
        cost[some] = 1e16
    elif kind in (3, 4):
        cost[some] = np.inf
    elif kind == 5:
        cost = np.abs(np.arange(m)[:, None] - np.arange(n)) / 4
    if kind == 4:
        return sparse.csr_array((cost[~some] * unit, np.nonzero(~some)), shape=(m, n))
    return cost * unit


def hostile_problem(seed, linear=False, size=6, units=(0, 0, 9, 100)):
    """Extreme units, ties, zero weights, forbidden and enormous costs, with any terms.

    It may be infeasible or unbounded. `units` lists decades within which the units are drawn.
    """
    random = np.random.default_rng(seed)
    m, n = random.integers(1, size + 1, 2)
    n = m if random.random() < 0.3 else n
    unit, mass = 10.0 ** (random.uniform(-1, 1, 2) * random.choice(units))
    a = _weights(random, m) * mass
    b = a if m == n and random.random() < 0.3 else _weights(random, n) * mass
    gamma, groups = unit * 10 ** random.uniform(-3, 2), random.integers(3, size=m)
    regularizers = [
        None,
        om.SquaredL2(gamma / mass),
        om.Entropy(gamma),
        om.GroupLasso(gamma / mass, 0.2 * mass, groups),
        om.EntropicGroupLasso(gamma, 0.5, groups),
    ]
    terms = {"regularizer": None if linear else regularizers[random.integers(5)]}
    for name in ("source", "target"):
        weight = unit * 10 ** random.uniform(-2, 3)
        choices = [om.Equal()] * 3 + [om.AtMost(), om.TVPenalty(weight)]
        choices += [] if linear else [om.SquaredPenalty(weight / mass), om.KLPenalty(weight)]
        terms[name] = choices[random.integers(len(choices))]
    if om.Equal() not in terms.values() and random.random() < 0.6:
        terms["mass"] = mass * random.choice([0.5, 1, random.uniform(0.01, 1)])
    if random.random() < 0.3:
        limits = random.choice([0, 1, 2, 4, np.inf], (m, n), p=[0.1, 0.1, 0.2, 0.4, 0.2]) / (m * n)
        terms["capacity"] = mass * (
            limits if random.random() < 0.5 else max(a.max(), b.max()) / mass / 2
        )
    return om.Problem(a, b, _cost(random, m, n, unit, linear), **terms)


def exact_costs(problem):
    """The allowed pairs' costs as fractions, by their definitions."""
    cost = problem.cost
    if isinstance(cost, om.PointCloud):
        power = {"sqeuclidean": 2, "cityblock": 1}[cost.metric]
        return {
            (i, j): sum(abs(Fraction(p) - Fraction(q)) ** power for p, q in zip(x, y, strict=True))
            for i, x in enumerate(cost.x)
            for j, y in enumerate(cost.y)
        }
    if sparse.issparse(cost):
        listed = cost.tocoo()
        return {(i, j): Fraction(c) for i, j, c in zip(*listed.coords, listed.data, strict=True)}
    return {pair: Fraction(c) for pair, c in np.ndenumerate(cost) if c < np.inf}


def rational_optimum(problem):
    """A linear program's optimum by the textbook simplex method, or `None` if it has no plan."""
    costs, terms = exact_costs(problem), (problem.source, problem.target)
    a, b = ([Fraction(w) for w in weights] for weights in (problem.a, problem.b))
    (least_a, most_a), (least_b, most_b) = (
        (sum(w) * (term == om.Equal()), np.inf if isinstance(term, om.TVPenalty) else sum(w))
        for term, w in zip(terms, (a, b), strict=True)
    )
    if least_a > most_b or least_b > most_a:
        b = [w * sum(a) / sum(b) for w in b]
        most_b = most_a
    prices, rows = dict(costs), []
    for axis, (term, weights) in enumerate(zip(terms, (a, b), strict=True)):
        for point, weight in enumerate(weights):
            row = {pair: 1 for pair in costs if pair[axis] == point}
            if term != om.Equal():
                row["under", axis, point] = 1
                prices["under", axis, point] = Fraction(getattr(term, "weight", 0))
            if isinstance(term, om.TVPenalty):
                row["over", axis, point], prices["over", axis, point] = -1, Fraction(term.weight)
            rows.append((row, weight))
    if problem.mass is not None:
        rows.append((dict.fromkeys(costs, 1), min(Fraction(problem.mass), most_a, most_b)))
    limits = np.broadcast_to(
        np.inf if problem.capacity is None else problem.capacity, problem.shape
    )
    for pair in costs:
        if limits[pair] < np.inf:
            rows.append(({pair: 1, ("spare", pair): 1}, Fraction(limits[pair])))
            prices["spare", pair] = Fraction(0)
    return _simplex(prices, rows)


def _simplex(prices, rows):
    """Minimize over x ≥ 0 with Bland's rule. The first of two objectives drives out artificials."""
    table = [[Fraction(row.get(name, 0)) for name in prices] + [total] for row, total in rows]
    count, basis = len(table), [len(prices) + k for k in range(len(table))]
    table += [[-sum(column) for column in zip(*table, strict=True)], [*prices.values(), 0]]
    while improving := [k for k in range(len(prices)) if (table[-2][k], table[-1][k]) < (0, 0)]:
        k = improving[0]
        ratios = [
            (table[r][-1] / table[r][k], basis[r], r) for r in range(count) if table[r][k] > 0
        ]
        r = min(ratios)[2]
        basis[r], pivot = k, [entry / table[r][k] for entry in table[r]]
        table = [
            [x - row[k] * y if y else x for x, y in zip(row, pivot, strict=True)] if row[k] else row
            for row in table
        ]
        table[r] = pivot
    return None if table[-2][-1] else -table[-1][-1]


def solved(seeds, **options):
    """Each seed whose problem has an optimum, with the default solver's best answer to it."""
    found = []
    for seed in seeds:
        with contextlib.suppress(om.InfeasibleError, om.InputError):
            found.append((seed, om.solve(hostile_problem(seed, **options), strict=False)))
    assert 2 * len(found) >= len(seeds)
    return found


def spoiled(solution, seed):
    """Plans and potentials as a stranger might give them: noisy, of the wrong size, or nonsense."""
    random = np.random.default_rng(seed)
    nonsense = [np.nan, np.inf, -np.inf, 1.7e308, -1.7e308, 5e-324, 0, 1e200]

    def noisy(values):
        return values * (1 + 10 ** random.uniform(-16, 0) * random.normal(size=values.shape))

    def damaged(values):
        return np.where(random.random(values.shape) < 0.25, random.choice(nonsense), values)

    plan, potentials = solution.plan, solution.potentials
    yield noisy(plan), tuple(map(noisy, potentials))
    yield damaged(plan), tuple(map(damaged, potentials))
    size = solution.problem.a.sum() * random.choice([1e-20, 1, 1e20])
    yield size * random.random(plan.shape), tuple(-potential for potential in potentials)
