"""`otmodel color-transfer`: give one picture the colours of another."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path
from typing import Any

from otmodel.applications.colors import DEFAULT_COLORS, color_transfer, summary
from otmodel.applications.images import ALPHA_FORMATS, output_format
from otmodel.applications.palettes import MAX_COLORS, k_means
from otmodel.cli.terms import add_term_options, terms_from
from otmodel.model import validation
from otmodel.model.costs.point_cloud import PointCloud
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.numerics.arrays import Array


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "color-transfer",
        help="give one picture the colours of another",
        description="Give SOURCE the colours of REFERENCE. With no terms, the regularizer is "
        "squared-l2 with a gamma that suits the number of colours; --gamma alone sets that gamma.",
    )
    parser.add_argument("source", type=Path, metavar="SOURCE", help="the picture to recolour")
    parser.add_argument("reference", type=Path, metavar="REFERENCE", help="the picture to imitate")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="the picture to write"
    )
    parser.add_argument(
        "--colors",
        type=int,
        default=DEFAULT_COLORS,
        metavar="N",
        help=f"colours in each palette, at most {MAX_COLORS} (default: %(default)s)",
    )
    parser.add_argument("--solver", default="auto", help="(default: %(default)s)")
    parser.add_argument("--tol", type=float, help="the certified relative gap to reach")
    add_term_options(parser)
    parser.add_argument(
        "--groups", type=int, metavar="K", help="for a group lasso: cluster SOURCE's colours in K"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    started = time.perf_counter()
    kind = output_format(options.output, (options.source, options.reference))
    result = color_transfer(
        options.source,
        options.reference,
        options.colors,
        formulation=_formulation(options),
        solver=options.solver,
        tol=options.tol,
    )
    result.save(options.output)
    print(summary(result))
    print(f"Wrote {options.output} in {time.perf_counter() - started:.1f} s.")
    if result.image.shape[2] == 4 and kind not in ALPHA_FORMATS:
        print(
            f"otmodel: {kind} has no alpha channel, so the picture is shown on white. "
            "Write a .png to keep the transparency.",
            file=sys.stderr,
        )
    return 0


def _formulation(options: argparse.Namespace) -> Any:
    if options.gamma is not None and options.regularizer is None:
        options.regularizer = "squared-l2"
    # Mistakes in the terms are reported before any picture is read.
    grouped = options.groups is not None
    terms = terms_from(options, [validation.count("--groups", options.groups)] if grouped else None)
    if grouped and not hasattr(terms["regularizer"], "groups"):
        raise InputError("--groups has no effect without a group lasso. Leave it out.")
    stated = (options.regularizer, options.source_term, options.target_term)
    if all(option is None for option in (*stated, options.mass, options.capacity)):
        return Problem

    def formulation(a: Array, b: Array, cost: PointCloud) -> Problem:
        groups = k_means(cost.x, a, options.groups) if grouped else None
        return Problem(a, b, cost, **terms_from(options, groups))

    return formulation
