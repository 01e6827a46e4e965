"""The one loop: normalize, run a solver, map back, and stop when the verifier is satisfied."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from otmodel.model import validation
from otmodel.model.errors import InfeasibleError, InputError, NotConvergedError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.resources import quiet_blas
from otmodel.solvers.driver.monitor import Monitor, Step
from otmodel.solvers.driver.prechecks import doubted_plan, has_pairs, require_bounded, require_room
from otmodel.solvers.driver.scaling import Units, Verbatim, idle_potential
from otmodel.solvers.protocol import Iterate, Solver, Start, Task
from otmodel.solvers.solution import history_of

Answer = TypeVar("Answer")

#: Until a certificate has measured the objective's magnitude, it is taken to be at least this,
#: in tame units.
LEAST_MAGNITUDE = 1e-4
#: Feasibility is settled first for up to this many points. For more that can take longer than the
#: solve, whose certificate settles it too; so it waits until this many steps have not sufficed.
FEW_POINTS, TRUSTED_STEPS = 3000, 40
#: A solver that believes it is done at this certified gap lacks a pair that was kept from it.
MISLED = 0.03
#: A solver that cannot guess its gap is judged after so many steps, and then at growing intervals.
FIRST_CHECK, CHECK_GROWTH = 10, 1.3


class Run:
    """One solve, with the options of `solve`. It keeps the best certified answer."""

    def __init__(
        self,
        name: str,
        method: Solver,
        tol: float | None,
        max_iter: int | None,
        time_limit: float | None,
        callback: Callable[[Step], Any] | None,
        progress: bool | None,
    ):
        self.name, self.method = name, method
        self.tol = method.tol if tol is None else validation.number("tol", tol)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one argument, not {callback!r}.")
        self.monitor = Monitor(
            name,
            method.max_iter if max_iter is None else validation.count("max_iter", max_iter),
            None if time_limit is None else validation.number("time_limit", time_limit, zero=True),
            callback,
            progress,
        )
        self.best: Any = None
        self.limit: str | None = None

    def answer(
        self,
        instance: Instance,
        judge: Callable[[Plan, Array, Array], Answer],
        view: str | None,
        start: Start | None,
        strict: bool,
    ) -> Answer:
        """The best that `judge` gives: it has `certificate`, `converged` and `history`."""
        self.instance = instance
        self.judge: Callable[..., Any] = judge
        try:
            with np.errstate(all="ignore"), quiet_blas:
                self._solve(self.method, view, start)
        finally:
            self.monitor.close()
        best = replace(self.best, history=history_of(self.monitor.steps))
        if strict and not best.converged:
            other = 'Use solver="auto"' if self.name != "auto" else "Avoid extreme costs or weights"
            reason = self.limit or f"it made no more progress. {other}"
            raise NotConvergedError(
                f'Solver "{self.name}" reached a relative gap of '
                f"{best.certificate.relative_gap:.2g}, not tol={self.tol:g}: {reason}, loosen tol, "
                "or pass strict=False to get this solution and its valid bounds.",
                best,
            )
        return best

    def _solve(self, method: Solver, view: str | None, start: Start | None) -> None:
        instance, cost = self.instance, self.instance.cost
        require_bounded(instance)
        require_room(instance)
        # Enormous costs would swamp the others, so they are let in only if the answer needs them.
        for ceiling in [math.inf] if method.verbatim else cost.ceilings:
            units = Verbatim(instance) if method.verbatim else Units(instance, ceiling)
            partial = ceiling < cost.largest
            try:
                if has_pairs(units.instance):
                    self._iterate(method, units, self._task(units, view, start), partial)
                else:
                    doubted_plan(instance)
            except InfeasibleError:
                if not partial:
                    raise
                continue
            if self.best is None and (self.limit or not has_pairs(units.instance)):
                self._judge(sparse.csr_array(instance.shape), *map(idle_potential, instance.sides))
            if (self.best and self.best.converged) or self.limit or not partial:
                break
        if self.best is None:
            self._judge(sparse.csr_array(instance.shape), *map(np.zeros, instance.shape))

    def _task(self, units: Units, view: str | None, start: Start | None) -> Task:
        monitor, limit = self.monitor, self.monitor.time_limit
        seconds = None if limit is None else max(limit - monitor.elapsed, 0)
        inner = None if start is None else units.inward(start)
        steps = monitor.max_iter - monitor.iteration
        return Task(units.instance, view, self.tol, inner, steps, seconds)

    def _iterate(self, method: Solver, units: Units, task: Task, partial: bool) -> None:
        """Run the solver on a problem that, if `partial`, lacks the enormous costs."""
        monitor, unit = self.monitor, units.cost * units.mass
        #: The guess that the next certificate waits for, and the step at which one is due anyway.
        wanted, due = None, monitor.iteration + FIRST_CHECK
        pending: Iterate | None = None
        shown, trusted = 1.0, monitor.iteration + TRUSTED_STEPS
        settle = cache(lambda: doubted_plan(task.instance if partial else self.instance))
        if sum(task.instance.shape) <= FEW_POINTS:
            settle()
        for iterate in method.run(task):
            if monitor.iteration >= trusted:
                settle()
            if iterate is not None:
                value = units.value(iterate.objective)
                if iterate.steps:
                    monitor.record(iterate.steps, value, iterate.marginal_error * units.mass)
                magnitude = max(abs(value) / unit, LEAST_MAGNITUDE)
                if iterate.gap is None:
                    ready, pending = monitor.iteration >= due, iterate
                else:
                    shown = iterate.gap / magnitude
                    ready = iterate.gap <= (self.tol * magnitude if wanted is None else wanted)
                    if ready or pending is None or not (pending.gap or 0) < iterate.gap:
                        pending = iterate
                if ready:
                    solution, pending = self._judge(*units.outward(*iterate.candidate())), None
                    if solution.converged:
                        return
                    shown = float(solution.certificate.relative_gap)
                    if partial and iterate.gap and shown > MISLED:
                        return
                    if iterate.gap:
                        wanted = iterate.gap * min(max(self.tol / shown, 0.01), 0.5)
                    due = math.ceil(CHECK_GROWTH * monitor.iteration)
            monitor.show(shown, self.tol)
            if limit := monitor.limit:
                self.limit = limit
                break
        if pending is not None:
            self._judge(*units.outward(*pending.candidate()))
        if self.best is None or self.best.certificate.upper == math.inf:
            settle()

    def _judge(self, plan: Plan, alpha: Array, beta: Array) -> Any:
        solution = self.judge(plan, alpha, beta)
        if (
            self.best is None
            or solution.converged
            or solution.certificate.gap < self.best.certificate.gap
        ):
            self.best = solution
        return solution
