"""Leaving out the pairs that no feasible plan can use, as under a triangular pattern of costs.

With them the problem has no interior point, and potentials drift off without bound. A pair can be
used only if it lies on a cycle of some feasible plan's residual graph (Dulmage and Mendelsohn).
"""

from __future__ import annotations

from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import bmat, csgraph

from otmodel.model.costs.sparse import SparseCost
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.scales import NEIGHBOURS
from otmodel.solvers.protocol import Iterate

#: An entry under this share of its lighter point's mass may be rounding, and joins no blocks.
CRUMB = 2.0**-40


def may_split(instance: Instance) -> bool:
    fixed = all(side.fixed for side in instance.sides)
    return fixed and instance.cost.forbids and instance.capacity is None


class Blocks:
    """`inner` is the instance without the pairs between its irreducible blocks."""

    def __init__(self, instance: Instance, feasible: Plan, floor: float):
        """A pair whose slack is under `floor` carries next to nothing."""
        self.inner, self.floor, (m, n), cost = instance, floor, instance.shape, instance.cost
        pairs, t = Pairs.of(feasible)
        rows, cols = pairs.marginals(t)
        used = pairs.matrix(t > CRUMB * np.minimum(rows[pairs.rows], cols[pairs.cols]))
        used.eliminate_zeros()

        def components(allowed: Pairs) -> tuple[int, Array]:
            forward = allowed.matrix(np.ones(len(allowed), bool)) + used
            graph = bmat([[None, forward], [used.T, None]], format="csr")
            return csgraph.connected_components(graph, connection="strong")

        # A few pairs of each row mostly show that all is one block.
        if components(cost.below(np.full(m, HUGE), np.zeros(n), np.full(m, NEIGHBOURS)))[0] == 1:
            return
        self.count, labels = components(allowed := cost.allowed())
        self.rows, self.cols = labels[:m], labels[m:]
        within, costs = self.rows[allowed.rows] == self.cols[allowed.cols], cost.on(allowed)
        if not within.all():
            self.between, self.costs = allowed[~within], costs[~within]
            self.inner = replace(instance, cost=SparseCost(allowed[within], costs[within]))

    def rejoined(self, iterate: Iterate) -> Iterate:
        return replace(iterate, candidate=lambda: self._apart(*iterate.candidate()))

    def _apart(self, plan: Plan, alpha: Array, beta: Array) -> tuple[Plan, Array, Array]:
        """Trade a constant between each block's α and β, so that no pair between them is wanted."""
        pairs, sizes = self.between, np.bincount(self.rows, minlength=self.count)
        centres = np.bincount(self.rows, alpha, self.count) / np.maximum(sizes, 1)
        alpha, beta = alpha - centres[self.rows], beta + centres[self.cols]
        room = self.costs + self.floor - alpha[pairs.rows] - beta[pairs.cols]
        tails, heads = self.rows[pairs.rows], self.cols[pairs.cols]
        order = np.argsort(tails, kind="stable")
        leaving = np.split(order, np.searchsorted(tails[order], np.arange(1, self.count)))
        later = {block: set(heads[arcs].tolist()) for block, arcs in enumerate(leaving)}
        shifts = np.zeros(self.count)
        for block in TopologicalSorter(later).static_order():
            shifts[block] = (shifts[heads[leaving[block]]] + room[leaving[block]]).min(initial=0)
        return plan, alpha + shifts[self.rows], beta - shifts[self.cols]
