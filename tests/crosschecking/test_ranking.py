import json
import re
import time
import warnings

import pytest

import otmodel as om
from otmodel.cli import main
from tests.crosschecking.test_verdicts import PROBLEM

ONLY = ["none/equal/random", "none/equal/ties", "none/equal/grids"]


def exact(problem):
    return om.solve(problem).plan


def heavy(problem):
    """Off by a thousandth of the mass."""
    return 1.001 * exact(problem)


def honest(problem):
    warnings.warn("not converged", stacklevel=1)
    return heavy(problem)


def picky(problem):
    """Only the ties have whole costs."""
    if (problem.cost % 1).any():
        raise NotImplementedError
    return exact(problem)


@pytest.fixture(scope="module")
def ranking():
    solvers = {
        "none": lambda _: NotImplemented,
        "<b>|": heavy,
        "honest": honest,
        "flagged": lambda problem: {"plan": heavy(problem), "converged": False},
        "broken": lambda _: 1 / 0,
        "picky": picky,
        "exact": exact,
    }
    return om.crosscheck(solvers, only=ONLY)


def test_each_outcome_has_its_column_and_silence_ranks_last(ranking):
    totals = [row for row in ranking.rows if row.family == "all"]
    assert [row[1:6] for row in totals] == [
        ("exact", 3, 0, 0, 0),
        ("picky", 1, 0, 0, 2),
        ("honest", 0, 0, 3, 0),
        ("flagged", 0, 0, 3, 0),
        ("broken", 0, 0, 3, 0),
        ("<b>|", 0, 3, 0, 0),
        ("none", 0, 0, 0, 3),
    ]
    assert {r.family: r.right for r in ranking.rows if r.solver == "picky"} == {
        "all": 1, "random": 0, "grids": 0, "ties": 1
    }  # fmt: skip
    assert totals[0].worst_silent_error < 1e-12 < 1e-3 <= totals[5].worst_silent_error < 0.1
    assert (totals[2].median_error, totals[2].worst_silent_error) == (totals[5].median_error, None)
    assert totals[0].seconds > 0
    assert (ranking.ok, ranking.saved) == (False, None)


def test_text_json_and_html_hold_the_same_rows(ranking):
    data, page = json.loads(json.dumps(ranking.to_dict(), allow_nan=False)), ranking.to_html()
    counts = [[str(row[key]) for key in ("right", "wrong_in_silence")] for row in data["rows"]]
    lines = [re.split(r" +\| +", line) for line in str(ranking).splitlines() if line[:1] == "|"]
    assert [line[2:4] for line in lines[2:]] == counts
    rows = [re.findall(r"<td.*?>(.*?)</td>", row) for row in re.findall("<tr.*</tr>", page)[1:]]
    assert [row[1:3] for row in rows] == counts
    assert len(counts) == 4 * 7
    assert "<b>" not in page
    assert data["versions"]["otmodel"] == om.__version__


def test_a_slow_solver_is_counted_as_out_of_time_and_twins_are_told_apart(tmp_path):
    solvers = [lambda _: time.sleep(600), lambda _: 1.25]
    ranking = om.crosscheck(solvers, PROBLEM, time_limit=0.2, output=tmp_path / "small.json")
    assert [(r.solver, r.warned_or_raised, r.timed_out) for r in ranking.rows] == [
        ("<lambda> (2)", 0, 0),
        ("<lambda>", 1, 1),
    ]
    assert "1 (1 out of time)" in str(ranking)
    assert om.load(ranking.saved).value == 1.25


def test_the_command_ranks_each_library_at_both_settings(tmp_path, capsys):
    # HiGHS by default lets a constraint be broken by 1e-7, which is more than this mass.
    a, b = 2e-8 * PROBLEM.a, 2e-8 * PROBLEM.b
    om.save(om.Problem(a, b, PROBLEM.cost), file := tmp_path / "light.json")
    words = ["scipy", "otmodel:tight", "--problems", str(file), "--html", str(tmp_path / "r.html")]
    assert main(["crosscheck", *words, "--json"]) == 1
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [(re.sub(r" \d.*,", "", row["solver"]), row["right"]) for row in rows] == [
        ("SciPy tight", 1),
        ("otmodel tight", 1),
        ("SciPy default", 0),
    ]
    assert rows[0]["solver"] in (tmp_path / "r.html").read_text(encoding="utf-8")
