import numpy as np
import pytest
from PIL import Image

import otmodel as om
from otmodel.applications.images import read_image, sample_photographs
from otmodel.applications.palettes import quantize
from otmodel.cli import main
from otmodel.paper.errors import errors, gamma_ratios
from otmodel.paper.race import ENTRANTS, GOAL, Stopwatch
from otmodel.paper.study import Study
from tests.support import random_data

PICTURES = [read_image(path)[::8, ::8] for path in sample_photographs()]


@pytest.fixture
def photographs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, pixels in zip(("a.png", "plans.png"), PICTURES, strict=True):
        Image.fromarray(pixels).save(name)
    return ["a.png", "plans.png"]


def cells(text, label):
    row = next(line for line in text.splitlines() if line.startswith(f"| {label} "))
    return [cell.strip() for cell in row.split("|")[2:-1]]


def test_one_command_writes_every_figure_and_table(photographs, tmp_path, capsys):
    assert main(["paper", *photographs, "--colors", "6", "--time-limit", "60"]) == 0
    printed = capsys.readouterr().out
    for name in ("plans", "transfers", "tones", "solvers", "errors"):
        assert read_image(f"out/paper/{name}.png").std() > 10
        assert (tmp_path / f"out/paper/{name}.md").read_text("utf-8").splitlines()[0] in printed
    # A vertex of the transport polytope has at most m + n − 1 non-zeros.
    assert float(cells(printed, "unregularized")[1][:-1]) >= round(100 * (1 - 63 / 32**2), 1)
    assert cells(printed, "entropy")[-1] == "0.0%"
    # A balanced plan carries the reference's mean colour over.
    luma = np.asarray(Image.fromarray(PICTURES[1]).convert("L")).mean() / 255
    measured = float(cells(printed, "squared norm, γ = 10")[1].split()[0])
    assert measured == pytest.approx(luma, abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.png", "two photographs"),
        ("a.png absent.png", "No such file"),
        ("a.png plans.png -o .", "is the input"),
        ("--time-limit 0", "time limit"),
    ],
)
def test_refusals_leave_nothing_behind(arguments, message, photographs, tmp_path, capsys):
    assert main(["paper", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == photographs


@pytest.mark.parametrize("name", ENTRANTS)
def test_each_entrant_reaches_the_optimum_or_says_that_it_did_not(name):
    problem, (run, view) = om.Problem(*random_data(0), regularizer=om.SquaredL2(1)), ENTRANTS[name]
    optimum = om.solve(problem, "clarabel").value
    run(om.Formulation(problem, view), watch := Stopwatch(optimum, np.inf))
    assert watch.errors[-1] <= GOAL < min(watch.errors[:-1])
    run(om.Formulation(problem, view), watch := Stopwatch(optimum, 0))
    assert str(watch).startswith("still")


def test_the_ratio_of_gammas_at_equal_error():
    gammas = 10.0 ** np.arange(5)
    ratios = gamma_ratios(gammas, np.sqrt(30 * gammas), np.sqrt(gammas))
    np.testing.assert_allclose(ratios, [30, 30, 30])
    assert not len(gamma_ratios(gammas, gammas, gammas * np.nan))
    assert not len(gamma_ratios(gammas, np.full(5, 10.0), gammas))


def test_a_solve_that_was_cut_short_gives_no_error_figure():
    _, text = errors(Study(*(quantize(pixels, 6) for pixels in PICTURES), seconds=0))
    assert "squared norm, γ = 0.0001;" in text.split("Not solved")[1]
    assert "| squared norm, γ = 0.0001" not in text
