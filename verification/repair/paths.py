"""Moving surpluses to deficits: along a whole forest of augmenting paths, or by single arcs."""

from __future__ import annotations

import numpy as np

from otmodel.numerics.arrays import Array
from otmodel.numerics.searches import depths, shortest_paths
from otmodel.verification.repair.network import LESS, Network

#: To a path, an entry that is tiny beside the imbalance is at most this many arcs long.
DETOUR = 32
#: An arc that can only just carry the surplus is this long: one that cannot costs another round.
BOTTLENECK = 1024
#: No arc is longer than this, so that the length of a path cannot overflow.
LONGEST = 1e290
#: A node takes in any imbalance under this share of its flow, since it can pass that much on.
SLIGHT = 2.0**-20


class Residual:
    """The ways to move flow at a price up to `limit`. Wide, cheap arcs are the shortest."""

    def __init__(self, network: Network, surplus: float, limit: float, unit: float):
        self.network = network
        self.directions, self.arcs, self.starts, self.ends = network.residual(limit)
        self.typical = typical = surplus / np.count_nonzero(network.excess)
        narrow = BOTTLENECK * surplus / network.room[self.directions, self.arcs]
        dear = network.price[self.directions, self.arcs] / unit
        small = np.fmin(np.log1p(typical / network.room[LESS]), DETOUR)[self.arcs]
        self.lengths = np.fmin(1 + narrow + dear + small, LONGEST)

    def reached(self, width: float = 0.0) -> Array:
        """The nodes to which some surplus can move, along arcs with that much room."""
        initial = np.where(self.network.excess > 0, 1, np.inf)
        wide = self.network.room[self.directions, self.arcs] >= width
        return shortest_paths(self.starts[wide], self.ends[wide], self.lengths[wide], initial) >= 0

    def augment(self, sign: int) -> bool:
        """Cancel surpluses (sign 1) or deficits (−1) at roots of the other sign, if any can be.

        A heavy root takes a slight excess whatever it needs itself, and hands on the difference in
        the next round. So any number of slight excesses, of any sizes, cancel in a few rounds.
        """
        network, numbers = self.network, self.network.numbers
        excess = network.excess if sign > 0 else -network.excess
        roots, initial = np.flatnonzero(excess < 0), np.full(network.size, np.inf)
        spare = SLIGHT * network.through[roots]
        takes = network.at_most(np.where(spare > self.typical, spare, 0)) - excess[roots]
        initial[roots] = np.fmin(1 + self.typical / numbers.floats(takes), LONGEST)
        near, far = (self.ends, self.starts)[::sign]
        parents = shortest_paths(near, far, self.lengths, initial)
        depth, busy = depths(parents, (excess > 0) & (parents >= 0))
        steps = np.flatnonzero((parents[far] == near) & busy[far])
        if not len(steps):
            return False
        steps = steps[np.argsort(-depth[far[steps]], kind="stable")]
        arcs, directions = self.arcs[steps], self.directions[steps]
        # What each node can take in, which for one with an excess is negative.
        intake = -excess
        top = parents[roots] == network.size
        intake[roots[top]] = takes[top]
        rooms = network.exact_room(arcs)[directions, np.arange(len(arcs))]
        amounts = _tree_flow(far[steps], near[steps], depth[far[steps]], rooms, intake, network)
        network.send(arcs, directions, amounts)
        return True


def _tree_flow(
    nodes: Array, parents: Array, depth: Array, rooms: Array, intake: Array, network: Network
) -> Array:
    """A maximum flow on the arcs from `nodes`, listed leaves first, to their `parents`."""
    net, offers = (-intake).tolist(), []
    for node, parent, room in zip(nodes.tolist(), parents.tolist(), rooms.tolist(), strict=True):
        offers.append(offer := max(min(net[node], room), 0))
        net[parent] += offer
    # Then from the roots down, each node accepts what it needs, and the smallest offers first.
    amounts = np.array(offers, intake.dtype)
    order = np.lexsort((network.numbers.floats(amounts), depth))
    wanted = intake.tolist()
    for k, node, parent in zip(
        *(v.tolist() for v in (order, nodes[order], parents[order])), strict=True
    ):
        offers[k] = amount = max(min(offers[k], wanted[parent]), 0)
        wanted[parent] -= amount
        wanted[node] += amount
    return np.array(offers, intake.dtype)


def pair_directly(network: Network, limit: float) -> None:
    """Fill the arcs that join a surplus to a deficit, the cheapest first."""
    directions, arcs, starts, ends = network.residual(limit)
    steps = np.flatnonzero((network.excess > 0)[starts] & (network.excess < 0)[ends])
    steps = steps[np.argsort(network.price[directions[steps], arcs[steps]], kind="stable")]
    arcs, directions = arcs[steps], directions[steps]
    rooms = network.exact_room(arcs)[directions, np.arange(len(arcs))]
    excess, amounts = network.excess.tolist(), []
    for start, end, room in zip(
        *(v.tolist() for v in (starts[steps], ends[steps], rooms)), strict=True
    ):
        amounts.append(amount := min(excess[start], -excess[end], room))
        excess[start] -= amount
        excess[end] += amount
    network.send(arcs, directions, np.array(amounts, network.excess.dtype))
