"""Searches of a graph that is given as a list of arcs."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import Array
from otmodel.numerics.trees import heaviest_forest


def widest_forest(
    tails: Array, heads: Array, widths: Array, rank: Array
) -> tuple[Array, Array, Array, Array]:
    """A maximum spanning forest on the arcs of positive width, rooted where `rank` is highest.

    Returns its arcs, each node's tree, its parent (`len(rank)` for a root), and all the nodes with
    parents first.
    """
    size, arcs = len(rank), np.flatnonzero(widths > 0)

    def components() -> tuple[sparse.csr_array, int, Array]:
        ends = np.concatenate([tails[arcs], heads[arcs]])
        graph = _graph(size, ends, np.roll(ends, len(arcs)), np.ones(len(ends)))
        # With both directions listed the strong components will do, and need no transposing.
        return graph, *csgraph.connected_components(graph, connection="strong")

    # The arcs may be a forest already.
    if len(arcs) >= size or (found := components())[1] + len(arcs) > size:
        arcs = heaviest_forest(size, tails, heads, widths)
        found = components()
    graph, count, labels = found
    top, roots = np.full(count, -np.inf), np.zeros(count, np.int32)
    np.maximum.at(top, labels, rank)
    highest = np.flatnonzero(rank == top[labels])
    roots[labels[highest]] = highest
    # One more node, above all the roots, lets a single search orient every tree.
    targets = np.append(graph.indices, roots)
    offsets = np.append(graph.indptr, np.int32(len(targets)))
    joined = sparse.csr_array((np.ones(len(targets)), targets, offsets), (size + 1, size + 1))
    order, parents = csgraph.breadth_first_order(joined, size)
    return arcs, labels, parents[:size], order[1:]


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
