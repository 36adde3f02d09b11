"""The labels of one column, side by side: placeholders among them, and two spellings of one.

What can hardly mean anything else is missing. What has two readings is an error.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations, takewhile
from typing import Any

import numpy as np

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import find_label, is_missing, label, means_unknown, readings, spelling
from q2_robregcc.study.metadata.codes import find_codes
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.wording import EXAMPLES, listing, quoted

_DOUBTFUL = re.compile(
    r"[-—]+|n[-./_ ]{0,2}[dkr]\.|n[-./_ ]{0,2}[dk]|n/r|un(classified|assigned|clear|certain)|refused|declined"
    r"|in(determinate|conclusive)|-\d+|(9{2,}|8{3,}|7{3,})(\.0)?"
)
_SYNONYMS = [
    set(words.split())
    for words in (
        "yes y t 1 positive pos present +",
        "no n f 0 negative neg absent -",
        "control controls ctrl ctl ctr con hc healthy healthycontrol",
        "male m man men",
        "female f woman women",
        "wildtype wt",
        "knockout ko",
        "baseline bl bsl",
        "stool feces faeces fecal faecal",
    )
]
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+|\+|-$")
_SHORT = 4  # letters: an abbreviation has at most so many, and a word that can be mistyped at least
_MOST_COMPARED = 30  # labels: among more, some are alike by chance


def placeholders(name: str, labels: Sequence[str]) -> list[str]:
    """Those of the cells' labels that may stand for a missing value, such as 'nd', '-' or 999."""
    distinct = sorted(set(labels))
    numbers = {text: readings(text).get(".", np.nan) for text in distinct}
    numeric = [text for text in distinct if np.isfinite(numbers[text])]
    if len(numeric) > 2 and 2 * len(numeric) > len(distinct):  # Among numbers, only the others can tell.
        codes = find_codes(name, np.array([numbers[text] for text in labels]))
        words = [text for text in distinct if text not in numeric and _DOUBTFUL.fullmatch(text.lower())]
        return words + [text for text in numeric if numbers[text] in codes]
    signed = any("+" in text or text.casefold().startswith("pos") for text in distinct)
    return [text for text in distinct if _DOUBTFUL.fullmatch(text.lower()) and not (signed and text == "-")]


def check_levels(name: str, labels: Sequence[str], reference: Any = None) -> None:
    """Refuse classes or levels of which one may be missing, or two may be one. Any two can be compared."""
    distinct = sorted(set(labels))
    if len(distinct) < 3:
        return
    wanted = [] if reference is None else [label(reference)]
    refuse_placeholders(
        name, [each for each in placeholders(name, labels) if find_label(each, wanted) is None]
    )
    check_synonyms(name, distinct)


def check_synonyms(name: str, labels: Collection[str]) -> None:
    """Refuse distinct labels of which two may be one."""
    if 2 < len(labels) <= _MOST_COMPARED:
        refuse_synonyms(name, combinations(sorted(labels), 2), labels)


def refuse_placeholders(name: str, doubtful: Sequence[str]) -> None:
    """An error for any ``doubtful`` label, with the ways on."""
    if doubtful:
        raise ValueError(
            f"Column {name!r} holds {quoted(doubtful, EXAMPLES)}, which may stand for a missing value. If "
            "so, empty those cells. If it is a group of its own, write its name out, or name it as the "
            "column's reference level with --p-reference-levels (reference_levels)."
        )


def refuse_synonyms(name: str, pairs: Iterable[tuple[str, str]], labels: Collection[str] = ()) -> None:
    """An error for any of the ``pairs`` that may be one label. ``labels`` are all the column's."""
    lettered = {
        text for text in labels if len(text) == 1 and text in "ABCDEFGH" and {"A", "B"} <= set(labels)
    }
    _refuse_pairs(name, [pair for pair in pairs if lettered.isdisjoint(pair) and _alike(*pair)])


def _refuse_pairs(name: str, pairs: Sequence[Sequence[str]]) -> None:
    if pairs:
        named = listing((f"{each[0]!r} and {each[1]!r}" for each in pairs), EXAMPLES)
        raise ValueError(
            f"Column {name!r} may spell one name in two ways: {named}. If they mean the same, spell them "
            f"alike. If they differ, add a word or a number to one, as in {pairs[0][0] + ' 2'!r}."
        )


