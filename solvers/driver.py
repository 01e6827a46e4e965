"""The one loop: normalize, run a solver, map back, and stop when the verifier is satisfied."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model import inputs
from otmodel.model.arrays import Array, Plan
from otmodel.model.errors import InfeasibleError, InputError, NotConvergedError
from otmodel.model.formulations import Formulation
from otmodel.model.instance import Instance
from otmodel.model.pairs import Pairs
from otmodel.model.problem import Problem, instance_of
from otmodel.solvers.monitor import Monitor, Step
from otmodel.solvers.protocol import Iterate, Solver, Start, Task
from otmodel.solvers.registry import choose
from otmodel.solvers.solution import Solution, certified, history_of
from otmodel.solvers.units import Units, Verbatim, idle_potential
from otmodel.verification.mending import feasible_plan, mend

#: Until a certificate has measured the objective's magnitude, it is taken to be at least this,
#: in tame units.
LEAST_MAGNITUDE = 1e-4
#: A solver that cannot guess its gap is judged after so many steps, and then at growing intervals.
FIRST_CHECK, CHECK_GROWTH = 10, 1.3


def solve(
    problem: Problem | Formulation,
    solver: str = "auto",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
    strict: bool = True,
) -> Solution:
    """Solve a problem, or one view of it, and certify the answer.

    Args:
        problem: a `Problem`, or a `Formulation` for a named solver to solve that very view.
        solver: "auto", or a name from docs/solvers.md.
        tol: the certified relative gap to reach. Each solver has its default: 1e-9 for "auto".
        max_iter, time_limit: limits on the iterations and on the seconds. The step under way and
            the last certificate are finished.
        warm_start: a `Solution` to a problem of the same shape, or potentials (α, β).
        callback: called with each row of the history. Returning `True` stops the solve.
        progress: whether to show a bar. By default long solves do, in a terminal or a notebook.
        strict: if `False`, return a solution that misses `tol`. Its bounds are still valid.

    Raises:
        NotConvergedError: `tol` was missed. The error carries the best `solution`.
        InfeasibleError: no plan meets the hard constraints.
        UnsupportedError: this solver cannot take this problem.

    >>> import otmodel as om
    >>> solution = om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
    >>> solution.certificate.lower <= 0.25 <= solution.certificate.upper
    True
    """
    view = None
    if isinstance(problem, Formulation):
        problem, view = problem.problem, problem.view
    assert not isinstance(problem, Formulation)
    instance = instance_of(problem)
    method = choose(solver, instance, view)
    tol = method.tol if tol is None else inputs.number("tol", tol)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument, not {callback!r}.")
    monitor = Monitor(
        solver,
        method.max_iter if max_iter is None else inputs.count("max_iter", max_iter),
        None if time_limit is None else inputs.number("time_limit", time_limit, zero=True),
        callback,
        progress,
    )
    run = _Run(problem, solver, tol, monitor)
    try:
        with np.errstate(all="ignore"):
            solution = run.solve(method, view, _start(warm_start, instance))
    finally:
        monitor.close()
    solution = replace(solution, history=history_of(monitor.steps))
    if strict and not solution.converged:
        other = 'Use solver="auto"' if solver != "auto" else "Rescale extreme costs or weights"
        raise NotConvergedError(
            f'Solver "{solver}" reached a relative gap of {solution.certificate.relative_gap:.2g}, '
            f"not tol={tol:g}: {run.limit or f'it made no more progress. {other}'}, loosen tol, or "
            "pass strict=False to get this solution and its valid bounds.",
            solution,
        )
    return solution


class _Run:
    """One call of `solve`, which keeps the best certified solution."""

    def __init__(self, problem: Problem, name: str, tol: float, monitor: Monitor):
        self.problem, self.name, self.tol, self.monitor = problem, name, tol, monitor
        self.instance = instance_of(problem)
        self.best: Solution | None = None
        self.limit: str | None = None

    def solve(self, method: Solver, view: str | None, start: Start | None) -> Solution:
        instance, cost = self.instance, self.instance.cost
        _require_bounded(instance)
        feasible = _feasible(instance)
        # Enormous costs would swamp the others, so they are let in only if the answer needs them.
        for ceiling in [math.inf] if method.verbatim else cost.ceilings:
            units = Verbatim(instance) if method.verbatim else Units(instance, ceiling)
            try:
                if _has_pairs(units.instance):
                    self._iterate(method, units, self._task(units, view, start, feasible, ceiling))
            except InfeasibleError:
                continue
            if self.best is None and (self.limit or not _has_pairs(units.instance)):
                self._judge(sparse.csr_array(instance.shape), *map(idle_potential, instance.sides))
            if (self.best and self.best.converged) or self.limit or ceiling >= cost.largest:
                break
        return self.best or self._judge(
            sparse.csr_array(instance.shape), *map(np.zeros, instance.shape)
        )

    def _task(
        self,
        units: Units,
        view: str | None,
        start: Start | None,
        feasible: Plan | None,
        ceiling: float,
    ) -> Task:
        monitor = self.monitor
        if ceiling < self.instance.cost.largest:
            feasible = _feasible(units.instance)
        elif feasible is not None:
            feasible = units.inner_plan(feasible)
        seconds = (
            None if monitor.time_limit is None else max(monitor.time_limit - monitor.elapsed, 0)
        )
        inner = None if start is None else units.inward(start)
        return Task(
            units.instance,
            view,
            self.tol,
            inner,
            feasible,
            monitor.max_iter - monitor.iteration,
            seconds,
        )

    def _iterate(self, method: Solver, units: Units, task: Task) -> None:
        monitor, unit = self.monitor, units.cost * units.mass
        #: The guess that the next certificate waits for, and the step at which one is due anyway.
        wanted, due = None, monitor.iteration + FIRST_CHECK
        pending: Iterate | None = None
        shown = 1.0
        for iterate in method.run(task):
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
                    if iterate.gap:
                        wanted = iterate.gap * min(max(self.tol / shown, 0.01), 0.5)
                    due = math.ceil(CHECK_GROWTH * monitor.iteration)
            monitor.show(shown, self.tol)
            if limit := monitor.limit:
                self.limit = limit
                break
        if pending is not None:
            self._judge(*units.outward(*pending.candidate()))

    def _judge(self, plan: Plan, alpha: Array, beta: Array) -> Solution:
        solution = certified(
            self.problem, mend(self.instance, plan), alpha, beta, self.name, self.tol
        )
        if (
            self.best is None
            or solution.converged
            or solution.certificate.gap < self.best.certificate.gap
        ):
            self.best = solution
        return solution


def _feasible(instance: Instance) -> Plan | None:
    """A feasible plan, where there is a doubt that one exists."""
    doubtful = instance.fixed_mass and (instance.cost.forbids or instance.capacity is not None)
    return feasible_plan(instance) if doubtful else None


def _has_pairs(instance: Instance) -> bool:
    if not all(side.open.any() for side in instance.sides):
        return False
    if not instance.cost.forbids and instance.capacity is None:
        return True
    m, n = instance.shape
    some = instance.cost.below(np.full(m, np.finfo(float).max), np.zeros(n), np.ones(m, int))
    return bool(len(instance.usable(some)) or len(instance.usable(instance.cost.allowed())))


def _require_bounded(instance: Instance) -> None:
    """Refuse a problem in which creating mass on both sides and moving it makes a profit."""
    floors = [side.term.potential_bounds()[0] for side in instance.sides]
    if instance.regularizer._smooth or instance.mass is not None or -math.inf in floors:
        return
    pairs: Pairs = instance.cost.below(*map(np.full, instance.shape, floors))
    costs, limits = instance.cost.on(pairs), instance.limits(pairs)
    for k in np.flatnonzero((costs < sum(floors)) & (limits is None or limits == np.inf))[:1]:
        raise InputError(
            f"The problem is unbounded: cost[{pairs.rows[k]}, {pairs.cols[k]}] is {costs[k]:g}, "
            f"and the penalties charge only {-sum(floors):g} for each unit of mass created. Raise "
            "their weights, or add a capacity, a mass or a regularizer."
        )


def _start(warm_start: Any, instance: Instance) -> Start | None:
    if warm_start is None:
        return None
    plan = None
    if isinstance(warm_start, Solution):
        warm_start, plan = warm_start.potentials, warm_start._plan
    if not isinstance(warm_start, tuple | list) or len(warm_start) != 2:
        raise InputError("warm_start must be a Solution, or a pair of potentials (alpha, beta).")
    alpha, beta = (inputs.real_array("warm_start", potential, 1) for potential in warm_start)
    if (len(alpha), len(beta)) != instance.shape:
        raise InputError(
            f"warm_start is for a problem of shape {(len(alpha), len(beta))}, but this one has "
            f"shape {instance.shape}. Pass one that fits, or none."
        )
    for potential, side in zip((alpha, beta), instance.sides, strict=True):
        inputs.reject(
            "warm_start",
            potential,
            ~np.isfinite(potential) & side.open,
            "Potentials must be finite.",
        )
    return Start(alpha, beta, plan)
