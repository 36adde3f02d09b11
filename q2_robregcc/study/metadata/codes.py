"""Numbers that stand for a missing value: spelt as a code, such as -999 or 99.9, and apart from the rest."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.cells import label, name_words
from q2_robregcc.study.wording import EXAMPLES, cells, count, listing

# One of these is telling by itself. A lone 98 or 9 is as likely a lost decimal point, and must recur.
_TELLING = re.compile(r"-?(99+(\.9+)?|(?P<digit>[5-8])(?P=digit){2,})|-(9+[6-8]|77|88|1{3,}|[1-37-9]|9\.9+)")
_RECURRING = re.compile(r"9+[6-8]|77|88|9(\.9+)?")
# Times and doses are chosen, and may well be -7, -1 or 9.
_CHOSEN = re.compile(r"(hour|day|week|month|time|timepoint|visit|dose)s?")
_SURE = -999  # Below the other values, a code from here down is never a measurement.
_LONG = 500  # A code of this size is seldom met twice by chance.
_FEWEST_OTHERS = 5


def find_codes(name: str, numbers: np.ndarray, known: Sequence[float] = ()) -> list[float]:
    """The column's codes for a missing value. ``known`` is a range that holds none, as in training."""
    distinct, repeats = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    possible = (distinct % 1 == 0) | (np.abs(distinct) % 1 > 0.89)
    if any(map(_CHOSEN.fullmatch, name_words(name))):
        possible &= (np.abs(distinct) > 9) | (distinct == -9)
    if len(known):
        possible &= (distinct < known[0]) | (distinct > known[1])
    telling = np.zeros_like(possible)
    suspect = np.zeros_like(possible)
    for place in np.flatnonzero(possible):
        text = label(distinct[place])
        suspect[place] = bool(_TELLING.fullmatch(text) or _RECURRING.fullmatch(text))
        telling[place] = bool(_TELLING.fullmatch(text)) or repeats[place] > 1
    while (suspect & telling).any():
        others = np.repeat(distinct[~suspect], repeats[~suspect])
        if len(known):
            others = np.sort(np.r_[others, np.linspace(known[0], known[1], 20)])
        if others.size < _FEWEST_OTHERS or others[0] == others[-1]:
            return distinct[suspect & (distinct <= _SURE)].tolist()
        real = [each for each in np.flatnonzero(suspect) if not _apart(distinct[each], repeats[each], others)]
        if not real:
            return distinct[suspect].tolist()
        suspect[real] = False  # A real 97 makes a 99 beside it real too.
    return []


def _apart(code: float, repeats: int, others: np.ndarray) -> bool:
    """Whether a gap, a heap or its form sets the value apart from the sorted ``others``."""
    values, counts = np.unique(others, return_counts=True)
    if code % 1 and not (values % 1).any():
        return True
    if -3 <= code < 0:
        return _below_floor(code, repeats, others)
    long = abs(code) > _LONG
    trimmed = others.size // 50 if "999" in label(code) else 0  # One typing error must not hide it.
    low = others[trimmed]
    high = others[-1 - trimmed]
    gap = max(low - code, code - high)
    if gap <= 0:
        return bool(long and repeats >= 3 and repeats >= 2 * np.quantile(counts, 0.95))
    if gap <= np.diff(values).min():  # The next step of a scale.
        return False
    if code < 0 <= others[0]:
        return True
    heap = max(repeats / float(np.median(counts)), 1)
    return bool(gap * heap**2 >= high - low or (long and heap >= 2))


def _below_floor(code: float, repeats: int, others: np.ndarray) -> bool:
    """Whether a slight negative is more than the tail of values that come near zero."""
    if others[0] < 0:
        return False
    gap = others[0] - code
    width = others[-1] - others[0]
    if gap <= np.diff(np.unique(others)).min():  # The next step of a scale, unless zero is plainly its end.
        heaped = max(repeats, np.count_nonzero(others == 0))
        return bool(repeats > 1 and width > 10 and heaped > 3 + 2 * np.count_nonzero(others == 1))
    coarse = width <= 30 and not (others % 1).any()  # There, a value can recur by chance.
    return bool(3 * gap > width or repeats > 1 + coarse)


def without_codes(
    name: str, numbers: np.ndarray, sample_ids: Sequence[str], known: Sequence[float] = ()
) -> tuple[np.ndarray, list[Notice]]:
    """The numbers with NaN for -999 and its like, and a notice. A code that may be a value is an error."""
    codes = find_codes(name, numbers, known)
    if not codes:
        return numbers, []
    coded = np.isin(numbers, codes)
    lowest = np.nanmin(numbers[~coded], initial=np.inf)
    doubtful = [code for code in codes if code > min(_SURE, lowest)]
    if doubtful:
        found = [(label(numbers[row]), sample_ids[row]) for row in np.flatnonzero(np.isin(numbers, doubtful))]
        raise ValueError(
            f"Column {name!r} has what looks like a code for a missing value in "
            f"{count(len(found), 'sample')} ({cells(found)}), apart from its other values. If it means "
            f"missing, empty those cells. If it is a measurement, write it as {doubtful[0] + 0.01:.2f}."
        )
    text = f"Column {name!r}: read {listing(map(label, codes), EXAMPLES)} as missing."
    return np.where(coded, np.nan, numbers), [Notice("read-as-missing", text)]
