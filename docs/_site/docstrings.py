"""A Sphinx extension that reads our docstrings, which are plain text, as reStructuredText."""

import re

from sphinx.application import Sphinx

CODE_OR_MARKUP = re.compile(r"(`[^`]*`)|([|*])")
SUBSCRIPT = re.compile(r"(?<=\b[^\W_])_(ij|[ijkG])\b")
PLURAL = re.compile(r"(`\w+`)s\b")
PAGE = re.compile(r"\b(docs/[\w-]+)\.md")


def convert(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Keep bars, stars and the plurals of names, lower subscripts, and link pages."""
    in_example = False
    for k, line in enumerate(lines):
        in_example = line.startswith(">>>") or (in_example and bool(line))
        if not in_example:
            line = CODE_OR_MARKUP.sub(lambda found: found[1] or "\\" + found[2], line)
            line = SUBSCRIPT.sub(r"\\ :sub:`\1`\\ ", line)
            line = PLURAL.sub(r"\1\\ s", line)
            lines[k] = PAGE.sub(r":doc:`/\1`", line)
    if lines and kind in ("attribute", "property"):
        # Napoleon takes what precedes a colon on the first line for a type. Give it a comment.
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> None:
    # After the examples are run, and before Napoleon adds markup of its own.
    app.connect("autodoc-process-docstring", convert, priority=200)
