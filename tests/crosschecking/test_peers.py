"""The adapters, against the real packages."""

import os
import sys
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
import psutil
import pytest

import otmodel as om
from otmodel.cli import main
from otmodel.crosschecking.peers import PEERS

#: Ordinary cases that reach every conversion of each adapter.
RIGHT = {
    "pot": [
        "none/equal/random",
        "none/equal/forbidden",
        "none/kl/random",
        "none/squared/random",
        "none/partial",
        "entropy/partial",
        "entropy/squared/random",
        "squared-l2/kl/random",
        "squared-l2/squared/random",
        "[es]*[y2]/equal/random/gamma=0.1",
    ],
    "regot": ["[es]*[y2]/equal/random/gamma=0.1"],
    "ott": ["entropy/equal/zero-weights/gamma=0.1", "entropy/kl/random", "entropy/semi-kl/random"],
    "scipy": [f"none/{name}" for name in ("equal/forb", "tv", "at-most", "partial", "capacity")],
}


@pytest.mark.parametrize("peer", RIGHT)
def test_what_a_peer_gets_right_passes(peer):
    pytest.importorskip(PEERS[peer].module)
    report = om.crosscheck(peer, only=[*RIGHT[peer], "group-lasso/equal"])
    assert report.ok, report
    assert report.counts["unsupported"] == 1
    assert report.counts["right"] >= len(RIGHT[peer])
    assert all(version(name) in report.solver for name in PEERS[peer].distributions)


def test_the_known_wrong_answers_of_pot_are_found():
    pytest.importorskip("ot")
    if not version("pot").startswith("0.9.7"):
        pytest.skip("A later release may have mended these.")
    known = {
        "squared-l2/equal/random/gamma=0.0001": "infeasible",
        "none/equal/one-huge-cost": "inaccurate",
        "none/semi-kl/random": "infeasible",
        "entropy/kl/random/gamma=0.1": "wrong value",
        "entropic-group-lasso/equal/random/gamma=0.1": "inaccurate",
        "none/kl/stiff": "inaccurate",
    }
    assert {c.name: c.verdict for c in om.crosscheck("pot", only=list(known))} == known


def test_pots_own_result_is_read_and_its_conventions_are_named():
    ot = pytest.importorskip("ot")

    def solver(p):
        return ot.solve(p.cost, p.a, p.b, reg=p.regularizer.gamma)

    [case] = om.crosscheck(solver, only="entropy/equal/random/gamma=1")
    assert "log-scalings" in case.convention
    assert "KL for entropy" in case.convention


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Extended(om.Problem):
    """A problem with a feature that no adapter has heard of."""

    budget: float = None


@pytest.mark.parametrize("peer", RIGHT)
def test_what_an_adapter_cannot_pass_on_is_unsupported(peer):
    terms = {"regularizer": None if peer == "scipy" else om.Entropy(1)}
    plain = om.Problem(None, None, np.eye(2), **terms)
    extended = Extended(None, None, np.eye(2), **terms)
    vars(extended)["budget"] = 0.0
    sides = {"source": om.AtMost(), "target": om.AtMost(), "mass": 1}
    for words, problem in {
        "finite weights": om.Problem([np.inf, 1], [1, 1], np.eye(2), **sides, **terms),
        "not a Grid": om.Problem(None, None, om.Grid((2, 2)), **terms),
        "without budget": extended,
        "without side terms": plain.subject_to(plain.variable[0, 0] <= 0.1),
        "a number as the mass": plain.replace(**sides | {"mass": "max"}),
    }.items():
        with pytest.raises(om.UnsupportedError, match=words):
            PEERS[peer].solve(problem, True)


@pytest.mark.skipif(os.name != "posix", reason="needs an interval timer")
def test_the_time_limit_stops_compiled_code_and_the_run_goes_on():
    before = psutil.Process().children()
    # HiGHS needs many seconds for these.
    slow = om.Problem(None, None, np.random.default_rng(0).random((1000, 1000)))
    late, after = om.crosscheck("scipy", [slow, om.Problem([1], [1], [[1]])], time_limit=0.3)
    assert (late.timed_out, late.seconds, after.verdict) == (True, 0.3, "right")
    assert set(psutil.Process().children()) <= set(before)


def test_a_missing_peer_names_its_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "regot", None)
    assert main(["crosscheck", "regot"]) == 2
    assert '"regot" extra' in capsys.readouterr().err
