"""Ending in good order on a signal, so that no solver and no temporary file is left behind."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

#: By default these end Python at once, with no `finally` block run.
FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def unwinding() -> Iterator[None]:
    """A fatal signal acts as Ctrl-C within the block, and ends the process after it."""

    def interrupt(first: bool) -> None:
        # A second one must not cut the cleaning short.
        if first:
            raise KeyboardInterrupt

    with _put_off([n for n in FATAL if signal.getsignal(n) is signal.SIG_DFL], interrupt):
        yield


@contextmanager
def undisturbed() -> Iterator[None]:
    """No signal raises an exception within the block. Its handler runs afterwards."""
    handled = [n for n in (signal.SIGINT, *FATAL) if callable(signal.getsignal(n))]
    with _put_off(handled, lambda _: None):
        yield


@contextmanager
def _put_off(numbers: Iterable[int], meanwhile: Callable[[bool], None]) -> Iterator[None]:
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        received.append(number)
        meanwhile(len(received) == 1)

    # Only the main thread may set handlers, and only it is interrupted by them.
    ours = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, note) for number in numbers if ours}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)
