"""Small problems whose costs, weights and terms have wildly different sizes, against `prove`.

`python -m tests.lopsided FIRST COUNT` prints each problem on which a promise is broken.
"""

import sys
from fractions import Fraction

import numpy as np

import otmodel as om


def problem(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 7, 2)

    def size(orders, shape=None):
        return 10.0 ** rng.uniform(-orders, orders, shape)

    unit, mass = size(6), size(6)
    a, b = (size(rng.choice([0.3, 3, 6]), k) for k in (m, n))
    a, b = a / a.sum() * mass, b / b.sum() * mass
    cost = size(rng.choice([0.3, 2, 6]), (m, n)) * (rng.random((m, n)) < 0.9)
    cost[rng.random((m, n)) < rng.choice([0, 0.3])] = 10.0 ** rng.integers(6, 13)
    for shape in ((m, 1), n, None):
        cost += (rng.random() < 0.2) * size(6) * rng.random(shape)
    sides = [om.Equal()] * 3 + [om.AtMost(), om.TVPenalty(unit * size(4))]
    sides += [om.KLPenalty(unit * size(4)), om.SquaredPenalty(unit / mass * size(4))]
    source, target = (sides[k] for k in rng.integers(len(sides), size=2))
    if source == om.AtMost():
        a = a * 10.0 ** rng.integers(0, 12)
    regularizers = [None, None, om.Entropy(unit * size(4)), om.SquaredL2(unit / mass * size(4))]
    terms = {"regularizer": regularizers[rng.integers(4)], "source": source, "target": target}
    if om.Equal() not in (source, target) and rng.random() < 0.5:
        terms["mass"] = mass * rng.random()
    return om.Problem(a, b, cost * unit, **terms)


def broken_promise(seed, tol=1e-9):
    """In words, or `None`."""
    solution = om.solve(problem(seed), strict=False, tol=tol)
    bounds, proof = solution.certificate, om.prove(solution)
    if not (bounds.lower <= proof.upper and proof.lower <= bounds.upper):
        return f"{bounds} excludes {proof}"
    if not solution.converged:
        return f"not converged: {bounds}"
    # The scale is at most the magnitude of the terms, and the regularizer's part of it.
    stated, plan = solution.problem, solution.plan
    term, size = stated.regularizer, (plan * np.abs(stated.cost)).sum() + abs(solution.value)
    with np.errstate(all="ignore"):
        if term is not None:
            size += np.nansum(2 * abs(term.value(plan)) + plan * term.curvature(plan) * plan)
    if bounds.lower <= 0 <= bounds.upper:
        # An optimum of zero has no size, and the price of a detour stands in.
        size += plan.sum() * stated.cost.max()
    value = Fraction(solution.value)
    error = max(min(proof.upper, bounds.upper) - value, value - max(proof.lower, bounds.lower))
    if size and error > 2 * tol * size + 2 * bounds.resolution:
        return f"the value {solution.value} is {float(error):.3g} from {proof}"
    return None


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    faults = [(seed, broken_promise(seed)) for seed in range(first, first + count)]
    print(*(f"{seed}: {fault}\n" for seed, fault in faults if fault), sep="", end="")
    sys.exit(any(fault for _, fault in faults))
