"""What the driver and a solver say to each other.

A solver is a generator. It gets a `Task` in tame units and yields an `Iterate` for each step,
until it can do no better. It never decides that it is done: the driver stops asking.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan


@dataclass(frozen=True)
class Start:
    """A guess at the answer. The plan, if given, need not be feasible."""

    alpha: Array
    beta: Array
    plan: Plan | None = None
    #: A source to which the plan's trees lead.
    top: int = 0


@dataclass(frozen=True)
class Task:
    """A feasible problem with mass and costs near 1, all of whose points may carry mass."""

    instance: Instance
    #: "primal", "dual" or "semi-dual", or `None` to leave the choice to the solver.
    view: str | None
    #: The relative gap that the driver waits for.
    tol: float
    start: Start | None = None
    #: Limits for back ends that cannot yield between their steps. `None` is no limit.
    max_iter: int | None = None
    seconds: float | None = None
    #: Whether a callback may stop it after any step.
    watched: bool = False


@dataclass(frozen=True)
class Iterate:
    """One step's result."""

    #: Builds the plan, α and β, if the driver wants them. It may be called after later steps,
    #: so it must not read arrays that those change. A dense plan is the driver's to keep and
    #: to change. With `mass=`, α includes that multiplier.
    #: A `direct` method's plan may be implicit.
    candidate: Callable[[], tuple[Plan, Array, Array]]
    #: The value of the view that the solver works on.
    objective: float
    #: The ℓ¹ distance of the plan's marginals from what they should be.
    marginal_error: float
    #: A guess at the duality gap, which tells the driver when a certificate is worth its price.
    #: With `None`, the driver certifies at growing intervals.
    gap: float | None = None
    #: How many iterations this step stands for: none, if it only offers an earlier one again.
    steps: int = 1
    #: The name of the method that took the step, if the solver has several.
    method: str | None = None
    #: If it stands for several steps that each have a row of the history: their seconds since the
    #: first began, their objectives and their marginal errors.
    trail: Array | None = None
    #: The multipliers of the side terms, one for each of their rows.
    multipliers: Array | None = None


@dataclass(frozen=True)
class Solver:
    """A solver, its defaults, and what it accepts."""

    #: Yields `None` during preparations, so that the driver can keep the time limit.
    run: Callable[[Task], Iterator[Iterate | None]]
    tol: float
    max_iter: int
    #: Why it cannot take this view of this problem, as a clause; `None` if it can.
    refusal: Callable[[Instance, str | None], str | None] = lambda instance, view: None
    #: Whether it takes side terms, and terms with data for each pair or point.
    general: bool = False
    #: Whether it wants this problem in the user's own numbers, with nothing rescaled or left out.
    verbatim: Callable[[Instance], bool] = lambda instance: False
    #: A method for problems of some structure, which are known to be feasible and bounded. It gets
    #: the user's own numbers, and gives its last iterate a gap of 0. `run` follows if that fails.
    direct: Callable[[Task], Generator[Iterate | None, None, None]] = lambda task: (_ for _ in ())
    #: Whether it raises `InfeasibleError` itself, so that the driver need not look for a plan.
    decides_feasibility: Callable[[Instance], bool] = lambda instance: False
