"""Maximum spanning forests."""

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
