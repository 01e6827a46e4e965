"""A program in any language, as a solver: a problem file goes in and an answer file comes out."""

from __future__ import annotations

import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from otmodel.crosschecking.attempts import ProgramFailed, TimeUp
from otmodel.crosschecking.names import PARTS
from otmodel.crosschecking.signals import undisturbed
from otmodel.files.saved.archive import save
from otmodel.files.saved.containers import parse_json, require_room_for_text
from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.problem import Problem

PLACEHOLDER = re.compile(r"\{(problem|answer)\}")
SHELL_OPERATORS = {"|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1"}
#: Seconds for each case, unless the user says otherwise.
TIME_LIMIT = 60.0
#: Bytes of the program's output that a report quotes, from the end.
QUOTED = 400
#: As the text of "unsupported", these decline nothing.
DENIALS = ("", "false", "no", "0", "null", "none")


class Command:
    """Runs `template`, split into words as a shell would but with no shell, on each problem."""

    def __init__(self, template: str, time_limit: float | None):
        self.template = template
        self.time_limit = TIME_LIMIT if time_limit is None else time_limit
        try:
            self.words = shlex.split(template, posix=os.name == "posix")
        except ValueError as error:
            raise InputError(f"The command cannot be split into words: {error}.") from None
        if operators := SHELL_OPERATORS.intersection(self.words):
            raise InputError(
                f"The command is run with no shell, so {min(operators)} has no effect. Put it in a "
                "script."
            )
        if set(PLACEHOLDER.findall(template)) != {"problem", "answer"}:
            raise InputError(
                "The command must name both of its files, as in './solve {problem} {answer}'."
            )
        if shutil.which(self.words[0]) is None:
            raise InputError(
                f"{self.words[0]} is not found, or is not executable. Give its path, as in "
                "./solve, or start the command with its interpreter."
            )

    def __call__(self, problem: Problem) -> Any:
        with tempfile.TemporaryDirectory(prefix="otmodel-", ignore_cleanup_errors=True) as scratch:
            files = {name: Path(scratch, f"{name}.json") for name in ("problem", "answer")}
            save(problem, files["problem"])
            words = [PLACEHOLDER.sub(lambda m: str(files[m[1]]), word) for word in self.words]
            # A file, since a pipe would be held open by any child that the program leaves.
            with tempfile.TemporaryFile() as output:
                if (status := self._run(words, output)) or not files["answer"].is_file():
                    fault = ending(status) if status else "wrote no answer file"
                    raise ProgramFailed(f"It {fault}.{_last_words(output)}")
            require_room_for_text(files["answer"].stat().st_size)
            try:
                answer = parse_json(files["answer"].read_bytes())
            except InputError as error:
                raise ProgramFailed(f"It wrote an answer file, but {error}") from None
        return _understood(answer)

    def _run(self, words: list[str], output: IO[bytes]) -> int:
        """The exit status. Nothing that the program started is left running."""
        with ExitStack() as stack:
            with undisturbed():
                process = subprocess.Popen(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
                stack.callback(_end, process)
            try:
                return process.wait(self.time_limit)
            except subprocess.TimeoutExpired:
                raise TimeUp(self.time_limit, _last_words(output)) from None


def children_time() -> float:
    """The processor time of the programs that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def ending(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def _end(process: subprocess.Popen[bytes]) -> None:
    with undisturbed():
        with suppress(ProcessLookupError, PermissionError):
            if sys.platform != "win32":
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
        process.wait()


def _understood(answer: Any) -> Any:
    """The answer in Python's terms. JSON has no NaN, and many languages write null for it."""
    if isinstance(answer, list):
        return [math.nan if item is None else item for item in answer]
    if not isinstance(answer, dict):
        return answer
    declined = answer.get("unsupported")
    # R writes a single value as a list of one.
    if isinstance(declined, list) and len(declined) == 1:
        [declined] = declined
    if isinstance(declined, str) and declined.strip().lower() not in DENIALS:
        raise UnsupportedError(declined)
    if declined == 1:
        raise UnsupportedError("")
    for name in PARTS:
        if name != "value" and name in answer and answer[name] is None:
            raise ProgramFailed(
                f'Its "{name}" is null, which may stand for NaN. Leave out a part that the program '
                "does not compute."
            )
    return answer | {"value": math.nan} if answer.get("value", 0) is None else answer


def _last_words(output: IO[bytes]) -> str:
    output.seek(max(output.seek(0, os.SEEK_END) - QUOTED, 0))
    text = " ".join(output.read().decode(errors="replace").split())
    return f" Its output ends: {text}" if text else ""
