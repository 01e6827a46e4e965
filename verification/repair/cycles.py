"""Meeting side constraints by moving mass round cycles of the plan, which keeps its marginals.

Nothing here is trusted: `bounds/side_terms.py` checks what is proposed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import TINY, Array, Plan, distinct
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.numerics.trees import heaviest_forest

#: Entries of each point and of each row of z that are looked at, if the plan has many more.
ENTRIES = 4
#: The most entries of the table of each cycle's effect on each row.
TABLE = 6e7
#: A cycle that can change a row by under this share of its terms is of no use.
FEEBLE = 1e-14


class CycleBasis:
    """Fundamental cycles of a plan's heaviest forest that have an effect on some `rows` of z.

    Attributes:
        changes: what a unit on each cycle adds to the entries on `pairs`.
        room: how much each cycle can take, either way.
        effects: what that much does to each row, as a share of its `magnitudes`.
    """

    def __init__(self, instance: Instance, plan: Plan, rows: Array, magnitudes: Array):
        (m, n), terms = instance.shape, instance.side_terms
        pairs, t = Pairs.of(plan)
        marginals, limits = np.concatenate(pairs.marginals(t)), instance.limits(pairs)
        room = t if limits is None else np.minimum(t, limits - t)
        coefficients = sparse.csr_array(terms.at(pairs.keys)[:, rows])
        if len(pairs) > 4 * ENTRIES * (m + n + len(rows)):
            keep = _roomiest(pairs, room, coefficients)
            pairs, t, room, coefficients = pairs[keep], t[keep], room[keep], coefficients[keep]
        self.pairs, self.entries, origin, sink = pairs, t, m + n, m + n + 1
        low, high = (
            np.concatenate([side.bounds[end] * float(side.stretch) for side in instance.sides])
            for end in (0, 1)
        )
        spare = np.minimum(marginals - low, high - marginals) - FEEBLE * marginals
        tails = np.concatenate([pairs.rows, np.full(m, origin), m + np.arange(n), [sink]])
        heads = np.concatenate([m + pairs.cols, np.arange(m), np.full(n, sink), [origin]])
        room = np.concatenate([room, spare, [t.sum() if instance.mass is None else 0]])
        tree = heaviest_forest(m + n + 2, tails, heads, room)
        paths = _paths_to_roots(m + n + 2, tails, heads, tree)
        others = np.setdiff1d(np.flatnonzero(room > 0), tree)
        others = others[np.argsort(-room[others], kind="stable")[: int(TABLE / len(rows))]]
        coefficients.resize(len(room), len(rows))
        along = (paths @ coefficients).toarray()
        effects = coefficients[others].toarray() + along[heads[others]] - along[tails[others]]
        effects = effects.T * room[others] / (magnitudes[rows, None] + TINY)
        useful = _strongest(np.abs(effects))
        others, self.effects = others[useful], effects[:, useful]
        own = sparse.eye_array(len(room), format="csr")[others]
        self.changes = (own + paths[heads[others]] - paths[tails[others]]).T.tocsr()[: len(pairs)]
        self.changes.eliminate_zeros()
        self.room = room[others]

    def least_change(self, wanted: Array) -> Array:
        """The change of the entries with about this effect that uses little of any cycle's room."""
        if not self.effects.size:
            return np.zeros(len(self.pairs))
        cutoff = FEEBLE / np.abs(self.effects).max()
        shares = linalg.lstsq(self.effects, wanted, cutoff, lapack_driver="gelsy")[0]
        return self.changes @ (shares * self.room)

    def independent(self, first: Array, least: float) -> tuple[Array, Array]:
        """As many rows as cycles, between which each effect is over `least`: a square system.

        Rows that are marked `first` are preferred.
        """
        if not self.effects.size:
            return np.zeros(0, int), np.zeros(0, int)
        factor, order = linalg.qr(self.effects, mode="r", pivoting=True)
        cycles = order[: np.count_nonzero(np.abs(factor.diagonal()) > least)]
        if len(cycles) in (0, len(first)):
            return np.arange(len(cycles)), cycles
        favoured = self.effects[:, cycles].T * np.where(first, 1, 1 / 64)
        return linalg.qr(favoured, mode="r", pivoting=True)[1][: len(cycles)], cycles


def _roomiest(pairs: Pairs, room: Array, coefficients: Any) -> Array:
    """A few entries of each point and of each row of z."""
    listed, everyone = coefficients.tocoo(), np.arange(len(pairs))
    groups = [(pairs.rows, room, everyone), (pairs.cols, room, everyone)]
    groups.append((listed.col, np.abs(listed.data) * room[listed.row], listed.row))
    chosen = []
    for owners, sizes, entries in groups:
        order = np.argsort(owners, kind="stable")
        quota = np.full(owners.max(initial=0) + 1, ENTRIES)
        chosen.append(
            entries[order[best_in_rows(owners[order], -np.log(sizes[order] + TINY), quota)]]
        )
    return distinct(np.concatenate(chosen))


def _strongest(sizes: Array) -> Array:
    """The columns that are worth factorizing: two for each row, and the strongest of all."""
    count, width = sizes.shape
    if width > (most := 2 * count + 256):
        own = np.argpartition(sizes, -2, axis=1)[:, -2:].ravel()
        return distinct(np.append(own, np.argsort(-sizes.max(axis=0))[: most - len(distinct(own))]))
    return np.flatnonzero(sizes.max(axis=0, initial=0) > FEEBLE)


def _paths_to_roots(size: int, tails: Array, heads: Array, tree: Array) -> Any:
    """For each node, the arcs up to its tree's root: 1 where they point that way, or else −1."""
    tails, heads, arcs = tails[tree], heads[tree], len(tails)
    graph = sparse.csr_array((np.ones(len(tree)), (tails, heads)), (size, size))
    roots = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    above = csgraph.dijkstra(graph, False, roots, True, min_only=True)[1]
    upwards = above[tails] == heads
    entries = np.where(upwards, 1.0, -1.0), (np.where(upwards, tails, heads), tree)
    paths, above = (
        sparse.csr_array(entries, (size, arcs)),
        np.where(above < 0, np.arange(size), above),
    )
    # Each round doubles the length of the paths.
    while (further := paths[above]).nnz:
        paths, above = paths + further, above[above]
    return paths
