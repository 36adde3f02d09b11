"""Phrases that notices and errors share."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches

# An error needs a few examples to act on. A notice is the only record of what was left out.
EXAMPLES = 5
NAMED_IN_NOTICE = 30


def count(number: int, noun: str) -> str:
    """'1 sample', '1,200 samples'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], limit: int = NAMED_IN_NOTICE) -> str:
    """'a, b, c and 4 more'."""
    names = list(items)
    shown = ", ".join(str(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def quoted(items: Iterable[object], limit: int = NAMED_IN_NOTICE) -> str:
    return listing((repr(str(item)) for item in items), limit)


def cells(values: Iterable[tuple[object, str]]) -> str:
    """Pairs of value and sample ID as "'obese' in S14, 'n.d.' in S31"."""
    return listing((f"{str(value)!r} in {sample}" for value, sample in values), EXAMPLES)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the known names nearest to a mistyped one, or else with the first of them."""
    names = list(known)
    if not names:
        return "There are none to choose from."
    folded = {candidate.casefold() for candidate in names}
    near = get_close_matches(name.casefold(), folded, n=3, cutoff=0.5)
    near += sorted(other for other in folded if name.casefold() in other and other not in near)
    nearest = [candidate for match in near for candidate in names if candidate.casefold() == match]
    return f"Nearest: {quoted(nearest, EXAMPLES)}." if nearest else f"Choose from {quoted(names, 15)}."
