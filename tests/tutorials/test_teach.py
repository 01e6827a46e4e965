"""The teacher's kit, used as a teacher would."""

import csv
import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from tests.tutorials.notebooks import NOTEBOOKS, broken_links, tagged, worked_answers
from tutorials.teach import main

FIRST = NOTEBOOKS[0]


def teach(*arguments):
    return main(list(map(str, arguments)))


def test_the_edition_has_no_answers_and_no_broken_link(tmp_path):
    assert teach("edition", tmp_path) == 0

    files = [path for path in tmp_path.rglob("*") if path.suffix in (".py", ".md")]
    given = "".join(path.read_text(encoding="utf-8") for path in files)
    for path in NOTEBOOKS:
        ours, theirs = (nbformat.read(each, as_version=4) for each in (path, tmp_path / path.name))
        nbformat.validate(theirs)
        text = given + "".join(cell.source for cell in theirs.cells)
        assert "Worked answer" not in text
        assert not any(code.partition("\n")[2].strip() in text for code in worked_answers(ours))
        assert len(tagged(theirs, "exercise")) == len(tagged(ours, "exercise"))
        assert not any(cell.get("outputs") for cell in theirs.cells)
    assert not any(broken_links(path) for path in tmp_path.glob("*.*"))


def test_each_student_gets_a_seeded_copy_of_the_chosen_notebooks(tmp_path):
    assert teach("edition", tmp_path, "--students", "ada", "Émilie C", "--only", 1) == 0
    for name in ("ada", "Émilie C"):
        assert [path.name for path in (tmp_path / name).glob("*.ipynb")] == [FIRST.name]
        assert (tmp_path / name / "course" / "student.txt").read_text(encoding="utf-8") == name
        assert not any(broken_links(path) for path in (tmp_path / name).glob("*.*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("edition work", "not empty"),
        ("edition new --only 99", "no notebook 99"),
        ("edition new --students ../ada", "cannot be the name"),
        ("edition new --students ada Ada", "same name"),
        ("grade absent", "absent"),
        ("grade work/ada", "no submission"),
        ("grade work --output work/kept.csv", "exists"),
    ],
)
def test_a_mistaken_command_changes_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work" / "ada").mkdir(parents=True)
    (tmp_path / "work" / "kept.csv").write_text("marks")
    shutil.copy(FIRST, "work/ada")
    before = sorted(tmp_path.rglob("*"))

    assert teach(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert sorted(tmp_path.rglob("*")) == before
    assert (tmp_path / "work" / "kept.csv").read_text() == "marks"


@pytest.mark.slow
def test_a_class_is_marked(tmp_path, capsys):
    answers = list(worked_answers(nbformat.read(FIRST, as_version=4)))
    shortcut = "def two_bakeries(a, b, cost):\n    return om.solve(om.Problem(a, b, cost)).plan"
    work = {
        "untouched": [],
        "solved": answers,
        "mixed": [shortcut, "def potentials_of(:\nprint('✓ Right.')", answers[2]],
        "crashed": ["import os; os._exit(1)"],
    }
    folder = tmp_path / "class"
    teach("edition", folder, "--only", 1, "--students", *work, "absent", "damaged")
    for name, sources in work.items():
        notebook = nbformat.read(folder / name / FIRST.name, as_version=4)
        for cell, source in zip(tagged(notebook, "exercise"), sources, strict=False):
            cell.source = source
        nbformat.write(notebook, folder / name / FIRST.name)
    (folder / "absent" / FIRST.name).unlink()
    (folder / "damaged" / FIRST.name).write_text("{")
    (folder / "untouched" / "course" / "exercises.py").write_text("raise SystemExit")

    assert teach("grade", folder, "--only", 1, "--seed", 0, "--output", tmp_path / "s.csv") == 0

    assert "runs the students' code" in capsys.readouterr().out
    assert (tmp_path / "s.csv").read_text().splitlines() == [
        "student,total,ex 1.1,ex 1.2,ex 1.3",
        "absent,0,0,0,0",
        "crashed,0,0,0,0",
        "damaged,0,0,0,0",
        "mixed,1,0,0,1",
        "solved,3,1,1,1",
        "untouched,0,0,0,0",
    ]
    feedback = (tmp_path / "s.feedback.txt").read_text(encoding="utf-8")
    for reason in (
        "not handed in",
        "kernel died",
        "cannot be read",
        "calls otmodel",
        "not optimal",
    ):
        assert reason in feedback


@pytest.mark.slow
def test_an_endless_answer_loses_only_its_own_point(tmp_path):
    answers = list(worked_answers(nbformat.read(FIRST, as_version=4)))
    endless = "def two_bakeries(*_):\n    while True:\n        time.sleep(0.1)"
    sources = ["import time, numpy as np", "import course", endless, *answers[1:]]
    (tmp_path / "ada").mkdir()
    notebook = nbformat.v4.new_notebook(cells=list(map(new_code_cell, sources)))
    nbformat.write(notebook, tmp_path / "ada" / FIRST.name)

    teach("grade", tmp_path, "--only", 1, "--timeout", 20, "--output", tmp_path / "s.csv")

    assert list(csv.reader((tmp_path / "s.csv").read_text().splitlines()))[1] == ["ada", *"2011"]
