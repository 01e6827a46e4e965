"""The network simplex, with each kernel, against rational arithmetic and other solvers."""

import _thread
import signal
from fractions import Fraction
from itertools import product

import numpy as np
import ot
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.solvers import native
from otmodel.solvers.auto import linear
from otmodel.solvers.auto.simplex import basis, method, pricing
from tests.verification.hostile import hostile_problem, rational_optimum

pytestmark = pytest.mark.usefixtures("kernel", "general")


def is_vertex(plan, capacity=np.inf):
    """Whether the entries strictly between their bounds form a forest."""
    free = sparse.csr_array((plan > 0) & (plan < capacity))
    trees = csgraph.connected_components(sparse.bmat([[None, free], [free.T, None]]))[0]
    return free.nnz == sum(plan.shape) - trees


def points(m, n, seed=0):
    random = np.random.default_rng(seed)
    return random.random((m, 2)), random.random((n, 2)) + 0.3


@pytest.fixture
def passes(monkeypatch):
    """The shape of the problem at each pass over a cost."""
    shapes = []

    def counted(instance, *arguments):
        shapes.append(instance.shape)
        return pricing.improving_pairs(instance, *arguments)

    monkeypatch.setattr(method, "improving_pairs", counted)
    return shapes


def test_hostile_problems_reach_the_rational_optimum():
    solved = 0
    for seed in range(150):
        problem = hostile_problem(seed, linear=True, size=4)
        if (optimum := rational_optimum(problem)) is not None:
            solution = om.solve(problem)
            assert solution.method == "simplex"
            assert solution.certificate.lower <= optimum <= solution.certificate.upper, seed
            solved += 1
    assert solved > 100


@pytest.mark.parametrize("capacity", [None, 3])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"source": om.TVPenalty(2), "target": om.AtMost()},
        {"source": om.TVPenalty(1), "target": om.TVPenalty(3), "mass": 500},
        {"source": om.AtMost(), "target": om.AtMost(), "mass": 151},
    ],
    ids=str,
)
def test_whole_data_with_ties_gives_a_whole_vertex(terms, capacity):
    random, (m, n) = np.random.default_rng(0), (30, 37)
    a, b = (random.multinomial(400, np.ones(k) / k) for k in (m, n))
    cost = random.integers(-2, 5, (m, n))
    problem = om.Problem(a, b, cost, capacity=capacity, **terms)
    solution = om.solve(problem)
    assert np.array_equal(solution.plan, solution.plan.round())
    assert is_vertex(solution.plan, capacity or np.inf)
    assert solution.value == pytest.approx(problem.primal().to_cvxpy().solve("HIGHS"), abs=1e-9)


def test_a_matrix_of_capacities_with_zeros_and_infinities():
    random, (m, n) = np.random.default_rng(1), (40, 50)
    cost, limits = random.random((m, n)), random.choice([0, 3e-4, 1.7e-3, np.inf], (m, n))
    sums = sparse.vstack([sparse.kron(np.eye(m), np.ones(n)), sparse.kron(np.ones(m), np.eye(n))])
    weights, bounds = np.repeat([1 / m, 1 / n], [m, n]), [(0, most) for most in limits.flat]
    expected = linprog(cost.ravel(), A_eq=sums, b_eq=weights, bounds=bounds).fun
    solution = om.solve(om.Problem(None, None, cost, capacity=limits))
    assert solution.value == pytest.approx(expected, rel=1e-9)
    assert is_vertex(solution.plan, limits)


@pytest.mark.parametrize(
    ("big", "used"),
    [*product([1e9, 2.0**63, 1e100, 1e300], [False, True]), (np.finfo(float).max, False)],
)
def test_a_big_m_hides_no_small_cost(big, used):
    random, n = np.random.default_rng(0), 40
    small = random.random((n, n))
    dear = np.arange(n)[:, None] % 4 != np.arange(n) % 4
    if used:
        dear[0] = dear[:, 4] = True
    expected = linear_sum_assignment(np.where(dear, 1e3, small))[1]
    solution = om.solve(om.Problem(np.ones(n), np.ones(n), np.where(dear, big, small)))
    assert np.array_equal(solution.plan.argmax(axis=1), expected)
    if not used:
        assert np.abs(solution.potentials).max() < n


