"""How many of a plan's entries are exactly zero."""

from __future__ import annotations

import math

from otmodel.numerics.arrays import Plan


def sparsity(plan: Plan) -> float:
    """The share of exact zeros."""
    return 1 - _count(plan) / math.prod(plan.shape)


def percent_zeros(plan: Plan) -> str:
    """That share as text, with enough digits to tell it from 100%."""
    count = _count(plan)
    digits = max(0, math.ceil(math.log10(math.prod(plan.shape) / count)) - 2) + 1 if count else 0
    return f"{sparsity(plan):.{digits}%}"


def sparsity_text(plan: Plan) -> str:
    return f"{percent_zeros(plan)} zeros, {_count(plan):,} non-zeros"


def _count(plan: Plan) -> int:
    return int((plan != 0).sum())
