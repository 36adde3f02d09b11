"""Single metadata cells: is it missing, and which number or label does it spell?"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_MISSING = re.compile(
    r"|na|n/a|n\.a\.?|nan|<na>|#n/a|#na|null|missing( ?:.*| data| value)?|restricted access|no data"
    r"|not (applicable|available|collected|provided|recorded|measured|reported)"
)
# These can name a real category ('none' for antibiotics, '-' for a test), but never a number.
_NO_NUMBER = re.compile(r"none|unknown|unspecified|[-.?—]+")

_PLAIN = str.maketrans(
    # East Asian keyboards type full-width forms. NFKC would mend them too, but would turn 10² into 102.
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("−‐‑‒–﹣", "-")
    | dict.fromkeys("\0\u200b\u200e\u200f\u2060\ufeff", "")
)


def tidy(text: str) -> str:
    """One spelling for what looks the same: accents, minus signs, and every kind of space."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())


def loosely(name: str) -> str:
    """What a label has in common with its slips of case or a final full stop."""
    return name.casefold().rstrip(". ")


def find_name(name: str, known: Iterable[str], notices: list[str]) -> str | None:
    """The column with this name; or else, with a notice, the only one that has it in another letter case."""
    names = list(known)
    if name in names:
        return name
    # An accent or a space can be typed in several ways that look alike.
    matches = [each for each in names if tidy(each) == tidy(name)]
    if not matches:
        matches = [each for each in names if tidy(each).casefold() == tidy(name).casefold()]
        if len(matches) == 1:
            notices.append(f"There is no column {name!r}, so {matches[0]!r} was taken.")
    return matches[0] if len(matches) == 1 else None


def is_blank(value: Any) -> bool:
    return not tidy(value) if isinstance(value, str) else bool(pd.isna(value))


def is_missing(value: Any, *, numeric: bool = False) -> bool:
    if not isinstance(value, str):
        return bool(pd.isna(value))
    word = tidy(value.replace("_", " ")).casefold()
    return bool(_MISSING.fullmatch(word) or (numeric and _NO_NUMBER.fullmatch(word)))


def label(value: Any) -> str:
    """A category's name. 2 and 2.0 are one label, since a single blank turns integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return tidy(str(value))


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '’])\d{{3}}(?:(?P=mark)\d{{3}})*"
    mantissa = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eE][+-]?\d+)?", re.ASCII)


_CONVENTIONS = ((".", _number_pattern(".", ",")), (",", _number_pattern(",", ".")))


def readings(text: str) -> dict[str, float]:
    """The number that the text spells, under each decimal mark with which it spells one."""
    text = tidy(text)
    if text.casefold().lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(".,", -np.inf if text[0] == "-" else np.inf)
    found = {}
    for decimal, pattern in _CONVENTIONS:
        if match := pattern.fullmatch(text):
            digits = text.replace(match["mark"], "") if match["mark"] else text
            found[decimal] = float(digits.replace(",", "."))
    return found


_LIMIT = r"[lu]?lo[dq]|m?dl|ql|(the )?(lower |upper )?(limit|detection|quantifi\w+|quantita\w+|range)\b.*"
_BEYOND_LIMIT = re.compile(
    rf"([<>≤≥]=?|below|under|above|over|less than|greater than) ?([+-]?[.,]?\d.*|{_LIMIT})"
    r"|[lu]?lo[dq]|[ab](dl|ql|ld|lq|l?lo[dq])|oor ?[<>]?|out of range|too (low|high)|tntc"
    r"|(not|non|un)[ -]?(detect(ed|able|s)?|quantifiable)"
)


def is_censored(text: str) -> bool:
    """'<0.5', '<LOD', 'BDL' and their like: a limit of detection, not a measurement."""
    words = tidy(text.replace("_", " ")).casefold()
    return bool(_BEYOND_LIMIT.fullmatch(re.sub(r"(?<=[a-z])\.", "", words)))


def may_be_censored(text: str) -> bool:
    """'ND' is 'not detected' in one laboratory and 'not determined' in the next."""
    return re.sub(r"[ ./]", "", tidy(text).casefold()) == "nd"
