"""A working set of arcs, and a strongly feasible tree on it that pivots make optimal.

Every node has an arc to the root at no cost, and one from the root at a penalty for as long as
the tree needs it. With these the potentials of an optimal tree are shortest distances to the
root, so a big-M cost that the plan does not use leaves no trace in them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.model.costs.base import Cost
from otmodel.numerics import limbs
from otmodel.numerics.arrays import Array, find
from otmodel.numerics.integers import from_words, to_words
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.trees import heaviest_forest
from otmodel.solvers import native
from otmodel.solvers.auto.simplex.network import Network

#: An arc enters only if it gains over this share of its own cost: four of that cost's ulps. A big M
#: counts as an ordinary cost here, or its last bits would hide those.
TOLERANCE = 2.0**-50
#: In a round, an arc may be this many bits dearer than the largest gain and still enter.
HEADROOM = 10
#: A gain of so few units may be an artefact of rounding the costs to integers.
LEAST_GAIN = 2**6
#: Arcs and nodes that one call of the kernel may visit: some tens of milliseconds.
BUDGET = 2**24
#: The kernel pivots on the best arc of a block of this many times the root of their number.
BLOCK = 0.5


def ordinary_cost(cost: Cost) -> float:
    """At least the size of any cost of the lowest tier."""
    return max(abs(cost.sample[0]), abs(cost.ceilings[0])) or 1.0


class Basis:
    """An arc's `sign` is 1 if it is empty, -1 if it is full, and 0 in the tree.

    Node v is joined to its parent by `tree[v]`, which has `room[v]` upwards and downwards.
    """

    def __init__(self, network: Network):
        self.network, root = network, network.root
        self.tails = np.append(np.arange(root), network.hub_tails).astype(np.int32)
        self.heads = np.append(np.full(root, root), network.hub_heads).astype(np.int32)
        self.costs = np.append(np.zeros(root), network.hub_prices)
        self.kinds = np.append(np.zeros(root, np.int32), network.hub_kinds)
        self.signs = np.ones(len(self.costs), "i1")
        #: The number of arcs that come first and never leave: to the root, and to the hubs.
        self.permanent = len(self.costs)
        self.tree, self.room = np.zeros(0, np.int32), np.zeros((root, 2, network.words), np.uint64)
        self.penalty = 0.0
        self._order, self._size = np.zeros((2, root + 1), np.int32)
        self._random = np.random.default_rng(0)

    @property
    def is_pair(self) -> Array:
        return (self.tails < self.network.instance.shape[0]) & (
            self.heads < self.network.source_hub
        )

    def keys(self, arcs: Array) -> Array:
        """The flat indices of arcs that are pairs."""
        m, n = self.network.instance.shape
        return self.tails[arcs].astype(np.intp) * n + (self.heads[arcs] - m)

    def flows(self) -> Array:
        """What each arc of the tree carries, as words: the room against its direction."""
        nodes = np.arange(self.network.root)
        return self.room[nodes, (self.tails[self.tree] == nodes).astype(int)]

    def new(self, pairs: Pairs) -> Pairs:
        """Those of the pairs that are usable, and not yet arcs."""
        listed = find(np.sort(self.keys(self.is_pair)), pairs.keys)[1]
        return self.network.instance.usable(pairs[~listed])

    def add(self, pairs: Pairs) -> None:
        instance, pairs = self.network.instance, self.new(pairs)
        # A block of arcs from all over the problem offers better pivots than one from a few rows.
        pairs = pairs[self._random.permutation(len(pairs))]
        costs, kinds = instance.cost.on(pairs), self.network.kinds(pairs)
        self._append(pairs.rows, pairs.cols + instance.shape[0], costs, kinds)

    def _append(self, tails: Array, heads: Array, costs: Array, kinds: Array) -> None:
        self.tails = np.concatenate([self.tails, tails], dtype=np.int32)
        self.heads = np.concatenate([self.heads, heads], dtype=np.int32)
        self.costs, self.kinds = np.append(self.costs, costs), np.append(self.kinds, kinds)
        self.signs = np.append(self.signs, np.ones(len(costs), np.int8))

    def thin(self, most: int) -> None:
        """Keep only the `most` empty pairs of least reduced cost, and no idle arc from the root."""
        keep, idle = self.signs <= 0, np.flatnonzero((self.signs > 0) & self.is_pair)
        keep[: self.permanent] = True
        if len(idle) > most:
            idle = idle[np.argpartition(self.reduced[idle], most)[:most]]
        keep[idle] = True
        self.tree = (np.cumsum(keep, dtype=np.int32) - 1)[self.tree]
        self.tails, self.heads, self.costs, self.kinds, self.signs = (
            values[keep] for values in (self.tails, self.heads, self.costs, self.kinds, self.signs)
        )

    def drop_detours(self) -> None:
        """Change the supplies by what passes through the root, so that nothing does."""
        root, unlimited = self.network.root, self.network.limits[0]
        nodes = np.flatnonzero(np.maximum(self.tails, self.heads)[self.tree] == root)
        self.signs[self.tree[nodes]] = 1
        self.tree[nodes], self.signs[nodes], self.room[nodes] = nodes, 0, (unlimited, 0 * unlimited)

    def plant(self, supplies: list[int], guess: Array | None = None, top: int = 0) -> None:
        """Build a tree: on the arcs where a `guess` at the flow has most room, if there is one.

        An arc that cannot carry what its subtree supplies is replaced by one to or from the root.
        The part that holds the node `top` hangs from it.
        """
        network, root = self.network, self.network.root
        limits, excess = from_words(network.limits), [*supplies, 0]
        self.signs[:] = 1
        nodes, parents, tree = list(range(root)), [root] * root, list(range(root))
        if guess is not None:
            nodes, parents, tree = self._forest(guess, limits, excess, top)
        tails, kinds = self.tails[tree].tolist(), self.kinds[tree].tolist()
        rooms, short = [0] * (2 * root), list[int]()
        for node in nodes:
            up, limit = excess[node], limits[kinds[node]]
            room = (limit - up, up) if tails[node] == node else (-up, limit + up)
            if room[0] > 0 and room[1] >= 0:
                excess[parents[node]] += up
            elif up >= 0:
                tree[node], room = node, (network.unlimited - up, up)
            else:
                tree[node], room = len(self.costs) + len(short), (-up, network.unlimited + up)
                short.append(node)
            rooms[2 * node : 2 * node + 2] = room
        count = len(short)
        self._append(np.full(count, root), np.array(short, int), *np.zeros((2, count), np.int32))
        self.tree, self.room = np.array(tree, np.int32), to_words(rooms, network.words)
        self.room = self.room.reshape(root, 2, -1)
        self.signs[self.tree] = 0
        self._pivot(np.zeros(len(self.costs), np.int64), self.signs, 0)

    def _forest(
        self, guess: Array, limits: list[int], excess: list[int], top: int
    ) -> tuple[list[int], list[int], list[int]]:
        """The nodes from the leaves up, their parents and their arcs. Full arcs enter `excess`."""
        root = self.network.root
        spare = self.network.rough_masses(self.network.limits)[self.kinds] - guess
        arcs = heaviest_forest(root, self.tails, self.heads, np.minimum(guess, spare))
        full = (self.kinds > 0) & (spare < guess)
        full[arcs], self.signs[full] = False, -1
        for tail, head, kind in np.array([self.tails, self.heads, self.kinds]).T[full].tolist():
            excess[tail] -= limits[kind]
            excess[head] += limits[kind]
        self.signs[arcs] = 1

        def graph(arcs: Array) -> sparse.csr_array:
            ends = self.tails[arcs], self.heads[arcs]
            return sparse.csr_array((np.ones(len(arcs)), ends), shape=(root + 1, root + 1))

        labels = csgraph.connected_components(graph(arcs), directed=False)[1][:root]
        hooks = np.unique(labels, return_index=True)[1]
        arcs = np.append(arcs, np.where(labels[hooks] == labels[top], top, hooks))
        order, parents = csgraph.breadth_first_order(graph(arcs), root, directed=False)
        tails, heads, tree = self.tails[arcs], self.heads[arcs], np.zeros(root, int)
        tree[np.where(parents[tails] == heads, tails, heads)] = arcs
        return order[:0:-1].tolist(), parents.tolist(), tree.tolist()

    def optimize(self) -> Iterator[None]:
        """Pivot until no arc of the working set gains, pausing now and then.

        A round takes the exact reduced costs as its costs, in integers that resolve the largest
        gain. They are rounded against any change, so each pivot also improves the true objective.
        """
        root = self.network.root
        costs = np.where(self.tails == root, self.penalty, self.costs * self.network.scale)
        split, ordinary = limbs.split(costs, 4 * root), ordinary_cost(self.network.instance.cost)
        least = TOLERANCE * np.minimum(np.abs(costs), ordinary * self.network.scale)
        # A potential is a sum of up to `root` costs, and must fit in 63 bits.
        bits = 60 - root.bit_length()
        while True:
            self.potentials = self._path_sums(split)
            drops = self.potentials.take(self.tails, 1) - self.potentials.take(self.heads, 1)
            self.reduced = limbs.joined(split - drops)
            losses = self.signs * self.reduced
            losses[(losses < 0) & (losses >= -least)] = 0
            if not (worst := losses.min()) < 0:
                return
            losses = np.ceil(np.ldexp(losses, bits - HEADROOM - math.frexp(worst)[1]))
            eligible = losses < 2.0**bits
            signs, cursor = self.signs * eligible, 0
            whole = np.where(eligible, losses, 0).astype(np.int64) * signs
            while cursor >= 0:
                cursor = self._pivot(whole, signs, BUDGET, cursor)
                self.signs = np.where(eligible, signs, self.signs)
                yield

    def _pivot(self, costs: Array, signs: Array, budget: int, cursor: int = 0) -> int:
        arcs = self.tails, self.heads, costs, signs, self.kinds, self.network.limits
        block = int(BLOCK * math.sqrt(len(costs))) + 8
        tree = self.tree, self.room, self._order, self._size
        return native.kernel.pivots(*arcs, *tree, cursor, block, LEAST_GAIN, budget)

    def _path_sums(self, split: Array) -> Array:
        """The limbs of the potentials at which the tree's arcs have no reduced cost."""
        nodes, count = self._order[1:], len(self._order)
        arcs = self.tree[nodes]
        rises = split.take(arcs, 1) * np.where(self.tails[arcs] == nodes, 1.0, -1.0)
        # In preorder a rise counts from its node to the end of that node's subtree.
        ends = np.arange(1, count) + self._size[nodes]
        potentials = np.zeros((len(split), count))
        for potential, rise in zip(potentials, rises, strict=True):
            potential[nodes] = np.cumsum(rise - np.bincount(ends, rise, count + 1)[1:count])
        return potentials
