"""Phrases that notices, errors and pages share."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from q2_robregcc.notices import WARNING, Notice, once_each

# An error needs a few examples to act on. A notice is the only record of what was left out.
EXAMPLES = 5
NAMED_IN_NOTICE = 30


def naming(
    kind: str,
    lead: str,
    names: Collection[object],
    weight: str = WARNING,
    most: int = NAMED_IN_NOTICE,
    then: str = "",
    **values: Any,
) -> Notice:
    """A notice with a list, and ``then`` any more. Where space is short, its ``lead`` lacks the list."""
    text = f"{lead}: {listing(names, most)}. {then}".rstrip()
    return Notice(kind, text, weight, count=len(names), lead=f"{lead}. {then}".rstrip(), **values)


def left_out(samples: Collection[object], reason: str, **values: Any) -> Notice:
    lead = f"Left out {count(len(samples), 'sample')} {reason}"
    return naming("samples-left-out", lead, samples, reason=reason, **values)


@contextmanager
def explained_by(*notices: Iterable[Notice]) -> Iterator[None]:
    """Add to an error the notices given by then, which would be lost with the result and may be its cause."""
    try:
        yield
    except ValueError as error:
        said = [each for each in once_each(*notices) if each.weight == WARNING]
        if len(error.args) == 1 and (new := [notice for notice in said if notice not in str(error)]):
            error.args = (" ".join([str(error), *(f"Notice: {notice}" for notice in new)]),)
        raise


def count(number: int, noun: str, plural: str | None = None) -> str:
    """'1 sample', '1,200 samples'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(items: Iterable[object], limit: int = NAMED_IN_NOTICE, last: str = ", ") -> str:
    """'a, b, c', or 'a, b and 4 more'. ``last`` stands before the final item of a complete list."""
    names = list(items)
    shown = [str(name) for name in names[:limit]]
    if len(names) > limit:
        return f"{', '.join(shown)} and {len(names) - limit:,} more"
    return f"{', '.join(shown[:-1])}{last}{shown[-1]}" if len(shown) > 1 else "".join(shown)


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


def number(value: float, signed: bool = False) -> str:
    """Three significant digits, or all that come before the point."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    sign = "+" if signed else ""
    magnitude = math.floor(math.log10(abs(float(f"{value:.3g}"))))
    if not -4 <= magnitude < 9:
        return f"{value:{sign}.2e}".replace("-", "−")
    return f"{value:{sign},.{max(0, 2 - magnitude)}f}".replace("-", "−")