def test_weights_over_300_orders_are_moved_exactly():
    random, n = np.random.default_rng(0), 25
    a = 10.0 ** random.uniform(-300, 0, n)
    b, x = random.permutation(a), np.arange(n)
    plan = om.solve(om.Problem(a, b, (x[:, None] - x) ** 2)).plan
    ends = [np.cumsum([Fraction(0), *map(Fraction, weights)]) for weights in (a, b)]
    for i, j in np.ndindex(n, n):
        overlap = min(ends[0][i + 1], ends[1][j + 1]) - max(ends[0][i], ends[1][j])
        assert plan[i, j] == float(max(overlap, 0))


@pytest.mark.parametrize("cloud", [False, True])
def test_a_coarse_start_saves_passes(passes, cloud):
    x, y = points(400, 450)
    cost = cdist(x, y, "sqeuclidean")
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, y) if cloud else cost))
    assert solution.value == pytest.approx(ot.emd2([], [], cost), rel=1e-12)
    assert passes.count(cost.shape) <= 8 < len(passes)


def test_a_large_problem_starts_from_the_interior_point_method(passes, monkeypatch):
    monkeypatch.setattr(linear, "LARGE", 300)
    monkeypatch.setattr(linear, "_scales", lambda instance: False)
    monkeypatch.setattr(pricing, "MANY_PAIRS", 1000)
    x, y = points(320, 330)
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, y)))
    assert solution.value == pytest.approx(ot.emd2([], [], cdist(x, y, "sqeuclidean")), rel=1e-12)
    assert set(passes) == {(320, 330)}
    assert len(passes) <= 6
    assert is_vertex(solution.plan)


def test_an_optimal_warm_start_needs_one_pass(passes):
    a, b = np.random.default_rng(0).dirichlet(np.ones(80), 2)
    problem = om.Problem(a, b, cdist(*points(80, 80)))
    cold = om.solve(problem)
    passes.clear()
    assert np.array_equal(om.solve(problem, warm_start=cold).plan, cold.plan)
    assert len(passes) == 1


def test_a_chain_that_is_dearer_than_any_one_pair_is_still_feasible():
    n = 30
    cost = np.where(np.eye(n, k=1), 0.0, np.where(np.eye(n), 1.0, np.inf))
    assert om.solve(om.Problem(None, None, cost)).value == pytest.approx(1)


def test_a_sparse_problem_is_proved_infeasible_by_a_least_cut():
    n = 2000
    rows, cols = np.repeat(np.arange(n), 2), (np.arange(2 * n) + 1) // 2 % n
    cols[:6] = 0, 1, 0, 1, 0, 1
    cost = sparse.csr_array((np.random.default_rng(0).random(2 * n) + 1, (rows, cols)), (n, n))
    with pytest.raises(om.InfeasibleError) as caught:
        om.solve(om.Problem(None, None, cost))
    sources, targets = caught.value.sources, caught.value.targets
    assert len(sources) == len(targets) + 1
    assert set(cost[list(sources)].indices) == set(targets)


def test_ctrl_c_and_the_time_limit_are_seen_between_calls_of_the_kernel(monkeypatch):
    problem, calls = om.Problem(None, None, np.random.default_rng(0).random((90, 90))), []
    pivots, clock = native.kernel.pivots, [0.0]

    def slow(*arguments):
        calls.append(pivots(*arguments))
        clock[0] += 1
        if len(calls) == 10:
            _thread.interrupt_main()
        return calls[-1]

    monkeypatch.setattr(basis, "BUDGET", 100)
    monkeypatch.setattr(native.kernel, "pivots", slow)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    with pytest.raises(om.NotConvergedError, match="time_limit"):
        om.solve(problem, time_limit=3)
    assert len(calls) == 3
    # A job in the background inherits a handler that ignores Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            om.solve(problem)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) == 10
    assert min(calls) >= 0  # Every call was cut short.
