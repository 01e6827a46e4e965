"""Printing on consoles that may not know the symbols in our messages."""

from __future__ import annotations

import codecs
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

SPELLINGS = {
    "≤": "<=", "≥": ">=", "×": "x", "−": "-", "–": "-", "·": "*", "…": "...", "∞": "inf",
    "²": "^2", "½": "1/2", "‖": "||", "⟨": "<", "⟩": ">", "ᵀ": "^T", "’": "'", "Σ": "sum",
}  # fmt: skip


def say(message: str) -> None:
    """Tell the user something on standard error, which leaves the results fit for a pipe."""
    print(f"otmodel: {message}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings as our other messages, without a file and a line. The filters still apply."""
    usual = warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        yield
    finally:
        warnings.showwarning = usual


def tolerate_any_encoding() -> None:
    """Make the standard streams spell out what they cannot encode."""
    codecs.register_error("otmodel.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="otmodel.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(symbol: str) -> str:
    name = unicodedata.name(symbol, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else None
    return SPELLINGS.get(symbol) or greek or symbol.encode("ascii", "backslashreplace").decode()
