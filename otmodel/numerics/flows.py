"""Minimum cuts with real capacities, by SciPy's maximum flow on ever finer whole ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.numerics.arrays import ROUNDOFF, Array

#: Units that a round may move. SciPy counts in 32 bits, and adds an arc's two directions.
UNITS = 2**29


def minimum_cut(tails: Array, heads: Array, capacities: Array, source: int, sink: int) -> Array:
    """The nodes on the source's side, right to rounding; none if every cut is infinite.

    No two arcs may join the same nodes. The sink is the last node.
    """
    ends = np.append(tails, heads).astype(np.int32), np.append(heads, tails).astype(np.int32)
    shape, flows = (sink + 1, sink + 1), np.zeros(len(tails))

    def reached(usable: Array) -> Array:
        graph = sparse.csr_array((np.ones(usable.sum()), (ends[0][usable], ends[1][usable])), shape)
        inside = np.zeros(sink + 1, bool)
        inside[csgraph.breadth_first_order(graph, source, return_predecessors=False)] = True
        return inside

    room = np.append(capacities, flows)
    if (inside := reached(room == np.inf))[sink]:
        return np.zeros(sink + 1, bool)
    before = np.inf
    # What the last cut still has room for bounds the flow that is missing.
    while (
        ROUNDOFF * flows[tails == source].sum()
        < (left := room[inside[ends[0]] & ~inside[ends[1]]].sum())
        < before
    ):
        unit, before = 2.0 ** np.ceil(np.log2(left / UNITS)), left
        whole = (np.minimum(room, 2 * left) // unit).clip(0, UNITS + 1).astype(np.int32)
        found = csgraph.maximum_flow(sparse.csr_array((whole, ends), shape), source, sink).flow
        moved = np.asarray(found[tails, heads]).ravel()
        flows += moved * unit
        inside = reached(whole > np.append(moved, -moved))
        room = np.append(capacities - flows, flows)
    return inside
