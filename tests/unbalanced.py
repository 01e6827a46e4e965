"""Problems whose plans stay far from their weights: unequal masses, steep penalties, profits.

`python -m tests.unbalanced FIRST COUNT` prints each that is not certified.
"""

import sys

import numpy as np

import otmodel as om


def problem(seed):
    rng = np.random.default_rng(seed)

    def size(least, most):
        return 10 ** rng.uniform(least, most)

    def term():
        steepness = size(0.5 if cost.min() < -1 else -1, 6)
        terms = [om.SquaredPenalty(size(-6, 7)), om.KLPenalty(steepness), om.TVPenalty(steepness)]
        return [om.Equal(), om.AtMost(), *terms][rng.integers(5)]

    m, n = np.exp(rng.uniform(0.7, 4, 2)).astype(int)
    cost = rng.random((m, n)) ** rng.choice([1, 4]) + rng.choice(
        [0, -0.1, -size(0, 0.7), size(0, 2)]
    )
    cost[rng.random((m, n)) < rng.choice([0, 0, 0.4])] = np.inf
    a, b = (rng.dirichlet(np.full(k, rng.choice([0.3, 5]))) for k in (m, n))
    source, target = term(), om.SquaredPenalty(size(-6, 7)) if rng.random() < 0.5 else term()
    if not source == target == om.Equal():
        b *= rng.choice([1, size(-2, 2), 1 + size(-8, -2)])
    regularizer = [None, om.SquaredL2(size(-4, 4)), om.Entropy(size(-4, 1))][rng.integers(3)]
    capacity = size(-2, 1) if rng.random() < 0.15 else None
    terms = {"regularizer": regularizer, "source": source, "target": target, "capacity": capacity}
    return om.Problem(a, b, cost, **terms)


def failures(seeds):
    for seed in seeds:
        try:
            om.solve(problem(seed))
        except (om.InfeasibleError, om.InputError):
            continue
        except om.NotConvergedError as error:
            yield f"{seed}: {error.solution.certificate}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    sys.exit(bool([print(line, flush=True) for line in failures(range(first, first + count))]))
