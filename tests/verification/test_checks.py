"""Subtly wrong answers, each rejected by the check that names its cause."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from tests.support import grid_problem, random_data

#: The size of a slip: far too small to see in a plot.
SLIP = 1e-4
SQUARE = random_data(3, 6, 6)
FORBIDDEN = np.where(np.eye(6, k=1) > 0, np.inf, SQUARE[2])
OTHERS = {
    "square": om.Problem(*SQUARE),
    "uniform square": om.Problem(None, None, SQUARE[2]),
    "forbidden": om.Problem(*SQUARE[:2], FORBIDDEN),
    "sparse cost": om.Problem(*SQUARE[:2], sparse.csr_array(np.nan_to_num(FORBIDDEN, posinf=0))),
    "empty source": om.Problem([0, 1, 1, 1, 1, 1], np.ones(6), SQUARE[2], source=om.KLPenalty(1),
                               target=om.KLPenalty(1)),
}  # fmt: skip


@cache
def solved(name, gamma=0.3):
    return om.solve(OTHERS[name] if name in OTHERS else grid_problem(*name.split(), gamma=gamma))


def added(array, place, amount):
    array = np.array(array)
    array[place] += amount
    return array


def largest(plan):
    return np.unravel_index(plan.argmax(), plan.shape)


def cycled(plan, amount=SLIP):
    """Mass moved from two large entries to the other corners of their rectangle."""
    i, j = largest(plan)
    p, q = largest(added(added(plan, i, -1), (slice(None), j), -1))
    return added(plan, ([i, p, i, p], [j, q, q, j]), amount * np.array([-1, -1, 1, 1]))


def through(plan, row, col):
    """A cycle that puts a slip of mass on one given pair."""
    i, j = plan[:, col].argmax(), plan[row].argmax()
    return added(plan, ([row, i, row, i], [col, j, j, col]), SLIP * np.array([1, 1, -1, -1]))


def resolved(solution, **changes):
    """The solution of a problem that differs a little."""
    names = ("a", "b", "cost", "regularizer", "source", "target", "capacity", "mass")
    return om.solve(om.Problem(**{n: getattr(solution.problem, n) for n in names} | changes))


def plan(change):
    return lambda s: {"plan": change(s.plan)}


def potentials(change):
    return lambda s: {"potentials": change(*s.potentials)}


def plan_for(**changes):
    return lambda s: {"plan": resolved(s, **changes).plan}


def potentials_for(**changes):
    return lambda s: {"plan": s.plan, "potentials": resolved(s, **changes).potentials}


def value(figure):
    return lambda s: {"plan": s.plan, "potentials": s.potentials, "value": figure(s)}


def undercut(s):
    """Every target served by its cheapest source, with that plan's value."""
    cheapest = np.zeros(s.problem.shape)
    cheapest[s.problem.cost.argmin(axis=0), np.arange(cheapest.shape[1])] = s.problem.b
    claimed = np.sum(cheapest * s.problem.cost)
    assert claimed < s.certificate.lower
    return {"plan": cheapest, "value": claimed}


