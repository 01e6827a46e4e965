"""The `otmodel` command. Each module here that defines `register` adds its subcommands."""

from __future__ import annotations

import argparse
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module

from otmodel.model.errors import OTModelError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="otmodel")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in pkgutil.iter_modules(__path__):
        if register := getattr(import_module(f"{__name__}.{module.name}"), "register", None):
            register(commands)
    options = parser.parse_args(arguments)
    try:
        return options.run(options)
    except (OTModelError, OSError) as error:
        print(f"otmodel: {error}", file=sys.stderr)
        return 2
