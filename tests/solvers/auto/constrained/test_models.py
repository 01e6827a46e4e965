"""Models with side terms from call to answer, against plain cvxpy and closed forms."""

import json

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.solvers.auto.constrained import penalized, position
from otmodel.solvers.driver.settling import settled
from tests import side_models
from tests.side_models import plain_optimum
from tests.support import CONSTRAINTS, random_data, regularizers

X = np.linspace(-1, 1, 5)
Y = np.sort(np.append(X - 0.7, X + 0.9 - 0.2))
A, B, COST = np.full(5, 0.2), np.full(10, 0.1), np.abs(X[:, None] - Y) ** 1.5
W = np.random.default_rng(0).random(COST.shape)
MODELS = {
    "budget": lambda t: ([cp.sum(cp.multiply(W, t)) <= 0.42], 0),
    "martingale": lambda t: ([t @ Y == A * X], 0),
    "quota": lambda t: ([cp.sum(t[:2, :4]) <= 0.2, t[0, 1] == t[1, 0]], 0),
    "weak": lambda t: ([], 20 * cp.sum_squares(t @ Y - A * X)),
    "variation": lambda t: ([], 0.2 * cp.norm1(cp.diff(t))),
    "worst off": lambda t: ([], 3 * cp.max(cp.sum(cp.multiply(COST, t), axis=1) / A)),
    "overtime": lambda t: ([], cp.norm(t @ Y - A * X) + cp.sum(cp.pos(t[:, 0] - 0.02))),
    "divergence": lambda t: (
        [],
        cp.sum(cp.kl_div(cp.sum(t[:2], axis=0), 0.04 * np.ones(10))) + t[0, 0],
    ),
}
SMOOTHINGS = {"none": None, "squared": om.SquaredL2(1), "entropy": om.Entropy(0.1)}


def model(name, regularizer=None):
    base = om.Problem(A, B, COST, regularizer=regularizer)
    constraints, penalty = MODELS[name](base.variable)
    return base, base.subject_to(constraints).plus(penalty), constraints, penalty


def optimum(base, constraints, penalty):
    program = base.primal().to_cvxpy()
    objective = cp.Minimize(program.objective.expr + penalty)
    return cp.Problem(objective, program.constraints + constraints).solve("CLARABEL")


def holds(certificate, value):
    return certificate.lower - 2e-7 <= value <= certificate.upper + 2e-7


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_solved_and_verified(name, smoothing):
    base, problem, constraints, penalty = model(name, SMOOTHINGS[smoothing])
    value, solution = optimum(base, constraints, penalty), om.solve(problem)
    assert holds(solution.certificate, value)
    assert holds(om.solve(problem, max_iter=2, strict=False).certificate, value)
    assert om.verify(problem, plan=base.variable.value, tol=1e-5).ok
    assert not om.verify(problem, plan=om.solve(base).plan).ok


@pytest.mark.parametrize("view", ["primal", "dual", "semi_dual"])
@pytest.mark.parametrize("name", MODELS)
def test_the_conic_solvers_take_each_view(name, view):
    base, problem, constraints, penalty = model(name, om.SquaredL2(1))
    solution = om.solve(getattr(problem, view)(), "scs" if name == "quota" else "clarabel")
    assert holds(solution.certificate, optimum(base, constraints, penalty))


@pytest.mark.parametrize(
    ("regularizer", "others"), list(zip([*regularizers(6)] * 3, CONSTRAINTS, strict=False))
)
def test_they_combine_with_every_term(regularizer, others):
    a, b, cost = random_data(1)
    cost[0, 1], b[5], b[6] = np.inf, b[5] + b[6], 0
    terms = {"regularizer": regularizers(6)[regularizer], **CONSTRAINTS[others]}
    base = om.Problem(a, b, sparse.csr_array(np.nan_to_num(cost, posinf=0)), **terms)
    t = base.variable
    constraints, penalty = [cp.sum(t[:2, :3]) >= 0.15, t[2, 0] == 2 * t[3, 1]], cp.norm(t[4] - 0.02)
    solution = om.solve(base.subject_to(constraints).plus(penalty))
    assert holds(solution.certificate, optimum(base, constraints, penalty))


@pytest.mark.parametrize("term", [om.RelativeEntropy(0.1), None])
def test_and_with_tables_and_clouds(term):
    base = om.Problem(A, B, om.PointCloud(X, Y), regularizer=term, target=om.Between(0.5, np.inf))
    constraints = [cp.sum(base.variable[:, :3]) >= 0.5]
    assert holds(om.solve(base.subject_to(constraints)).certificate, optimum(base, constraints, 0))


