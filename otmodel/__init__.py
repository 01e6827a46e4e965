"""Discrete optimal transport with a proven interval around the optimum."""

from importlib import import_module
from typing import TYPE_CHECKING

from otmodel import plot
from otmodel.api.barycenter import Barycenter, barycenter
from otmodel.api.batch import Batch, solve_batch
from otmodel.api.error_bounds import approximation_errors, error_bounds, largest_gamma
from otmodel.api.loss import loss
from otmodel.api.path import path
from otmodel.api.prove import prove
from otmodel.api.solve import solve
from otmodel.api.verify import verify
from otmodel.api.wasserstein import wasserstein
from otmodel.applications.colors import color_transfer
from otmodel.files.saved.archive import load, save
from otmodel.model.costs.grid import Grid
from otmodel.model.costs.point_cloud import PointCloud
from otmodel.model.errors import (
    InfeasibleError,
    InputError,
    NotConvergedError,
    OTModelError,
    UnsupportedError,
)
from otmodel.model.problem import Problem, relaxed, semi_relaxed
from otmodel.model.terms.base import Regularizer
from otmodel.model.terms.between import Between
from otmodel.model.terms.group_lasso import EntropicGroupLasso, GroupLasso
from otmodel.model.terms.marginals import AtMost, Equal, KLPenalty, SquaredPenalty, TVPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2
from otmodel.model.terms.relative_entropy import RelativeEntropy
from otmodel.model.views.formulation import Formulation
from otmodel.solvers.solution import Solution
from otmodel.verification.certificate import Certificate
from otmodel.verification.report import Report

__version__ = "0.1.0"

__all__ = [
    "AtMost",
    "Barycenter",
    "Batch",
    "Between",
    "Certificate",
    "EntropicGroupLasso",
    "Entropy",
    "Equal",
    "Formulation",
    "Grid",
    "GroupLasso",
    "InfeasibleError",
    "InputError",
    "KLPenalty",
    "NotConvergedError",
    "OTModelError",
    "PointCloud",
    "Problem",
    "Regularizer",
    "RelativeEntropy",
    "Report",
    "Solution",
    "SquaredL2",
    "SquaredPenalty",
    "TVPenalty",
    "UnsupportedError",
    "approximation_errors",
    "barycenter",
    "color_transfer",
    "crosscheck",
    "error_bounds",
    "generate",
    "largest_gamma",
    "load",
    "loss",
    "path",
    "plot",
    "prove",
    "relaxed",
    "save",
    "semi_relaxed",
    "solve",
    "solve_batch",
    "testing",
    "verify",
    "wasserstein",
]

# The tools for testing other solvers bring tqdm and multiprocessing, so they load on first use.
if TYPE_CHECKING:
    from otmodel import testing
    from otmodel.crosschecking import crosscheck
    from otmodel.suites import generate
else:

    def __getattr__(name):
        if name == "testing":
            return import_module("otmodel.testing")
        if name == "crosscheck":
            return import_module("otmodel.crosschecking").crosscheck
        if name == "generate":
            return import_module("otmodel.suites").generate
        raise AttributeError(f"module 'otmodel' has no attribute {name!r}")

    def __dir__():
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
