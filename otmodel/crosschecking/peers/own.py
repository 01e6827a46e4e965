"""otmodel itself, on the same terms as the others."""

from __future__ import annotations

from typing import Any

from otmodel.api.solve import solve as certified
from otmodel.api.verify import FINEST
from otmodel.model.problem import Problem


def solve(problem: Problem, tight: bool) -> Any:
    solution = certified(problem, tol=FINEST if tight else None, progress=False)
    # The certificate is left behind: the answer is judged like anyone's.
    return {"plan": solution._plan, "value": solution.value, "potentials": solution.potentials}
