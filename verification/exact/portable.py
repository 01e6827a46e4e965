"""A proof as the text of a file, which `check_proof.py` checks. docs/proofs.md is the format."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.assembly import ROLES, Model
from otmodel.model.costs.grid import GridCost
from otmodel.model.costs.point_cloud import CloudCost, points_of
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.errors import UnsupportedError
from otmodel.model.inputs import rounding
from otmodel.model.problem import Problem, model_of
from otmodel.model.terms.between import Between
from otmodel.model.terms.group_lasso import EntropicGroupLasso, Grouped, GroupLasso
from otmodel.model.terms.marginals import AtMost, Equal, KLPenalty, SquaredPenalty, TVPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2, Unregularized
from otmodel.model.terms.relative_entropy import RelativeEntropy
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact.numbers import rationals
from otmodel.verification.exact.proof import Proof

FORMAT, VERSION = "otmodel-proof", 1
#: The format's limits. Those on pairs and coordinates are `prove`'s own.
MAX_BYTES, MAX_DIGITS = 2**29, 20_000
#: A subclass may have other formulas, so only these very classes are written.
COVERED = (
    *(Unregularized, SquaredL2, Entropy, GroupLasso, EntropicGroupLasso, RelativeEntropy),
    *(Equal, AtMost, Between, SquaredPenalty, KLPenalty, TVPenalty),
)
METRICS = ("sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine")
REMEDY = "Nothing was written. Without an output, prove still gives the bounds."


def require_covered(model: Model) -> None:
    for role in ("regularizer", *ROLES):
        if (kind := type(getattr(model, role))) not in COVERED:
            raise UnsupportedError(
                f"A proof file cannot hold the {role} {kind.__name__}, since its checker knows "
                f"only the built-in terms. {REMEDY}"
            )
    for term in model.side_terms.terms:
        if not term.function.hard:
            raise UnsupportedError(
                f"A proof file cannot hold the penalty {term.name}, since the only side terms "
                f"that its checker knows are linear constraints. {REMEDY}"
            )
    if isinstance(cost := model.data.cost, CloudCost) and (
        cost.cloud.metric not in METRICS or cost.cloud.power != 1
    ):
        raise UnsupportedError(
            f"A proof file cannot hold {cost.cloud}: its checker knows {', '.join(METRICS)}, with "
            f"no power. Pass the costs as a matrix. {REMEDY}"
        )


def text(problem: Problem, proof: Proof, padded: bool) -> str:
    """The file. `padded` says that `problem` has a point in the place of an empty side."""
    certificate, (alpha, beta, level) = proof.certificate, proof.dual.potentials
    if certificate.gap == math.inf:
        raise UnsupportedError(
            f"This solution gives no finite {'upper' if certificate.upper == math.inf else 'lower'}"
            " bound, so there is no proof to write. Solve the problem more accurately."
        )
    notes = ["An empty side is written as one point that no pair reaches."] * padded
    if problem.mass == "max" and proof.masses.total is not None:
        notes.append('mass="max" is written as a number. That no plan moves more is not checked.')
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "lower": _strings(certificate.lower),
        "upper": _strings(certificate.upper),
        "adjustments": [*certificate.adjustments, *notes],
        "problem": _problem(problem, proof),
        "plan": _entries(proof.plan.pairs, proof.plan.values),
        "alpha": _strings(alpha - level),
        "beta": _strings(beta),
        "mass_multiplier": _strings(level),
        "multipliers": _strings(proof.dual.multipliers),
        "subgradient": [entry for part in proof.dual.subgradient for entry in _entries(*part)],
    }
    lines = (f'"{key}": {json.dumps(value)}' for key, value in fields.items())
    whole = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(whole) > MAX_BYTES:
        raise UnsupportedError(
            f"The proof takes {len(whole):,} bytes, and a file at most {MAX_BYTES:,}. {REMEDY}"
        )
    if re.search(rf'["/][-\d]\d{{{MAX_DIGITS}}}', whole):
        raise UnsupportedError(
            f"The proof has a number of over {MAX_DIGITS:,} digits, the most for a file. {REMEDY}"
        )
    return whole


def _problem(problem: Problem, proof: Proof) -> dict[str, Any]:
    """The user's own data, with the masses that were proved."""
    model = model_of(problem)
    (weights, least, total, unlimited, offsets), capacity = proof.masses, model.data.capacity
    sides = {}
    for k, role in enumerate(ROLES):
        term, most = getattr(model, role), _strings(np.where(unlimited[k], np.inf, weights[k]))
        if isinstance(term, Between):
            sides[role] = _term(term) | {"lower": _strings(least[k]), "upper": most}
        else:
            sides[role] = _term(term, "weight") | {"weights": most}
    return sides | {
        "cost": _cost(problem),
        "regularizer": _regularizer(model),
        "capacity": _table(np.array(np.inf) if capacity is None else capacity.values),
        "mass": None if total is None else _strings(total),
        "constraints": list(_constraints(model, offsets)),
    }


