"""Calling Clarabel and SCS on a cvxpy program.

cvxpy compiles the program and maps the answer back, but the call itself is ours. Its `solve` loses
Ctrl-C and the steps of a failed attempt, warm-starts only from an optimal answer, and warns of an
inaccuracy that the verifier measures anyway.
"""

from __future__ import annotations

import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse

Result = TypeVar("Result")
Settings = dict[str, Any]

#: Seconds between two looks for Ctrl-C while compiled code runs.
POLL = 0.02


class Backend(ABC):
    """A program in one back end's form. Data that is not finite raises `ValueError`."""

    name: ClassVar[str]
    #: Options for cvxpy's own part.
    options: ClassVar[Settings] = {}
    #: The most steps in one attempt.
    most_steps: ClassVar[int]

    def __init__(self, program: Any):
        self.program = program
        self.data, self._chain, self._inverse = program.get_problem_data(
            self.name, solver_opts=dict(self.options)
        )
        matrices = [self.data[key].data for key in ("P", "A") if self.data.get(key) is not None]
        if not all(np.isfinite(v).all() for v in (*matrices, self.data["b"], self.data["c"])):
            raise ValueError("The program's data overflows.")

    def solve(self, settings: Settings, steps: float, seconds: float) -> tuple[bool, int]:
        """Make one attempt. Gives whether the program now holds an answer, and the steps taken."""
        from cvxpy.settings import NUM_ITERS, SOLUTION_PRESENT

        if (result := self._call(settings, int(min(steps, self.most_steps)), seconds)) is None:
            return False, 1
        solution = self._chain.invert(result, self._inverse)
        if answered := solution.status in SOLUTION_PRESENT:
            self.program.unpack(solution)
        return answered, max(int(solution.attr[NUM_ITERS]), 1)

    @abstractmethod
    def attempts(self, tol: float) -> list[Settings]:
        """The settings to try in turn, until an answer's certified gap is within `tol`."""

    @abstractmethod
    def _call(self, settings: Settings, steps: int, seconds: float) -> Any:
        """The back end's own result; `None` if it cannot start."""


class Clarabel(Backend):
    name, most_steps = "CLARABEL", 400
    #: The last iterate of a run that has stalled is still worth certifying.
    options: ClassVar[Settings] = {"accept_unknown": True}

    def attempts(self, tol: float) -> list[Settings]:
        # Its tolerances are absolute and per entry, so they must be far under the wanted gap.
        accuracy = min(max(tol * 1e-5, 1e-14), 1e-10)
        usual = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        # Exponential cones can stall it; shorter steps then keep it near the central path.
        return [usual, usual | {"max_step_fraction": 0.8, "equilibrate_enable": False}]

    def _call(self, settings: Settings, steps: int, seconds: float) -> Any:
        import clarabel
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

        data, chosen, abandoned = self.data, clarabel.DefaultSettings(), threading.Event()
        for key, value in (settings | {"max_iter": steps, "time_limit": seconds}).items():
            setattr(chosen, key, value)
        chosen.verbose = False
        quadratic = sparse.triu(data.get("P", sparse.csc_array((len(data["c"]),) * 2)), 0, "csc")
        cones = dims_to_solver_cones(data["dims"])

        def run() -> Any:
            solver = clarabel.DefaultSolver(
                quadratic, data["c"], data["A"], data["b"], cones, chosen
            )
            solver.set_termination_callback(lambda _: abandoned.is_set())
            return solver.solve()

        # In the main thread Ctrl-C would be raised inside the callback, where Clarabel discards it.
        try:
            return _interruptibly(run)
        finally:
            abandoned.set()


class Scs(Backend):
    """SCS puts its own handler on Ctrl-C, once while it sets up and again while it iterates."""

    name, most_steps = "SCS", 100_000
    #: It refuses an infinite time limit.
    most_seconds = 1e9

    def __init__(self, program: Any):
        super().__init__(program)
        self._start: dict[str, Any] = {}

    def attempts(self, tol: float) -> list[Settings]:
        # How small its residuals must be for a given gap depends on the problem.
        return [dict.fromkeys(("eps_abs", "eps_rel"), tol * share) for share in (1e-2, 1e-4, 1e-6)]

    def _call(self, settings: Settings, steps: int, seconds: float) -> Any:
        import scs
        from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

        data = {key: self.data[key] for key in ("P", "A", "b", "c") if key in self.data}
        cones = dims_to_solver_dict(self.data["dims"])
        limits = {"max_iters": steps, "time_limit_secs": min(seconds, self.most_seconds)}
        try:
            # Its setup never acts on the signal, so the handler is taken back meanwhile.
            solver = _interruptibly(
                lambda: scs.SCS(data, cones, verbose=False, **settings, **limits), _reclaim_ctrl_c
            )
        except ValueError:
            # It cannot factor the data.
            return None
        result = solver.solve(warm_start=bool(self._start), **self._start)
        status = result["info"]["status_val"]
        if status == scs.SIGINT:
            _pass_on_ctrl_c()
        elif status in (scs.SOLVED, scs.SOLVED_INACCURATE):
            self._start = {key: result[key] for key in ("x", "y", "s")}
        return result


def _interruptibly(
    function: Callable[[], Result], meanwhile: Callable[[], None] = lambda: None
) -> Result:
    """Call compiled code so that the main thread, which alone gets signals, is free to raise.

    If it does, the call is left to end in the background.
    """
    if threading.current_thread() is not threading.main_thread():
        return function()
    helper = ThreadPoolExecutor(1)
    try:
        future = helper.submit(function)
        while not wait([future], POLL).done:
            meanwhile()
        return future.result()
    finally:
        helper.shutdown(wait=False)


def _reclaim_ctrl_c() -> None:
    if (handler := signal.getsignal(signal.SIGINT)) is not None:
        signal.signal(signal.SIGINT, handler)


def _pass_on_ctrl_c() -> None:
    """Give the program the signal that SCS took. A handler of its own may let the solve go on."""
    if hasattr(signal, "pthread_kill"):
        # Only a signal to the main thread itself wakes it from waiting for this one.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        raise KeyboardInterrupt
