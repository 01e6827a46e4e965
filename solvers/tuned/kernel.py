"""The dual's value and gradient, on the pairs that matter.

A sparse plan is kept on a working set. A dense one is a kernel into which the potentials are
absorbed, rebuilt slab by slab.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from otmodel.model.arrays import Array, distinct, dot
from otmodel.model.instance import Instance
from otmodel.model.machine import map_slabs, require_memory
from otmodel.model.pairs import Grid, Pairs, Support
from otmodel.model.response import Response

#: Above this share of all pairs, the plan is kept dense.
DENSE = 0.12
#: Pairs drawn to guess that share.
DRAWS = 4096
#: Floats of memory for each pair of a working set, and of a dense plan.
LISTED_FLOATS, DENSE_FLOATS = 20, 4


@dataclass(frozen=True)
class Point:
    """The dual at the potentials p = (α, β, λ), where λ belongs to `mass=`."""

    p: Array
    value: float
    #: The marginals and the mass that the potentials call for, and those of the plan.
    wanted: Array
    supplied: Array
    support: Support
    t: Array

    @property
    def gradient(self) -> Array:
        return self.wanted - self.supplied


class Kernel:
    def __init__(self, instance: Instance, floor: float, margin: float):
        """Pairs whose slack is under `floor` carry nothing that counts; `margin` looks ahead."""
        self.instance, self.floor, self.margin, self.m = instance, floor, margin, instance.shape[0]
        random, (m, n) = np.random.default_rng(0), instance.shape
        self._draws = rows, cols = random.integers(m, size=DRAWS), random.integers(n, size=DRAWS)
        self._drawn_costs = instance.cost.at(rows, cols)
        self._separable = instance.regularizer._blocks(Pairs((m, n), rows[:0], cols[:0])) is None
        self._priced: Array | None = None
        self._response: Response | None = None

    def potentials(self, p: Array) -> tuple[Array, Array]:
        return p[: self.m] + p[-1], p[self.m : -1]

    def share(self, p: Array) -> float:
        """About what share of all pairs `p` brings into play."""
        (alpha, beta), (rows, cols) = self.potentials(p), self._draws
        return float(
            np.mean(self._drawn_costs + self.floor - self.margin <= alpha[rows] + beta[cols])
        )

    def cover(self, p: Array, since: Point | None = None) -> None:
        """Choose pairs that suffice at `p`, and on the way there from `since`."""
        instance, (m, n), (alpha, beta) = self.instance, self.instance.shape, self.potentials(p)
        if self._priced is not None:
            rise = self.potentials(p - self._priced)
            if rise[0].max() + rise[1].max() <= self.margin:
                return
        share, advice = (
            self.share(p),
            "A sparse regularizer, such as SquaredL2 with a small gamma, needs less.",
        )
        if self._separable and (share > DENSE or (since and isinstance(since.support, Grid))):
            require_memory(DENSE_FLOATS * m * n, f"The dense {m:,} × {n:,} plan", advice)
            self._priced = self._response = None
            return
        require_memory(LISTED_FLOATS * share * m * n, "The plan", advice)
        pairs = instance.cost.below(alpha + self.margin - self.floor, beta)
        if since is not None and isinstance(since.support, Pairs):
            # Slacks are linear along a step, so a pair in play on the way is so at an end.
            used = since.support.keys[
                since.t > self.instance.regularizer.plan(np.array(self.floor))
            ]
            pairs = Pairs.from_keys((m, n), distinct(np.append(pairs.keys, used)))
        self._priced, self._response = p, Response(instance, instance.usable(pairs))

    def at(self, p: Array) -> Point:
        instance, (alpha, beta) = self.instance, self.potentials(p)
        if self._response is not None:
            support = self._response.support
            t, rows, cols, value = self._respond(self._response, alpha, beta)
        else:
            support, t = Grid(instance.shape), np.empty(instance.shape)

            def slab(down: slice) -> list[Any]:
                t[down], *sums = self._respond(
                    Response(instance, Grid(instance.shape, down)), alpha, beta
                )
                return sums

            parts = list(zip(*map_slabs(slab, *instance.shape), strict=True))
            rows, cols, value = np.concatenate(parts[0]), sum(parts[1]), sum(parts[2])
        wanted = []
        for side, potential in zip(instance.sides, (p[: self.m], beta), strict=True):
            value += float(side.term.dual(potential, side.rounded).sum())
            wanted.append(side.term.marginal(potential, side.rounded))
        mass = rows.sum() if instance.mass is None else float(instance.mass)
        supplied = np.concatenate([rows, cols, [rows.sum()]])
        return Point(
            p, value + mass * p[-1], np.concatenate([*wanted, [mass]]), supplied, support, t
        )

    def _respond(
        self, response: Response, alpha: Array, beta: Array
    ) -> tuple[Array, Array, Array, float]:
        """The plan, its row and column sums, and −Σ δ(x) = Ω(t) − x·t."""
        regularizer, support, x = (
            self.instance.regularizer,
            response.support,
            response.slack(alpha, beta),
        )
        # Far under the floor exp underflows, which is slow, and a forbidden pair's slack is −∞.
        np.maximum(x, 4 * min(self.floor, -self.margin), out=x)
        t = regularizer._respond(x, response.blocks, response.limits)
        value = float(regularizer._total(t, response.blocks)) - dot(x, t)
        return t, support.row_sums(t), support.col_sums(t), value

    def curvature(self, point: Point) -> tuple[Support, tuple[Array, Any], Any]:
        """The pairs whose mass responds to their slack, how fast, and their blocks."""
        instance, regularizer, support, t = (
            self.instance,
            self.instance.regularizer,
            point.support,
            point.t,
        )

        def free(support: Support, t: Array) -> Array:
            limits = instance.limits(support)
            return t > 0 if limits is None else (t > 0) & (t < limits)

        if isinstance(support, Grid):
            # Single precision halves the time of a product, and only steers the step.
            rates = np.empty(t.shape, np.float32 if t.size > 2**18 else float)

            def slab(down: slice) -> None:
                rates[down] = free(Grid(support.shape, down), t[down]) / regularizer.curvature(
                    t[down]
                )

            map_slabs(slab, *t.shape)
            return support, (rates, None), None
        used = t > 0
        support, t = support[used], t[used]
        blocks = regularizer._blocks(support)
        return (
            support,
            regularizer._inverse_hessian(t, np.where(free(support, t), 0, np.inf), blocks),
            blocks,
        )
