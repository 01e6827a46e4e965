"""The kernel in NumPy, for an install without a compiler. It also defines the two functions."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from otmodel.numerics.arrays import ROUNDOFF, Array
from otmodel.numerics.integers import from_words, to_words
from otmodel.numerics.limbs import beyond

UP, DOWN = 0, 1
#: A pivot here takes about as long as this much of the compiled kernel's budget.
PIVOT_WORK = 2**13
#: A search of fewer arcs than this takes no less time.
LEAST_BLOCK = 1024

#: Columns that the compiled kernel prices at once.
LANES = 8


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
    tolerance: tuple[float, float],
    seed: int,
) -> None:
    """Fill `chosen[i, k]` with about the best column of the class k modulo its width, or with -1.

    That width is a multiple of `LANES`.
    A pair gains what α + β passes its cost by, beyond the share `tolerance[0]` of that cost or of
    `tolerance[1]`, whichever is less. The exact potentials are the sums of their limbs.
    `alpha` and `beta` are floats safely above them.
    """
    (m, n), parts = costs.shape, chosen.shape[1]
    laps, every = -(-n // parts), np.arange(m)[:, None]

    def gains(rows: Array, cols: Array) -> Array:
        sums = (alpha_limbs[rows, k] + beta_limbs[cols, k] for k in range(beta_limbs.shape[1]))
        own = costs[rows, cols]
        return np.where(own < np.inf, beyond(sums, own), -np.inf) - tolerance[0] * np.minimum(
            np.abs(own), tolerance[1]
        )

    def best(scores: Array) -> Array:
        # Ties are broken at random: taking the first would crowd a few columns.
        classes = scores.reshape(m, laps, parts)
        random = np.random.default_rng(seed)
        ranks = random.permutation(laps)[:, None] ^ random.integers(laps, size=(m, 1, 1))
        tied = classes == classes.min(axis=1, keepdims=True)
        return ((ranks + 1) * tied).argmax(axis=1) * parts + np.arange(parts)

    def gaining(cols: Array) -> Array:
        return gains(every, np.minimum(cols, n - 1)) > 0

    scores = np.full((m, laps * parts), np.inf)
    np.subtract(costs, beta, out=scores[:, :n])
    cols = best(scores)
    unranked = (scores[every, cols] < alpha[:, None]) & ~gaining(cols)
    if unranked.any():
        # Floats cannot rank these classes, so every pair in doubt is priced exactly.
        doubtful = np.nonzero(np.tile(unranked, laps) & (scores < alpha[:, None]))
        exact = np.full(scores.shape, np.inf)
        exact[doubtful] = -gains(*doubtful)
        cols = np.where(unranked, best(exact), cols)
    chosen[:] = np.where((scores[every, cols] < alpha[:, None]) & gaining(cols), cols, -1)


def climb(
    x: Array, a: Array, y: Array, b: Array, stretch: float, power: float, down: Array, limbs: Array
) -> None:
    """Walk from the first pair of sorted points to the last, matching their running sums.

    b is multiplied by 1 + `stretch`. `down` gets the steps, and `limbs` gets α and then β as two
    floats each. Where both sums end together, the Monge property lets α rise by anything between
    what the two corners give, and the least is taken.
    """
    xs, ys, (m, n) = x.tolist(), y.tolist(), (len(x), len(y))
    supplies, demands = a.tolist(), b.tolist()

    def apart(i: int, j: int) -> float:
        return (xs[i] - ys[j]) * (xs[i] - ys[j]) if power == 2 else abs(xs[i] - ys[j]) ** power

    def plus(*terms: float) -> tuple[float, float]:
        return (high := math.fsum(terms)), math.fsum((*terms, -high))

    i, j, cost, supplied, demanded = 0, 0, apart(0, 0), plus(supplies[0]), plus(demands[0])
    alphas, betas, steps = [plus(0)], [plus(cost)], []
    while i + j < m + n - 2:
        extra = demanded[0] * stretch
        lead = (supplied[0] - demanded[0]) + (supplied[1] - demanded[1]) - extra
        tied = abs(lead) <= 4 * ROUNDOFF * abs(extra)
        next_row = i < m - 1 and (j == n - 1 or lead < 0 or tied)
        next_col = j < n - 1 and (not next_row or tied)
        after = apart(i + next_row, j + next_col)
        if next_row and next_col:
            rise = min(max(after - apart(i, j + 1), 0), apart(i + 1, j) - cost)
            alphas.append(plus(*alphas[-1], rise))
        elif next_row:
            alphas.append(plus(*alphas[-1], after, -cost))
        if next_row:
            supplied = plus(*supplied, supplies[i := i + 1])
        if next_col:
            demanded = plus(*demanded, demands[j := j + 1])
            betas.append(plus(-alphas[-1][0], -alphas[-1][1], after))
        steps += [True] * next_row + [False] * next_col
        cost = after
    down[:], limbs[:] = steps, alphas + betas


def exponentiate(
    costs: Array, g: Array, rate: float, floor: float, tops: Array, sums: Array
) -> None:
    """Replace `costs` by exp(g − `rate`·C − top), and fill in each row's top and its sum.

    The top makes a row's largest entry 1. No exponent is under `floor`.
    """
    costs *= -rate
    costs += g
    tops[:] = costs.max(axis=1)
    costs -= tops[:, None]
    np.exp(np.maximum(costs, floor, out=costs), out=costs)
    sums[:] = costs.sum(axis=1)
