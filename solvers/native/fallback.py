"""The kernel in NumPy, for an install without a compiler. It also defines the two functions."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from otmodel.numerics.arrays import Array
from otmodel.numerics.integers import from_words, to_words

UP, DOWN = 0, 1
#: A pivot here takes about as long as this much of the compiled kernel's budget.
PIVOT_WORK = 2**13
#: A search of fewer arcs than this takes no less time.
LEAST_BLOCK = 1024


def pivots(
    tails: Array,
    heads: Array,
    costs: Array,
    signs: Array,
    kinds: Array,
    limits: Array,
    basis: Array,
    room: Array,
    order: Array,
    size: Array,
    cursor: int,
    block: int,
    least: int,
    budget: int,
) -> int:
    """Pivot on the best arc of each `block`, from `cursor` on, while one gains over `least`.

    Returns -1 when none does, or else the cursor once `budget` is spent.

    Args:
        tails, heads, costs: the arcs, with integer costs.
        signs: 1 for an empty arc, -1 for a full one, 0 if it may not enter. Changed in place.
        kinds, limits: arc k can carry `limits[kinds[k]]`. Amounts are rows of 64-bit words.
        basis: each node's arc to its parent; the root is the last node. Changed in place.
        room: how much more that arc can carry upwards and downwards. Changed in place.
        order, size: filled with the nodes in preorder, and the size of each one's subtree.
    """
    tree = _Tree(tails, heads, costs, basis, room)
    idle, block = 0, max(block, LEAST_BLOCK)
    while idle < len(signs) and budget > 0:
        span = slice(cursor, cursor + block)
        drops = tree.potential.take(tails[span]) - tree.potential.take(heads[span])
        gains = signs[span] * (drops - costs[span])
        best = int(gains.argmax())
        idle += len(gains)
        if gains[best] > least:
            arc = cursor + best
            limit = int.from_bytes(limits[kinds[arc]].astype("<u8").tobytes(), "little")
            tree.pivot(arc, int(gains[best]), limit, signs)
            idle, budget = 0, budget - PIVOT_WORK - len(order)
        cursor = cursor + block if cursor + block < len(signs) else 0
    basis[:], order[:], size[:] = tree.basis, tree.order, tree.size
    room[:] = to_words([way for both in tree.room for way in both], limits.shape[1]).reshape(
        room.shape
    )
    return cursor if idle < len(signs) else -1


class _Tree:
    """A strongly feasible tree, with its nodes in preorder so that a subtree is a slice."""

    def __init__(self, tails: Array, heads: Array, costs: Array, basis: Array, room: Array):
        self.tails, self.heads, root = tails, heads, len(basis)
        self.basis: list[int] = basis.tolist()
        self.parent: list[int] = (tails[basis] + heads[basis] - np.arange(root)).tolist()
        amounts = from_words(room.reshape(2 * root, -1))
        self.room = [amounts[2 * node : 2 * node + 2] for node in range(root)]
        children: list[list[int]] = [[] for _ in range(root + 1)]
        for node, parent in enumerate(self.parent):
            children[parent].append(node)
        order, stack = [], [root]
        while stack:
            order.append(stack.pop())
            stack += children[order[-1]]
        rises = np.where(tails[basis] == np.arange(root), costs[basis], -costs[basis]).tolist()
        self.size, potential = [1] * (root + 1), [0] * (root + 1)
        for node in order[1:]:
            potential[node] = potential[self.parent[node]] + rises[node]
        for node in order[:0:-1]:
            self.size[self.parent[node]] += self.size[node]
        self.order, self.place = np.array(order), np.argsort(order)
        self.potential = np.array(potential, np.int64)

    def pivot(self, arc: int, gain: int, limit: int, signs: Array) -> None:
        room, size, parent = self.room, self.size, self.parent
        u, v = start, end = (int(self.tails[arc]), int(self.heads[arc]))[:: int(signs[arc])]
        # Flow descends from the apex to `start`, crosses the arc, and rises from `end`.
        descent, rise = [], []
        while u != v:
            if size[u] < size[v]:
                descent.append(u)
                u = parent[u]
            else:
                rise.append(v)
                v = parent[v]
        # The last blocking arc leaves, so the cycle is searched backwards.
        rooms = [*(room[v][UP] for v in reversed(rise)), limit, *(room[u][DOWN] for u in descent)]
        blocking = rooms.index(amount := min(rooms)) - len(rise)
        for path, way in ((descent, DOWN), (rise, UP)) if amount else ():
            for node in path:
                room[node][way] -= amount
                room[node][1 - way] += amount
        if not blocking:
            signs[arc] = -signs[arc]
            return
        rises = blocking < 0
        path, other, hook = (rise, descent, start) if rises else (descent, rise, end)
        stem, above = path[: abs(blocking)], path[abs(blocking) :]
        leaving = self.basis[stem[-1]]
        signs[leaving], signs[arc] = -1 if (self.tails[leaving] == stem[-1]) == rises else 1, 0
        subtree = self._reorder(stem, hook)
        self.potential[subtree] += gain if rises else -gain
        for nodes, change in ((above, -len(subtree)), (other, len(subtree))):
            for node in nodes:
                size[node] += change
        kept, both = 0, [amount, limit - amount] if rises else [limit - amount, amount]
        for node in stem:
            self.basis[node], arc = arc, self.basis[node]
            room[node], both = both, room[node][::-1]
            size[node], kept = len(subtree) - kept, size[node]
            parent[node], hook = hook, node

    def _reorder(self, stem: list[int], hook: int) -> Array:
        """Move the subtree of the stem's last node behind `hook`, rooted at the stem's first."""
        order = self.order
        spans = [
            (start, start + self.size[node])
            for node, start in zip(stem, self.place[stem].tolist(), strict=True)
        ]
        parts = [order[slice(*spans[0])]]
        for (inner_start, inner_stop), (start, stop) in pairwise(spans):
            parts += [order[start:inner_start], order[inner_stop:stop]]
        subtree, (start, stop), goal = np.concatenate(parts), spans[-1], self.place[hook] + 1
        parts = [subtree, order[goal:start]] if goal <= start else [order[stop:goal], subtree]
        start, stop = min(start, goal), max(stop, goal)
        order[start:stop] = np.concatenate(parts)
        self.place[order[start:stop]] = np.arange(start, stop)
        return subtree


def price(
    costs: Array,
    alpha: Array,
    alpha_limbs: Array,
    beta: Array,
    beta_limbs: Array,
    chosen: Array,
    tolerance: float,
    seed: int,
) -> None:
    """Fill `chosen[i, k]` with a column of the k-th run that gains about the most, or with -1.

    A pair gains what α + β passes its cost by, beyond the share `tolerance` of that cost. The exact
    potentials are the sums of their limbs. `alpha` and `beta` are floats safely above them.
    """
    (m, n), parts = costs.shape, chosen.shape[1]
    edges = np.arange(parts + 1) * n // parts
    widths, every = np.diff(edges), np.arange(m)[:, None]

    def gains(rows: Array, cols: Array) -> Array:
        sums = (alpha_limbs[rows, k] + beta_limbs[cols, k] for k in range(beta_limbs.shape[1]))
        return sum(sums) - costs[rows, cols] - tolerance * np.abs(costs[rows, cols])

    def best(scores: Array) -> Array:
        # Ties are broken at random: taking the first would crowd a few columns.
        tied = scores == np.repeat(np.minimum.reduceat(scores, edges[:-1], axis=1), widths, axis=1)
        random = np.random.default_rng(seed)
        ranks = random.permutation(n)
        keys = (ranks ^ random.integers(n, size=(m, 1))) * n + np.arange(n)
        return np.maximum.reduceat(keys * tied, edges[:-1], axis=1) % n

    scores = costs - beta
    cols = best(scores)
    unranked = (scores[every, cols] < alpha[:, None]) & ~(gains(every, cols) > 0)
    if unranked.any():
        # Floats cannot rank these runs, so every pair in doubt is priced exactly.
        doubtful = np.nonzero(np.repeat(unranked, widths, axis=1) & (scores < alpha[:, None]))
        exact = np.full((m, n), np.inf)
        exact[doubtful] = -gains(*doubtful)
        cols = np.where(unranked, best(exact), cols)
    chosen[:] = np.where(
        (scores[every, cols] < alpha[:, None]) & (gains(every, cols) > 0), cols, -1
    )
