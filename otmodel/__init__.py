"""Discrete optimal transport with a proven interval around the optimum."""

from importlib import import_module
from typing import Any

from otmodel.model.clouds import PointCloud
from otmodel.model.errors import (
    InfeasibleError,
    InputError,
    NotConvergedError,
    OTModelError,
    UnsupportedError,
)
from otmodel.model.formulations import Formulation
from otmodel.model.groups import EntropicGroupLasso, GroupLasso
from otmodel.model.marginals import AtMost, Equal, KLPenalty, SquaredPenalty, TVPenalty
from otmodel.model.problem import Problem, relaxed, semi_relaxed
from otmodel.model.regularizers import Entropy, SquaredL2
from otmodel.model.terms import Regularizer
from otmodel.solvers.driver import solve
from otmodel.solvers.solution import Solution
from otmodel.verification.certificate import Certificate

__all__ = [
    "AtMost",
    "Certificate",
    "EntropicGroupLasso",
    "Entropy",
    "Equal",
    "Formulation",
    "GroupLasso",
    "InfeasibleError",
    "InputError",
    "KLPenalty",
    "NotConvergedError",
    "OTModelError",
    "PointCloud",
    "Problem",
    "Regularizer",
    "Solution",
    "SquaredL2",
    "SquaredPenalty",
    "TVPenalty",
    "UnsupportedError",
    "relaxed",
    "semi_relaxed",
    "solve",
]

_LATER = {
    "verify": "checking",
    "Report": "verification.report",
    "error_bounds": "approximation",
    "largest_gamma": "approximation",
    "approximation_errors": "approximation",
    "prove": "proving",
    "save": "files.archive",
    "load": "files.archive",
    "crosscheck": "crosschecking",
    "generate": "suites",
    "color_transfer": "applications.colors",
    "barycenter": "barycenters",
    "path": "paths",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "testing"):
        return import_module(f"otmodel.{name}")
    if name in _LATER:
        return getattr(import_module(f"otmodel.{_LATER[name]}"), name)
    raise AttributeError(f"module 'otmodel' has no attribute {name!r}")
