"""The solvers to check, from any of the forms in which they may be given."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from otmodel.crosschecking.attempts import Attempt, attempt, within
from otmodel.crosschecking.command import Command, children_time
from otmodel.crosschecking.library import HAS_TIMER, Library
from otmodel.crosschecking.peers import PEERS
from otmodel.crosschecking.signals import unwinding
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem

DEFAULT, TIGHT = SETTINGS = ("default", "tight")
#: Seconds for a library on each case of a preset, some of which would take it hours.
PRESET_TIME_LIMIT = 5.0


class Entrant(NamedTuple):
    title: str
    attempt: Callable[[Problem], Attempt]
    time_limit: float | None


@dataclass
class Entrants:
    """Whatever processes they start are ended with `stack`."""

    stack: ExitStack
    time_limit: float | None
    on_preset: bool
    listed: list[Entrant] = field(default_factory=list)
    #: The words of the commands, any of which may be a file that no output may replace.
    files: list[Path] = field(default_factory=list)

    def add_all(self, solvers: Any) -> None:
        """For a ranking, in which a library's bare name stands for both of its settings."""
        named = solvers.items() if isinstance(solvers, Mapping) else ((None, s) for s in solvers)
        for title, solver in named:
            self.add(solver, SETTINGS, None if title is None else str(title))
        if not self.listed:
            raise InputError("There is no solver to rank. Give at least one.")
        seen: Counter[str] = Counter()
        for k, entrant in enumerate(self.listed):
            seen[entrant.title] += 1
            if (count := seen[entrant.title]) > 1:
                self.listed[k] = entrant._replace(title=f"{entrant.title} ({count})")

    def add(self, solver: Any, settings: tuple[str, ...] = (), title: str | None = None) -> None:
        name, colon, setting = solver.partition(":") if isinstance(solver, str) else ("", "", "")
        if name in PEERS and (not colon or setting in SETTINGS):
            self._add_library(name, (setting,) if colon else settings, title)
        elif isinstance(solver, Command):
            self._add_command(solver, title)
        elif isinstance(solver, str) and len(solver.split()) > 1:
            self._add_command(Command(solver, self.time_limit), title)
        elif callable(solver):
            title = title or getattr(solver, "__name__", type(solver).__name__)
            call = partial(attempt, within(self.time_limit, solver))
            self.listed.append(Entrant(str(title), call, self.time_limit))
        else:
            raise InputError(
                f"solver must be a function of a problem, one of {', '.join(PEERS)} (which may end "
                f"in :{DEFAULT} or :{TIGHT}), or a command such as "
                f"'./solve {{problem}} {{answer}}', not {solver!r}."
            )

    def _add_command(self, command: Command, title: str | None) -> None:
        self.stack.enter_context(unwinding())
        self.files += map(Path, command.words)
        call = partial(attempt, command, clock=children_time)
        self.listed.append(Entrant(title or command.template, call, command.time_limit))

    def _add_library(self, name: str, settings: tuple[str, ...], title: str | None) -> None:
        installed, limit = PEERS[name].installed(name), self.time_limit
        if limit is None and self.on_preset and HAS_TIMER:
            limit = PRESET_TIME_LIMIT
        self.stack.enter_context(unwinding())
        self.stack.callback((library := Library(name, limit)).close)
        for setting in settings or [""]:
            call = partial(library.attempt, tight=setting != DEFAULT)
            shown = ", ".join(filter(None, [title or installed, setting]))
            self.listed.append(Entrant(shown, call, limit))
