"""Families of weights and costs, each drawn from a random generator.

Weights are multiples of a power of two, so both sides have exactly the same mass in any
language's floats. Costs are dense matrices, which any solver can read.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from otmodel.numerics.arrays import Array

#: A unit of mass is cut into this many grains: few enough for float32 to hold the weights exactly.
GRAINS = 2**24


@dataclass(frozen=True)
class Data:
    """Weights of mass 1 and costs near 1, and the units in which the problem states them."""

    a: Array
    b: Array
    cost: Array
    cost_unit: float = 1.0
    mass_unit: float = 1.0
    #: A plan with marginals a and b on the allowed pairs, if a·bᵀ is none.
    plan: Array | None = None


def apportion(shares: Array, grains: int = GRAINS) -> Array:
    """Multiples of 1/grains near the given proportions. They sum to 1, and keep the same zeros."""
    used = shares.ravel() > 0
    running = np.cumsum(shares)
    edges = np.rint(running / running[-1] * (grains - used.sum()))
    return ((np.diff(edges, prepend=0) + used) / grains).reshape(shares.shape)


def uniform_costs(random: Generator, m: int, n: int) -> Data:
    a, b = (apportion(0.2 + random.random(size)) for size in (m, n))
    return Data(a, b, random.random((m, n)))


def clouds(random: Generator, m: int, n: int) -> Data:
    dimension = int(random.integers(1, 4))
    x, y = random.random((m, dimension)), 0.25 + 0.75 * random.random((n, dimension))
    return replace(uniform_costs(random, m, n), cost=squared_distances(x, y))


def grids(random: Generator, m: int, n: int) -> Data:
    (x, a), (y, b) = _image(random, m), _image(random, n)
    return Data(a, b, squared_distances(x, y))


def ties(random: Generator, m: int, n: int) -> Data:
    """Three distinct costs and coarse weights: many optimal plans, and degenerate vertices."""
    grains = 2 ** max(m, n).bit_length()
    a, b = (apportion(np.ones(size), grains) for size in (m, n))
    return Data(a, b, random.integers(1, 4, (m, n)).astype(float))


def zero_weights(random: Generator, m: int, n: int) -> Data:
    data = uniform_costs(random, m, n)
    a, b = (
        apportion(weights * (random.permutation(len(weights)) >= (len(weights) + 1) // 3))
        for weights in (data.a, data.b)
    )
    return replace(data, a=a, b=b)


def extreme_units(random: Generator, m: int, n: int) -> Data:
    return replace(
        uniform_costs(random, m, n),
        cost_unit=float(random.choice([1e-12, 1e-9, 1e-6, 1e6, 1e9, 1e12])),
        mass_unit=float(random.choice([2.0**-30, 1.0, 2.0**30])),
    )


def forbidden(random: Generator, m: int, n: int) -> Data:
    """The weights are the marginals of a plan on the allowed pairs, so a plan exists."""
    allowed = random.random((m, n)) < 0.5
    steps = np.arange(max(m, n))
    allowed[random.permutation(m)[steps % m], steps % n] = True
    plan = apportion(
        allowed * (0.2 + random.random((m, n))), max(GRAINS, 2 ** (m * n).bit_length())
    )
    cost = np.where(allowed, random.random((m, n)), np.inf)
    return Data(plan.sum(axis=1), plan.sum(axis=0), cost, plan=plan)


FAMILIES: dict[str, Callable[[Generator, int, int], Data]] = {
    "random": uniform_costs,
    "clouds": clouds,
    "grids": grids,
    "ties": ties,
    "zero-weights": zero_weights,
    "extreme-units": extreme_units,
    "forbidden": forbidden,
}


def squared_distances(x: Array, y: Array) -> Array:
    return ((x[:, None] - y[None]) ** 2).sum(axis=-1)


def _image(random: Generator, pixels: int) -> tuple[Array, Array]:
    """The pixel centres of a nearly square image in the unit square, and two blobs on them."""
    height = math.isqrt(pixels)
    shape = np.array([height, pixels // height])
    centres = (np.indices(tuple(shape)).reshape(2, -1).T + 0.5) / shape
    # Cauchy blobs need no exponential, whose last bit differs between machines.
    blobs = 1 / (0.02 + squared_distances(centres, random.random((2, 2))))
    return centres, apportion(blobs.sum(axis=1))
