"""The proof that no plan exists: a minimum cut, read from a tree that routes all it can."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from otmodel.model.errors import InfeasibleError
from otmodel.numerics.arrays import HUGE, Array, find
from otmodel.solvers.auto.simplex.basis import Basis

#: Points named in a message.
NAMED = 8


def infeasible(basis: Basis, unmet: float) -> InfeasibleError:
    """Hall's condition fails: some sources reach few targets, but through pairs that are full."""
    instance, stuck = basis.network.instance, _reached(basis)
    (source, target), (m, n) = instance.sides, instance.shape
    rows, cols = stuck[:m], stuck[m : m + n]
    limits = "allowed pairs" if instance.capacity is None else "allowed pairs and capacities"
    if source.ranged or target.ranged:
        reason = f"the {limits} leave {unmet:.3g} of the mass that must move with no route"
    elif instance.mass is not None:
        most = instance.typical_mass - unmet
        reason = f"mass is {instance.typical_mass:.10g}, but the {limits} carry at most {most:.10g}"
    else:
        side, points, others, names = source, rows, cols, ("source", "target")
        if not source.fixed:
            rows, cols = ~rows, ~cols
            side, points, others, names = target, cols, rows & source.open, names[::-1]
        mass = float(side.rounded[points].sum())
        partners = f" ({_named(names[1], others)})" if others.any() else ""
        reason = (
            f"{_named(names[0], points & side.open)} must move {mass:.10g}, but the {limits} let "
            f"the {names[1]}s{partners} carry only {max(mass - unmet, 0):.10g} of it, "
            f"{unmet:.3g} too little"
        )
    return InfeasibleError(
        f"No plan exists: {reason}. Allow more pairs, change the weights, or relax a marginal.",
        np.flatnonzero(rows & source.open).tolist(),
        np.flatnonzero(cols & target.open).tolist(),
    )


def _reached(basis: Basis) -> Array:
    """The nodes to which the mass that is left over could still be sent."""
    instance, root = basis.network.instance, basis.network.root
    (m, n), nodes = instance.shape, np.arange(root)
    parents = basis.tails[basis.tree] + basis.heads[basis.tree] - nodes
    falling = basis.room[:, 1].any(axis=1) & ((parents < root) | (basis.tree == nodes))
    empty, full = (basis.signs > 0) & (basis.tails < root), basis.signs < 0
    # The search starts at the root, and leaves it only towards the nodes that send mass to it.
    tails = np.concatenate([nodes, parents[falling], basis.tails[empty], basis.heads[full]])
    heads = np.concatenate([parents, nodes[falling], basis.heads[empty], basis.tails[full]])
    listed = np.sort(basis.keys(basis.is_pair))
    while True:
        graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(root + 1, root + 1))
        reached = np.zeros(root + 1, bool)
        reached[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
        alpha, beta = np.where(reached[:m], HUGE, -np.inf), np.where(reached[m : m + n], -np.inf, 0)
        leaving = instance.usable(instance.cost.below(alpha, beta))
        leaving = leaving[~find(listed, leaving.keys)[1]]
        if not len(leaving):
            return reached
        tails, heads = np.append(tails, leaving.rows), np.append(heads, leaving.cols + m)


def _named(kind: str, marked: Array) -> str:
    points = np.flatnonzero(marked)
    rest = f" and {len(points) - NAMED} more" if len(points) > NAMED else ""
    return f"{kind}{'s' * (len(points) > 1)} {', '.join(map(str, points[:NAMED]))}{rest}"
