"""`otmodel generate`."""

from __future__ import annotations

import argparse
import logging
from collections import Counter
from typing import Any

from otmodel.cli.console import say
from otmodel.suites import generate, hard
from otmodel.suites.families import FAMILIES
from otmodel.suites.folder import MANIFEST
from otmodel.suites.formulations import CONSTRAINTS, REGULARIZERS
from otmodel.suites.recipe import FORMATS, GAMMAS, PRESETS, SIZE

EXAMPLES = """examples:
  otmodel generate suite --count 1000 --seed 7
  otmodel generate small --families ties grids --regularizers none entropy --size 8 --prove
  otmodel generate hard --preset hard --proofs
  otmodel generate large --count 100000 --scheduler tcp://HOST:8786

Repeat a command to resume it. The exit status is 0 if every instance is certified, 1 if some
failed, and 2 for bad input."""
#: Failed instances that are printed. The manifest has them all.
SHOWN = 5


def register(commands: Any) -> None:
    summary = "write a reproducible suite of certified instances"
    parser = commands.add_parser(
        "generate",
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=EXAMPLES,
        argument_default=argparse.SUPPRESS,
    )
    parser.set_defaults(run=run)
    parser.add_argument("folder", help="a new or empty folder, or a suite to resume")
    add = parser.add_argument_group("what to make").add_argument
    add("--count", type=int, metavar="N", help="instances (default: one of each combination)")
    add("--seed", type=int, help="default: 0")
    add(
        "--preset",
        choices=PRESETS,
        help="the problems on which solvers fail, among which the next five options then select. "
        f"Its families are {', '.join(hard.FAMILIES)}",
    )
    for name, known in (
        ("families", FAMILIES),
        ("regularizers", REGULARIZERS),
        ("constraints", CONSTRAINTS),
    ):
        add(f"--{name}", nargs="+", metavar="NAME", help=f"of {', '.join(known)} (default: all)")
    add("--gammas", nargs="+", type=float, metavar="G", help=f"default: {_words(GAMMAS)}")
    add(
        "--size",
        nargs="+",
        type=int,
        metavar="N",
        help=f"points on each side, or the least and the most (default: {_words(SIZE)})",
    )
    add("--solver", metavar="NAME", help="default: auto")
    add("--tol", type=float, help="the relative gap to certify (default: the solver's)")
    add("--prove", action="store_true", help="also prove the bounds in exact arithmetic")
    add("--proofs", action="store_true", help="also write portable proofs, where one can be had")
    add("--format", choices=FORMATS, help="of the instances' files (default: npz)")
    add = parser.add_argument_group("how to make it").add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler")
    add("--time-limit", type=float, metavar="SECONDS", help="for each instance's solve")
    add("--retry", action="store_true", help="try instances that failed earlier again")
    add("--quiet", dest="progress", action="store_false", default=True, help="show no progress")


def run(options: argparse.Namespace) -> int:
    keywords = {name: value for name, value in vars(options).items() if name != "run"}
    for name in keywords.keys() & {"families", "regularizers", "constraints"}:
        keywords[name] = [part for word in keywords[name] for part in word.split(",")]
    if "scheduler" in keywords:
        # Dask logs a lost connection with a traceback. Our own message gives the cause.
        logging.getLogger("distributed.client").disabled = True
    try:
        suite = generate(**keywords)
    except KeyboardInterrupt:
        say("what is finished is kept. Repeat the command to resume.")
        raise
    for entry in suite.failures[:SHOWN]:
        say(f"instance {entry['index']} failed: {entry['error']}")
    counts = Counter(entry["status"] for entry in suite.entries)
    done = [f"{counts[status]} {status}" for status in ("proved", "certified") if counts[status]]
    if suite.options.get("proofs"):
        done.append(f"{sum('proof_file' in entry for entry in suite.entries)} with a proof file")
    tally = ", ".join([*(done or ["0 certified"]), f"{len(suite.failures)} failed"])
    print(f"{tally}: see {suite.folder / MANIFEST}")
    return 1 if suite.failures else 0


def _words(numbers: tuple[float, ...]) -> str:
    return " ".join(f"{number:g}" for number in numbers)
