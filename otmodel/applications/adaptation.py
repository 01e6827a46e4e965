"""Domain adaptation: labelled points are moved onto unlabelled ones, and lend them their labels.

The method is that of Courty, Flamary, Tuia and Rakotomamonjy, "Optimal Transport for Domain
Adaptation". Nothing here but `report` is ever given the target's labels.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial.distance import cdist

from otmodel.api.solve import solve
from otmodel.applications.projection import barycentric_projection
from otmodel.applications.sparsity import sparsity
from otmodel.extras import require
from otmodel.model import validation
from otmodel.model.costs.point_cloud import PointCloud
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.model.terms.base import Regularizer
from otmodel.model.terms.group_lasso import Grouped, GroupLasso
from otmodel.model.terms.regularizers import Entropy, SquaredL2
from otmodel.numerics.arrays import Array
from otmodel.solvers.solution import Solution

#: Labels do not change with further digits.
TOL = 1e-6
#: The default candidates, in units of the mean cost. Each spans plans from nearly a matching to
#: heavily blurred. A squared norm's γ is per point, as it multiplies entries of about 1/n.
ENTROPIES, SQUARES, GROUP_PULLS = (0.01, 0.03, 0.1, 0.3), (0.1, 1, 10, 100), (0.1, 0.3, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Adaptation:
    """The outcome of moving the source onto the target.

    Attributes:
        solution: the certified plan.
        moved: the source's points after the barycentric projection.
        predicted: for each target, the label of the nearest moved source.
        group_sparsity: the share of (class, target) pairs between which no mass at all moves.
            With k classes it is at most 1 − 1/k, when each target draws on one class.
    """

    solution: Solution
    moved: Array
    predicted: Array
    group_sparsity: float

    def __repr__(self) -> str:
        regularizer = self.solution.problem.regularizer
        return f"Adaptation({regularizer}, group sparsity {self.group_sparsity:.1%})"


def shifted_digits(
    size: int = 300, angle: float = 30, seed: int = 0
) -> tuple[Array, Array, Array, Array]:
    """Two disjoint samples of scikit-learn's digits, the second rotated by `angle` degrees.

    Returns the source, its labels, the target and its labels. A point is 8 × 8 pixels in [0, 1].
    """
    digits = require("sklearn.datasets", "images").load_digits()
    if 2 * validation.count("size", size) > len(digits.target):
        raise InputError(f"size must be at most {len(digits.target) // 2}, half of the digits.")
    first, second = (
        np.random.default_rng(seed).permutation(len(digits.target))[: 2 * size].reshape(2, -1)
    )
    pictures = digits.images / digits.images.max()
    turned = ndimage.rotate(
        pictures[second], angle, (1, 2), reshape=False, order=1, mode="grid-constant"
    )
    source, target = pictures[first].reshape(size, -1), turned.reshape(size, -1)
    return source, digits.target[first], target, digits.target[second]


def adapt(source: Any, labels: Any, target: Any, regularizer: Regularizer | None) -> Adaptation:
    """Move `source` onto `target`, and label each target like its nearest moved source.

    The cost is the squared distance over its mean, so that γ does not depend on the features' unit.

    >>> import otmodel as om
    >>> from otmodel.applications.adaptation import adapt
    >>> labels = ["low", "low", "high", "high"]
    >>> found = adapt([0, 1, 5, 6], labels, [16, 10, 15, 11], om.GroupLasso(0.1, 0.1, labels))
    >>> found.predicted.tolist()
    ['high', 'low', 'high', 'low']
    """
    x, labels, y = _data(source, labels, target)
    # The mean of |x_i − y_j|² over all pairs.
    mean = x.var(axis=0).sum() + y.var(axis=0).sum() + ((x.mean(0) - y.mean(0)) ** 2).sum()
    cost = cdist(x, y, "sqeuclidean") / (mean or 1)
    solution = solve(Problem(None, None, cost, regularizer=regularizer), tol=TOL)
    moved = barycentric_projection(solution, y)
    codes = np.unique(labels, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(x)), (codes, np.arange(len(x)))))
    return Adaptation(
        solution, moved, _nearest(moved, labels, y), sparsity(members @ solution._plan)
    )


def reverse_validation(
    source: Any, labels: Any, target: Any, regularizer: Regularizer | None
) -> float:
    """A score for `regularizer` that needs no label of the target.

    Half the source labels the target. The target, with those labels, then labels the other half
    of the source, where the truth is known. The score is that accuracy, over both halves.
    """
    x, labels, y = _data(source, labels, target)
    if len(x) < 2:
        raise InputError("source has one point, which leaves none to validate on. Give more.")
    # Alternating within the classes gives both halves the same proportions.
    order = np.argsort(labels, kind="stable")
    right = 0
    for fit, held in itertools.permutations((order[::2], order[1::2])):
        guessed = adapt(x[fit], labels[fit], y, _regrouped(regularizer, labels[fit])).predicted
        back = adapt(y, guessed, x[held], _regrouped(regularizer, guessed)).predicted
        right += int((back == labels[held]).sum())
    return right / len(x)


def compare(
    source: Any,
    labels: Any,
    target: Any,
    candidates: Mapping[str, Sequence[Regularizer | None]] | None = None,
) -> dict[str, Adaptation]:
    """Adapt with each family's best candidate, as judged by `reverse_validation`.

    By default the families are the linear program, entropy, the squared norm and the group lasso.
    """
    x, labels, y = _data(source, labels, target)
    n, found = len(y), {}
    candidates = candidates or {
        "unregularized": [None],
        "entropy": [Entropy(gamma) for gamma in ENTROPIES],
        "squared norm": [SquaredL2(n * gamma) for gamma in SQUARES],
        "group lasso": [
            GroupLasso(n * gamma, pull / (n * gamma), labels)
            for gamma, pull in itertools.product(SQUARES, GROUP_PULLS)
        ],
    }
    for name, family in candidates.items():
        scores = [reverse_validation(x, labels, y, r) for r in family] if len(family) > 1 else [0]
        found[name] = adapt(x, labels, y, family[int(np.argmax(scores))])
    return found


def report(
    found: Mapping[str, Adaptation], source: Any, labels: Any, target: Any, truth: Any
) -> str:
    """A Markdown table of the accuracy on the target's `truth`, with and without adaptation."""
    x, labels, y = _data(source, labels, target)
    if np.shape(truth) != (len(y),):
        raise InputError(f"truth has shape {np.shape(truth)}. Give one label for each target.")
    rows = [
        "Plan | Parameters | Accuracy | Group sparsity | Sparsity",
        "--- | --- | --- | --- | ---",
        f"no adaptation | | {np.mean(_nearest(x, labels, y) == truth):.1%} | |",
    ]
    for name, each in found.items():
        term, zeros = each.solution.problem.regularizer, sparsity(each.solution._plan)
        symbols = {"γ": getattr(term, "gamma", None), "μ": getattr(term, "mu", None)}
        chosen = ", ".join(f"{s} = {value:g}" for s, value in symbols.items() if value is not None)
        accuracy = np.mean(each.predicted == truth)
        rows.append(f"{name} | {chosen} | {accuracy:.1%} | {each.group_sparsity:.1%} | {zeros:.1%}")
    return "\n".join(f"| {row} |" for row in rows)


def _data(source: Any, labels: Any, target: Any) -> tuple[Array, Array, Array]:
    cloud, labels = PointCloud(source, target), np.asarray(labels)
    if labels.shape != (len(cloud.x),):
        raise InputError(
            f"labels has shape {labels.shape}. Give one for each of the {len(cloud.x)} sources."
        )
    return cloud.x, labels, cloud.y


def _nearest(points: Array, labels: Array, queries: Array) -> Array:
    return labels[cdist(queries, points, "sqeuclidean").argmin(axis=1)]


def _regrouped(regularizer: Regularizer | None, labels: Array) -> Regularizer | None:
    return replace(regularizer, groups=labels) if isinstance(regularizer, Grouped) else regularizer
