"""`otmodel crosscheck`."""

from __future__ import annotations

import argparse
import json
from typing import Any

from otmodel.crosschecking import Crosscheck, Ranking, crosscheck
from otmodel.crosschecking.command import TIME_LIMIT, Command
from otmodel.crosschecking.entrants import PRESET_TIME_LIMIT, SETTINGS
from otmodel.crosschecking.peers import PEERS
from otmodel.crosschecking.signals import unwinding
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.suites.recipe import PRESETS

EXAMPLES = """examples:
  otmodel crosscheck pot
  otmodel crosscheck --command './solve {problem} {answer}' --only entropy/equal
  otmodel crosscheck --command 'Rscript solve.R {problem} {answer}' --problems suite --json
  otmodel crosscheck pot scipy --command './solve {problem} {answer}' --preset hard --html rank.html

Several solvers give one table, with each library both at its defaults and at a tight tolerance.
The program reads a problem from one JSON file and writes any of "plan", "value", "alpha" and
"beta" to the other, or {"unsupported": true}. The exit status is 2 for bad input or if a problem
could not be checked, 0 if no case fails and each solver has one right, and 1 otherwise."""


def register(commands: Any) -> None:
    summary = "judge another solver's answers over a suite of problems, or rank several"
    parser = commands.add_parser(
        "crosscheck",
        help=summary,
        description=f"{summary.capitalize()}.",
        epilog=EXAMPLES,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add(
        "libraries",
        nargs="*",
        metavar="LIBRARY",
        help=f"of {', '.join(PEERS)}; add :{' or :'.join(SETTINGS)} for one setting alone",
    )
    add(
        "--command",
        dest="templates",
        action="append",
        default=[],
        metavar="'PROG {problem} {answer}'",
        help="a program to check, which is run with no shell; may be repeated",
    )
    add(
        "--problems",
        "--suite",
        nargs="+",
        metavar="PATH",
        help="a folder from `otmodel generate`, or saved problems (default: a built-in suite)",
    )
    add("--preset", choices=PRESETS, help="the problems on which solvers fail, up to 2,000 a side")
    add("--seed", type=int, help="of the preset (default: 0)")
    add(
        "--only",
        nargs="+",
        action="extend",
        metavar="PATTERN",
        help="keep the cases whose names start so",
    )
    add("--tol", type=float, default=1e-6, help="the relative error allowed (default: 1e-6)")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help=f"for each case (default: {TIME_LIMIT:g} for a program; for a library none, or "
        f"{PRESET_TIME_LIMIT:g} on a preset)",
    )
    add("--output", metavar="FILE", help="for the smallest failing case (default: a temporary one)")
    add("--all", action="store_true", help="list every case, not only those that fail")
    add("--json", action="store_true", help="print the report as JSON")
    add("--html", metavar="FILE", help="also write the table by family as a web page")


def run(options: argparse.Namespace) -> int:
    limit = options.time_limit
    limit = None if limit is None else validation.number("--time-limit", limit)
    solvers = [*options.libraries, *(Command(template, limit) for template in options.templates)]
    if not solvers:
        raise InputError(f"Name a library ({', '.join(PEERS)}), or give a program with --command.")
    keywords = ("tol", "only", "output", "preset", "seed", "html")
    with unwinding():
        try:
            report = crosscheck(
                solvers if len(solvers) > 1 else solvers[0],
                options.problems,
                time_limit=limit,
                **{name: getattr(options, name) for name in keywords},
            )
        except KeyboardInterrupt as interrupt:
            if (so_far := getattr(interrupt, "report", None)) is not None:
                _show(so_far, options)
            raise
    _show(report, options)
    first = report[0] if isinstance(report, Ranking) else report
    return 2 if first.unchecked else 0 if report.ok else 1


def _show(report: Crosscheck | Ranking, options: argparse.Namespace) -> None:
    parts: list[Any]
    if options.json:
        parts = [json.dumps(report.to_dict(), indent=2)]
    elif isinstance(report, Ranking):
        parts = [f"{each.solver}: {case}" for each in report if options.all for case in each]
        parts.append(report)
    else:
        parts = [*(case for case in report if options.all or case.failed), report.summary()]
    # After a fatal signal, Python flushes nothing.
    print(*parts, sep="\n", flush=True)
