"""A start for the simplex method on a large balanced problem: cost scaling, from coarse to fine.

A pivot moves the potentials of a whole subtree, so the simplex method's time grows with the square
of the points. Pushes and relabellings are local, and leave it few pivots to make.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, distinct, find
from otmodel.numerics.pairs import Pairs
from otmodel.solvers import native
from otmodel.solvers.auto.simplex.pricing import cheapest_pairs, improving_pairs
from otmodel.solvers.protocol import Start

#: The mass is counted in this many units.
UNITS = 2.0**60
#: Pairs that a pass adds for each source.
QUOTA = 8
#: Each phase divides ε by this. The last one's is the given share of the first one's, at the finest
#: level and at a coarser one.
SCALING, FINE, ROUGH = 6, 1e-4, 0.1
#: An empty pair leaves when its reduced cost is over this many ε.
FAR = 24
#: Pricing ends once a pass finds fewer pairs than this share of the sources that gain over ε.
SETTLED = 1e-3
#: Visits to each node in one call of the kernel, and in a phase before it is given up. A call
#: starts with an update of all prices, so a shorter one would do little else.
VISITS, PATIENCE = 32, 2000


def scaled(instance: Instance, start: Start, rough: bool) -> Generator[None, None, Start]:
    """A nearly optimal plan on a forest, from a `start` whose plan is about feasible."""
    flow = Flow(instance, start)
    if not 0 < (epsilon := flow.mean_reduced_cost()) < np.inf:
        return start
    last, pricing = epsilon * (ROUGH if rough else FINE), True
    while True:
        yield from flow.phase(epsilon)
        if epsilon <= last:
            return flow.forest()
        flow.thin(FAR * epsilon)
        pricing = pricing and flow.price(epsilon) > SETTLED * instance.shape[0]
        epsilon /= SCALING


class Flow:
    """An integer flow on a working set of pairs, with its potentials."""

    def __init__(self, instance: Instance, start: Start):
        self.instance, (m, n) = instance, instance.shape
        self.unit = instance.typical_mass / UNITS
        a, b = (np.rint(side.rounded / self.unit).astype(np.int64) for side in instance.sides)
        beta = np.where(instance.target.open, start.beta, -np.inf)
        alpha = instance.cost.row_minima(beta)
        # A crumb from every source to the highest joins all in one tree, even a matching.
        a += instance.source.open
        self.top = int(np.where(a > 2 * (m + n) + 2**12, alpha, -np.inf).argmax())
        a[self.top] += b.sum() - a.sum()
        self.supplies, self.potentials = np.append(a, -b), np.append(alpha, start.beta)
        guessed, amounts = Pairs.of(start.plan)
        usable = instance.may_carry(guessed)
        self.pairs, self.flows = guessed[usable], (amounts[usable] / self.unit).astype(np.int64)
        self._add(cheapest_pairs(instance, start.beta, QUOTA * max(round(n / m), 1)))

    def _add(self, pairs: Pairs) -> None:
        old, keys = self.pairs.keys, distinct(np.append(self.pairs.keys, pairs.keys))
        flows = np.zeros(len(keys), np.int64)
        flows[np.searchsorted(keys, old)] = self.flows
        self.pairs, self.flows = Pairs.from_keys(self.instance.shape, keys), flows
        self.costs = self.instance.cost.on(self.pairs)

    def _reduced(self) -> Array:
        alpha, beta = np.split(self.potentials, self.instance.shape[:1])
        return self.costs - alpha[self.pairs.rows] - beta[self.pairs.cols]

    def mean_reduced_cost(self) -> float:
        return float(np.average(self._reduced(), weights=self.flows / UNITS))

    def thin(self, limit: float) -> None:
        keep = np.flatnonzero((self.flows > 0) | (self._reduced() <= limit))
        self.pairs, self.flows, self.costs = self.pairs[keep], self.flows[keep], self.costs[keep]

    def price(self, epsilon: float) -> int:
        """Add the pairs that are nearly tight, and count those that gain."""
        alpha, beta = np.split(self.potentials, self.instance.shape[:1])
        raised = alpha[None] + 2 * epsilon
        found = improving_pairs(self.instance, raised, beta[None], 1, np.zeros(0, int), QUOTA)
        found = found[~find(self.pairs.keys, found.keys)[1]]
        self._add(found)
        gains = alpha[found.rows] + beta[found.cols] - self.instance.cost.on(found)
        return int(np.sum(gains > epsilon))

    def phase(self, epsilon: float) -> Iterator[None]:
        """Make the flow ε-optimal and feasible, as far as the pairs allow."""
        (m, n), pairs = self.instance.shape, self.pairs
        self.potentials[:m] -= np.maximum(pairs.row_max(-self._reduced() - epsilon / 2), 0)
        self.flows[self._reduced() > epsilon] = 0
        self.excess = self.supplies.copy()
        np.subtract.at(self.excess, pairs.rows, self.flows)
        np.add.at(self.excess, m + pairs.cols, self.flows)
        columns = (rows := pairs.matrix(np.arange(len(pairs), dtype=np.int32))).tocsc()
        lists = pairs.rows, pairs.cols, rows.indptr, columns.data, columns.indptr
        self._graph = *(x.astype(np.int32, copy=False) for x in lists), self.costs
        for _ in range(PATIENCE // VISITS):
            yield None
            if not self._call(epsilon, VISITS * (m + n)):
                return

    def _call(self, epsilon: float, budget: int) -> bool:
        state = self.flows, self.excess, self.potentials
        return native.kernel.relabel(*self._graph, *state, epsilon, budget)

    def forest(self) -> Start:
        self._call(0.0, 0)
        used = self.flows > 0
        plan = self.pairs[used].matrix(self.flows[used] * self.unit)
        alpha, beta = np.split(self.potentials, self.instance.shape[:1])
        return Start(alpha, beta, plan, self.top)
