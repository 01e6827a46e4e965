"""Minimum-cost flows on rationals, by networkx on integers: it is not reliable on floats."""

from __future__ import annotations

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array
from otmodel.verification.exact.numbers import ZERO


class Arcs(NamedTuple):
    """No two have the same tail and the same head. A `room` of `None` is unlimited."""

    tails: Array
    heads: Array
    room: Array
    price: Array


def cheapest_flow(supply: Array, arcs: Arcs) -> Array | None:
    """The flow that takes every node's `supply` away at the least price, if any flow does."""
    limited = np.array([room is not None for room in arcs.room], dtype=bool)
    # No vertex of the polytope has a larger flow. networkx's own "unlimited" is a float.
    ample = np.abs(supply).sum() + arcs.room[limited].sum(initial=ZERO)
    amounts, denominator = _integers(np.append(supply, np.where(limited, arcs.room, ample)))
    ends, graph = list(zip(arcs.tails.tolist(), arcs.heads.tolist(), strict=True)), nx.DiGraph()
    graph.add_nodes_from((node, {"demand": -amounts[node]}) for node in range(len(supply)))
    graph.add_edges_from(
        (*end, {"capacity": room, "weight": price})
        for end, room, price in zip(
            ends, amounts[len(supply) :], _integers(arcs.price)[0], strict=True
        )
    )
    try:
        flow = nx.network_simplex(graph)[1]
    except nx.NetworkXUnfeasible:
        return None
    return np.array([(ZERO + flow[tail][head]) / denominator for tail, head in ends], dtype=object)


def node_potentials(arcs: Arcs, flow: Array, anchor: Array) -> Array:
    """The greatest π ≤ `anchor` with price + π[tail] − π[head] ≥ 0 wherever flow can be added.

    They exist if and only if the flow is a cheapest one.
    """
    size, more, less = len(anchor), np.not_equal(flow, arcs.room), flow > 0
    tails = np.concatenate([arcs.tails[more], arcs.heads[less], np.full(size, size)])
    heads = np.concatenate([arcs.heads[more], arcs.tails[less], np.arange(size)])
    prices, denominator = _integers(np.concatenate([arcs.price[more], -arcs.price[less], anchor]))
    graph = nx.DiGraph()
    # Of two arcs between the same nodes the graph keeps the later, so the cheaper comes last.
    graph.add_weighted_edges_from(
        sorted(zip(tails.tolist(), heads.tolist(), prices, strict=True), key=lambda arc: -arc[2])
    )
    try:
        distances = nx.single_source_bellman_ford_path_length(graph, size)
    except nx.NetworkXUnbounded:
        raise InputError(
            "The problem is unbounded as exact numbers: creating mass and moving it makes a "
            "profit. Raise the penalties' weights, or add a capacity, a mass or a regularizer."
        ) from None
    return np.array([(ZERO + distances[node]) / denominator for node in range(size)], dtype=object)


def _integers(values: Array) -> tuple[list[int], int]:
    """Rationals as Python integers over their common denominator."""
    denominator = math.lcm(*{int(value.q) for value in values})
    return [int(value.p) * (denominator // int(value.q)) for value in values], denominator
