"""The notebooks run, their exercises are marked truly, and they read well as committed.

Cells are found by their tags: "exercise" is the starting answer, "mark" marks it, "answer" is the
folded worked answer, and "slider" makes a widget.
"""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

TUTORIALS = Path(__file__).parents[1] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))
RIGHT, WRONG = "✓ Right.", "✗ Not right yet."
MAX_BYTES = 250_000
#: An Output widget swallows exceptions, so each slider's two ends are also drawn without one.
ENDS = "def slider(draw, gammas):\n    draw(gammas[0])\n    draw(gammas[-1])"

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def printed(cell, stream="stdout"):
    return "".join(output.text for output in cell.outputs if output.get("name") == stream)


def pictures(outputs):
    return sum(kind.startswith("image/") for output in outputs for kind in output.get("data", ()))


def worked_answers(notebook):
    """A cell for each exercise that states it, answers it and marks it."""
    parts = zip(*(tagged(notebook, tag) for tag in ("exercise", "answer", "mark")), strict=True)
    for exercise, answer, mark in parts:
        (code,) = re.findall(r"```python\n(.*?)```", answer.source, flags=re.DOTALL)
        yield new_code_cell("\n".join([exercise.source, code, mark.source]))


@each_notebook
def test_it_runs_and_only_the_worked_answers_are_right(path, tmp_path):
    shutil.copy(TUTORIALS / "course.py", tmp_path)
    notebook = nbformat.read(shutil.copy(path, tmp_path), as_version=4)
    answers = list(worked_answers(notebook))
    ends = [new_code_cell(f"{ENDS}\n{cell.source}") for cell in tagged(notebook, "slider")]
    notebook.cells += ends + answers

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    assert len(answers) >= 2
    for unanswered, answered in zip(tagged(notebook, "mark"), answers, strict=True):
        assert printed(unanswered).startswith(WRONG), unanswered.source
        assert printed(answered).strip() == RIGHT, answered.source
    assert [pictures(cell.outputs) for cell in ends] == [2] * len(ends)
    widgets = notebook.metadata.get("widgets", {}).values()
    states = [model["state"] for kind in widgets for model in kind["state"].values()]
    assert sum(pictures(state.get("outputs", ())) for state in states) == len(ends)
    for cell in notebook.cells:
        assert cell.cell_type != "code" or "Warning" not in printed(cell, "stderr")


@each_notebook
def test_it_is_committed_with_clean_small_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]

    assert path.stat().st_size < MAX_BYTES
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert pictures(outputs) >= 2
    assert all(printed(cell).startswith(WRONG) for cell in tagged(notebook, "mark"))
    assert not any(output.output_type == "error" for output in outputs)
    assert not any(printed(cell, "stderr") for cell in code)
    assert not re.search(r"/(tmp|home|Users|var)/", "".join(map(printed, code)))
    # Without a kernel a widget shows as an error, so the sliders' outputs are cleared.
    assert "jupyter.widget" not in path.read_text(encoding="utf-8")


def test_the_index_lists_every_notebook_and_no_link_is_broken():
    def links(path):
        return re.findall(r"\]\(([\w./-]+\.(?:ipynb|md))\)", path.read_text(encoding="utf-8"))

    index = TUTORIALS / "README.md"
    listed = [link for link in links(index) if link.endswith(".ipynb")]
    assert listed == [path.name for path in NOTEBOOKS]
    for path in [index, *NOTEBOOKS]:
        assert [link for link in links(path) if not (TUTORIALS / link).exists()] == []
