import json
from pathlib import Path

import pytest

import otmodel as om
from otmodel.cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "C.csv": ",A,B\n<script>,1,2\n007,2,1\n",
        "right.csv": "0.5,0\n0,0.5\n",
        "shuffled.csv": ",A,B\n007,0,0.5\n<script>,0.5,0\n",
        "listed.csv": "source,target,amount,cost\n007,B,0.5,1\n<script>,A,0.5,1\n",
        "wrong.csv": "0,0.5\n0.5,0\n",
        "answer.json": '{"alpha": [1, 1], "beta": [0, 0], "greedy": [2, 2]}',
    }.items():
        Path(name).write_text(text)
    problem = om.Problem(None, None, [[1, 2], [2, 1]])
    om.save(problem, "problem.npz")
    om.save(om.solve(problem), "solution.json")


@pytest.mark.parametrize(
    ("arguments", "ok"),
    [
        ("solution.json", True),
        ("solution.json --plan wrong.csv", False),
        ("problem.npz --plan right.csv", True),
        ("--cost C.csv --plan shuffled.csv", True),
        ("--cost C.csv --plan listed.csv", True),
        ("--cost C.csv --plan shuffled.csv --ignore-labels", False),
        ("--cost C.csv --alpha answer.json --beta answer.json", True),
        ("--cost C.csv --alpha answer.json", True),
        ("--cost C.csv --alpha answer.json:greedy --beta answer.json", False),
        ("--cost C.csv --value 1", True),
        ("--cost C.csv --value 0", False),
        ("--cost C.csv --value 1.001", False),
        ("--cost C.csv --value 1.001 --tol 0.01", True),
    ],
)
def test_verdicts(arguments, ok, capsys):
    assert main(["verify", "--json", *arguments.split()]) == (0 if ok else 1)
    report = json.loads(capsys.readouterr().out)
    assert report["ok"] is ok
    assert float(report["certificate"]["lower"]) <= 1 <= float(report["certificate"]["upper"])


@pytest.mark.parametrize(
    ("changes", "check"),
    [
        ({"lower": 1.5, "upper": 1.5}, "stored bounds"),
        ({"value": 1.5}, "value"),
        ({"cost": [[2, 1], [1, 2]]}, "duality gap"),
    ],
)
def test_an_altered_solution_is_rejected(changes, check, capsys):
    path = Path("solution.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    assert main(["verify", "solution.json"]) == 1
    assert check in capsys.readouterr().out.splitlines()[0]


def test_a_saved_file_matches_a_plan_by_label():
    assert main(["solve", "--cost", "C.csv", "-o", "labelled.npz"]) == 0
    assert main(["verify", "labelled.npz", "--plan", "shuffled.csv"]) == 0


def test_labels_stay_text_in_the_page():
    assert main(["verify", "--cost", "C.csv", "--plan", "wrong.csv", "--html", "report.html"]) == 1
    page = Path("report.html").read_text("utf-8")
    assert all(part in page for part in ("REJECTED", "<td>&lt;script&gt;</td>", "<td>007</td>"))
    assert "<script" not in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("problem.npz", "no answer to verify"),
        ("problem.npz --beta answer.json", "needs --alpha"),
        ("problem.npz --alpha right.csv", "right.csv"),
        ("problem.npz --plan right.csv --html right.csv", "also an input"),
    ],
)
def test_bad_input(arguments, cause, capsys):
    assert main(["verify", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
