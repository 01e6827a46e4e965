"""The manual's pages and their examples, for the tests that run them."""

import re
import sys
import types
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", flags=re.DOTALL | re.MULTILINE)


def read(path):
    return path.read_text(encoding="utf-8")


def examples(page):
    """The page's Python blocks, padded so that a traceback gives the page's own line numbers."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start(1)) + block[1]
        for block in PYTHON_BLOCK.finditer(text)
    ]


def run(page, count=None):
    """The module that results from running the first `count` examples in order, or all."""
    # A dataclass looks its module up by name.
    module = sys.modules["manual_example"] = types.ModuleType("manual_example")
    for code in examples(page)[:count]:
        if "import torch" in code and find_spec("torch") is None:
            continue  # `make test-torch` runs it.
        exec(compile(code, str(page), "exec"), vars(module))
    return module