LP, L2, ENTROPY = "none equal", "squared equal", "entropy equal"
#: By check and by kind: the problem, the answer made from its solution, and words of the cause.
WRONG = {
    "shape": {
        "transposed plan": (LP, plan(np.transpose), "transposed"),
        "flattened plan": (LP, plan(np.ravel), "(42,)"),
        "complex plan": (LP, plan(lambda t: sparse.csr_array(t + 0j)), "complex"),
        "swapped potentials": (LP, potentials(lambda u, v: (v, u)), "swapped"),
        "last β left out": (ENTROPY, potentials(lambda u, v: (u, v[:-1])), "(6, 6)"),
        "β alone": (L2, potentials(lambda u, v: v), "6 sources"),
        "value as text": (LP, value(lambda s: str(s.value)), "value"),
    },
    "finite": {
        "NaN entry": (L2, plan(lambda t: added(t, (2, 3), np.nan)), "plan[2, 3] is nan"),
        "infinite sparse entry": (
            L2,
            plan(lambda t: sparse.coo_array(added(t, (0, 1), np.inf))),
            "[0, 1] is inf",
        ),
        "NaN potential": (LP, potentials(lambda u, v: (u, added(v, 4, np.nan))), "β[4]"),
        "infinite potential": (ENTROPY, potentials(lambda u, v: added(u, 1, -np.inf)), "α[1]"),
        "NaN value": (LP, value(lambda s: np.nan), "value"),
    },
    "non-negative": {
        "negative entry": (LP, plan(lambda t: cycled(t, -SLIP)), "-0.0001"),
    },
    "marginals": {
        "transposed square plan": ("square", plan(np.transpose), "transposed"),
        "infeasible, under the optimum": (LP, undercut, "source"),
        "mass lost": (ENTROPY, plan(lambda t: t * (1 - SLIP)), "carries"),
        "all zeros": (L2, plan(np.zeros_like), "carries 0,"),
        "rows normalized": (L2, plan(lambda t: t / t.sum(1, keepdims=True)), "carries"),
        "columns reversed": (LP, plan(lambda t: t[:, ::-1]), "target"),
        "small entries dropped": (ENTROPY, plan(lambda t: t * (t > SLIP)), "carries"),
        "hard side relaxed": (L2, plan_for(target=om.KLPenalty(100)), "target"),
        "over an AtMost weight": ("none partial", plan_for(a=np.ones(6)), "source"),
        "mass from an empty point": (
            "empty source",
            plan(lambda t: added(t, (0, 0), SLIP)),
            "source 0",
        ),
    },
    "forbidden pairs": {
        "forbidden pair": ("forbidden", plan(lambda t: through(t, 0, 1)), "[0, 1]"),
        "absent pair": ("sparse cost", plan(lambda t: through(t, 0, 1)), "[0, 1]"),
    },
    "capacity": {
        "capacity exceeded": ("none capacity", plan_for(capacity=0.09 + SLIP), "0.0901"),
    },
    "mass": {
        "too little mass": ("squared partial", plan_for(mass=0.6 - SLIP), "0.5999"),
    },
    "duality gap": {
        "negated potentials": (LP, potentials(lambda u, v: (-u, -v)), "below"),
        "transposed assignment": ("uniform square", plan(np.transpose), "above"),
        "independent coupling": (
            LP,
            lambda s: {"plan": np.outer(s.problem.a, s.problem.b)},
            "above",
        ),
        "another cost": (LP, plan_for(cost=random_data(0)[2] ** 4), "above"),
        "feasible but poor potentials": (LP, potentials(lambda u, v: (u - SLIP, v)), "below"),
        "poor semi-dual": (L2, potentials(lambda u, v: added(u, 0, 0.01)), "below"),
    },
    "dual feasibility": {
        "β raised": (LP, potentials(lambda u, v: (u, v + SLIP)), "α + β ≤ C"),
        "potential over AtMost's zero": (
            "squared at-most",
            potentials(lambda u, v: (u - u.min() + SLIP, v)),
            "AtMost",
        ),
        "potentials beyond TV's weight": (
            "squared tv",
            potentials_for(source=om.TVPenalty(0.3), target=om.TVPenalty(0.3)),
            "TVPenalty",
        ),
    },
    "complementary slackness": {
        "mass around a cycle": (LP, plan(cycled), "not tight"),
        "blurred LP plan": (LP, plan_for(regularizer=om.Entropy(0.02)), "tight"),
        "potential lowered": (LP, potentials(lambda u, v: (added(u, 2, -SLIP), v)), "plan[2, "),
        "penalty without its ½": (
            "none semi-squared",
            plan_for(source=om.SquaredPenalty(8)),
            "source",
        ),
        "KL for the squared penalty": (
            "none semi-squared",
            plan_for(source=om.KLPenalty(4 / 6)),
            "price",
        ),
    },
    "primal recovery": {
        "plan for a nearby γ": (ENTROPY, plan_for(regularizer=om.Entropy(0.101)), "another"),
        "cycle within the support": (ENTROPY, plan(lambda t: cycled(t, 1e-3)), "another"),
        "groups ignored": (
            "entropic-lasso equal",
            plan_for(regularizer=om.Entropy(0.1)),
            "another",
        ),
        "potentials for a nearby γ": (
            L2,
            potentials_for(regularizer=om.SquaredL2(0.31)),
            "another",
        ),
        "negated smooth potentials": (L2, potentials(lambda u, v: (-u, -v)), "another"),
        "Sinkhorn's potentials, without the −1": (
            ENTROPY,
            potentials(lambda u, v: (u - 0.1, v)),
            "0.367879",
        ),
        "cheap pairs not full": ("none capacity", plan_for(capacity=0.09 - SLIP), "flow"),
    },
    "value": {
        "value without the ½": (L2, value(lambda s: 2 * s.value - s.value_linear), "½"),
        "linear value alone": (ENTROPY, value(lambda s: s.value_linear), "alone"),
        "negated value": (L2, value(lambda s: -s.value), "sign"),
        "value to four digits": (LP, lambda s: {"value": round(s.value, 4)}, "objective"),
    },
    "error bounds": {
        "the LP's value": (L2, lambda s: {"value": solved(LP).value}, "theorems"),
        "relaxed value over the LP's": (
            "none squared",
            lambda s: {"value": solved(LP).value + SLIP},
            "theorems",
        ),
    },
}


