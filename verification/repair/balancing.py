"""Balancing a network: along a tree of its widest arcs, then along augmenting paths.

The same code mends a plan in floats and finds its witness in integers. Nothing here is trusted.
"""

from __future__ import annotations

from itertools import cycle

import numpy as np

from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, dot
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.searches import widest_forest
from otmodel.verification.repair.candidates import Candidates
from otmodel.verification.repair.network import Network
from otmodel.verification.repair.paths import Residual

#: The tree may spend on one arc this many times what the imbalance would cost at the mean price.
BUDGET = 8
#: If this many rounds halve neither the surplus nor the number of unbalanced nodes, the arcs are
#: too narrow for it. Shortcuts are added, and from then on every other round is a blocking flow.
PATIENCE = 4
#: Once time is up, a search may still visit this many arcs: some tenths of a second.
GRACE = 2**21
#: A round of the search takes as long as visiting this many arcs, however few there are.
OVERHEAD = 2**12


def balance(network: Network, tolerance: float = 0.0) -> Array | None:
    """Cancel the excess of every node, but for `tolerance` times the mass in all.

    If no flow can, return the nodes that the remaining surplus reaches: no usable arc leaves them.
    If time is up, some excess may be left and nothing is returned.
    """
    if not (tolerance or network.excess.any()):
        return None
    network.list_entries()
    mean = network.mean_price()
    _along_tree(network, mean, tolerance)
    if not (surplus := _outstanding(network, tolerance)):
        return None
    candidates, signs = Candidates(network, mean, surplus), cycle((-1, 1))
    goal, idle, stalled, flooded = np.full(2, np.inf), 0, False, False
    while surplus and (candidates.work < GRACE or seconds_left()):
        candidates.work += len(network.tails) + OVERHEAD
        left = np.array([surplus, np.count_nonzero(network.excess)])
        idle, goal = (0, left / 2) if np.any(left <= goal) else (idle + 1, goal)
        residual = Residual(network, surplus, candidates.limit, candidates.unit)
        if idle == PATIENCE:
            candidates.add_shortcuts(residual.reached(wide=True), surplus)
            idle, stalled, flooded = 0, True, False
            continue
        # Blocking flows move the bulk, but would take a round for each magnitude of the excesses.
        flooded = stalled and not flooded and residual.flood()
        moved = flooded or residual.augment(next(signs))
        if not (moved or candidates.widen(stuck := residual.reached(), surplus)):
            return stuck
        surplus = _outstanding(network, tolerance)
    return None


def _outstanding(network: Network, tolerance: float) -> float:
    """The surplus that is still to be placed, as a float that is zero only if there is none."""
    excess, allowed = network.excess, tolerance * network.mass
    if tolerance:
        excess[np.abs(excess) <= allowed / network.size] = 0
    excess = excess[np.flatnonzero(excess)]
    surplus = min(excess[excess > 0].sum(), -excess[excess < 0].sum())
    return max(surplus / network.numbers.denominator, TINY) if surplus > allowed else 0.0


def _along_tree(network: Network, mean: float, tolerance: float) -> None:
    """Send every excess to the heaviest node of its tree in a maximum spanning forest.

    Near the optimum this costs only to second order, and it restores a vertex exactly. An arc that
    lacks the room, or on which it would cost much, is left alone.
    """
    through, room = network.through, np.where(network.pinned, 0, np.minimum(*network.room))
    arcs, labels, parents, order = widest_forest(network.tails, network.heads, room, through)
    imbalance = ROUNDOFF * network.mass
    if tolerance:
        # A tree's rounding is shared out among its nodes, so that no one node is left with it.
        totals, sizes = (np.bincount(labels, values) for values in (network.excess, through))
        shares = np.where(np.abs(totals) < tolerance * sizes, totals / sizes, 0)
        network.excess -= through * shares[labels]
        imbalance += np.abs(network.excess).sum()
        if imbalance > dot(room[arcs], room[arcs] / room[arcs].sum()):
            # The tree would only gather it in lumps, which are larger than the entries around them.
            return
    rising = parents[network.tails[arcs]] == network.heads[arcs]
    children = np.where(rising, network.tails[arcs], network.heads[arcs])
    limits = np.zeros(network.size)
    affordable = BUDGET * mean * imbalance / np.maximum(*network.price[:, arcs])
    limits[children] = np.fmin(room[arcs], affordable)
    # Numbering the nodes leaves first lets the loop read memory in order.
    order, places = order[::-1], np.zeros(network.size + 1, int)
    places[order] = np.arange(network.size)
    excess, left = network.excess[order].tolist(), np.zeros(network.size, bool)
    above, most = places[parents[order]].tolist(), network.at_most(limits[order]).tolist()
    for place, parent in enumerate(above):
        if abs(amount := excess[place]) < most[place]:
            excess[parent] += amount
        else:
            left[order[place]] = True
    amounts = np.fromiter(excess, network.excess.dtype, network.size)[places[:-1]]
    network.excess = np.where(left, amounts, 0)
    used = ~left[children]
    network.move(arcs[used], amounts[children[used]], rising[used])
