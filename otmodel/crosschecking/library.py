"""A peer in a process of its own, where compiled code can be stopped and a crash ends no run."""

from __future__ import annotations

import os
import pickle
import signal
import traceback
from typing import Any, NamedTuple

from otmodel.api.processes import HUNG_UP, Worker
from otmodel.crosschecking.attempts import Attempt, ProgramFailed, TimeUp, attempt, crash
from otmodel.crosschecking.command import ending
from otmodel.crosschecking.judge import UNSUPPORTED, Fault
from otmodel.crosschecking.peers import PEERS
from otmodel.crosschecking.signals import undisturbed
from otmodel.extras import require
from otmodel.model.errors import UnsupportedError
from otmodel.model.problem import Problem

#: Whether the system can end a process once it has used so much processor time.
HAS_TIMER = hasattr(signal, "setitimer")
#: POT is given NumPy's arrays, and would spend seconds on importing the others' libraries.
POT_BACKENDS = ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")


class Library:
    """Calls a peer on one thread. Its process lasts until `close`, or until a case ends it."""

    def __init__(self, name: str, time_limit: float | None):
        if time_limit is not None and not HAS_TIMER:
            raise UnsupportedError("A time limit on a library needs a POSIX system. Leave it out.")
        self.name, self.time_limit = name, time_limit
        calls: Any = _Calls(name, time_limit)
        self.worker = Worker(calls)

    def attempt(self, problem: Problem, tight: bool) -> Attempt:
        try:
            sent = pickle.dumps(problem)
        except Exception as error:
            return _unsent(error)
        if self.worker.process is None:
            self._start()
        try:
            return self.worker.ask((sent, tight))
        except HUNG_UP:
            status = self.worker.reap() or 0
        if self.time_limit is not None and status == -signal.SIGPROF:
            return Attempt(crash(late := TimeUp(self.time_limit)), self.time_limit, error=late)
        died = ProgramFailed(f"Its process {ending(status)}.")
        return Attempt(crash(died), 0.0, error=died)

    def close(self) -> None:
        with undisturbed():
            self.worker.reap()

    def _start(self) -> None:
        try:
            self.worker.start()
            fault = self.worker.ask(None)
        except HUNG_UP:
            fault = f"The process for {self.name} {ending(self.worker.reap() or 0)} as it started."
        if fault:
            raise UnsupportedError(fault)


class _Calls(NamedTuple):
    """The worker's side."""

    name: str
    time_limit: float | None

    def make(self, request: tuple[bytes, bool] | None) -> Attempt | str | None:
        if request is None:
            return self._import()
        sent, tight = request
        try:
            problem = pickle.loads(sent)
        except Exception as error:
            return _unsent(error)
        done = attempt(lambda own: self._solve(own, tight), problem)
        return done if done.error is None else done._replace(error=_portable(done.error))

    def _import(self) -> str | None:
        """Why the peer cannot be imported, if so. Importing counts towards no case's time."""
        os.environ.update({f"POT_BACKEND_DISABLE_{name}": "1" for name in POT_BACKENDS})
        try:
            require(PEERS[self.name].module, self.name)
        except UnsupportedError as error:
            return str(error)
        return None

    def _solve(self, problem: Problem, tight: bool) -> Any:
        if self.time_limit is None:
            return PEERS[self.name].solve(problem, tight)
        # The timer's signal has no handler, so it ends the process even within compiled code.
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, self.time_limit)
        try:
            return PEERS[self.name].solve(problem, tight)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def _unsent(error: Exception) -> Attempt:
    return Attempt(Fault(UNSUPPORTED, f"The problem cannot be sent to its process: {error}"), 0.0)


def _portable(error: BaseException) -> BaseException:
    """The error as it survives pickling, with its traceback as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("".join(traceback.format_tb(error.__traceback__)))
    return copy
