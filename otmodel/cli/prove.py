"""`otmodel prove`: exact bounds for a saved solution, and a proof that anyone can check."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from otmodel import verification
from otmodel.files.atomic import write_text
from otmodel.model.errors import InputError

CHECKER = Path(verification.__file__).with_name("check_proof.py")
EXAMPLES = """\
examples:
  otmodel prove solution.npz --output proof.json --checker check_proof.py
  python -I -S check_proof.py proof.json

exit status: 0 proved, 1 no finite bounds, 2 bad input"""


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "prove",
        help="prove a saved solution's bounds exactly, and write the proof",
        description="Bound the optimum in rational arithmetic. The proof needs no trust in "
        "otmodel: one file of Python checks it, with the standard library alone.",
        epilog=EXAMPLES,
    )
    parser.add_argument("file", metavar="SAVED", help="a solution, as `otmodel solve` saves it")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the proof, as JSON")
    parser.add_argument("--checker", metavar="FILE", help="also write a copy of check_proof.py")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    from otmodel.api.prove import prove
    from otmodel.files.saved.archive import load
    from otmodel.solvers.solution import Solution

    outputs = [path for path in (options.output, options.checker) if path is not None]
    _require_new(outputs, options.file)
    if not isinstance(solution := load(options.file), Solution):
        raise InputError(
            f"{options.file} holds a problem but no solution. Run `otmodel solve` on it first."
        )
    proof = prove(solution, options.output)
    if options.checker is not None:
        write_text(options.checker, CHECKER.read_text(encoding="utf-8"))
    print(proof, *proof.adjustments, sep="\n")
    return 0 if proof.gap < float("inf") else 1


def _require_new(outputs: list[str], saved: str) -> None:
    """Refuse before any work an output that would fail, or replace the input or the other one."""
    taken = [os.path.realpath(saved)]
    for output in outputs:
        path = os.path.realpath(output)
        if path in taken:
            raise InputError(f"{output} is named twice, and would be lost. Choose another name.")
        if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path)):
            raise InputError(f"{output!r} is a folder, or in a missing one. Name a file to write.")
        taken.append(path)
