"""Pivots, pricing and other inner loops: compiled if the install could build them."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType

from otmodel.solvers.native import fallback


def _load() -> ModuleType:
    if os.environ.get("OTMODEL_KERNEL") == "numpy":
        return fallback
    try:
        return import_module("otmodel.solvers.native.compiled")
    except ImportError:
        return fallback


kernel = _load()


def description() -> str:
    return "NumPy kernel" if kernel is fallback else "compiled kernel"