def test_multipliers_have_the_signs_and_shapes_of_cvxpy():
    base = om.Problem(A, B, COST, regularizer=om.SquaredL2(5))
    t = base.variable
    constraints = [t[:2, :3] <= 0.04, t[4, 0] >= 0.03, t[2, 2:4] == 0.01, 0.02 == t[3, 3]]  # noqa: SIM300
    problem = base.plus(cp.sum_squares(t[0])).subject_to(constraints)
    solution, _ = om.solve(problem), optimum(base, constraints, cp.sum_squares(t[0]))
    duals = [constraint.dual_value for constraint in constraints]
    for ours, theirs in zip(solution.multipliers, duals, strict=True):
        assert ours.shape == np.shape(theirs)
        assert ours == pytest.approx(theirs, abs=1e-4)
    assert om.verify(problem, solution.plan, multipliers=duals, tol=1e-5).ok
    assert om.verify(problem, potentials=solution.potentials, multipliers=solution.multipliers).ok
    assert not om.verify(problem, solution.plan, multipliers=[2 * y for y in duals]).ok
    assert "4 side constraints" in str(om.verify(problem, solution.plan, multipliers=duals[:2]))
    assert om.solve(base).multipliers == ()


def test_potentials_may_trade_places_with_multipliers():
    _, problem, *_ = model("martingale", om.SquaredL2(1))
    solution = om.solve(problem)
    alpha, beta = solution.potentials
    assert om.verify(problem, solution.plan, (alpha, beta + 3 * Y)).ok
    assert not om.verify(problem, solution.plan, (alpha, beta + Y**2)).ok


def test_a_slight_violation_must_be_cheap_and_constants_excuse_nothing():
    base = om.Problem([1, 1], [1, 1], [[0, 1], [1, 0]])
    t = base.variable
    problem = base.subject_to(1e4 * t[0, 1] - 1e4 * t[1, 0] + t[0, 0] <= 0.5)
    assert om.verify(problem, np.full((2, 2), 0.5)).ok
    assert not om.verify(problem, [[0.501, 0.499], [0.499, 0.501]]).ok
    for penalty in (1e6, 1e6 * cp.abs(cp.sum(t) - 3), 1e6 * cp.sum(t[0])):
        assert not om.verify(base.plus(penalty), [[0.999, 0.001], [0.001, 0.999]]).ok


def test_a_linear_program_ends_on_a_vertex():
    base = om.Problem(np.ones(6), np.ones(6), np.zeros((6, 6)))
    plan = om.solve(base.subject_to(cp.sum(base.variable[:3, :3]) == 2)).plan
    assert set(plan.ravel()) == {0, 1}
    assert plan[:3, :3].sum() == 2


def test_a_linear_term_is_part_of_the_cost():
    base = om.Problem(A, B, COST)
    solution = om.solve(base.plus(cp.sum(cp.multiply(W, base.variable)) + 2))
    assert solution.value == pytest.approx(om.solve(base.replace(cost=COST + W)).value + 2, 1e-13)
    lax = base.replace(source=om.TVPenalty(1), target=om.TVPenalty(1))
    with pytest.raises(om.InputError, match="unbounded"):
        om.solve(lax.plus(-9 * lax.variable[0, 0]))


@pytest.mark.parametrize("regularizer", [None, om.Entropy(0.1)])
def test_forbidding_a_pair_leaves_it_exactly_empty(regularizer):
    base = om.Problem(A, B, COST, regularizer=regularizer)
    solution = om.solve(base.subject_to(base.variable[0, :2] == 0))
    cost = np.where(np.arange(50).reshape(5, 10) < 2, np.inf, COST)
    assert solution.value == pytest.approx(om.solve(base.replace(cost=cost)).value, abs=1e-8)
    assert not solution.plan[0, :2].any()


def test_a_dear_constraint_raises_its_price():
    base = om.Problem([1, 1], [1, 1], [[0, 1], [1, 0]])
    t = base.variable
    solution = om.solve(base.subject_to(t[0, 0] + (1 - 1e-5) * t[0, 1] <= 1 - 0.5e-5))
    assert solution.value == pytest.approx(1, rel=1e-8)
    assert solution.multipliers[0] == pytest.approx(2e5, rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("others", ["equal", "kl"])
def test_the_constraints_at_fault_are_named(solver, others):
    base = om.Problem(A, B, COST, **CONSTRAINTS[others])
    t = base.variable
    problem = base.plus(cp.norm1(t)).subject_to(t[1, 1] <= 1, t[0, 0] >= 0.05, t[2] >= 0)
    with pytest.raises(om.InfeasibleError, match=r"constraints 1 \(0.05 <= T\[0, 0\]\) and 3") as e:
        om.solve(problem.subject_to(t[0, 0] + t[4, 4] <= 0.05 - 1e-9), solver)
    assert e.value.constraints == (1, 3)


def test_a_martingale_needs_equal_means():
    base = om.Problem(A, B, COST)
    with pytest.raises(om.InfeasibleError):
        om.solve(base.subject_to(base.variable @ Y == A * (X + 1e-8)))
    certificate = om.solve(base.subject_to(base.variable @ Y == A * (X + 1e-14))).certificate
    assert "met only to rounding" in certificate.adjustments[-1]


def test_the_most_mass_is_not_passed_off_as_infeasible():
    base = om.Problem(A, B, COST, source=om.AtMost(), target=om.AtMost(), mass="max")
    with pytest.raises(om.UnsupportedError, match="as a number"):
        om.solve(base.subject_to(base.variable[0] == 0))


@pytest.mark.parametrize("rows", [2, 40])
def test_a_working_set_is_enough(monkeypatch, rows):
    sizes, runs = [], penalized.runs

    def watched(instance, pairs):
        for place, steps in runs(instance, pairs):
            yield place, steps
            sizes.append(len(place.pairs))

    monkeypatch.setattr("otmodel.solvers.auto.constrained.method.runs", watched)
    monkeypatch.setattr(position, "SideSystem" if rows == 2 else "BorderedSystem", None)
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 220, 2))
    base = om.Problem(None, None, om.PointCloud(x, y), regularizer=om.SquaredL2(1))
    # Each of these sources must send half of its mass to the right-hand side.
    right = 1.0 * (y[:, 0] > 0.7)
    solution = om.solve(
        base.subject_to(base.variable[np.argsort(x[:, 0])[:rows]] @ right >= 0.5 / 220)
    )
    assert not sizes
    assert np.all(solution.multipliers[0] > 0.1)


