"""`otmodel verify`: the verdict on a saved solution, or on anyone's answer to a problem."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

from otmodel.cli import data
from otmodel.files.atomic import write_text
from otmodel.files.saved import archive
from otmodel.files.tables import export
from otmodel.model.errors import InputError
from otmodel.model.implicit import explicit

ANSWER = {
    "plan": "a matrix with one row for each source, or a list of pairs",
    "alpha": "the sources' potentials, in units of cost",
    "beta": "the targets' potentials; needs --alpha",
}
EXAMPLES = """\
examples:
  otmodel verify solution.npz
  otmodel verify problem.json --plan T.csv --html report.html
  otmodel verify --source a.csv --target b.csv --cost C.csv --plan T.csv --json
  otmodel verify --cost C.mat --regularizer entropy --gamma 0.1 \\
      --alpha answer.mat:f --beta answer.mat:g --value 0.4172 --tol 1e-4

exit status: 0 verified, 1 rejected, 2 bad input"""


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "verify",
        help="check a saved solution, or another solver's answer",
        usage="otmodel verify (SAVED | --cost FILE ...) [--plan FILE] [--alpha FILE] "
        "[--value NUMBER] [options]",
        description="Judge a plan, potentials or a value against proven bounds on the optimum.",
        epilog=EXAMPLES,
    )
    group = parser.add_argument_group("answer", "Any part will do. It replaces a saved answer.")
    for name, meaning in ANSWER.items():
        group.add_argument(f"--{name}", metavar="FILE", help=meaning)
    group.add_argument("--value", type=float, help="the whole objective, regularizer included")
    group.add_argument(
        "--tol", type=float, default=1e-6, help="each check's relative tolerance (default: 1e-6)"
    )
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the report as a JSON object")
    group.add_argument("--html", metavar="FILE", help="also write the report as a web page")
    data.add_problem_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    from otmodel.api.verify import verify
    from otmodel.verification.report import Check

    if options.beta is not None and options.alpha is None:
        raise InputError("--beta needs --alpha, the potentials of the sources.")
    data.require_writable([] if options.html is None else [options.html], options, ANSWER)
    given = data.read(options, ANSWER)
    plan, alpha, beta = (given.arrays.get(name) for name in ANSWER)
    if plan is not None or alpha is not None or options.value is not None:
        potentials = alpha if beta is None else (alpha, beta)
        report = verify(given.problem, plan, potentials, options.value, tol=options.tol)
    elif saved := given.saved:
        report = verify(
            given.problem, explicit(saved.plan), saved.potentials, saved.value, tol=options.tol
        )
        bounds = float(report.certificate.lower), float(report.certificate.upper)
        claim = archive.refuted_bounds(saved, *bounds) or ""
        check = Check("stored bounds", float(bool(claim)), 0, "fail" if claim else "pass", claim)
        report = replace(report, checks=(*report.checks, check))
    else:
        raise InputError("There is no answer to verify. Give --plan, --alpha or --value.")
    try:
        if options.html is not None:
            page = export.page(repr(given.problem), report._repr_html_(), report.plan, given.labels)
            write_text(options.html, page)
    finally:
        print(report.to_json() if options.json else report)
    return 0 if report.ok else 1
