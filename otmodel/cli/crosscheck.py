"""`otmodel crosscheck`."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import redirect_stdout
from typing import Any

from otmodel.crosschecking import crosscheck
from otmodel.crosschecking.command import TIME_LIMIT, Command
from otmodel.crosschecking.peers import PEERS
from otmodel.model import validation

EXAMPLES = """examples:
  otmodel crosscheck pot
  otmodel crosscheck --command './solve {problem} {answer}' --only entropy/equal
  otmodel crosscheck --command 'Rscript solve.R {problem} {answer}' --problems suite --json

The program reads a problem from one JSON file and writes any of "plan", "value", "alpha" and
"beta" to the other, or {"unsupported": true}. The exit status is 0 if no case fails and one is
right, 2 for bad input, and 1 otherwise."""


def register(commands: Any) -> None:
    summary = "judge another solver's answers over a suite of problems"
    parser = commands.add_parser(
        "crosscheck",
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=EXAMPLES,
    )
    parser.set_defaults(run=run)
    solver = parser.add_mutually_exclusive_group(required=True)
    solver.add_argument("peer", nargs="?", choices=PEERS, help="a library to check")
    solver.add_argument(
        "--command",
        dest="template",
        metavar="'PROG {problem} {answer}'",
        help="a program to check, which is run with no shell",
    )
    add = parser.add_argument
    add(
        "--problems",
        "--suite",
        nargs="+",
        metavar="PATH",
        help="a folder from `otmodel generate`, or saved problems (default: a built-in suite)",
    )
    add("--only", nargs="+", metavar="PATTERN", help="keep the cases whose names start so")
    add("--tol", type=float, default=1e-6, help="the relative error allowed (default: 1e-6)")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help=f"for each case (default: {TIME_LIMIT:g} for a program, none for a library)",
    )
    add("--output", metavar="FILE", help="for the smallest failing case (default: a temporary one)")
    add("--all", action="store_true", help="list every case, not only those that fail")
    add("--json", action="store_true", help="print the report as JSON")


def run(options: argparse.Namespace) -> int:
    solver, limit = options.peer, options.time_limit
    if solver is None:
        limit = None if limit is None else validation.number("--time-limit", limit)
        solver, limit = Command(options.template, limit), None
    # Some libraries print as they go.
    with redirect_stdout(sys.stderr):
        report = crosscheck(
            solver,
            options.problems,
            tol=options.tol,
            only=options.only,
            time_limit=limit,
            output=options.output,
        )
    if options.json:
        print(json.dumps(report.to_dict(), indent=2))
    else:
        listed = [case for case in report if options.all or case.failed]
        print(*listed, report.summary(), sep="\n")
    return 0 if report.ok else 1
