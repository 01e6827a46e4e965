"""Routing in integers is a maximum flow, to the last bit."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.verification.repair.network import Network
from otmodel.verification.repair.routing import Routing, exact_excess


@pytest.mark.parametrize("seed", range(20))
def test_what_cannot_be_placed_is_what_networkx_cannot_place(seed):
    random = np.random.default_rng(seed)
    a, b = 10 ** random.uniform(-random.choice([1, 40]), 0, (2, 12))
    a, b = a / a.sum(), b / b.sum()
    cost = np.where(random.random((12, 12)) < 0.4, random.choice([1, 2, 1e16], (12, 12)), np.inf)
    capacity = random.choice([1e-30, 0.05, 1], cost.shape)
    network = Network(
        instance_of(om.Problem(a, b, cost, capacity=capacity)), sparse.csr_array((12, 12))
    )
    nodes = np.arange(network.size)
    routing = Routing(network, nodes, exact_excess(network, nodes, network.size))

    graph, mass = nx.DiGraph(), sum(map(Fraction, a))
    for k in range(12):
        graph.add_edge("origin", k, capacity=Fraction(a[k]))
        graph.add_edge(12 + k, "sink", capacity=Fraction(b[k]) * mass / sum(map(Fraction, b)))
    for i, j in np.argwhere(cost < np.inf):
        graph.add_edge(i, 12 + j, capacity=Fraction(capacity[i, j]))
    placed = nx.maximum_flow_value(graph, "origin", "sink")
    assert Fraction(routing.surplus, network.denominator) == mass - placed
