"""What the methods' iterates go through on their way to the driver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.protocol import Iterate

#: A guessed gap under `NEARLY` that has not halved in so many steps is put to the verifier.
NEARLY, PLATEAU = 1e-7, 4
#: An entry that is within the marginal error is a zero that the iteration has not quite reached.
#: These are the least and the greatest such entry, as shares of its points' mass.
DUST = (1e-13, 1e-7)


def offered(instance: Instance, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """The iterates, and the best again when they stall or end: their guesses are cautious."""
    best, least, waited, patience = None, np.inf, 0, PLATEAU
    for raw in iterates:
        yield (iterate := replace(raw, candidate=partial(_dusted, instance, raw)))
        gap = iterate.gap or 0.0
        waited = 0 if gap < least / 2 else waited + 1
        if gap < least:
            best, least = iterate, gap
        if best is not None and waited >= patience and max(least, best.marginal_error) < NEARLY:
            yield replace(best, gap=0.0, steps=0)
            best, waited, patience = None, 0, 2 * patience
    if best is not None and best.marginal_error < 10 * NEARLY:
        yield replace(best, gap=0.0, steps=0)


def _dusted(instance: Instance, iterate: Iterate) -> tuple[Plan, Array, Array]:
    plan, alpha, beta = iterate.candidate()
    if instance.steep or not sparse.issparse(plan):
        return plan, alpha, beta
    pairs, t = Pairs.of(plan)
    rows, cols = pairs.marginals(t)
    masses = np.minimum(rows[pairs.rows], cols[pairs.cols])
    keep = t > np.clip(3 * iterate.marginal_error, DUST[0] * masses, DUST[1] * masses)
    return pairs[keep].matrix(t[keep]), alpha, beta
