"""Balancing is a maximum flow to the last bit, and takes few rounds on a nearly optimal plan."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import otmodel as om
from otmodel.model.objective import evaluate
from otmodel.model.problem import instance_of
from otmodel.numerics.deadline import time_limit
from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.enclosure import enclose
from otmodel.verification.repair import balancing
from otmodel.verification.repair.mending import mend
from otmodel.verification.repair.network import Network

ULP = 2.0**-52


@pytest.mark.parametrize("size", [12, 40])
@pytest.mark.parametrize("seed", range(10))
def test_what_cannot_be_placed_is_what_networkx_cannot_place(seed, size):
    random, shape = np.random.default_rng(seed), (size, size)
    a, b = 10 ** random.uniform(-random.choice([1, 40]), 0, (2, size))
    a, b = a / a.sum(), b / b.sum()
    cost = np.where(random.random(shape) < 0.4, random.choice([1, 2, 1e16], shape), np.inf)
    capacity = random.choice([1e-30, 0.5 / size, 1], shape)
    instance = instance_of(om.Problem(a, b, cost, capacity=capacity))
    with np.errstate(all="ignore"):
        network = Network(ExactPlan(instance, sparse.csr_array(shape), 0.0))
        balancing.balance(network)

    graph, mass, other = nx.DiGraph(), sum(map(Fraction, a)), sum(map(Fraction, b))
    for k in range(size):
        graph.add_edge("origin", k, capacity=Fraction(a[k]))
        graph.add_edge(size + k, "sink", capacity=Fraction(b[k]) * mass / other)
    for i, j in np.argwhere(cost < np.inf):
        graph.add_edge(i, size + j, capacity=Fraction(capacity[i, j]))
    surplus = Fraction(network.excess[network.excess > 0].sum(), network.numbers.denominator)
    assert surplus == mass - nx.maximum_flow_value(graph, "origin", "sink")


def bell(x, centre, width):
    weights = np.exp(-(((x - centre) / width) ** 2) / 2)
    return weights / weights.sum()


def sinkhorn(a, b, cost, gamma, steps):
    """The entropic problem, with a plan and potentials from Sinkhorn's method."""
    g = np.zeros(len(b))
    for _ in range(steps):
        f = np.log(a) - logsumexp(g - cost / gamma, axis=1)
        g = np.log(b) - logsumexp(f[:, None] - cost / gamma, axis=0)
    problem = om.Problem(a, b, cost, regularizer=om.Entropy(gamma))
    return problem, np.exp(f[:, None] + g - cost / gamma), (gamma * (f + 1), gamma * g)


def tails(steps=40):
    x = np.arange(300.0)
    return sinkhorn(bell(x, 190, 5.1), bell(x, 150, 6), (x[:, None] - x) ** 2 / 299**2, 1e-3, steps)


def tails_cut_off():
    problem, plan, potentials = tails()
    return problem, sparse.csr_array(np.where(plan < 1e-20, 0, plan)), potentials


def blocks(between):
    random = np.random.default_rng(0)
    a, group = random.dirichlet(np.ones(300)), np.arange(300) % 3
    b = a.reshape(-1, 3)[::-1].ravel()
    cost = np.where(group[:, None] == group, random.random((300, 300)), between)
    return sinkhorn(a, b, cost, 0.2, 20)


def shifted():
    problem, plan, (alpha, beta) = blocks(1.0)
    a, b, cost = problem.a, problem.b, problem.cost + 1e9
    return om.Problem(a, b, cost, regularizer=problem.regularizer), plan, (alpha + 1e9, beta)


def neighbours():
    """Weights over 300 orders of magnitude on a sparse cost, whose light points have no entry."""
    x = np.sort(np.random.default_rng(0).uniform(-1, 1, 2000))
    rows = np.repeat(np.arange(2000), 5)
    cols = (rows + np.tile(np.arange(-2, 3), 2000)) % 2000
    costs, alpha = np.abs(x[rows] - x[cols]), -3.5 * x**2
    entries = np.exp((alpha[rows] + alpha[cols] - costs) / 0.01 - 1)
    cost, plan = (sparse.csr_array((v, (rows, cols))) for v in (costs, entries))
    problem = om.Problem(plan.sum(axis=1), plan.sum(axis=0), cost, regularizer=om.Entropy(0.01))
    return problem, plan.multiply(plan > 1e-20).tocsr(), (alpha, alpha)


NEARLY_OPTIMAL = {
    "tails": tails,
    "tails cut off": tails_cut_off,
    "blocks": lambda: blocks(40.0),
    "blocks apart": lambda: blocks(np.inf),
    "unused big M": lambda: blocks(1e15),
    "shifted": shifted,
    "neighbours": neighbours,
}


@pytest.fixture
def rounds(monkeypatch):
    """Grows by one with each search of the residual network."""
    made, residual = [], balancing.Residual
    monkeypatch.setattr(balancing, "Residual", lambda *given: made.append(1) or residual(*given))
    return made


@pytest.mark.parametrize("name", NEARLY_OPTIMAL)
def test_a_nearly_optimal_plan_is_certified_tightly_in_few_rounds(name, rounds):
    problem, plan, (alpha, beta) = NEARLY_OPTIMAL[name]()
    instance = instance_of(problem)
    with time_limit(0):
        lower, upper, *_ = enclose(instance, plan := mend(instance, plan), (alpha, beta))
    size = evaluate(instance, plan).magnitude + problem.a @ abs(alpha) + problem.b @ abs(beta)
    assert 0 <= upper - lower <= 2.0**-45 / 3 * size
    assert len(rounds) <= 40


def test_a_rough_plan_is_scaled_rather_than_routed(rounds):
    problem, plan, _ = tails()
    noise = np.random.default_rng(0).uniform(0.7, 1.4, (2, 300))
    mended = mend(instance_of(problem), noise[0][:, None] * plan * noise[1])
    assert abs(mended - plan).sum() < 1e-3
    assert abs(mended.sum(axis=1) - problem.a).sum() < 1e-14
    assert len(rounds) <= 30


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_vertex_in_many_unbalanced_pieces_takes_few_rounds(dimension, rounds):
    random = np.random.default_rng(0)
    x, a = random.normal(size=(1500, dimension)), random.dirichlet(np.ones(1500))
    instance = instance_of(om.Problem(a, 3 * a / (3 * a).sum(), om.PointCloud(x, x)))
    assert 0 < enclose(instance, sparse.diags_array(a), None).upper < 4 * ULP
    assert len(rounds) <= 60


def test_a_surplus_spreads_over_parallel_arcs_at_once(rounds):
    """All of it starts at the origin, and each source can take only a little."""
    x = np.arange(200.0)
    a, b = bell(x, 130, 20), bell(x, 60, 3)
    instance = instance_of(om.Problem(a, b, abs(x[:, None] - x), source=om.AtMost()))
    assert abs(mend(instance, np.zeros((200, 200))).sum(axis=0) - b).sum() < 1e-14
    assert len(rounds) <= 60


def test_a_long_search_gives_up_when_time_is_up(rounds, monkeypatch):
    monkeypatch.setattr(balancing, "GRACE", 3 * balancing.OVERHEAD)
    x = np.random.default_rng(0).random((60, 2))
    instance = instance_of(om.Problem(None, None, cdist(x, x + 0.1), capacity=2 / 60**2))
    with time_limit(0):
        plan = mend(instance, np.zeros((60, 60)))
        assert enclose(instance, plan, None)[1:3] == (np.inf, 0)
    assert len(rounds) <= 3 * 3  # three searches, each with the grace of three rounds
    assert enclose(instance, plan, None).upper < np.inf
