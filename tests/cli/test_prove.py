from pathlib import Path

import pytest

import otmodel as om
from otmodel.cli import main
from otmodel.verification import check_proof


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = om.Problem([0.25, 0.75], None, [[0, 1], [1, 0]])
    om.save(problem, "problem.json")
    om.save(om.solve(problem), "solution.json")


def test_it_writes_a_proof_and_the_checker(capsys):
    assert main(["prove", "solution.json", "-o", "proof.json", "--checker", "mine.py"]) == 0
    assert "0.25 ≤ optimum ≤ 0.25" in capsys.readouterr().out
    assert Path("mine.py").read_text() == Path(check_proof.__file__).read_text()
    assert check_proof.main(["proof.json"]) == 0
    assert "1/4 <= optimum <= 1/4" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("problem.json -o proof.json", "no solution"),
        ("solution.json -o ./solution.json", "would be lost"),
        ("solution.json -o proof.json --checker proof.json", "would be lost"),
        ("solution.json -o missing/proof.json", "missing"),
    ],
)
def test_bad_input_loses_nothing(arguments, reason, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["prove", *arguments.split()]) == 2
    assert reason in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
