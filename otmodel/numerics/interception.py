"""Catching one thread's warnings, and leaving every other thread's alone.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads that overlap in it
leave one's filters in place for good. Here a block adds one filter, which matches only in its own
thread, and takes that same filter away.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: The module's list of filters is documented, but its types do not allow for editing it.
_warnings: Any = warnings


class _Listener(threading.local):
    """Stands in for a filter's regular expression. Each thread has a `match` of its own."""

    #: Never true. Being built in, it lets no other thread edit the filters while they are searched.
    match: Callable[[str], bool] = frozenset[str]().__contains__
    #: Libraries that copy the filters to their workers get an expression that matches nothing.
    pattern = "(?!)"

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)


@contextmanager
def intercepted_warnings(category: type[Warning] = Warning) -> Iterator[list[str]]:
    """Keep this thread's warnings of `category` from being shown or raised.

    The list gets the text of each warning, of any category, that no newer filter takes first.
    """
    texts: list[str] = []

    def record(text: str) -> bool:
        texts.append(text)
        return True

    listener = _Listener()
    listener.match = record
    entry, filters = ("ignore", listener, category, None, 0), _warnings.filters
    filters.insert(0, entry)
    # Otherwise a warning that was shown once is dropped before any filter sees it.
    _warnings._filters_mutated()
    try:
        yield texts
    finally:
        del listener.match
        # Another thread's `catch_warnings` may have put a copy in the list's place.
        for holder in (filters, _warnings.filters):
            with suppress(ValueError):
                holder.remove(entry)


def ordinary_filters() -> list[Any]:
    """The warning filters, without those of `intercepted_warnings`."""
    return [entry for entry in _warnings.filters[:] if not isinstance(entry[1], _Listener)]


def restore_filters(before: list[Any]) -> None:
    """Go back to an earlier result of `ordinary_filters`. Interceptions under way go on."""
    if (now := ordinary_filters()) != before:
        for entry in now:
            with suppress(ValueError):
                _warnings.filters.remove(entry)
        _warnings.filters.extend(before)
        _warnings._filters_mutated()
