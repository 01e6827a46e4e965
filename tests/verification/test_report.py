"""How a report reads."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

import otmodel as om

PROBLEM = om.Problem(None, None, [[1, 2], [2, 1]])
RIGHT, POOR = np.eye(2) / 2, np.full((2, 2), 0.25)


def test_text_has_one_line_a_check():
    report = om.verify(PROBLEM, plan=POOR)
    headline, _, *lines = str(report).splitlines()
    assert headline.startswith("REJECTED by: duality gap")
    for check, line in zip(report.checks, lines, strict=False):
        assert line.startswith(check.name)
        assert line.endswith(check.detail or "pass")
    gap = next(line for line in lines if line.startswith("duality gap"))
    assert gap.split()[2:5] == ["1", "1e-06", "FAIL"]


def test_a_report_is_true_only_if_it_is_ok():
    assert om.verify(PROBLEM, plan=RIGHT)
    assert not om.verify(PROBLEM, plan=POOR)


def test_html_escapes_what_the_answer_holds():
    report = om.verify(PROBLEM, plan=np.array([["<script>", 0], [0, 0]], dtype=object))
    page = ElementTree.fromstring(f"<div>{report._repr_html_()}</div>".replace("<br>", "<br/>"))
    rows = page.findall("table/tr")[1:]
    assert [row[0].text for row in rows] == [check.name for check in report.checks]
    assert "<script>" in rows[0][-1].text


@pytest.mark.parametrize("plan", [RIGHT, POOR, RIGHT * np.nan, RIGHT * 1e308])
def test_json_is_strict_and_loses_nothing(plan):
    report = om.verify(PROBLEM, plan=plan, potentials=([1e308, 0], [1e308, 0]))
    content = json.loads(report.to_json(), parse_constant=pytest.fail)
    assert content["ok"] is report.ok
    for written, check in zip(content["checks"], report.checks, strict=True):
        assert (written["name"], written["verdict"]) == (check.name, check.verdict)
        assert check.measured is None or float(written["measured"]) == check.measured
    assert float(content["certificate"]["lower"]) == report.certificate.lower
    assert float(content["certificate"]["upper"]) == report.certificate.upper


def test_an_unknown_name_lists_the_checks():
    with pytest.raises(KeyError, match="duality gap"):
        om.verify(PROBLEM, value=1)["gap"]
