"""The compiled certificate, for a balanced problem whose cost is small enough to store."""

from __future__ import annotations

import math
import os
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.implicit import Vertex
from otmodel.model.instance import Instance
from otmodel.model.terms.regularizers import Entropy, Unregularized
from otmodel.numerics.arrays import Array

#: The most pairs, without a regularizer and under entropy. Beyond, threads and coarse starts win.
MOST_PAIRS = {Unregularized: 2**23, Entropy: 2**20}
#: A plan whose marginals are each right to this share needs no mending.
ROUNDING = 2.0**-45
NO_KEYS = np.zeros(0, np.int64)


def _load() -> ModuleType | None:
    try:
        module = import_module("otmodel.verification.native.compiled")
    except ImportError:
        return None
    return None if os.environ.get("OTMODEL_KERNEL") == "numpy" else module


kernel: Any = _load()


class Figures(NamedTuple):
    """What `kernel.certify` writes for each answer. All are NaN if it proves nothing."""

    lower: float
    upper: float
    gap: float
    relative_gap: float
    plan_error: float
    resolution: float
    value: float
    linear: float
    #: The worst error of a marginal, as a share of its weight.
    imbalance: float
    #: Σa/Σb, by which b is multiplied.
    stretch: float


def stored_gamma(instance: Instance) -> float | None:
    """The entropy's γ, or 0 with no regularizer, if the kernel takes this kind of problem."""
    regularizer, cost = instance.regularizer, instance.cost
    if kernel is None or cost.count > MOST_PAIRS.get(type(regularizer), 0) or cost.forbids:
        return None
    plain = instance.balanced and instance.source.stretch == 1
    return float(getattr(regularizer, "gamma", 0)) if plain else None


def figures_of(answers: list[tuple[Array, ...]], gamma: float, cost_error: float = 0.0) -> Array:
    """A row of `Figures` for each (a, b, cost, α and β joined, amounts, keys)."""
    figures = np.empty((len(answers), len(Figures._fields)))
    kernel.certify(answers, gamma, cost_error, figures)
    return figures


def stored_figures(instance: Instance, plan: Any, alpha: Array, beta: Array) -> Figures | None:
    """The figures of a `Vertex`, or of a dense entropic plan, if it needs no mending."""
    gamma, cost = stored_gamma(instance), instance.cost
    if gamma is None or not isinstance(plan, np.ndarray if gamma else Vertex):
        return None
    error = 0.0
    if cost.relative_error:
        size = cost.largest
        error = 1.01 * (cost.relative_error * size + cost.root_error * math.sqrt(size))
        error += 2 * cost.absolute_error
    amounts, keys = (plan, NO_KEYS) if gamma else (plan.amounts, plan.keys)  # type: ignore[union-attr]
    arrays = instance.source.weights, instance.target.weights, cost.dense()
    answer = *arrays, np.concatenate([alpha, beta]), np.ascontiguousarray(amounts, float), keys
    figures = Figures(*figures_of([answer], gamma, error)[0].tolist())
    return figures if figures.imbalance <= ROUNDING else None
