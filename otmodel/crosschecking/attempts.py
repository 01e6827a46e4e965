"""One call of a solver on one problem, and all that came of it."""

from __future__ import annotations

import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from otmodel.crosschecking.answers import Answer, disowned, read_answer
from otmodel.crosschecking.judge import CRASHED, UNSUPPORTED, Fault
from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.interception import intercepted_warnings, ordinary_filters, restore_filters


class ProgramFailed(Exception):
    """The solver's process gave no answer."""


class TimeUp(BaseException):
    """Not an `Exception`, so that a solver's own handlers let it pass."""

    def __init__(self, seconds: float, last_words: str = ""):
        super().__init__(f"It passed the time limit of {seconds:g} s.{last_words}")


class Attempt(NamedTuple):
    #: The answer, or why there is none.
    outcome: Answer | Fault
    #: Of processor time, which other work on the machine hardly changes.
    seconds: float
    warnings: tuple[str, ...] = ()
    error: BaseException | None = None


def attempt(
    function: Callable[[Problem], Any],
    problem: Problem,
    clock: Callable[[], float] = time.process_time,
) -> Attempt:
    own = copy.deepcopy(problem)
    # The copy is the solver's own, and compiled code often refuses read-only arrays.
    for array in (own.a, own.b, own.cost, own.capacity):
        if isinstance(array, np.ndarray):
            array.flags.writeable = True
    outcome: Answer | Fault
    raised, start = None, clock()
    # Deprecations say nothing about the answer, so the inner block keeps them from the outer one.
    with (
        intercepted_warnings() as heard,
        intercepted_warnings(DeprecationWarning),
        _settings_restored(),
    ):
        try:
            try:
                result = function(own)
            finally:
                seconds = clock() - start
            if result is NotImplemented:
                raise NotImplementedError
            outcome = read_answer(result, instance_of(problem))
            heard += ["It reports that it has not converged."] * disowned(result)
        except (NotImplementedError, UnsupportedError) as error:
            outcome = Fault(UNSUPPORTED, str(error))
        except (Exception, SystemExit, TimeUp) as error:
            outcome, raised = crash(error), error
    return Attempt(outcome, seconds, tuple(dict.fromkeys(heard)), raised)


def crash(error: BaseException) -> Fault:
    ours = isinstance(error, InputError | ProgramFailed | TimeUp)
    return Fault(CRASHED, str(error) if ours else f"{type(error).__name__}: {error}")


def within(seconds: float | None, function: Callable[[Problem], Any]) -> Callable[[Problem], Any]:
    """The function, made to raise `TimeUp` after so long."""
    if seconds is None:
        return function
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        raise UnsupportedError(
            "A time limit on a function needs the main thread of a POSIX system. Leave it out, or "
            "run the solver as a command."
        )
    return _alarm(seconds)(function)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: Any) -> None:
        raise TimeUp(seconds)

    handler = signal.signal(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


@contextmanager
def _settings_restored() -> Iterator[None]:
    """Undo what a solver does to NumPy's error settings and to the warning filters."""
    before = ordinary_filters()
    try:
        with np.errstate():
            yield
    finally:
        # The filters are the whole process's, so only its main thread may take any away.
        if threading.current_thread() is threading.main_thread():
            restore_filters(before)
