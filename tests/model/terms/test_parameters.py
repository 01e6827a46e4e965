"""Wherever a custom term keeps γ, and in whatever type, the bounds do not round γ/3."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import pytest

import otmodel as om


class Third(om.Regularizer):
    """φ(t) = γt²/3. A subclass says where γ is."""

    def value(self, t):
        return t**2 * self.third

    def conjugate(self, x):
        return np.maximum(x, 0) ** 2 / self.third / 4

    def slope(self, t):
        return 2 * t * np.ravel(self.third)[0]

    def curvature(self, t):
        return self.slope(np.ones(np.shape(t)))

    def plan(self, x):
        return np.maximum(x, 0) / self.slope(1)

    def cvxpy_value(self, t):
        return self.third * cp.sum_squares(t)

    def cvxpy_conjugate(self, x):
        return cp.sum_squares(cp.pos(x)) / 4 / self.third

    def rescaled(self, cost, mass):
        return holding(1.5 * self.slope(1) * mass / cost)


def holding(parameter, read=lambda gamma: gamma, slots=False):
    @dataclass(frozen=True, slots=slots)
    class Held(Third):
        gamma: object

        @property
        def third(self):
            return read(self.gamma) / 3

    return Held(parameter)


class OnTheClass(Third):
    gamma = 1.0

    @cached_property
    def third(self):
        return self.gamma / 3


class Named(NamedTuple):
    strength: float


class Opaque:
    strength = 1.0


def used(term):
    assert term.third == 1 / 3
    return term


TERMS = {
    "float32": holding(np.float32(1)),
    "int64": holding(np.int64(1)),
    "slots": holding(1.0, slots=True),
    "jax": holding(jnp.array(1.0)),
    "rank 0": holding(np.array(1.0)),
    "broadcast": holding(np.ones(1, "f4")),
    "indexed": holding(np.array([5, 1]), lambda gamma: gamma[1]),
    "iterated": holding(np.array([0.25, 0.75]), sum),
    "nested": holding({"all": [(0, np.float16(1))]}, lambda gamma: gamma["all"][0][1]),
    "count": holding(np.int64(4), lambda count: sum(count / 16 for _ in range(count))),
    "named tuple": holding(Named(1.0), lambda gamma: gamma.strength),
    "namespace": holding(SimpleNamespace(strength=1.0), lambda gamma: gamma.strength),
    "term": holding(om.SquaredL2(1), lambda term: term.gamma),
    "beside an unused object": holding((1.0, Opaque()), lambda gamma: gamma[0]),
    "class constant, cached": used(OnTheClass()),
}


def solved(term):
    return om.solve(om.Problem([1], [1], [[0]], regularizer=term))


@pytest.mark.parametrize("name", TERMS)
def test_a_parameter_of_any_type_in_any_place(name):
    solution = solved(TERMS[name])
    proof = om.prove(solution)
    assert solution.certificate.lower <= Fraction(1, 3) <= solution.certificate.upper
    assert proof.lower <= Fraction(1, 3) == proof.upper


@pytest.mark.parametrize("gamma", [Fraction(1, 10), Decimal("0.1"), 2**53 + 1])
def test_an_exact_parameter(gamma):
    solution = solved(holding(gamma, slots=True))
    assert om.prove(solution).upper == Fraction(gamma) / 3
    assert solution.certificate.adjustments[0].startswith("regularizer.gamma is rounded")
    assert f"γ = {float(gamma):g}" in repr(solution.problem)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (holding(Opaque(), lambda gamma: gamma.strength), r"Held\.gamma is of the type Opaque"),
        (holding(np.array([Fraction(1, 3)])), r"Held\.gamma is an array.*tuple"),
        (holding(np.ones(3)), r"Held\.value gives several values.*Held\.gamma"),
        (holding(2, math.sqrt), r"Held\.gamma is used as a float"),
        (holding(10**400), r"Held\.gamma is too large"),
    ],
)
def test_a_parameter_that_cannot_be_lifted_is_refused_by_name(term, message):
    with pytest.raises(om.InputError, match=message):
        solved(term)
