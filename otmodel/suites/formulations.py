"""The regularizers and constraints that a suite lays over a family's data, by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from otmodel.model.problem import Problem
from otmodel.model.terms.base import Regularizer
from otmodel.model.terms.group_lasso import EntropicGroupLasso, GroupLasso
from otmodel.model.terms.marginals import AtMost, KLPenalty, SquaredPenalty, TVPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2
from otmodel.suites.families import Data

#: The sources are dealt into this many groups.
GROUPS = 3

#: From γ and the number of sources. μ is near the size of the terms that it competes with.
REGULARIZERS: dict[str, Callable[[Any, int], Regularizer | None]] = {
    "none": lambda gamma, m: None,
    "squared-l2": lambda gamma, m: SquaredL2(gamma),
    "entropy": lambda gamma, m: Entropy(gamma),
    "group-lasso": lambda gamma, m: GroupLasso(gamma, 0.5 / m, np.arange(m) % GROUPS),
    "entropic-group-lasso": lambda gamma, m: EntropicGroupLasso(gamma, 1, np.arange(m) % GROUPS),
}


def _capacity(data: Data) -> float:
    """A limit that one plan meets with room to spare, and that a sparse plan does not."""
    return 1.25 * float(data.a.max() * data.b.max() if data.plan is None else data.plan.max())


#: Arguments of `Problem`, from the data and a factor w on the penalties. With w near 1, missing
#: a weight costs about as much as moving it. Where both sides may give, their masses differ.
CONSTRAINTS: dict[str, Callable[[Data, float], dict[str, Any]]] = {
    "equal": lambda data, w: {},
    "squared": lambda data, w: {
        "b": 1.25 * data.b,
        "source": SquaredPenalty(w * len(data.a)),
        "target": SquaredPenalty(w * len(data.b)),
    },
    "semi-squared": lambda data, w: {"source": SquaredPenalty(w * len(data.a))},
    "kl": lambda data, w: {"b": 1.25 * data.b, "source": KLPenalty(w), "target": KLPenalty(2 * w)},
    "semi-kl": lambda data, w: {"target": KLPenalty(w)},
    "tv": lambda data, w: {
        "b": 1.25 * data.b,
        "source": TVPenalty(w / 4),
        "target": TVPenalty(w / 8),
    },
    "at-most": lambda data, w: {"a": 1.5 * data.a, "source": AtMost()},
    "partial": lambda data, w: {"source": AtMost(), "target": AtMost(), "mass": 0.625},
    "mixed": lambda data, w: {"source": TVPenalty(w / 4), "target": KLPenalty(w), "mass": 0.875},
    "capacity": lambda data, w: {"capacity": _capacity(data)},
}


def formulate(
    data: Data, regularizer: str, constraints: str, gamma: float | None, stiffness: float = 1.0
) -> Problem:
    """The named problem on `data`, with every parameter converted to the data's units."""
    arguments = {"a": data.a, "b": data.b, **CONSTRAINTS[constraints](data, stiffness)}
    arguments["regularizer"] = REGULARIZERS[regularizer](gamma, len(data.a))
    for name in arguments.keys() & {"a", "b", "mass", "capacity"}:
        arguments[name] = arguments[name] * data.mass_unit
    for name in ("regularizer", "source", "target"):
        if term := arguments.get(name):
            arguments[name] = term.rescaled(1 / data.cost_unit, 1 / data.mass_unit)
    return Problem(cost=data.cost * data.cost_unit, **arguments)