@pytest.mark.parametrize(("check", "kind"), [(c, kind) for c in WRONG for kind in WRONG[c]])
def test_a_wrong_answer_fails_the_check_that_names_its_cause(check, kind):
    name, spoil, words = WRONG[check][kind]
    solution = solved(name)
    report = om.verify(solution.problem, **spoil(solution))
    assert not report.ok
    assert report[check].verdict == "fail"
    assert report[check].measured > report[check].tolerance
    assert words in report[check].detail
    # Faults of form and of feasibility are blamed only where they are the cause.
    if check in ("duality gap", "complementary slackness", "primal recovery", "value"):
        assert all(line.ok for line in report.checks[:7])
    assert report.certificate.lower <= solution.certificate.upper
    assert report.certificate.upper >= solution.certificate.lower


def test_the_suite_exercises_every_check():
    report = om.verify(solved(LP).problem, value=0)
    assert set(WRONG) == {line.name for line in report.checks}


def test_a_wrong_value_is_the_only_fault_of_a_right_plan():
    solution = solved(LP)
    report = om.verify(solution.problem, solution.plan, solution.potentials, solution.value * 1.001)
    assert [line.name for line in report.checks if not line.ok] == ["value"]
    further = om.verify(solution.problem, value=solution.value * 1.002)["value"].measured
    assert further == pytest.approx(2 * report["value"].measured)
    assert further >= 2e-3


@pytest.mark.parametrize("name", [LP, L2, "squared tv-mass", "none partial-capacity"])
@pytest.mark.parametrize(("cost_unit", "mass_unit"), [(1e-12, 1e9), (1e12, 1e-9)])
def test_figures_do_not_depend_on_units(name, cost_unit, mass_unit):
    solution = solved(name)
    p, (alpha, beta) = solution.problem, solution.potentials
    terms = {
        key: term and term.rescaled(1 / cost_unit, 1 / mass_unit)
        for key, term in (
            ("regularizer", p.regularizer),
            ("source", p.source),
            ("target", p.target),
        )
    }
    limits = {key: getattr(p, key) and getattr(p, key) * mass_unit for key in ("capacity", "mass")}
    scaled = om.Problem(p.a * mass_unit, p.b * mass_unit, p.cost * cost_unit, **terms, **limits)
    wrong = cycled(solution.plan, -SLIP) * 1.001

    def figures(problem, cost, mass):
        report = om.verify(problem, wrong * mass, (alpha * cost, (beta + 0.01) * cost), cost * mass)
        return [line.measured or 0 for line in report.checks]

    assert figures(scaled, cost_unit, mass_unit) == pytest.approx(figures(p, 1, 1), 1e-2, 1e-9)
