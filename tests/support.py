"""Problems that many tests share: the recorded cases, and seeded random ones."""

import itertools
import json
from pathlib import Path

import numpy as np

import otmodel as om

VIEWS = ("primal", "dual", "semi_dual")
#: The recorded values are trusted to this relative accuracy.
RECORDED = 1e-7


def cases(name):
    return json.loads((Path(__file__).parent / "cases" / f"{name}.json").read_text())


def case_name(case):
    return case["name"]


def problem_of(case):
    terms = {}
    for key in ("regularizer", "source", "target"):
        if case.get(key):
            arguments = dict(case[key])
            terms[key] = getattr(om, arguments.pop("kind"))(**arguments)
    a, b = (np.array(case[key], dtype=case.get("dtype", float)) for key in "ab")
    return om.Problem(a, b, np.array(case["cost"], dtype=float), **terms)


def regularizers(m, gamma=0.3):
    groups = np.arange(m) % 3
    return {
        "none": None,
        "squared": om.SquaredL2(gamma),
        "entropy": om.Entropy(gamma / 3),
        "lasso": om.GroupLasso(gamma, 0.1, groups),
        "entropic-lasso": om.EntropicGroupLasso(gamma / 3, 0.5, groups),
    }


#: Keywords of `Problem` for weights of mass 1 and costs in [0, 1].
CONSTRAINTS = {
    "equal": {},
    "squared": {"source": om.SquaredPenalty(8), "target": om.SquaredPenalty(3)},
    "semi-squared": {"source": om.SquaredPenalty(4)},
    "kl": {"source": om.KLPenalty(1), "target": om.KLPenalty(2)},
    "semi-kl": {"target": om.KLPenalty(0.5)},
    "tv": {"source": om.TVPenalty(0.2), "target": om.TVPenalty(0.1)},
    "semi-tv": {"source": om.TVPenalty(0.15)},
    "at-most": {"source": om.AtMost(), "target": om.KLPenalty(1)},
    "partial": {"source": om.AtMost(), "target": om.AtMost(), "mass": 0.6},
    "tv-mass": {"source": om.TVPenalty(0.2), "target": om.SquaredPenalty(2), "mass": 1.2},
    "capacity": {"capacity": 0.09},
    "partial-capacity": {
        "source": om.AtMost(),
        "target": om.AtMost(),
        "mass": 0.5,
        "capacity": 0.05,
    },
}
#: Every regularizer with every set of constraints.
GRID = list(itertools.product(regularizers(3), CONSTRAINTS))


def random_data(seed, m=6, n=7):
    random = np.random.default_rng(seed)
    a, b = random.random(m) + 0.5, random.random(n) + 0.5
    return a / a.sum(), b / b.sum(), random.random((m, n))


def grid_problem(regularizer, constraints, seed=0, m=6, n=7, gamma=0.3):
    terms = {"regularizer": regularizers(m, gamma)[regularizer], **CONSTRAINTS[constraints]}
    if "capacity" in terms:
        terms["capacity"] *= 42 / (m * n)
    return om.Problem(*random_data(seed, m, n), **terms)
