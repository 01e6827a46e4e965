"""Ctrl-C, retries and warm starts in Clarabel and SCS."""

import subprocess
import sys

import numpy as np
import pytest
import scs

import otmodel as om
from otmodel.solvers.backends import Scs
from tests.manual import ROOT
from tests.support import random_data

PROBLEM = om.Problem(*random_data(0, 30, 35))
ENDINGS = {
    "in_clarabel": "CallbackTerminated at step 2, KeyboardInterrupt",
    "in_scs": "interrupted, KeyboardInterrupt",
    "in_scs_in_a_thread": "interrupted, KeyboardInterrupt",
    "in_scs_under_a_handler": "interrupted, handled, returned",
    "in_the_setup_of_scs": "KeyboardInterrupt",
    "after_scs_in_threads": "KeyboardInterrupt",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_reaches_the_program():
    command = [sys.executable, "-m", "tests.solvers.interrupted", *ENDINGS]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    # SCS prints a line of its own when it is interrupted.
    lines = (line.partition(": ") for line in done.stdout.splitlines())
    assert {name: ending for name, _, ending in lines if name in ENDINGS} == ENDINGS, done.stderr


@pytest.fixture
def scs_calls(monkeypatch):
    """The start and the result of each call."""
    calls, solve = [], scs.SCS.solve

    def recording(self, **start):
        calls.append((start, solve(self, **start)))
        return calls[-1][1]

    monkeypatch.setattr(scs.SCS, "solve", recording)
    return calls


def test_attempts_without_an_answer_count_towards_max_iter(scs_calls, monkeypatch):
    monkeypatch.setattr(Scs, "most_steps", 3)
    with pytest.raises(om.NotConvergedError, match="max_iter=5") as raised:
        om.solve(PROBLEM, "scs", max_iter=5)
    assert [result["info"]["iter"] for _, result in scs_calls] == [3, 2]
    assert all(result["info"]["status_val"] < 0 for _, result in scs_calls)
    solution = raised.value.solution
    assert solution.history.iteration.tolist() == [3, 5]
    assert solution.certificate.lower <= om.solve(PROBLEM).value <= solution.certificate.upper


def test_scs_goes_on_from_an_answer_that_is_not_optimal(scs_calls, monkeypatch):
    monkeypatch.setattr(Scs, "most_steps", 200)
    om.solve(PROBLEM, "scs", tol=1e-9, strict=False)
    (_, first), (start, _), _ = scs_calls
    assert first["info"]["status_val"] == scs.SOLVED_INACCURATE
    assert start["warm_start"]
    assert all(np.array_equal(start[key], first[key]) for key in "xys")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("solver", "steps"), [("clarabel", 3), ("scs", 200)])
def test_an_inaccurate_answer_raises_no_foreign_warning(solver, steps):
    solution = om.solve(PROBLEM, solver, max_iter=steps, strict=False)
    assert (solution.converged, solution.history.iteration[-1]) == (False, steps)
