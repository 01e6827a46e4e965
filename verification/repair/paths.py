"""Moving surpluses to deficits: along a forest of shortest paths, or by a blocking flow."""

from __future__ import annotations

import numpy as np

from otmodel.numerics.arrays import Array
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.searches import depths, levels, shortest_paths
from otmodel.verification.repair.network import LESS, Network

#: To a path, an entry that is tiny beside the imbalance is at most this many arcs long.
DETOUR = 32
#: An arc that can only just carry the surplus is this long: one that cannot costs another round.
BOTTLENECK = 1024
#: No arc is longer than this, so that the length of a path cannot overflow.
LONGEST = 1e290
#: A node takes in any imbalance under this share of its flow, since it can pass that much on.
SLIGHT = 2.0**-20
#: A blocking flow on up to this many arcs is quick, and is finished even when time is up.
QUICK = 2**15


class Residual:
    """The ways to move flow at a price up to `limit`. Wide, cheap arcs are the shortest."""

    def __init__(self, network: Network, surplus: float, limit: float, unit: float):
        self.network, self.surplus = network, surplus
        self.directions, self.arcs, self.starts, self.ends = network.residual(limit)
        self.typical = typical = surplus / np.count_nonzero(network.excess)
        self.rooms = network.room[self.directions, self.arcs]
        narrow = BOTTLENECK * surplus / self.rooms
        dear = network.price[self.directions, self.arcs] / unit
        small = np.fmin(np.log1p(typical / network.room[LESS]), DETOUR)[self.arcs]
        self.lengths = np.fmin(1 + narrow + dear + small, LONGEST)

    def _levels(self, wide: bool) -> tuple[Array, Array]:
        """The number of arcs from a surplus to each node, or −1, and the arcs that were searched.

        The arcs that are not `wide` could not carry half the surplus, even all together.
        """
        network, usable = self.network, np.arange(len(self.arcs))
        if wide:
            usable = np.flatnonzero(2 * len(usable) * self.rooms >= self.surplus)
        return levels(self.starts[usable], self.ends[usable], network.excess > 0), usable

    def reached(self, wide: bool = False) -> Array:
        """The nodes to which some surplus can move."""
        return self._levels(wide)[0] >= 0

    def flood(self) -> bool:
        """Do one phase of Dinic's method on the wide arcs; return whether any flow moved.

        Unlike a forest, it spreads a surplus over any number of parallel arcs.
        """
        network, starts, ends = self.network, self.starts, self.ends
        level, steps = self._levels(wide=True)
        steps = steps[(level[starts[steps]] >= 0) & (level[ends[steps]] > level[starts[steps]])]
        steps = steps[levels(ends[steps], starts[steps], network.excess < 0)[ends[steps]] >= 0]
        prices = network.price[self.directions[steps], self.arcs[steps]]
        steps = steps[np.lexsort((prices, starts[steps]))]
        arcs, directions = self.arcs[steps], self.directions[steps]
        rooms = network.exact_room(arcs)[directions, np.arange(len(arcs))]
        amounts = _blocking_flow(starts[steps], ends[steps], rooms, network.excess)
        network.send(arcs, directions, amounts)
        return bool(len(steps))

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


def _blocking_flow(starts: Array, ends: Array, rooms: Array, excess: Array) -> Array:
    """A flow that leaves no path from a surplus to a deficit on acyclic arcs, sorted by start."""
    bounds = np.searchsorted(starts, np.arange(len(excess) + 1))
    current, stop, targets = bounds[:-1].tolist(), bounds[1:].tolist(), ends.tolist()
    net, room, flow = excess.tolist(), rooms.tolist(), [0] * len(rooms)
    for source in np.flatnonzero(excess > 0).tolist():
        path: list[int] = []
        while net[source] > 0:
            node = targets[path[-1]] if path else source
            if net[node] < 0:
                if len(room) > QUICK and not seconds_left():
                    return np.array(flow, excess.dtype)
                amount = min(net[source], -net[node], *(room[arc] for arc in path))
                net[source] -= amount
                net[node] += amount
                for arc in path:
                    room[arc] -= amount
                    flow[arc] += amount
                del path[next((k for k, arc in enumerate(path) if not room[arc]), len(path)) :]
            elif (arc := current[node]) == stop[node]:
                # A dead end: the arc that led here is of no more use.
                if not path:
                    break
                room[path.pop()] = 0
            elif room[arc]:
                path.append(arc)
            else:
                current[node] += 1
    return np.array(flow, excess.dtype)
