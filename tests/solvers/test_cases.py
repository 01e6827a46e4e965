"""The recorded cases, through the tuned path and the conic back ends."""

import pytest

import otmodel as om
from tests.support import RECORDED, VIEWS, case_name, cases, problem_of

FORMULATIONS, AWKWARD = cases("formulations"), cases("awkward")


def assert_holds(solution, value):
    slack = RECORDED * abs(value)
    assert solution.certificate.lower - slack <= value <= solution.certificate.upper + slack


def assert_outcome(case, solver):
    if "error" in case:
        with pytest.raises(getattr(om, case["error"])):
            om.solve(problem_of(case), solver)
        return
    solution = om.solve(problem_of(case), solver)
    assert_holds(solution, case["value"])
    assert solution.value == pytest.approx(
        case["value"], rel=2 * RECORDED, abs=0 if case["value"] else 1e-12
    )


@pytest.mark.parametrize("case", FORMULATIONS + AWKWARD, ids=case_name)
def test_auto(case):
    assert_outcome(case, "auto")


@pytest.mark.parametrize("case", AWKWARD, ids=case_name)
def test_clarabel_on_awkward_input(case):
    assert_outcome(case, "clarabel")


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("case", FORMULATIONS, ids=case_name)
def test_clarabel_in_every_view(case, view):
    solution = om.solve(getattr(problem_of(case), view)(), "clarabel")
    assert_holds(solution, case["value"])
    assert solution.value == pytest.approx(case["value"], rel=RECORDED)


@pytest.mark.parametrize("case", FORMULATIONS, ids=case_name)
def test_scs_certifies(case):
    solution = om.solve(problem_of(case), "scs")
    assert_holds(solution, case["value"])
    assert solution.certificate.relative_gap <= 1e-4
