"""Bounds on the optimum for someone who distrusts floating point."""

from __future__ import annotations

import os

import numpy as np
from scipy import sparse

from otmodel.api.empty import padded, padded_answer
from otmodel.files.atomic import PathLike, write_text
from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.memory import require_memory
from otmodel.model.problem import model_of
from otmodel.solvers.solution import Solution
from otmodel.verification.certificate import Certificate
from otmodel.verification.exact.limits import linear, oversize

#: A solution with a larger relative gap is no good guess at the optimal plan.
ROUGH = 1e-4
#: An entry of the exact plan, with its copies, takes the memory of this many floats.
ENTRY = 30


def prove(solution: Solution, output: PathLike | None = None) -> Certificate:
    """A certificate whose bounds are `Fraction`s, from rational and ball arithmetic.

    It shares no arithmetic with `solution.certificate`. For a linear program, that is with no
    regularizer, no side terms and no squared or KL penalty, both bounds are the exact optimum,
    however rough the solution. Irrational costs (most metrics' roots and angles) leave a gap of
    about 1e-75. Otherwise the bounds are as tight as the solution is accurate. One that cannot be
    had is an infinite float. `Fraction`s, `Decimal`s and large integers in the problem count as
    they were given, not as their floats.

    With `output`, the whole proof is written to that file as JSON, and `check_proof.py` checks it
    without otmodel. docs/proofs.md gives the format.

    Raises:
        UnsupportedError: the problem is too large for exact arithmetic, or has a term that the
            file cannot hold.

    >>> import otmodel as om
    >>> proof = om.prove(om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]])))
    >>> proof.lower, proof.upper
    (Fraction(1, 4), Fraction(1, 4))
    """
    if not isinstance(solution, Solution):
        raise InputError(
            f"solution must be an otmodel.Solution, not {type(solution).__name__}. "
            "Pass what solve() or load() returns."
        )
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(f"output must be the path of a file, not {type(output).__name__}.")
    model = model_of(problem := padded(solution.problem))
    instance, (plan, alpha, beta) = (
        model.instance,
        padded_answer(solution._plan, *solution.potentials),
    )
    remedy = "Rely on solution.certificate, which accounts for rounding at any size."
    if (reason := oversize(instance, cold=False)) is not None:
        raise UnsupportedError(f"prove() cannot take this problem: {reason}. {remedy}")
    rough = linear(instance) and not solution.certificate.relative_gap <= ROUGH
    if rough and (reason := oversize(instance, cold=True)) is not None:
        raise UnsupportedError(
            f"prove() cannot start from so rough a solution of this problem: {reason}. "
            f"Solve it to tol={ROUGH:g} or better first."
        )
    require_memory(ENTRY * (plan.nnz if sparse.issparse(plan) else plan.size), "The proof", remedy)
    from otmodel.verification.exact import portable
    from otmodel.verification.exact.proof import Answer, proof

    if output is not None:
        portable.require_covered(model)
    multipliers = np.zeros(len(instance.side_terms)) if solution._duals is None else solution._duals
    found = proof(model, Answer(plan, (alpha, beta), multipliers))
    if output is not None:
        write_text(output, portable.text(problem, found, padded=problem is not solution.problem))
    return found.certificate
