"""Importing the packages that come with an extra."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from otmodel.model.errors import UnsupportedError


def require(module: str, extra: str) -> Any:
    """The module, or an error that says which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UnsupportedError(
            f"This needs {module}, which cannot be imported ({error}). Install otmodel with its "
            f'"{extra}" extra: pip install ".[{extra}]" in a checkout.'
        ) from None
