"""The suite that `crosscheck` uses by default: small problems, ordinary and awkward."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.problem import Problem
from otmodel.suites.families import FAMILIES, Data, uniform_costs
from otmodel.suites.formulations import CONSTRAINTS, REGULARIZERS, formulate
from otmodel.suites.recipe import Kind

#: The regularizers that most solvers have, and an ordinary γ for any regularizer.
COMMON, GAMMA = ("none", "squared-l2", "entropy"), 0.1
GAMMAS = (1.0, GAMMA, 1e-2, 1e-4)
#: Penalties so stiff that the marginals are nearly held, which slows alternating methods.
STIFF, PENALIZED = 1000.0, ("squared", "semi-squared", "kl", "semi-kl")
#: Points on a side: few enough to debug by eye. Awkward data gets more, since a problem with few
#: vertices is easily solved by luck.
ORDINARY_SIZE, AWKWARD_SIZE = (3, 9), (8, 12)


def _one_huge_cost(data: Data) -> Data:
    cost = data.cost.copy()
    cost[0, 0] = 1e16
    # With a light first source and target, some plan avoids their pair.
    return replace(data, a=np.sort(data.a), b=np.sort(data.b), cost=cost)


def _zero_optimum(data: Data) -> Data:
    points = np.linspace(0, 1, len(data.a))
    return Data(data.a, data.a, np.abs(points[:, None] - points))


#: Changes to random data, of the kinds that break solvers.
AWKWARD: dict[str, Callable[[Data], Data]] = {
    "one-huge-cost": _one_huge_cost,
    "tiny-costs": lambda data: replace(data, cost_unit=1e-9),
    "large-costs": lambda data: replace(data, cost_unit=1e12),
    "tiny-mass": lambda data: replace(data, mass_unit=2.0**-27),
    "large-mass": lambda data: replace(data, mass_unit=2.0**30),
    "negative-costs": lambda data: replace(data, cost=data.cost - 100),
    "equal-costs": lambda data: replace(data, cost=np.ones_like(data.cost)),
    "zero-optimum": _zero_optimum,
    "one-source": lambda data: Data(np.ones(1), data.b, data.cost[:1]),
    "tiny-weight": lambda data: Data(
        np.append(data.a, 1e-300), data.b, np.vstack([data.cost, data.cost[:1, ::-1]])
    ),
}


def builtin_problems() -> dict[Kind, Problem]:
    """Each problem is drawn from its name, so adding one changes no other."""
    problems = {}
    for kind in _kinds():
        random = np.random.default_rng(zlib.crc32(kind.name.encode()))
        change = AWKWARD.get(kind.family)
        least, most = AWKWARD_SIZE if change else ORDINARY_SIZE
        m, n = random.integers(least, most + 1, 2).tolist()
        data = FAMILIES.get(kind.family, uniform_costs)(random, m, n)
        if change:
            data = change(data)
        stiffness = STIFF if kind.family == "stiff" else 1.0
        problems[kind] = formulate(data, *kind[1:], stiffness)
    return problems


def _kinds() -> Iterator[Kind]:
    for families, regularizers, constraints, gammas in (
        (FAMILIES, COMMON, ["equal"], GAMMAS),
        (AWKWARD, COMMON, ["equal"], [GAMMA]),
        (["random"], REGULARIZERS, CONSTRAINTS, [GAMMA]),
        (["zero-weights", "stiff"], COMMON, PENALIZED, [GAMMA]),
    ):
        for cell in itertools.product(families, regularizers, constraints):
            for gamma in [None] if cell[1] == "none" else gammas:
                yield Kind(*cell, gamma)
