"""The hard preset: the kinds of problem on which solvers fail, from 10 to 2,000 points a side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from otmodel.suites import families
from otmodel.suites.families import Data, squared_distances, uniform_costs

#: A regularizer, constraints and γ, by the names of `formulations`.
Formulation = tuple[str, str, float | None]

#: Every formulation comes in these sizes: one to debug by eye, and one that luck does not solve.
SIZES = (10, 100)
#: The lightest point of `tails` weighs about 2 to the minus this, times the heaviest.
DEPTH = 600


def clusters(random: Generator, m: int, n: int) -> Data:
    """Mass must cross between far clusters, at a cost that dwarfs the choices within them."""
    centres = 100 * random.random((4, 2))
    x, y = (centres[np.arange(size) % 4] + random.random((size, 2)) for size in (m, n))
    return replace(uniform_costs(random, m, n), cost=squared_distances(x, y))


def lines(random: Generator, m: int, n: int) -> Data:
    """Distances on a line: the optimal plans form a large face, and its vertices are long paths."""
    x, y = random.random(m), random.random(n) ** 2
    return replace(uniform_costs(random, m, n), cost=np.abs(x[:, None] - y))


def big_m(random: Generator, m: int, n: int) -> Data:
    """Half of the pairs are shunned by a huge cost, and some plan avoids them all."""
    data = families.forbidden(random, m, n)
    return replace(data, cost=np.minimum(data.cost, random.choice([1e9, 1e12, 1e16])))


def tails(random: Generator, m: int, _: int) -> Data:
    """A narrow bell and its mirror image, which has exactly the same mass."""
    x = np.linspace(0, 1, m)
    centre = 0.2 + 0.2 * random.random()
    # Powers of two need no exponential, whose last bit differs between machines.
    halvings = (DEPTH * ((x - centre) / (1 - centre)) ** 2).astype(int)
    a = np.ldexp(1 + random.random(m), -halvings)
    a /= a.sum()
    return Data(a, a[::-1], (x[:, None] - x) ** 2)


class Family(NamedTuple):
    draw: Callable[[Generator, int, int], Data]
    formulations: tuple[Formulation, ...]
    #: The first formulation comes in this size too.
    largest: int
    #: The factor on the penalties' weights.
    stiffness: float = 1.0


LINEAR: Formulation = ("none", "equal", None)
ENTROPIC: Formulation = ("entropy", "equal", 0.01)
SQUARED: Formulation = ("squared-l2", "equal", 1.0)

FAMILIES = {
    "clusters": Family(clusters, (LINEAR, ("entropy", "equal", 0.1), SQUARED), 2000),
    "lines": Family(lines, (SQUARED, LINEAR, ENTROPIC), 500),
    "ties": Family(families.ties, (LINEAR, ("none", "capacity", None), SQUARED), 2000),
    "big-m": Family(big_m, (LINEAR, ("none", "partial", None), ENTROPIC), 500),
    "tails": Family(tails, (ENTROPIC, LINEAR, SQUARED), 500),
    "small-gamma": Family(
        families.clouds,
        (("entropy", "equal", 1e-3), ("entropy", "equal", 1e-5), ("squared-l2", "equal", 1e-4)),
        2000,
    ),
    "stiff": Family(
        families.clouds,
        (("entropy", "kl", 0.01), ("none", "kl", None), ("squared-l2", "squared", 1.0)),
        500,
        stiffness=1000.0,
    ),
    "lopsided-units": Family(families.extreme_units, (LINEAR, ("none", "tv", None), ENTROPIC), 500),
}


def cells() -> list[tuple[str, Formulation, int]]:
    """Each family, formulation and size. The small ones come first, and the families take turns."""
    listed = [
        (size, turn, place, name, formulation)
        for place, (name, family) in enumerate(FAMILIES.items())
        for turn, formulation in enumerate(family.formulations)
        for size in (SIZES if turn else (*SIZES, family.largest))
    ]
    return [(name, formulation, size) for size, _, _, name, formulation in sorted(listed)]
