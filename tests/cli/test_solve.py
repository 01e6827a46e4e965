import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

import otmodel as om
from otmodel.cli import main

FILES = "--source a.csv --target b.csv --cost C.csv"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "a.csv": "0.25\n0.75\n",
        "b.csv": "0.5,0.5\n",
        "C.csv": "0,1\n1,0\n",
        "counts.csv": "10\n30\n",
        "x.csv": "x,y\n0,0\n6,8\n",
        "y.csv": "x,y\n3,4\n",
        "labelled.csv": ",=A1,Köln\n007,0,Inf\n@b,1,0\n",
        "limits.csv": "1,1\n1,0.375\n",
    }.items():
        Path(name).write_text(text, "utf-8")


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        (FILES, 0.25),
        (f"{FILES} --solver clarabel --formulation dual", 0.25),
        ("--source counts.csv --cost C.csv --normalize", 0.25),
        # The plan is [[t, 1/4 − t], [1/2 − t, 1/4 + t]], and t = 7/40 is best.
        (f"{FILES} --regularizer squared-l2 --gamma 10", 16 / 40 + 5 * 516 / 1600),
        ("--cost C.csv --regularizer entropy --gamma 1", -math.log(2 + 2 / math.e)),
        (f"{FILES} --source-term tv --source-penalty 0.25", 0.125),
        (f"{FILES} --source-term at-most --target-term at-most --mass 0.875", 0.125),
        ("--cost C.csv --capacity 0.375", 0.25),
        (f"{FILES} --capacities limits.csv", 0.5),
        ("--source-points x.csv --target-points y.csv", 25),
        ("--source-points x.csv --target-points y.csv --metric cityblock", 7),
    ],
)
def test_values(arguments, value, capsys):
    assert main(["solve", "--json", *arguments.split()]) == 0
    result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert result["lower"] <= value <= result["upper"]
    assert result["value"] == pytest.approx(value, rel=1e-6)


def test_outputs(capsys):
    command = "solve --cost labelled.csv --source a.csv -o plan.csv -o solution.npz"
    assert main(command.split()) == 0
    assert "value         0.25" in capsys.readouterr().out
    header, *rows = csv.reader(Path("plan.csv").read_text("utf-8-sig").splitlines())
    assert (header, [row[0] for row in rows]) == (["", "'=A1", "Köln"], ["007", "'@b"])
    assert np.array_equal(np.array(rows)[:, 1:].astype(float), om.load("solution.npz").plan)
    assert set(om.load("solution.npz").to_frame()["source"]) == {"007", "@b"}
    assert main(["solve", "solution.npz", "-o", "bare.csv"]) == 0
    assert np.loadtxt("bare.csv", delimiter=",") == pytest.approx(np.array([[1, 0], [1, 2]]) / 4)


def test_a_missed_tolerance_still_gives_bounds_and_a_file(capsys):
    command = f"solve {FILES} --regularizer entropy --gamma 1 --solver scs --max-iter 1"
    assert main([*command.split(), "--tol", "1e-12", "--json", "-o", "s.json"]) == 1
    out, err = capsys.readouterr()
    assert "not certified" in err
    assert not json.loads(out)["converged"]
    assert not om.load("s.json").converged


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "Give either --cost"),
        ("--source-points x.csv", "Give either --cost"),
        ("--cost missing.csv", "missing.csv: No such file"),
        ("--cost C.csv --source counts.csv", "counts.csv sums to 40"),
        ("--cost C.csv --gamma 1", "--gamma has no effect"),
        ("--cost C.csv --regularizer entropy", "needs --gamma"),
        ("--cost C.csv --regularizer entropy --gamma -1e-3", "gamma must be"),
        ("--cost C.csv --regularizer group-lasso --gamma 1 --mu 1", "needs --groups"),
        ("--cost C.csv --groups a.csv", "--groups has no effect"),
        ("--cost C.csv --source-term kl", "needs --source-penalty"),
        ("--cost C.csv --mass 0.5", "--source-term at-most and --target-term at-most"),
        ("--cost C.csv --metric cosine", "--metric is for points"),
        ("--cost C.csv --header a.csv", "one of the input files"),
        ("--cost C.csv --tol nan", "tol must be"),
        ("--cost C.csv --solver magic", "invalid choice"),
        ("--cost C.csv --output plan.xlsx", ".npz or .json"),
        ("--cost C.csv --output nowhere/plan.csv", "missing"),
        ("--cost C.csv --output ./C.csv", "also an input"),
        ("--source-points x.csv:x --target-points y.csv:x --output x.csv", "also an input"),
        ("--cost labelled.csv --target a.csv", "'007'"),
        ("C.csv", "not a file that otmodel.save wrote"),
        ("saved.npz --mass 1", "--mass cannot change"),
    ],
)
def test_bad_input(arguments, cause, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["solve", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert cause in err
    assert not out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