def _alike(one: str, other: str) -> bool:
    """Whether two labels are synonyms, or the same but for one shortened or mistyped word."""
    if spelling(one) == spelling(other):  # Genotypes, which were kept apart for a reason.
        return False
    keys = {label(spelling(one)), label(spelling(other))}
    if keys in ({"y", "1"}, {"n", "0"}):
        return True
    if max(map(len, keys)) > 1 and any(keys <= words for words in _SYNONYMS):
        return True
    short, long = sorted((_WORD.findall(re.sub(r"['’]", "", text)) for text in (one, other)), key=len)
    if len(short) == 1 and len(long) > 1:
        initials = "".join(word[0] for word in long)
        return initials.isalpha() and initials.casefold() == short[0].casefold()
    if len(short) != len(long):
        return False
    differing = [pair for pair in zip(short, long, strict=True) if pair[0].casefold() != pair[1].casefold()]
    if not differing:
        return bool(short) and short[0].isalpha() and len(short) == 2  # 'day-1' and 'day1'
    shorter, longer = sorted(differing[0], key=len)
    return len(differing) == 1 and _same_word(shorter, longer, alone=len(short) == 1)


def _same_word(short: str, long: str, alone: bool) -> bool:
    acronym = long.isupper() and len(long) <= _SHORT + 1  # One letter tells HFHS from HFLS.
    cased = long.lower() != long.upper()  # In other scripts, one character can be a word.
    if acronym or not cased or len(long) < _SHORT or not (short + long).isalpha():
        return False
    initials = short.isupper() and not long.isupper()  # 'CR' does not shorten 'control'.
    short = short.casefold()
    long = long.casefold()
    if long in (short + "s", short + "d", short + "ed") and len(short) > 2:
        return True
    if len(short) <= min(_SHORT, len(long) - 2) and (alone or len(short) > 2):
        # The word's start, or its first letter and some of its consonants.
        consonants = long[0] + re.sub("[aeiou]", "", long[1:])
        return long.startswith(short) or bool(not initials and re.match(".*".join(short), consonants))
    start = _shared(short, long)
    end = _shared(short[start:][::-1], long[start:][::-1])
    ours = short[start : len(short) - end]
    theirs = long[start : len(long) - end]
    if len(ours) == 2 and ours == theirs[::-1]:
        return True
    # A first or last letter often makes the difference: 'typical' and 'atypical', 'sand' and 'sandy'.
    return start > 0 and end > 0 and len(theirs) == 1 and len(long) > _SHORT


def _shared(one: str, other: str) -> int:
    """How many letters both start with."""
    return len(list(takewhile(bool, map(str.__eq__, one, other))))


def read_names(column: Column) -> tuple[np.ndarray, list[Notice]]:
    """Each sample's subject or cohort, or None, and notices. Nobody is called 'unknown', '-' or -999."""
    labels, notices = read_labels(column)
    present = [text for text in labels if text is not None]
    distinct = sorted(set(present))
    initials = [text for text in distinct if len(text) == 2 and text.isalpha()]
    doubtful = [
        text for text in placeholders(column.name, present) if len(initials) < 3 or text not in initials
    ]
    numbered = sum(text.isdigit() for text in distinct) > 2
    doubtful = [text for text in doubtful if not (text.isdigit() and int(text) < 99)]  # Numbering has gaps.
    codes = [text for text in doubtful if numbered and text.isdigit()]
    if codes:
        raise ValueError(
            f"Column {column.name!r} holds {quoted(codes)}, apart from its other numbers, which may stand "
            f"for a missing value. If so, empty those cells. If it is a name, write it as 'S{codes[0]}'."
        )
    unnamed = {text for text in distinct if means_unknown(text) or is_missing(text, numeric=True)}
    unnamed.update(doubtful)
    if unnamed:
        text = f"Column {column.name!r}: read {quoted(sorted(unnamed), EXAMPLES)} as missing."
        notices.append(Notice("read-as-missing", text))
    spellings: dict[tuple[str, ...], list[str]] = {}
    for text in sorted(set(distinct) - unnamed):
        spellings.setdefault(_name_parts(text), []).append(text)
    _refuse_pairs(column.name, [each for each in spellings.values() if len(each) > 1])
    return np.array([None if text in unnamed else text for text in labels], object), notices


def _name_parts(text: str) -> tuple[str, ...]:
    """What 'P07', 'p7' and 'P-07' share. The decimals of '1.1' and '1.01' tell them apart."""
    text = re.sub(r"^(\d+)\.0$", r"\1", text.casefold())
    parts = re.findall(r"\d+(?:\.\d+)*|[^-_ .#]|^-|-$", text)
    return tuple(part.lstrip("0") if part.isdigit() else part for part in parts)
