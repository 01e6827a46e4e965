"""Maximum spanning forests, along which a flow can be balanced."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import Array


def heaviest_forest(size: int, tails: Array, heads: Array, weights: Array) -> Array:
    """The arcs of a maximum spanning forest among those of positive weight (Borůvka's method)."""
    arcs = np.flatnonzero(weights > 0)
    tails, heads, weights, chosen = tails[arcs], heads[arcs], weights[arcs], [arcs[:0]]
    while len(arcs):
        top, best = np.zeros(size), np.full(size, len(arcs))
        for ends in (tails, heads):
            np.maximum.at(top, ends, weights)
        for ends in (tails, heads):
            # Ties go to the first arc: without a total order the choices could close a cycle.
            ties = np.flatnonzero(weights == top[ends])
            np.minimum.at(best, ends[ties], ties)
        nodes = np.flatnonzero(best < len(arcs))
        best, leader = best[nodes], np.arange(size)
        leader[nodes] = partner = tails[best] + heads[best] - nodes
        mutual = (leader[partner] == nodes) & (nodes < partner)
        leader[nodes[mutual]] = nodes[mutual]
        chosen.append(arcs[best[~mutual]])
        while not np.array_equal(further := leader[leader], leader):
            leader = further
        tails, heads = leader[tails], leader[heads]
        open_ = np.flatnonzero(tails != heads)
        arcs, tails, heads, weights = arcs[open_], tails[open_], heads[open_], weights[open_]
    return np.concatenate(chosen)


class Forest:
    """Trees on the given arcs, each rooted at its node of the highest `rank`."""

    def __init__(self, tails: Array, heads: Array, rank: Array):
        size = len(rank)
        self.count, self.labels = csgraph.connected_components(
            _graph(size, tails, heads), directed=False
        )
        top = np.full(self.count, -np.inf)
        np.maximum.at(top, self.labels, rank)
        self.roots, highest = np.zeros(self.count, int), np.flatnonzero(rank == top[self.labels])
        self.roots[self.labels[highest]] = highest
        # One more node, above all the roots, lets a single search orient every tree.
        joined = _graph(
            size + 1, np.append(tails, self.roots), np.append(heads, 0 * self.roots + size)
        )
        self._parents = csgraph.breadth_first_order(joined, size, directed=False)[1].astype(np.intp)
        self._parents[size] = size
        #: Whether each arc points to the root, and its end that is further from the root.
        self.rising = self._parents[tails] == heads
        self.children = np.where(self.rising, tails, heads)

    def beneath(self, values: Array) -> Array:
        """For each arc, the sum of `values` over the nodes that it joins to their root."""
        size = len(values)
        sums, ancestors = np.append(values, 0), self._parents
        # After k rounds a node holds the sum over its descendants less than 2^k levels down.
        while ancestors.min() < size:
            sums += np.bincount(ancestors, sums, size + 1)
            sums[size], ancestors = 0, ancestors[ancestors]
        return sums[self.children]


def _graph(size: int, tails: Array, heads: Array) -> sparse.csr_array:
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return sparse.csr_array((np.ones(len(tails)), ends), shape=(size, size))
