"""How an exercise is marked: its answer is a function, which is tried on fresh data."""

import copy
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import otmodel as om

#: An answer must be right on this many problems.
TRIALS = 4
#: Relative. It leaves room for a plain loop, and none for a wrong formula.
TOLERANCE = 1e-5
#: Packages that would do an exercise for the student. Each exercise says which it allows.
SOLVERS = (
    *("otmodel", "ot", "ott", "regot", "cvxpy", "networkx"),
    *("scipy.optimize", "scipy.stats", "scipy.sparse.csgraph"),
)
#: What a failed check of `om.verify` means. Its own details would give the optimum away.
FAULTS = {
    "non-negative": "The plan has a negative entry.",
    "forbidden pairs": "The plan uses a forbidden pair.",
    "marginals": "The plan's row or column sums are not the weights.",
    "dual feasibility": "The potentials break αᵢ + βⱼ ≤ Cᵢⱼ on some route.",
}


class WrongError(Exception):
    """What is wrong with an answer, in words that do not give the right one."""


@dataclass(frozen=True)
class Exercise:
    """`judge(answer, random, trial)` draws a problem, calls `answer`, and raises `WrongError`."""

    number: str
    judge: Callable
    allowed: tuple[str, ...] = ()

    def fault(self, function, seed):
        """The first thing that is wrong with `function`, or "" if nothing is."""
        if not callable(function):
            return "The answer must be a function."
        for trial in range(1, TRIALS + 1):
            try:
                self._try(lambda *data: unaided(function, data, self.allowed), seed, trial)
            except WrongError as error:
                return f"Trial {trial} of {TRIALS}: {error}"
        return ""

    def arguments(self, seed, trial):
        """What the answer is called with in one trial."""
        if trial not in range(1, TRIALS + 1):
            raise ValueError(f"The trials are numbered from 1 to {TRIALS}.")
        given = []

        def record(*data):
            given.extend(data)
            raise WrongError

        try:
            self._try(record, seed, trial)
        except WrongError:
            return tuple(given)

    def _try(self, answer, seed, trial):
        random = np.random.default_rng(list(f"{seed}/{self.number}/{trial}".encode()))
        self.judge(answer, random, trial)


def within(module, packages):
    return next((name for name in packages if f"{module}.".startswith(f"{name}.")), None)


def unaided(function, data, allowed):
    """Call `function` on a copy of `data`. It fails if it calls a solver, under any name."""
    used = []

    def watch(frame, event, builtin):
        if event == "call":
            callee, caller = frame.f_globals.get("__name__"), frame.f_back
        elif event == "c_call":
            callee, caller = builtin.__module__, frame
        else:
            return
        # What an allowed package calls in its turn is its own affair.
        barred = within(callee, SOLVERS) and not within(callee, allowed)
        if barred and not within(caller.f_globals.get("__name__"), SOLVERS):
            used.append(within(callee, SOLVERS))

    data, before = copy.deepcopy(data), sys.getprofile()
    try:
        with warnings.catch_warnings(action="ignore"):
            sys.setprofile(watch)
            result = function(*data)
    except Exception as error:
        raise WrongError(f"Your function raised {type(error).__name__}: {error}") from error
    finally:
        sys.setprofile(before)
    if used:
        raise WrongError(f"Your function calls {used[0]} to do the work. Do it yourself.")
    return result


def require(holds, fault):
    if not holds:
        raise WrongError(fault)


def numbers(given, shape, name):
    """`given` as a finite array of that shape, in which `None` stands for any length."""
    require(given is not None, f"Your function does not return the {name}.")
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise WrongError(f"The {name} must be made of numbers.") from error
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    wanted = f"have the shape {shape}".replace("None", "any") if shape else "be one number"
    require(fits, f"The {name} must {wanted}, but the shape is {array.shape}.")
    require(np.isfinite(array).all(), f"There is a NaN or an infinity in the {name}.")
    return array


def pair(given, names):
    require(isinstance(given, tuple | list) and len(given) == 2, f"Return two things: {names}.")
    return given


def equal(given, wanted, name, tol=TOLERANCE):
    """Require the number `wanted`, and tell only on which side of it the answer is."""
    given = numbers(given, (), name)
    side = "high" if given > wanted else "low"
    require(abs(given - wanted) <= tol * abs(wanted) + 1e-9, f"The {name} is too {side}.")


def _accepted(report, otherwise):
    failed = {check.name for check in report.checks if not check.ok}
    require(report.ok, next((FAULTS[name] for name in FAULTS if name in failed), otherwise))


def optimal_plan(problem, plan):
    plan = numbers(plan, problem.shape, "plan")
    _accepted(
        om.verify(problem, plan=plan, tol=TOLERANCE), "The plan is feasible, but not optimal."
    )
    return plan


def optimal_potentials(problem, potentials):
    (alpha, beta), (m, n) = pair(potentials, "α and β"), problem.shape
    potentials = numbers(alpha, (m,), "potential α"), numbers(beta, (n,), "potential β")
    report = om.verify(problem, potentials=potentials, tol=TOLERANCE)
    _accepted(report, "The potentials give a lower bound, but not the best one.")
