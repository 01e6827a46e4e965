"""The manual's pages and their examples, for the tests and the site's build, which run them.

A `text` block right after a `python` block is all that it prints, with `...` for digits that depend
on the machine. A `python` block with none prints nothing.
"""

import contextlib
import doctest
import io
import re
import sys
import types
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
#: An example that imports one of these is skipped without it. `make test` installs the first, and
#: `make test-torch` the second.
FRAMEWORKS = ("jax", "torch")


def read(path):
    return path.read_text(encoding="utf-8")


def examples(page):
    """Each example's code and output. Padding gives a traceback the page's own line numbers."""
    text = read(page)
    return [
        ("\n" * text.count("\n", 0, block.start(1)) + block[1], block[2] or "")
        for block in EXAMPLE.finditer(text)
    ]


def run(page, count=None):
    """The module that the first `count` examples make, or all. Their output must be as shown."""
    # A dataclass looks its module up by name.
    module = sys.modules["manual_example"] = types.ModuleType("manual_example")
    for code, shown in examples(page)[:count]:
        if any(f"import {name}" in code and not find_spec(name) for name in FRAMEWORKS):
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, str(page), "exec"), vars(module))
        printed = re.sub(r" +$", "", output.getvalue(), flags=re.MULTILINE)
        if not doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS):
            line = len(code) - len(code.lstrip("\n")) + 1
            raise AssertionError(f"{page}:{line} shows\n{shown}\nbut prints\n{printed}")
    return module