def _regularizer(model: Model) -> dict[str, Any]:
    fields = _term(term := model.regularizer, "gamma", "mu")
    if isinstance(term, Grouped):
        fields["groups"] = term._codes.tolist()
    elif isinstance(term, RelativeEntropy) and term.reference is None:
        x, y = _strings(model.data.a.values), _strings(model.data.b.values)
        fields["reference"] = {"kind": "outer", "x": x, "y": y}
    elif isinstance(term, RelativeEntropy):
        fields["reference"] = _table(term.reference)
    return fields


def _constraints(model: Model, offsets: Array) -> Iterator[dict[str, Any]]:
    """One for each entry of each side constraint."""
    terms = model.side_terms
    for block, span in terms.blocks:
        rows = sparse.csc_array(block)
        for k, (start, end) in enumerate(pairwise(rows.indptr), span.start):
            pairs = Pairs.from_keys(model.data.cost.shape, rows.indices[start:end])
            yield {
                "entries": _entries(pairs, rows.data[start:end]),
                "sense": "==" if terms.equalities[k] else "<=",
                "rhs": _strings(offsets[k]),
            }


def _term(term: Any, *parameters: str) -> dict[str, Any]:
    kind = "none" if isinstance(term, Unregularized) else type(term).__name__
    numbers = {name: _strings(getattr(term, name)) for name in parameters if hasattr(term, name)}
    return {"kind": kind, **numbers}


def _cost(problem: Problem) -> dict[str, Any]:
    data = model_of(problem).data
    cost, parts = data.cost, [part.values for part in data.cost_parts]
    if isinstance(cost, GridCost):
        points = _strings(rounding.rationals(cost.pixels) * rounding.rationals(parts[0]))
        return {"kind": cost.cloud.metric, "x": points, "y": points}
    if isinstance(cost, CloudCost):
        x, y = (_strings(cloud.values) for cloud in points_of(problem.cost))
        return {"kind": cost.cloud.metric, "x": x, "y": y}
    if isinstance(cost, SparseCost):
        return {"kind": "sparse", "entries": _entries(cost.pairs, parts[0], zeros=True)}
    return _table(parts[0])


def _table(values: Array) -> dict[str, Any]:
    if values.ndim:
        return {"kind": "matrix", "rows": _strings(values)}
    return {"kind": "constant", "value": _strings(values)}


def _entries(pairs: Pairs, values: Array, zeros: bool = False) -> list[Any]:
    entries = zip(pairs.rows.tolist(), pairs.cols.tolist(), _strings(values), strict=True)
    return [entry for entry in entries if zeros or entry[2] != "0"]


def _strings(values: Any) -> Any:
    """Numbers of any exact type as "p/q", in nested lists. flint prints any number of digits."""

    def string(value: Any) -> str:
        if not hasattr(value, "q"):
            value = rounding.real(value)
            if value == math.inf:
                return "inf"
            value = rationals(value)
        return str(value)

    if not isinstance(values, np.ndarray):
        return string(values)
    return np.asarray(np.frompyfunc(string, 1, 1)(values), dtype=object).tolist()
