"""Maximum spanning forests, along which a flow can be balanced."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import Array


def heaviest_forest(size: int, tails: Array, heads: Array, weights: Array) -> Array:
    """The arcs of a maximum spanning forest among those of positive weight."""
    arcs = np.flatnonzero(weights > 0)
    keys = tails[arcs].astype(np.int64) * size + heads[arcs]
    order = np.argsort(keys, kind="stable")
    arcs, keys = arcs[order], keys[order]
    if (repeated := keys[1:] == keys[:-1]).any():
        # A sparse matrix would add up parallel arcs, so only the heaviest of them stays.
        first = np.append(True, ~repeated)
        arcs, keys = arcs[np.lexsort((-weights[arcs], keys))][first], keys[first]
    row_keys = np.arange(size + 1) * size
    structure = heads[arcs].astype(np.int32), np.searchsorted(keys, row_keys).astype(np.int32)
    # Negation is exact, and Kruskal's method only compares: any range of weights will do.
    graph = sparse.csr_array((-weights[arcs], *structure), shape=(size, size))
    forest = csgraph.minimum_spanning_tree(graph, overwrite=True)
    chosen = np.repeat(row_keys[:-1], np.diff(forest.indptr)) + forest.indices
    return arcs[np.searchsorted(keys, chosen)]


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