@pytest.mark.parametrize("heaviest", [1, 100])
@pytest.mark.parametrize("regularizer", [om.SquaredL2(1), om.Entropy(2e-3)], ids=str)
def test_a_budget_keeps_the_working_set_small(monkeypatch, regularizer, heaviest):
    sizes, revise = [], position.SidePosition.revise

    def watched(place, *arguments):
        sizes.append(len(place.pairs))
        return revise(place, *arguments)

    monkeypatch.setattr(position.SidePosition, "revise", watched)
    rng = np.random.default_rng(0)
    x, y, a = rng.normal(size=(400, 2)), rng.normal(1, size=(400, 2)), rng.random(400)
    a[0] = heaviest
    base = om.Problem(a / a.sum(), None, om.PointCloud(x, y), regularizer=regularizer)
    spent = cp.sum(cp.multiply(x @ y[:, ::-1].T, base.variable))
    assert om.solve(base.subject_to(spent <= -0.5)).multipliers[0] > 0.1
    assert len(sizes) < 46
    assert max(sizes) < 400**2 / 6


def test_dust_at_a_steep_kink_is_swept_away():
    base = om.Problem(None, None, [[1, 2], [2, 1]])
    problem = base.plus(1e5 * cp.abs(base.variable[0, 1]))
    plan = np.eye(2) / 2 + 1e-12 * np.array([[-1, 1], [1, -1]])
    assert settled(problem, plan, np.ones(2), np.zeros(2), "dusty", 1e-9, np.zeros(1)).converged


def test_many_rows_are_factorized_as_a_sparse_matrix():
    base = om.Problem(*random_data(0, 20, 22))
    penalty = 0.05 * cp.norm1(cp.diff(base.variable)) + cp.norm(base.variable, "fro")
    assert holds(om.solve(base.plus(penalty)).certificate, plain_optimum(base, [], penalty))


def test_paths_and_gradients():
    _, problem, *_ = model("budget", om.Entropy(1))
    first, second = om.path(problem, [1, 3])
    assert second.value == pytest.approx(om.solve(model("budget", om.Entropy(3))[1]).value)
    move = 1e-6 * np.array([1, 0, -1, 0, 0])
    change = om.solve(problem.replace(a=A + move, cost=COST + 1e-6 * W)).value - first.value
    gradients = first.gradients
    assert gradients.a @ move + 1e-6 * np.sum(gradients.cost * W) == pytest.approx(change, rel=1e-2)


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_model_is_saved_as_numbers(tmp_path, suffix):
    problem = model("budget")[1]
    for name in ("quota", "divergence", "overtime", "worst off"):
        constraints, penalty = MODELS[name](problem.variable)
        problem = problem.subject_to(constraints).plus(penalty)
    om.save(solution := om.solve(problem), path := tmp_path / f"model{suffix}")
    loaded = om.load(path)
    assert (loaded.converged, loaded.value) == (True, solution.value)
    assert loaded.multipliers == solution.multipliers
    if suffix == ".json":
        fields = json.loads(path.read_text())
        assert fields["version"] == 2
        for change in (
            {"side_weights": [-1.0] * len(fields["side_weights"])},
            {"side_blocks": [1]},
        ):
            path.write_text(json.dumps(fields | change))
            with pytest.raises(om.InputError, match="side"):
                om.load(path)


def test_random_models_on_the_families():
    assert list(side_models.failures(range(12), 4, 12)) == []


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5124, id="an empty row is a maximum's largest"),
        pytest.param(6418, id="a steep penalty on light points"),
        pytest.param(6791, id="blocks that barely touch"),
        pytest.param(5367, id="a steep penalty with an undecided multiplier"),
        pytest.param(5405, id="a stiff square"),
        pytest.param(5332, id="a maximum that gains from a violation"),
        pytest.param(8816, id="dust at a steep kink"),
        pytest.param(11109, id="a steep norm whose rows the marginals fix"),
        pytest.param(11345, id="potentials that nothing decides"),
        pytest.param(21576, id="a slight clash on plans of any mass"),
        pytest.param(50047, id="a free mass under faint penalties"),
    ],
)
def test_models_whose_last_digits_are_hard(seed):
    side_models.check(seed, 4, 60)
