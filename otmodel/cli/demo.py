"""`otmodel demo`: a certified colour transfer between two photographs."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

from otmodel.applications import images
from otmodel.applications.colors import DEFAULT_COLORS, color_transfer, summary


def register(commands: Any) -> None:
    about = "solve and certify a colour transfer between scikit-learn's two photographs"
    parser = commands.add_parser("demo", help=about, description=about)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out/demo.png"),
        metavar="OUT",
        help="the before-and-after picture (default: %(default)s)",
    )
    parser.add_argument(
        "--colors", type=int, default=DEFAULT_COLORS, metavar="N", help="(default: %(default)s)"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    photographs = images.sample_photographs()
    images.output_format(options.output, photographs)
    print(f"Colour transfer between scikit-learn's photographs\n({images.SAMPLE_CREDIT})\n")
    started = time.perf_counter()
    result = color_transfer(*photographs, options.colors)
    images.write_image(result.comparison(), options.output, photographs)
    print(summary(result))
    print(f"Wrote the before-and-after picture {options.output} in ", end="")
    print(f"{time.perf_counter() - started:.1f} s.")
    return 0
