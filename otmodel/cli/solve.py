"""`otmodel solve`: a certified answer to a problem in files."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from otmodel.api.solve import solve
from otmodel.cli import data
from otmodel.cli.console import say
from otmodel.files.saved import archive, layout
from otmodel.files.saved.containers import jsonable
from otmodel.files.tables import export
from otmodel.model.errors import InfeasibleError, InputError
from otmodel.model.views.formulation import Formulation
from otmodel.solvers.registry import SOLVERS
from otmodel.solvers.solution import Solution

#: An error names this many of the points that make a problem infeasible.
NAMED_POINTS = 10
EXAMPLES = """\
examples:
  otmodel solve --source a.csv --target b.csv --cost C.csv --output plan.csv
  otmodel solve --source a.csv --target b.csv --cost C.csv \\
      --regularizer squared-l2 --gamma 10 --json
  otmodel solve --source-points x.npy --target-points y.npy --output solution.npz
  otmodel solve --cost book.xlsx:Costs --source book.xlsx:Stock --normalize
  otmodel solve --source-points depots.csv --target-points stores.csv --metric haversine
  otmodel solve --cost C.mat --source-term kl --source-penalty 2

exit status: 0 certified, 1 not certified within the tolerance, 2 bad input"""


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a problem in files, with proven bounds",
        usage="otmodel solve (--cost FILE | --source-points FILE --target-points FILE | SAVED) "
        "[options]",
        description="Solve an optimal transport problem, and prove bounds on its optimum.",
        epilog=EXAMPLES,
    )
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the result as a JSON object")
    group.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="write the solution (.npz, .json) or the plan (.csv); may be repeated",
    )
    data.add_problem_options(parser)
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--solver", default="auto", choices=list(SOLVERS), metavar="NAME", help=", ".join(SOLVERS)
    )
    group.add_argument(
        "--formulation", choices=["primal", "dual", "semi-dual"], help="the view that it solves"
    )
    group.add_argument("--tol", type=float, help="the relative gap to certify (auto: 1e-9)")
    group.add_argument("--max-iter", type=int, metavar="N", help="stop after so many iterations")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="or so much time")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    for output in options.output:
        if Path(output).suffix.lower() not in (*archive.WRITERS, ".csv"):
            raise InputError(
                f"{output}: --output writes the solution to .npz or .json, or the plan to .csv."
            )
    data.require_writable(options.output, options)
    given = data.read(options)
    view = options.formulation
    try:
        solution = solve(
            Formulation(given.problem, view) if view else given.problem,
            options.solver,
            tol=options.tol,
            max_iter=options.max_iter,
            time_limit=options.time_limit,
            strict=False,
        )
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}{_culprits(error, given)}") from None
    try:
        for output in options.output:
            if Path(output).suffix.lower() == ".csv":
                # The plan of a saved file is a bare matrix, which programs rely on.
                labels = given.labels if options.file is None else (None, None)
                export.write_plan(solution._plan, labels, output)
            else:
                archive.save(solution, output)
    finally:
        # A full disk must not cost the answer as well.
        fields = {**layout.summary(solution), "shape": given.problem.shape}
        print(json.dumps(jsonable(fields), indent=2) if options.json else _text(solution))
    if not solution.converged:
        say(
            f"not certified: the relative gap is {solution.certificate.relative_gap:.2g}, above "
            f"{solution._tol:g}. The bounds still hold. Raise --max-iter or --time-limit, loosen "
            "--tol, or try another --solver."
        )
    return 0 if solution.converged else 1


def _text(solution: Solution) -> str:
    certificate, verdict = solution.certificate, "within" if solution.converged else "NOT within"
    lines = [
        ("problem", "{} sources, {} targets".format(*solution.problem.shape)),
        ("value", f"{solution.value:.12g}"),
        ("linear cost", f"{solution.value_linear:.12g}"),
        ("lower", certificate.lower),
        ("upper", certificate.upper),
        ("relative gap", f"{certificate.relative_gap:.2g}, {verdict} {solution._tol:g}"),
        ("solver", solution.solver),
        *(("adjusted", adjustment) for adjustment in certificate.adjustments),
    ]
    return "\n".join(f"{name:14}{value}" for name, value in lines)


def _culprits(error: InfeasibleError, given: data.Data) -> str:
    """The points that an error gives by index, by their labels."""
    sides = zip(("sources", "targets"), (error.sources, error.targets), given.labels, strict=True)
    return "".join(
        f" The {side} concerned: {', '.join(repr(labels[k]) for k in points[:NAMED_POINTS])}"
        + (", …" if len(points) > NAMED_POINTS else ".")
        for side, points, labels in sides
        if points and labels
    )
