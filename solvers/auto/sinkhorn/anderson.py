"""Anderson's acceleration of a block ascent: the mix of recent steps of least residual."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from otmodel.numerics.arrays import ROUNDOFF, TINY, Array

#: Steps that are mixed, and the share of its diagonal that keeps their Gram matrix regular.
MEMORY, RIDGE = 20, 1e-10
#: How far, in the logarithm of a scaling, the mix may stray from the plain step.
RADIUS = 4.0
#: The dual's rounding, as a share of its terms.
NOISE = 256 * ROUNDOFF


class Sweep(NamedTuple):
    """What one plain step finds at `x`."""

    x: Array
    #: That step, and the masses by which its entries count.
    step: Array
    masses: Array
    #: The dual, which the plain step cannot lower, and the size of its terms.
    value: float
    size: float
    #: The ℓ¹ error of the marginals, as a share of the mass.
    error: float
    #: The potentials of the other block.
    other: Any
    #: Given a plain step, what Newton's would about add to it.
    beyond: Callable[[Array], Array] | None = None


def accelerated(sweep: Callable[[Array], Sweep], x: Array) -> Iterator[Sweep]:
    """The sweeps of an ascent from `x`. The dual never falls, but for rounding."""
    now = sweep(x)
    changes, moves = np.empty((2, MEMORY, len(x)))
    gram, masses, count = np.zeros((MEMORY, MEMORY)), now.masses, 0
    while np.isfinite(now.step).all():
        yield now
        kept, mix, rest = min(count, MEMORY), np.zeros(len(x)), now.step
        if np.abs(now.masses - masses).sum() > masses.sum() / 8:
            masses = now.masses
            gram[:kept, :kept] = changes[:kept] * masses @ changes[:kept].T
        if kept:
            unit = 1 / np.sqrt(np.diagonal(gram)[:kept] + TINY)
            matrix = gram[:kept, :kept] * unit * unit[:, None] + RIDGE * np.eye(kept)
            shares = np.linalg.solve(matrix, unit * (changes[:kept] @ (masses * now.step)))
            mix = -(unit * shares) @ moves[:kept]
            rest = rest - (unit * shares) @ changes[:kept] if now.beyond else rest
        if now.beyond:
            mix += now.beyond(rest)
        mix *= min(RADIUS / (np.abs(mix).max() + TINY), 1)
        # A step that lowers the dual is shortened, and then replaced by the plain one.
        for share in (1, 0.25, 0) if mix.any() and np.isfinite(mix).all() else (0,):
            trial = sweep(now.x + now.step + share * mix if share else now.x + now.step)
            if trial.value > now.value - NOISE * now.size:
                break
        slot = (count := count if share else 0) % MEMORY
        changes[slot] = trial.step - now.step
        moves[slot] = changes[slot] + (trial.x - now.x)
        kept = min(count := count + 1, MEMORY)
        gram[slot, :kept] = gram[:kept, slot] = changes[:kept] @ (masses * changes[slot])
        now = trial
