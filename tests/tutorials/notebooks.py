"""Reading the course's notebooks.

Cells are found by their tags: "exercise" is the starting answer, "mark" marks it, "answer" is the
folded worked answer, and "slider" makes a widget.
"""

import re
from pathlib import Path

TUTORIALS = Path(__file__).parents[2] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def worked_answers(notebook):
    """The code of each folded answer."""
    for cell in tagged(notebook, "answer"):
        (code,) = re.findall(r"```python\n(.*?)```", cell.source, flags=re.DOTALL)
        yield code


def broken_links(path):
    links = re.findall(r"\]\((?!https?:)([\w./-]+\.\w+)[#)]", path.read_text(encoding="utf-8"))
    return [link for link in links if not (path.parent / link).exists()]
