"""The `otmodel` command. Each module here that defines `register` adds its subcommands."""

from __future__ import annotations

import argparse
import os
import pkgutil
import re
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any

from otmodel.cli.console import plain_warnings, say, tolerate_any_encoding
from otmodel.model.errors import NotConvergedError, OTModelError
from otmodel.solvers.native import description

NOT_CERTIFIED, BAD_INPUT = 1, 2
#: What a shell reports for a program that SIGINT or SIGPIPE ended.
INTERRUPTED, PIPE_CLOSED = 130, 141

EPILOG = """\
examples:
  otmodel demo
  otmodel solve --source a.csv --target b.csv --cost C.csv --output solution.npz
  otmodel verify solution.npz
  otmodel verify --source a.csv --target b.csv --cost C.csv --plan T.csv

`otmodel COMMAND --help` has the options and more examples.
exit status: 0 certified, 1 not certified, 2 bad input"""


class Parser(argparse.ArgumentParser):
    """Subcommands inherit this class, and with it these defaults."""

    def __init__(self, **keywords: Any):
        keywords.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        # An abbreviation that works today would break when an option is added.
        super().__init__(**{"allow_abbrev": False, **keywords})
        # Before Python 3.14, argparse takes the -1e-3 of `--value -1e-3` for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> Any:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Set OTMODEL_DEBUG=1 to see tracebacks."""
    tolerate_any_encoding()
    try:
        with plain_warnings():
            status = _run(arguments)
        # A closed pipe must show here, and not as Python exits.
        print(end="", flush=True)
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("OTMODEL_DEBUG"):
            traceback.print_exc()
        say(_explanation(error))
        try:
            print(end="", flush=True)
        except OSError:
            _discard_output()
        return NOT_CERTIFIED if isinstance(error, NotConvergedError) else BAD_INPUT


def _run(arguments: Sequence[str] | None) -> int:
    parser = Parser(
        prog="otmodel",
        description="Discrete optimal transport with a proven interval around the optimum.",
        epilog=EPILOG,
    )
    parser.add_argument(
        "--version", action="version", version=f"otmodel {_version()} ({description()})"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in pkgutil.iter_modules(__path__):
        if register := getattr(import_module(f"{__name__}.{module.name}"), "register", None):
            register(commands)
    try:
        options = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    if "run" not in options:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    return options.run(options)


def _version() -> str:
    try:
        return metadata.version("otmodel")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, OTModelError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Give points or a sparse matrix as the cost, or a smaller problem."
    return (
        f"unexpected {type(error).__name__}: {error}. This is a fault in otmodel; set "
        "OTMODEL_DEBUG=1 to see where."
    )


def _discard_output() -> None:
    """Let Python's last flush succeed, which would otherwise report the error again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
