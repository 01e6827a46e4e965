"""Searches of a graph that is given as a list of arcs."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import Array


def rooted(tails: Array, heads: Array, rank: Array) -> tuple[Array, Array, Array]:
    """Root each tree of a forest at its node of the highest `rank`.

    Returns each node's tree, its parent (`len(rank)` for a root), and all nodes, parents first.
    """
    size = len(rank)
    starts, ends = np.append(tails, heads), np.append(heads, tails)
    graph = _graph(size, starts, ends, np.ones(len(starts)))
    # With both directions listed the strong components are the trees, and need no transposing.
    count, labels = csgraph.connected_components(graph, connection="strong")
    top, roots = np.full(count, -np.inf), np.zeros(count, np.int32)
    np.maximum.at(top, labels, rank)
    highest = np.flatnonzero(rank == top[labels])
    roots[labels[highest]] = highest
    # One more node, above all the roots, lets a single search orient every tree.
    targets = np.append(graph.indices, roots)
    offsets = np.append(graph.indptr, np.int32(len(targets)))
    joined = sparse.csr_array((np.ones(len(targets)), targets, offsets), (size + 1, size + 1))
    order, parents = csgraph.breadth_first_order(joined, size)
    return labels, parents[:size], order[1:]


def shortest_paths(starts: Array, ends: Array, lengths: Array, initial: Array) -> Array:
    """Each node's parent on a shortest path, where one from node k begins at length `initial[k]`.

    A node at which its own path begins has the parent `len(initial)`, and one that no path reaches
    has a negative parent. Lengths are positive, and no two arcs have the same start and end.
    """
    size, roots = len(initial), np.flatnonzero(initial < np.inf)
    starts, ends = np.append(starts, np.full(len(roots), size)), np.append(ends, roots)
    graph = _graph(size + 1, starts, ends, np.append(lengths, initial[roots]))
    return csgraph.dijkstra(graph, indices=size, return_predecessors=True)[1][:size]


def levels(starts: Array, ends: Array, marked: Array) -> Array:
    """The least number of arcs from a `marked` node to each node, or −1 if there is no path."""
    size, roots = len(marked), np.flatnonzero(marked)
    starts, ends = np.append(starts, np.full(len(roots), size)), np.append(ends, roots)
    graph = _graph(size + 1, starts, ends, np.ones(len(starts)))
    parents = csgraph.breadth_first_order(graph, size)[1][:size]
    return np.where(parents >= 0, depths(parents, marked)[0], -1)


def depths(parents: Array, marked: Array) -> tuple[Array, Array]:
    """Each node's distance from its root, and whether it is `marked` or above one that is."""
    inner = (parents >= 0) & (parents < len(parents))
    depth, ancestors = inner.astype(int), np.where(inner, parents, np.arange(len(parents)))
    marked = marked.copy()
    # Each pass doubles the distance that `ancestors` looks up.
    while True:
        marked[ancestors[marked]] = True
        if not (further := depth[ancestors]).any():
            return depth, marked
        depth, ancestors = depth + further, ancestors[ancestors]


def _graph(size: int, starts: Array, ends: Array, lengths: Array) -> sparse.csr_array:
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(starts.astype(np.uint16 if size <= 2**16 else np.int32), kind="stable")
    offsets = np.append(0, np.cumsum(np.bincount(starts, minlength=size))).astype(np.int32)
    return sparse.csr_array((lengths[order], ends[order].astype(np.int32), offsets), (size, size))
