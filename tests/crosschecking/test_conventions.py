"""Each answer comes from a textbook iteration or a formula, written here under its convention."""

import numpy as np
import pytest

import otmodel as om
from tests.support import random_data

A, B, C = random_data(4, 5, 5)
GAMMA, W = 0.2, 1.5
ENTROPIC = om.Problem(A, B, C, regularizer=om.Entropy(GAMMA))
RELAXED = om.Problem(
    A, B, C, regularizer=om.Entropy(GAMMA), source=om.KLPenalty(W), target=om.KLPenalty(W)
)
SQUARED = om.Problem(A, B, C, regularizer=om.SquaredL2(5))


def sinkhorn(gamma=GAMMA, reference=1.0, weight=None):
    kernel, v = reference * np.exp(-C / gamma), np.ones(5)
    power = 1 if weight is None else weight / (weight + gamma)
    for _ in range(500):
        u = (A / (kernel @ v)) ** power
        v = (B / (u @ kernel)) ** power
    return u[:, None] * kernel * v, u, v


def squared(gamma):
    return om.solve(om.Problem(A, B, C, regularizer=om.SquaredL2(gamma)))


T, U, V = sinkhorn()
LINEAR, NEGENTROPY = (T * C).sum(), (T * np.log(T)).sum()
KL = (T * np.log(T / np.outer(A, B))).sum()

ANSWERS = [
    (ENTROPIC, lambda: LINEAR, ["linear cost"]),
    (ENTROPIC, lambda: (T, LINEAR), ["linear cost"]),
    (ENTROPIC, lambda: LINEAR + GAMMA * KL, ["KL for entropy"]),
    (ENTROPIC, lambda: (T, LINEAR + GAMMA * (NEGENTROPY - 1)), ["T log T − T"]),
    (ENTROPIC, lambda: -LINEAR - GAMMA * (NEGENTROPY - 1), ["negated"]),
    (ENTROPIC, lambda: LINEAR**0.5, ["square root"]),
    (ENTROPIC, lambda: T.T, ["transposed"]),
    (ENTROPIC, lambda: (T, np.log(U), np.log(V)), ["log-scalings"]),
    (ENTROPIC, lambda: (U, V), ["are scalings"]),
    (ENTROPIC, lambda: (GAMMA * np.log(U), GAMMA * np.log(V)), ["shifted by γ"]),
    (ENTROPIC, lambda: (GAMMA * np.log(U / A), GAMMA * np.log(V / B)), ["KL for entropy"]),
    (ENTROPIC, lambda: sinkhorn(1 / GAMMA)[0], ["inverse"]),
    (ENTROPIC, lambda: (sinkhorn(2 * GAMMA)[0] * C).sum(), ["with 2γ", "linear cost"]),
    (ENTROPIC, lambda: (T.T, LINEAR, np.log(U), np.log(V)), ["transposed", "log-sc", "linear"]),
    (RELAXED, lambda: sinkhorn(reference=np.outer(A, B), weight=W)[0], ["KL for entropy"]),
    (RELAXED, lambda: sinkhorn(weight=W)[0], ["T log T − T"]),
    (RELAXED, lambda: sinkhorn(reference=1 / np.e, weight=2 * W)[0], ["with 2w"]),
    (SQUARED, lambda: squared(10), ["with 2γ"]),
    (SQUARED, lambda: squared(2.5).value, ["with γ/2"]),
    (SQUARED, lambda: ((t := squared(5).plan), (t * C + 5 * t**2).sum()), ["factor of 2 in γ"]),
    (SQUARED, lambda: -5 * squared(5).value, ["−γ times"]),
    (SQUARED, lambda: tuple(-p for p in squared(5).potentials), ["opposite sign"]),
    (SQUARED, lambda: om.solve(om.Problem(A, B, C)), ["ignores the regularizer"]),
    (om.Problem(3 * A, 3 * B, C, regularizer=om.Entropy(GAMMA)), lambda: T, ["normalizes"]),
]


@pytest.mark.parametrize(("problem", "answer", "names"), ANSWERS)
def test_a_known_convention_is_named_and_still_fails(problem, answer, names):
    report = om.crosscheck(lambda _: answer(), problem)
    assert not report.ok
    for name, found in zip(names, report[0].convention.split("; "), strict=True):
        assert name in found
    assert report[0].convention in str(report)


@pytest.mark.parametrize(
    "answer",
    [
        1.01 * LINEAR,
        sinkhorn(2.1 * GAMMA)[0],
        (T.T, 1.01 * LINEAR),
        (T, 1.1 * np.log(U), np.log(V)),
        1.01 * T.T,
    ],
)
def test_a_near_miss_is_not_explained_away(answer):
    [case] = om.crosscheck(lambda _: answer, ENTROPIC)
    assert case.failed
    assert case.convention is None


def test_our_own_conventions_are_right():
    answer = T, LINEAR + GAMMA * NEGENTROPY, GAMMA * (np.log(U) + 1), GAMMA * np.log(V)
    om.testing.assert_optimal(ENTROPIC, answer)
    om.testing.assert_optimal(RELAXED, sinkhorn(reference=1 / np.e, weight=W)[0])
