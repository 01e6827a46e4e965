"""`otmodel paper`: reproduce the paper's experiments on any two photographs."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from otmodel.applications.images import sample_photographs
from otmodel.applications.palettes import MAX_COLORS
from otmodel.model.errors import InputError
from otmodel.paper import EXPERIMENTS, reproduce

QUICK_COLORS = 256
#: The default time limit grows with the size: 4 s at the quick size, 64 s at the paper's.
SECONDS_PER_COLOR = 1 / 64


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "paper",
        help="reproduce the experiments of Smooth and Sparse Optimal Transport",
        description="Reproduce the experiments of Blondel, Seguy and Rolet on two photographs, "
        "by default scikit-learn's. Each writes a figure and a table.",
    )
    parser.add_argument("source", nargs="?", type=Path, metavar="SOURCE")
    parser.add_argument("reference", nargs="?", type=Path, metavar="REFERENCE")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out/paper"),
        metavar="FOLDER",
        help="(default: %(default)s)",
    )
    parser.add_argument(
        "--colors",
        type=int,
        default=QUICK_COLORS,
        metavar="N",
        help=f"the paper has {MAX_COLORS} (default: %(default)s, which is quick)",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each solve (default: one second for every 64 colours, and at least 2)",
    )
    parser.add_argument(
        "--only", action="append", choices=EXPERIMENTS, help="run this experiment; may be repeated"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    if options.source and not options.reference:
        raise InputError("Give two photographs, SOURCE and REFERENCE, or none for scikit-learn's.")
    given = (options.source, options.reference)
    source, reference = given if options.source else sample_photographs()
    seconds = options.time_limit
    if seconds is None:
        seconds = max(2, SECONDS_PER_COLOR * options.colors)
    names = options.only or list(EXPERIMENTS)
    for findings in reproduce(source, reference, options.output, options.colors, seconds, names):
        print(findings, end="\n\n", flush=True)
    print(f"The figures and tables are in {options.output}.")
    return 0
