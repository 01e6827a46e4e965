"""The names under which an answer's parts are read, and the slips that would leave one unread."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from otmodel.model.errors import InputError

LISTED = ("plan_rows", "plan_cols", "plan_values")
#: Each name, and the part that it gives.
PARTS = {
    **dict.fromkeys(("plan", *LISTED), "plan"),
    **dict.fromkeys(("potentials", "alpha", "beta"), "potentials"),
    "value": "value",
}


def require_no_slip(keys: Iterable[object], given: Collection[str]) -> None:
    """Refuse a key that resembles the name of a part that is not given. Others are harmless."""
    for key in keys:
        if isinstance(key, str) and key not in PARTS and not key.startswith("_"):
            for name, part in PARTS.items():
                if part not in given and _resembles(key, name):
                    raise InputError(
                        f'The answer has "{key}", which would not be checked. Call it "{name}", '
                        "or if it is something else, a name less like that."
                    )


def _resembles(key: str, name: str) -> bool:
    """The same but for case, punctuation and one slip of a letter.

    The first letter must agree, or "meta" and "eta" would be slips for "beta".
    """
    one, other = (re.sub(r"[\W_]", "", word).casefold() for word in (key, name))
    if one[:1] != other[0] or re.search(r"\d", one):
        return False
    while one and one[0] == other[:1]:
        one, other = one[1:], other[1:]
    # A letter too many, two swapped, one too few, or a wrong one.
    return other in (one[1:], one[1::-1] + one[2:]) or other[1:] in (one, one[1:])
