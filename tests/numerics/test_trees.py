import networkx as nx
import numpy as np
import pytest

from otmodel.numerics.trees import heaviest_forest

WEIGHTS = [-1, 0, 5e-324, 1e-300, 1, 1 + 2**-52, 1e300, 1.7e308, np.inf]


@pytest.mark.parametrize("seed", range(40))
def test_the_forest_is_the_heaviest_among_parallel_arcs_loops_and_ties(seed):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 12), seed * random.integers(3)
    tails, heads = random.integers(size, size=(2, count))
    ranks = random.integers(len(WEIGHTS), size=count)
    weights = np.take(WEIGHTS, ranks)
    arcs = heaviest_forest(size, tails, heads, weights)

    def spanning_ranks(chosen):
        graph = nx.MultiGraph()
        graph.add_weighted_edges_from(zip(tails[chosen], heads[chosen], ranks[chosen], strict=True))
        return sorted(rank for *_, rank in nx.maximum_spanning_tree(graph).edges(data="weight"))

    # All maximum forests have the same weights, and a forest is its own.
    assert sorted(ranks[arcs]) == spanning_ranks(arcs) == spanning_ranks(weights > 0)


def test_many_nodes_do_not_overflow_small_indices():
    ends = np.array([[99_999, 99_998, 99_997], [99_998, 99_997, 99_999]], np.int32)
    assert sorted(heaviest_forest(100_000, *ends, np.array([3.0, 1, 2]))) == [0, 2]
