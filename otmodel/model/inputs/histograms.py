"""The histograms of a barycenter, and their weights."""

from __future__ import annotations

from typing import Any

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.labels import Axis, Labels, require_upright
from otmodel.model.inputs.weights import dense, require_finite, require_weights, sum_error, weights
from otmodel.model.instance import MASS_MISMATCH


def read_histograms(histograms: Any, shares: Any, bins: int, labels: Labels) -> tuple[Given, Given]:
    """One histogram a row, on the cost's `bins` columns with these `labels`, and a weight each."""
    rows = dense("histograms", histograms, "a matrix")
    if len(rows.shape) > 2:
        raise InputError(
            f"histograms must be a matrix, but has shape {rows.shape}. Flatten each into a row."
        )
    if not rows.floats.size:
        raise InputError(f"histograms is empty (shape {rows.shape}). Give at least one.")
    require_weights(require_rank(rows, 2))
    require_finite(rows)
    require_upright("histograms", (rows.along(0), rows.along(1)), None, labels)
    rows = rows.aligned(None, Axis("cost's columns", labels))
    count, found = rows.shape
    if found != bins:
        remedy = "Transpose them: one histogram a row." if count == bins else "Make them agree."
        raise InputError(
            f"histograms have {found} bins each, but the cost has {bins} columns. {remedy}"
        )
    _require_one_mass(rows)
    shares = weights("weights", shares, count).aligned(Axis("histograms' rows", rows.along(0)))
    require_finite(shares)
    if shares.shape != (count,) or not shares.floats.any():
        raise InputError(
            f"weights must hold {count} numbers, one for each histogram, and not all zero."
        )
    return rows, shares


def _require_one_mass(rows: Given) -> None:
    masses = rows.floats.sum(axis=1)
    lightest, heaviest = masses.argmin(), masses.argmax()
    if not masses[lightest]:
        raise InputError(
            f"{rows.place([lightest])} has no mass: its weights are all zero. Leave it out, "
            "since every histogram needs a positive mass."
        )
    allowance = max(MASS_MISMATCH, 2 * sum_error(rows))
    if not masses[lightest] > (1 - allowance) * masses[heaviest]:
        raise InputError(
            f"histograms must have one positive mass, but {rows.place([lightest])} sums to "
            f"{masses[lightest]:.10g} and {rows.place([heaviest])} to {masses[heaviest]:.10g}. "
            "Normalize each row."
        )
