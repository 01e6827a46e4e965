"""The one loop: start a solver, step it, stop when the verifier is satisfied, and finish."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from otmodel.model import validation
from otmodel.model.errors import InfeasibleError, InputError, NotConvergedError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.numerics import deadline
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.resources import quiet_blas
from otmodel.solvers.auto.constrained.refutation import refutation
from otmodel.solvers.driver import prechecks
from otmodel.solvers.driver.monitor import Monitor, Step
from otmodel.solvers.driver.scaling import Units, idle_potential, with_empty_points
from otmodel.solvers.protocol import Iterate, Solver, Start, Task
from otmodel.solvers.solution import history_of
from otmodel.verification.yardstick import RESOLUTION

Answer = TypeVar("Answer")

#: Until a certificate has measured the objective's scale, it is taken to be at least this, in the
#: solver's units.
LEAST_SCALE = 1e-12
#: A solver that believes it is done at this certified gap lacks a pair that was kept from it.
MISLED = 0.03
#: A solver that cannot guess its gap is judged after so many steps, and then at growing intervals.
FIRST_CHECK, CHECK_GROWTH = 10, 1.3
#: After a certificate fails, the next waits for the guessed gap to shrink by between these.
SHRINKING = (0.01, 0.5)


@dataclass(frozen=True)
class State:
    """Where a solve stands."""

    #: The answer with the least certified gap so far.
    best: Any = None
    #: The most promising iterate that has not been certified.
    pending: Iterate | None = None
    #: The guessed gap that the next certificate waits for, or without guesses its iteration.
    wanted: float | None = None
    due: int = FIRST_CHECK
    #: The latest relative gap, guessed or certified.
    gap: float = 1.0
    #: Whether the solver was sure of an answer that the verifier finds far off.
    misled: bool = False
    #: What `best` was made of: the arguments of the judge.
    parts: tuple[Any, ...] = ()

    @property
    def converged(self) -> bool:
        return self.best is not None and self.best.converged


class Run:
    """One solve, with the options of `solve`."""

    def __init__(
        self,
        name: str,
        solver: Solver,
        tol: float | None,
        max_iter: int | None,
        time_limit: float | None,
        callback: Callable[[Step], Any] | None,
        progress: bool | None,
    ):
        self.name, self.solver = name, solver
        self.tol = solver.tol if tol is None else validation.number("tol", tol)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one argument, not {callback!r}.")
        self.monitor = Monitor(
            name,
            solver.max_iter if max_iter is None else validation.count("max_iter", max_iter),
            None if time_limit is None else validation.number("time_limit", time_limit, zero=True),
            callback,
            progress,
        )

    def answer(
        self,
        instance: Instance,
        judge: Callable[[Plan, Array, Array, str], Answer],
        view: str | None,
        start: Start | None,
        strict: bool,
    ) -> Answer:
        """The best that `judge` makes of a plan, potentials and their method's name.

        With side terms, their multipliers follow.
        Its answers have `certificate`, `converged` and `history`.
        """
        self.instance, monitor = instance, self.monitor
        self.judge: Callable[..., Any] = judge
        try:
            with np.errstate(all="ignore"), deadline.time_limit(self.monitor.left):
                task = Task(
                    instance, view, self.tol, start, monitor.max_iter, None, monitor.watched
                )
                with closing(self.solver.direct(task)) as iterates:
                    best = self._directly(iterates)
                if best is None or not (best.converged or monitor.limit):
                    # An implicit answer is not lost if the general method would not fit in memory.
                    with quiet_blas, suppress(*([UnsupportedError] if best else [])):
                        best = self._solve(State(best), view, start)
        finally:
            self.monitor.close()
        best = replace(best, history=history_of(self.monitor.steps))
        if strict and not best.converged:
            raise NotConvergedError(self._failure(best.certificate.relative_gap), best)
        return best

    def _solve(self, state: State, view: str | None, start: Start | None) -> Any:
        instance = self.instance
        prechecks.require_bounded(instance)
        prechecks.require_room(instance)
        for units in Units.candidates(instance, self.solver.verbatim(instance)):
            state = State(state.best, due=self.monitor.iteration + FIRST_CHECK, parts=state.parts)
            for iterate in self._start(units, view, start):
                state = self._step(state, units, iterate)
                if self._stop(state, units):
                    break
            state = self._finish(state, units)
            if state.converged or self.monitor.limit:
                break
        if state.best is None:
            empty = sparse.csr_array(instance.shape)
            return self.judge(empty, *map(idle_potential, instance.sides), self.name)
        return state.best

    def _directly(self, iterates: Iterator[Iterate | None]) -> Any:
        """The answer of the solver's method for a problem of this structure, if it has one."""
        monitor, last = self.monitor, None
        for iterate in iterates:
            if iterate is not None and iterate.trail is not None:
                monitor.extend(iterate.trail)
            elif iterate is not None:
                monitor.record(iterate.steps, iterate.objective, iterate.marginal_error)
            last = iterate or last
            if last is not None and (last.gap == 0 or monitor.limit):
                plan, alpha, beta = last.candidate()
                return self.judge(plan, *with_empty_points(self.instance, alpha, beta), last.method)
            if monitor.limit:
                break
            monitor.show(last.marginal_error / self.instance.typical_mass if last else 1, self.tol)
        return None

    def _start(
        self, units: Units, view: str | None, start: Start | None
    ) -> Iterator[Iterate | None]:
        """The solver's steps, once its problem is known to have a plan."""
        monitor, solvable = self.monitor, prechecks.has_pairs(units.instance)
        try:
            if not (solvable and self.solver.decides_feasibility(units.instance)):
                yield from _feasibility(units.instance)
            if solvable:
                steps, inner = monitor.max_iter - monitor.iteration, start and units.inward(start)
                task = Task(units.instance, view, self.tol, inner, steps, monitor.left)
                yield from self.solver.run(task)
        except InfeasibleError:
            if units.instance is self.instance:
                raise
        else:
            if solvable:
                return
        if not units.partial:
            # The proof must speak of the user's own points and masses.
            yield from _feasibility(self.instance)

    def _step(self, state: State, units: Units, iterate: Iterate | None) -> State:
        """Record an iterate, and certify it if that promises to end the solve."""
        if iterate is None:
            return state
        if iterate.steps:
            error = iterate.marginal_error * units.mass
            self.monitor.record(iterate.steps, units.value(iterate.objective), error)
        if iterate.gap is None:
            ready, state = self.monitor.iteration >= state.due, replace(state, pending=iterate)
        else:
            scale = max(units.excess(iterate.objective), LEAST_SCALE)
            wanted = self.tol * scale + RESOLUTION / 2 * abs(iterate.objective)
            ready = iterate.gap <= (wanted if state.wanted is None else state.wanted)
            worse = state.pending is not None and (state.pending.gap or 0) < iterate.gap
            pending = state.pending if worse and not ready else iterate
            state = replace(state, pending=pending, gap=iterate.gap / scale)
        return self._finish(state, units) if ready else state

    def _stop(self, state: State, units: Units) -> bool:
        self.monitor.show(state.gap, self.tol)
        return state.converged or bool(self.monitor.limit) or (state.misled and units.partial)

    def _finish(self, state: State, units: Units) -> State:
        """Certify the pending iterate, and say what the next certificate waits for."""
        if (iterate := state.pending) is None:
            return state
        prices = [] if iterate.multipliers is None else [iterate.multipliers * units.cost]
        parts = *units.outward(*iterate.candidate()), iterate.method or self.name, *prices
        answer = self.judge(*parts)
        if state.parts and not answer.converged:
            answer = self._joined((answer, parts), (state.best, state.parts)) or answer
        best, gap = state.best, float(answer.certificate.relative_gap)
        if best is None or answer.converged or answer.certificate.gap < best.certificate.gap:
            best, state = answer, replace(state, parts=parts)
        shrinking = min(max(self.tol / max(gap, self.tol), SHRINKING[0]), SHRINKING[1])
        wanted = iterate.gap * shrinking if iterate.gap else state.wanted
        due = math.ceil(CHECK_GROWTH * self.monitor.iteration)
        return State(best, None, wanted, due, gap, bool(iterate.gap) and gap > MISLED, state.parts)

    def _joined(self, *judged: tuple[Any, tuple[Any, ...]]) -> Any:
        """One answer's plan with another's potentials, if together they converge."""
        primal, (plan, *_) = min(judged, key=lambda pair: pair[0].certificate.upper)
        dual, (_, alpha, beta, *rest) = max(judged, key=lambda pair: pair[0].certificate.lower)
        bounds, gap = primal.certificate, primal.certificate.upper - dual.certificate.lower
        if primal is dual or not gap * bounds.relative_gap <= self.tol * bounds.gap < math.inf:
            return None
        answer = self.judge(plan.copy(), alpha.copy(), beta.copy(), *rest)
        return answer if answer.converged else None

    def _failure(self, gap: float) -> str:
        missed = f'Solver "{self.name}" reached a relative gap of {gap:.2g}, not tol={self.tol:g}'
        anyway = "pass strict=False to get this solution and its valid bounds."
        if self.monitor.limit:
            return f"{missed}: {self.monitor.limit}, loosen tol, or {anyway}"
        if self.name != "auto":
            return f'{missed}: it made no more progress. Use solver="auto", loosen tol, or {anyway}'
        return (
            f"{missed}, and made no more progress. That is a bug in otmodel: please report it to "
            "the maintainers, with the output of `otmodel --version` and the file that "
            f'otmodel.save(problem, "problem.npz") writes. Meanwhile, {anyway}'
        )


def _feasibility(instance: Instance) -> Iterator[None]:
    yield from prechecks.feasibility(instance)
    yield from refutation(instance)
