"""The notebooks run, and read well as committed."""

import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

from tests.tutorials.notebooks import NOTEBOOKS, TUTORIALS, broken_links, tagged, worked_answers

RIGHT, WRONG = "✓ Right.", "✗ Not right yet."
MAX_BYTES = 250_000
#: An Output widget swallows exceptions, so each slider's two ends are also drawn without one.
ENDS = "def slider(draw, values, name=None):\n    draw(values[0])\n    draw(values[-1])"

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def printed(cell, stream="stdout"):
    return "".join(output.text for output in cell.outputs if output.get("name") == stream)


def pictures(outputs):
    return sum(kind.startswith("image/") for output in outputs for kind in output.get("data", ()))


def answered_cells(notebook):
    """A cell for each exercise that answers it and marks it."""
    for code, mark in zip(worked_answers(notebook), tagged(notebook, "mark"), strict=True):
        yield new_code_cell(f"{code}\n{mark.source}")


@pytest.mark.slow
@each_notebook
def test_it_runs_and_only_the_worked_answers_are_right(path, tmp_path):
    shutil.copytree(TUTORIALS / "course", tmp_path / "course")
    notebook = nbformat.read(shutil.copy(path, tmp_path), as_version=4)
    answers = list(answered_cells(notebook))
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
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert len(re.findall(r"^# ", prose, flags=re.MULTILINE)) == 1
    assert all(printed(cell).startswith(WRONG) for cell in tagged(notebook, "mark"))
    assert not any(output.output_type == "error" for output in outputs)
    assert not any(printed(cell, "stderr") for cell in code)
    assert not re.search(r"/(tmp|home|Users|var)/", "".join(map(printed, code)))
    # Without a kernel a widget shows as an error, so the sliders' outputs are cleared.
    assert "jupyter.widget" not in path.read_text(encoding="utf-8")


def test_the_index_lists_every_notebook_and_no_link_is_broken():
    index = (TUTORIALS / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"\]\(([\w-]+\.ipynb)\)", index) == [path.name for path in NOTEBOOKS]
    for path in [*TUTORIALS.glob("*.md"), *NOTEBOOKS]:
        assert broken_links(path) == []
