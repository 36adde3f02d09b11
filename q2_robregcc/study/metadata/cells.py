"""Single metadata cells: is it missing, which number or label does it spell, and which labels are one?"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice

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


def name_words(name: str) -> list[str]:
    """The words of a column's name, however they are joined: 'isCens' and 'is_cens' have the same."""
    return [word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.replace("pH", "ph"))]


def find_name(name: str, known: Iterable[str], notices: list[Notice]) -> str | None:
    """The column with this name; or else, with a notice, the only one that has it in another letter case."""
    names = list(known)
    if name in names:
        return name
    # An accent or a space can be typed in several ways that look alike.
    matches = [each for each in names if tidy(each) == tidy(name)]
    if not matches:
        matches = [each for each in names if tidy(each).casefold() == tidy(name).casefold()]
        if len(matches) == 1:
            notices.append(
                Notice("column-case", f"There is no column {name!r}, so {matches[0]!r} was taken.")
            )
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


_UNKNOWN = re.compile(
    r"unk|ukn|tbd|pending|anonymous|un(known|kown|identified|specified|determined|defined|labell?ed|recorded|reported|available|sure)"
    r"|not (known|specified|determined|stated|given|sure|assessed|tested|done|answered|disclosed)"
    r"|(i )?(don['’]?t|do not) know|no (answer|response given|info|information|label)|\?+|\.+"
    r"|unknown (subject|person|patient|donor|id)|no id"
    r"|(prefer not|declined?|refused?) to (say|answer|state)|#(value!|ref!|div/0!|name\?|null!)"
)
# Not a hyphen beside a digit or at an end, which may be a sign: 'day-1', 'CD4-'.
_JOINT = re.compile(r"(?<=[^\W\d_])[-_ .]+(?=[^\W\d_])|(?<=[^\W\d_])[_ ]+(?=\d)|(?<=\d)[_ ]+(?=[^\W\d_])")
_GENOTYPE = re.compile(r"(([a-z])/?\2)+", re.IGNORECASE)
_ANSWERS = {"true": "yes", "false": "no"}


def means_unknown(text: str) -> bool:
    words = re.sub(r"(?<=\w)[-_](?=\w)", " ", text.strip("[]()<>")).casefold()
    return bool(_UNKNOWN.fullmatch(words.rstrip(".") or words)) or is_missing(words)


def is_unknown(value: Any) -> bool:
    """Whether a cell is missing, or says that its value is not known."""
    return means_unknown(value) if isinstance(value, str) else is_missing(value)


def spelling(text: str) -> Any:
    """What the spellings of one label share: 'Case' and 'case', 'non-IBD' and 'nonIBD', '1' and '1.0'."""
    if (text.count(".") == 1 or text.isdigit()) and "." in (number := readings(text)):
        return number["."]
    word = _JOINT.sub("", loosely(text))
    return _ANSWERS.get(word, word)


def group_spellings(labels: Iterable[str]) -> list[list[str]]:
    """Each label's spellings, the commonest first."""
    sizes = Counter(labels)
    groups: dict[Any, list[str]] = {}
    for text in sorted(sizes, key=lambda text: (-sizes[text], text)):
        groups.setdefault(spelling(text), []).append(text)
    found = []
    for word, variants in groups.items():
        # Case is all that tells the genotypes 'AA', 'Aa' and 'aa' apart.
        alone = len(groups) == 1 and max(map(len, variants)) <= 2 and word != "no"
        mixed = any(_GENOTYPE.fullmatch(text) and not (text.isupper() or text.islower()) for text in variants)
        found += [[text] for text in variants] if alone or mixed else [variants]
    return found


def find_label(text: str, known: Sequence[str]) -> int | None:
    """The place of the one known label that the text spells."""
    if text in known:
        return known.index(text)
    alike = [place for place, name in enumerate(known) if spelling(name) == spelling(text)]
    return alike[0] if len(alike) == 1 else None
