"""Refusing before a run the outputs that would fail after it, or would replace an input."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otmodel.files.saved.archive import WRITERS
from otmodel.model.errors import InputError


def require_savable(output: Any) -> None:
    named = isinstance(output, str | os.PathLike) and Path(output).suffix.lower() in WRITERS
    if output is not None and not named:
        raise InputError(f"output must name a .json or an .npz file, not {output!r}.")


def require_writable(outputs: Mapping[str, Any], inputs: list[Path]) -> None:
    """`outputs` has each option's value, which may be `None`."""
    written: list[Path] = []
    for option, output in outputs.items():
        if output is None:
            continue
        if not isinstance(output, str | os.PathLike) or (path := Path(output)).is_dir():
            raise InputError(f"{option} must name a file to write, not {output!r}.")
        if not path.parent.is_dir():
            raise InputError(f"The folder of {output} does not exist. Create it first.")
        if any(_same_file(path, other) for other in inputs):
            raise InputError(f"{output} is also an input, and would be lost. Choose another name.")
        if any(_same_file(path, other) for other in written):
            raise InputError(f"{output} is named for two outputs. Choose another name.")
        written.append(path)


def _same_file(one: Path, other: Path) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return one.name == other.name and os.path.realpath(one) == os.path.realpath(other)
