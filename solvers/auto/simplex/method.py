"""The network simplex method: pivot on a working set, price all pairs, and repeat."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from otmodel.model.costs.base import ALL
from otmodel.model.instance import Instance
from otmodel.numerics import limbs
from otmodel.numerics.arrays import Array, Plan, distinct, dot, find, weighted_median
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.solvers.auto.simplex.basis import Basis
from otmodel.solvers.auto.simplex.cut import infeasible
from otmodel.solvers.auto.simplex.network import LARGEST_COST, Network
from otmodel.solvers.auto.simplex.pricing import cheapest_pairs, improving_pairs
from otmodel.solvers.protocol import Iterate, Start
from otmodel.verification.repair.mending import ROUNDING

#: Pairs that a pass may add for each point of the larger side.
QUOTA = 4
#: Empty pairs that the working set keeps between passes, for each point.
KEPT = 4
#: Both are doubled after each so many passes.
PATIENCE = 10
#: Entries for each point beyond which a plan is thinned before it suggests a tree.
DENSE = 16
#: Partners of a point that are looked at when a pass finds few pairs.
NEIGHBOURS = 64


class Simplex:
    """A `start` needs no accuracy: its plan suggests a tree, and its β a working set."""

    def __init__(self, instance: Instance, start: Start | None = None):
        self.instance, self.network, (m, n) = instance, Network(instance), instance.shape
        self.basis = basis = Basis(self.network)
        self.quota, self.kept = QUOTA * max(round(n / m), 1), KEPT * (m + n)
        beta = np.zeros(n) if start is None else np.clip(start.beta, -LARGEST_COST, LARGEST_COST)
        basis.add(cheapest_pairs(instance, beta, 2 * self.quota))
        if start is None or start.plan is None:
            basis.plant(self.network.supplies)
        else:
            pairs, values = _largest_entries(instance, start.plan)
            basis.add(pairs)
            basis.plant(self.network.supplies, self._flows(pairs, values), start.top)

    def _flows(self, pairs: Pairs, values: Array) -> Array:
        """A plan as a flow on the working set."""
        basis, network = self.basis, self.network
        flows, arcs = np.zeros(len(basis.costs)), np.flatnonzero(basis.is_pair)
        places, found = find(pairs.keys, basis.keys(arcs))
        flows[arcs[found]] = values[places[found]]
        rows, cols = pairs.marginals(values)
        source, target = self.instance.sides
        excess = np.concatenate([source.rounded - rows, cols - target.rounded, [0, 0]])
        flows[network.root : basis.permanent] = (
            excess[network.hub_tails] - excess[network.hub_heads]
        )
        return np.maximum(flows, 0)

    def iterates(self, rough: bool = False) -> Iterator[Iterate | None]:
        """An iterate for each pass. The last is optimal; if `rough`, it may leave mass unmoved.

        Raises:
            InfeasibleError: with a minimum cut as its proof.
        """
        basis, decisive = self.basis, False
        for passes in count(1):
            if passes % PATIENCE == 0:
                self.quota, self.kept = 2 * self.quota, 2 * self.kept
            self._set_penalty(decisive)
            yield from basis.optimize()
            potentials, unmet = self._centred(), self._unmet()
            pairs = self._priced(potentials)
            optimal = not len(pairs) and (rough or not unmet)
            yield self._iterate(potentials, unmet, optimal)
            if optimal:
                return
            if len(pairs):
                basis.thin(self.kept)
                basis.add(self._with_neighbours(pairs, potentials))
            elif not decisive:
                decisive = True
            elif unmet <= ROUNDING * self.instance.typical_mass:
                basis.drop_detours()
            else:
                raise infeasible(basis, unmet)

    def _set_penalty(self, decisive: bool) -> None:
        """Price a detour through the root above any known arc, or if `decisive` above any path.

        The first keeps the early potentials informative. The penalty never falls.
        """
        basis, network = self.basis, self.network
        dearest = max(float(np.abs(basis.costs).max()), network.largest * decisive) or 1.0
        if dearest * network.scale > LARGEST_COST:
            scale = math.ldexp(LARGEST_COST, -math.frexp(dearest)[1])
            basis.penalty, network.scale = basis.penalty * (scale / network.scale), scale
        arcs = network.root if decisive else 1
        basis.penalty = max(basis.penalty, dearest * network.scale * 4 * arcs)

    def _unmet(self) -> float:
        """The mass that goes through the root, since the working set has no route for it."""
        basis, network = self.basis, self.network
        arriving = basis.flows()[basis.tails[basis.tree] == network.root]
        return float(network.rough_masses(arriving).sum()) or float(arriving.any()) * 5e-324

    def _centred(self) -> Array:
        """The limbs of the potentials, less those of the node that makes them α and −β."""
        potentials, (source, target) = self.basis.potentials, self.instance.sides
        origin = self.network.target_hub
        if source.fixed and target.fixed:
            # Any origin will do. The median point's keeps most of the mass near zero.
            weights = np.append(source.weights, target.weights)
            origin = weighted_median(limbs.joined(potentials)[: len(weights)], weights)
        return potentials - potentials[:, origin, None]

    def _priced(self, potentials: Array) -> Pairs:
        """Pairs outside the working set that would improve the tree."""
        basis, (m, n) = self.basis, self.instance.shape
        full = np.sort(basis.keys(np.flatnonzero((basis.signs < 0) & basis.is_pair)))
        # Where capacities spread a row over many pairs, their number grows geometrically.
        quota = min(self.quota + len(full) // (2 * m), n)
        alpha, beta = potentials[:, :m], -potentials[:, m : m + n]
        pairs = improving_pairs(self.instance, alpha, beta, self.network.scale, full, quota)
        return basis.new(pairs)

    def _with_neighbours(self, pairs: Pairs, potentials: Array) -> Pairs:
        """If the pairs are few, also the next best between their points and those points' partners.

        The last improvements come in chains, where each pivot calls for one beside it. Found one
        at a time, each would cost a pass.
        """
        cost, (m, n) = self.instance.cost, self.instance.shape
        if len(pairs) * NEIGHBOURS > m + n or min(m, n) < 4 * NEIGHBOURS or cost.count < m * n:
            return pairs
        rounded = limbs.joined(potentials) / self.network.scale
        rows, cols = distinct(pairs.rows), distinct(pairs.cols)
        across = np.argpartition(cost.block(rows, ALL) + rounded[m : m + n], NEIGHBOURS)
        down = np.argpartition(cost.block(ALL, cols).T - rounded[:m], NEIGHBOURS)
        rows, cols = (
            distinct(down[:, :NEIGHBOURS].ravel()),
            distinct(across[:, :NEIGHBOURS].ravel()),
        )
        reduced = cost.block(rows, cols) - rounded[rows, None] + rounded[m + cols]
        best = np.argpartition(reduced.ravel(), min(m + n, reduced.size - 1))[: m + n]
        keys = rows[best // len(cols)] * n + cols[best % len(cols)]
        return Pairs.from_keys((m, n), distinct(np.append(pairs.keys, keys)))

    def _iterate(self, potentials: Array, unmet: float, optimal: bool) -> Iterate:
        basis, network, (m, n) = self.basis, self.network, self.instance.shape
        full = np.flatnonzero(basis.signs < 0)
        arcs: Array = np.append(basis.tree, full)
        amounts = np.vstack([basis.flows(), network.limits[basis.kinds[full]]])
        value = dot(basis.costs[arcs], network.rough_masses(amounts))
        used = basis.is_pair[arcs] & amounts.any(axis=1)
        keys, amounts = basis.keys(arcs[used]), amounts[used]
        rounded = limbs.joined(potentials) / network.scale

        def candidate() -> tuple[Plan, Array, Array]:
            order = np.argsort(keys)
            plan = Pairs.from_keys((m, n), keys[order]).matrix(network.masses(amounts[order]))
            return plan, rounded[:m], 0.0 - rounded[m : m + n]

        return Iterate(candidate, value, 2 * unmet, 0.0 if optimal else math.inf, 1, "simplex")


def _largest_entries(instance: Instance, plan: Plan) -> tuple[Pairs, Array]:
    """As much of a plan as a vertex could use. A warm start may be dense."""
    pairs, values = Pairs.of(plan)
    if instance.capacity is None and len(pairs) > DENSE * sum(instance.shape):
        quota = np.full(instance.shape[0], DENSE * sum(instance.shape) // instance.shape[0])
        keep = best_in_rows(pairs.rows, -values / values.max(), quota)
        return pairs[keep], values[keep]
    return pairs, values
