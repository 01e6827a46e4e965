"""Telling the arrays of PyTorch and JAX, neither of which is imported here."""

from __future__ import annotations

import sys
from typing import Any


def framework_of(value: Any) -> str | None:
    """The module whose array `value` is, "torch" or "jax", or else `None`."""
    for name, kind in (("torch", "Tensor"), ("jax", "Array")):
        if isinstance(value, getattr(sys.modules.get(name), kind, ())):
            return name
    return None


def is_traced(value: Any) -> bool:
    """Whether it stands for numbers that cannot be read now, as under `jit`, `grad` or `vmap`."""
    if (name := framework_of(value)) != "torch":
        return name == "jax" and isinstance(value, sys.modules["jax"].core.Tracer)
    try:
        value.data_ptr()
    except RuntimeError:
        return True
    return False
