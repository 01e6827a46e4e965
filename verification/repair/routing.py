"""Moving mass between the parts of a network, in integers, so that they balance exactly."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import Array, find
from otmodel.verification.repair.network import Network

#: SciPy's maximum flow takes 32-bit integers, so large ones are routed this many bits at a time.
BITS = 29
#: An imbalance under this share of the mass may take any ordinary route, however dear.
SLIGHT = 2.0**-40
#: Beyond this size a maximum flow takes seconds, so direct routes are tried before it.
FEW_ARCS = 20_000


class Routing:
    """Cancels `excess`, one integer for each part, along arcs that cross between parts.

    `labels` gives each node's part. Pairs are added to the network as needed, enormous costs
    last, and not for a surplus within `tolerance`.
    Afterwards `moved` holds the change on each arc, and `excess` what could not be placed.
    `stuck` then marks the nodes that the remaining surplus can reach: no usable arc leaves them.
    """

    def __init__(self, network: Network, labels: Array, excess: Array, tolerance: int = 0):
        self.network, self.labels, self.excess = network, labels, excess.copy()
        self.moved = np.zeros(len(network.flow), dtype=object)
        self.stuck = np.zeros(network.size, bool)
        slight = self.surplus / network.denominator <= SLIGHT * network.instance.typical_mass
        if not slight and len(excess) + len(network.flow) <= FEW_ARCS:
            self._push()
        ceilings = network.instance.cost.ceilings
        if self.surplus:
            self._match(ceilings[0])
        quota = 2
        while self.surplus:
            self._push()
            while self.surplus and not self._explore(ceilings[0], quota):
                if not (ceilings := ceilings[1:]) or self.surplus <= tolerance:
                    return
            quota *= 2

    @property
    def surplus(self) -> int:
        return int(self.excess[self.excess > 0].sum())

    def _extend(self, keys: Array, ceiling: float) -> int:
        cost = self.network.instance.cost
        added = self.network.extend(keys[cost.at(*np.divmod(keys, cost.shape[1])) <= ceiling])
        self.moved = np.append(self.moved, np.zeros(added, dtype=object))
        return added

    def _residuals(self, arcs: Array) -> tuple[Array, Array]:
        """How much more and how much less each arc can carry. Unlimited is the whole surplus."""
        network = self.network
        kind, high = network.kind[arcs], network.high[arcs]
        flow = network.integers(network.flow[arcs], kind) + self.moved[arcs]
        more, limited = np.full(len(arcs), self.surplus, dtype=object), high < np.inf
        more[limited] = network.integers(high[limited], kind[limited]) - flow[limited]
        return more, flow - network.integers(network.low[arcs], kind)

    def _move(self, arcs: Array, amounts: Array) -> None:
        self.moved[arcs] += amounts
        np.subtract.at(self.excess, self.labels[self.network.tails[arcs]], amounts)
        np.add.at(self.excess, self.labels[self.network.heads[arcs]], amounts)

    def _match(self, ceiling: float) -> None:
        """Send surpluses straight to deficits, by the north-west corner rule."""
        instance, (m, n) = self.network.instance, self.network.instance.shape
        ends, totals = [], []
        for side, labels, sign in (
            (instance.source, self.labels[:m], 1),
            (instance.target, self.labels[m : m + n], -1),
        ):
            points = np.flatnonzero(side.open & (sign * self.excess > 0)[labels])
            parts, first = np.unique(labels[points], return_index=True)
            if not len(parts):
                return
            ends.append(points[first])
            totals.append(np.cumsum(sign * self.excess[parts]))
        last = min(total[-1] for total in totals)
        marks = np.array(
            sorted({mark for total in totals for mark in total if mark <= last}), dtype=object
        )
        rows, cols = (
            end[np.searchsorted(total, marks)] for end, total in zip(ends, totals, strict=True)
        )
        self._extend(rows * n + cols, ceiling)
        order = np.argsort(self.network.keys)
        places, listed = find(self.network.keys[order], rows * n + cols)
        arcs = self.network.first + order[places[listed]]
        amounts = np.diff(np.append(np.zeros(1, dtype=object), marks))[listed]
        self._move(arcs, np.minimum(amounts, self._residuals(arcs)[0]))

    def _explore(self, ceiling: float, quota: int) -> int:
        """Add pairs that leave the stuck nodes: some if there are any, and all if they are few."""
        instance, (m, n) = self.network.instance, self.network.instance.shape
        inside, outside = (
            self.stuck[:m] & instance.source.open,
            ~self.stuck[m : m + n] & instance.target.open,
        )
        rows, cols = np.flatnonzero(inside), np.flatnonzero(outside)
        if not (len(rows) and len(cols)):
            return 0
        alpha, beta = np.where(inside, ceiling, -np.inf), np.where(outside, 0, -np.inf)
        if quota < n:
            random, draws = np.random.default_rng(quota), quota * max(len(rows), len(cols))
            spread = np.resize(rows, draws) * n + random.permutation(np.resize(cols, draws))
            cheap = instance.cost.below(alpha, beta, np.full(m, quota)).keys
            if added := self._extend(np.append(cheap, spread), ceiling):
                return added
        return self._extend(instance.cost.below(alpha, beta).keys, np.inf)

    def _push(self) -> None:
        """A maximum flow on the present arcs, the leading bits first."""
        network, parts = self.network, len(self.excess)
        tails, heads = self.labels[network.tails], self.labels[network.heads]
        arcs = np.flatnonzero((tails != heads) & (network.low < network.high))
        tails, heads, (more, less) = tails[arcs], heads[arcs], self._residuals(arcs)
        # Each arc gets a node of its own, since SciPy would merge parallel arcs.
        nodes, middle = np.arange(parts), parts + np.arange(len(arcs))
        start, end = parts + len(arcs), parts + len(arcs) + 1
        starts = np.concatenate([tails, middle, heads, middle, 0 * nodes + start, nodes]).astype(
            np.int32
        )
        ends = np.concatenate([middle, heads, middle, tails, nodes, 0 * nodes + end]).astype(
            np.int32
        )

        def graph(shift: int) -> sparse.csr_array:
            forward, back, give, take = (
                np.clip(values >> shift, 0, 2**BITS).astype(np.int32)
                for values in (more, less, self.excess, -self.excess)
            )
            sizes = np.concatenate([forward, forward, back, back, give, take])
            used = sizes > 0
            return sparse.csr_array(
                (sizes[used], (starts[used], ends[used])), shape=(end + 1, end + 1)
            )

        possible = self.surplus
        while possible:
            shift = max(possible.bit_length() - BITS, 0)
            flow = csgraph.maximum_flow(graph(shift), start, end).flow
            amounts = flow[tails, middle] if len(arcs) else np.zeros(0, int)
            used = np.flatnonzero(amounts)
            amounts = amounts[used].astype(object) << shift
            self._move(arcs[used], amounts)
            more[used] -= amounts
            less[used] += amounts
            # Only what the rounding of capacities hid can still flow, and it must cross the cut.
            reached = np.zeros(end + 1, bool)
            reached[csgraph.breadth_first_order(graph(shift), start, return_predecessors=False)] = (
                True
            )
            inside = reached[:parts]
            cut = (
                more[inside[tails] & ~inside[heads]].sum()
                + less[inside[heads] & ~inside[tails]].sum()
            )
            cut += (
                self.excess[~inside & (self.excess > 0)].sum()
                - self.excess[inside & (self.excess < 0)].sum()
            )
            possible = min(self.surplus, int(cut))
        if self.surplus:
            reached = np.zeros(end + 1, bool)
            reached[csgraph.breadth_first_order(graph(0), start, return_predecessors=False)] = True
            self.stuck = reached[self.labels]


def exact_excess(network: Network, labels: Array, parts: int) -> Array:
    """Each part's inflow less outflow, exactly. No background may pass between parts."""
    tails, heads = labels[network.tails], labels[network.heads]
    arcs = np.flatnonzero((tails != heads) & (network.flow > 0))
    flow, excess = network.integers(network.flow[arcs], network.kind[arcs]), np.zeros(parts, object)
    np.add.at(excess, heads[arcs], flow)
    np.subtract.at(excess, tails[arcs], flow)
    return excess
