"""The options that state a problem's terms, for every command that builds one."""

from __future__ import annotations

import argparse
import dataclasses
import inspect
import re
from typing import Any

from otmodel.files.saved.layout import term_classes
from otmodel.model.errors import InputError
from otmodel.model.terms.base import MarginalTerm, Regularizer

SIDES = ("source", "target")
#: The terms' arguments that have an option.
OFFERED = {"gamma", "mu", "groups", "weight"}


def add_term_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `terms_from` reads. All of them default to `None`."""
    group = parser.add_argument_group("terms")
    regularizers, marginals = ["none", *_named(Regularizer)], list(_named(MarginalTerm))
    group.add_argument(
        "--regularizer",
        choices=regularizers,
        metavar="NAME",
        help=f"one of {', '.join(regularizers)}",
    )
    group.add_argument("--gamma", type=float, help="the regularizer's strength")
    group.add_argument("--mu", type=float, help="the weight of a group lasso's group norms")
    for side in SIDES:
        group.add_argument(
            f"--{side}-term",
            choices=marginals,
            metavar="NAME",
            help=f"how the {side} marginal is held to its weights: {', '.join(marginals)} "
            "(default: equal)",
        )
        group.add_argument(
            f"--{side}-penalty", type=float, metavar="W", help="that term's weight, for a penalty"
        )
    group.add_argument("--mass", type=float, help="the total mass to move, for partial transport")
    group.add_argument("--capacity", type=float, help="the most that any one pair may carry")


def terms_from(options: argparse.Namespace, groups: Any = None) -> dict[str, Any]:
    """Keywords for `Problem`. `groups` labels the source points, for a regularizer that asks."""
    strengths = {"gamma": ("--gamma", options.gamma), "mu": ("--mu", options.mu)}
    name = options.regularizer or "none"
    kind = _named(Regularizer).get(name)
    terms = {"regularizer": _build("--regularizer", name, kind, strengths, groups)}
    for side in SIDES:
        name = getattr(options, f"{side}_term") or "equal"
        weight = {"weight": (f"--{side}-penalty", getattr(options, f"{side}_penalty"))}
        terms[side] = _build(f"--{side}-term", name, _named(MarginalTerm)[name], weight)
    return {**terms, "mass": options.mass, "capacity": options.capacity}


def _required(kind: Any) -> set[str]:
    return {f.name for f in dataclasses.fields(kind) if f.default is dataclasses.MISSING}


def _named(base: type) -> dict[str, Any]:
    """The exported terms by their names here: SquaredL2 is squared-l2, and KLPenalty is kl."""
    return {
        re.sub("(?<=[a-z])(?=[A-Z])", "-", name.removesuffix("Penalty")).lower(): kind
        for name, kind in term_classes().items()
        if issubclass(kind, base) and not inspect.isabstract(kind) and _required(kind) <= OFFERED
    }


def _build(
    option: str, name: str, kind: Any, offered: dict[str, tuple[str, Any]], groups: Any = None
) -> Any:
    """The term from exactly the options it takes: one that is ignored would hide a mistake."""
    wanted = sorted(_required(kind)) if kind else []
    for parameter, (flag, value) in offered.items():
        if value is not None and parameter not in wanted:
            raise InputError(
                f"{flag} has no effect with {option} {name}. Leave it out, or choose another "
                f"{option}."
            )
    offered = {**offered, "groups": ("--groups", groups)}
    arguments = {}
    for parameter in wanted:
        flag, arguments[parameter] = offered[parameter]
        if arguments[parameter] is None:
            raise InputError(f"{option} {name} needs {flag}.")
    return kind(**arguments) if kind else None
