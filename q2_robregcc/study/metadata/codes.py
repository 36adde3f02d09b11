"""Numbers that are no measurements: codes for a missing value, and the numbers of batches.

Either reading could be right, so these only give notices.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.wording import count, listing

# -9, 99, -999, 999.9, 9998, -888, 7777.
_CODE = re.compile(r"-?(9+[6-9](\.9+)?|8{3,}|7{3,})|-(1|7|8|9|77|88|9\.9+)")
_FEWEST_OTHERS = 5

_GROUP_WORDS = re.compile(
    r"(batch|run|plate|lane|flowcell|kit|lot|site|cent(er|re)|hospital|clinic|cohort|study|cage|tank|pen|"
    r"farm|plot|block|group|arm|region|country|location|operator|race|ethnicity|id|code)e?s?"
)
_QUANTITY_WORDS = re.compile(
    r"(age|hour|day|week|month|year|time|timepoint|visit|dose|score|scale|stage|grade|count|size|parity|"
    r"children|sibling|depth|ph|bmi|per|n)s?"
)
_MOST_UNNAMED_GROUPS = 12


def missing_code_notices(name: str, values: np.ndarray, sample_ids: Sequence[str]) -> list[str]:
    """Name the values such as -999 that stand apart from the rest of a column. NaN is ignored."""
    distinct, times = np.unique(values[~np.isnan(values)], return_counts=True)
    short = np.flatnonzero((distinct == np.trunc(distinct)) | (np.abs(distinct) % 1 > 0.89))
    spelled = np.zeros(distinct.size, dtype=bool)
    spelled[short] = [bool(_CODE.fullmatch(label(value))) for value in distinct[short].tolist()]
    others = np.repeat(distinct[~spelled], times[~spelled])
    if not spelled.any() or others.size < _FEWEST_OTHERS or others[0] == others[-1]:
        return []
    return [
        f"Column {name!r} is {label(code)} in {count(int(repeats), 'sample')} "
        f"({listing([sample_ids[row] for row in np.flatnonzero(values == code)], 10)}), which looks like a "
        f"code for a missing value; the other values run from {others[0]:.6g} to {others[-1]:.6g}. It was "
        "taken as a number. If it means missing, empty those cells."
        for code, repeats in zip(distinct[spelled], times[spelled], strict=True)
        if _stands_apart(code, repeats, others, times[~spelled])
    ]


def _stands_apart(code: float, repeats: int, others: np.ndarray, other_repeats: np.ndarray) -> bool:
    # Without the extremes, so that one typing error doesn't hide a code.
    low, high = others[others.size // 50], others[-1 - others.size // 50]
    if max(low - code, code - high) > high - low > 0 and code != -1:
        return True
    if code < 0 <= others[0] and other_repeats.size > _FEWEST_OTHERS:
        # On a scale such as -1, 0, 1, 2, … the -1 is a value like any other.
        return code < -1 or (repeats > 1 and others[0] > 0)
    # Within the range, only its repeats give it away.
    return abs(code) > 700 and repeats >= 3 and repeats > 2 * np.quantile(other_repeats, 0.95)


def numbered_group_notices(name: str, values: np.ndarray) -> list[str]:
    """Doubt a numeric covariate whose few whole values may only be labels. With two, it makes no odds."""
    levels = np.unique(values)
    if not 3 <= levels.size <= values.size // 2 or (levels != np.rint(levels)).any():
        return []
    words = [
        word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.replace("pH", "ph"))
    ]
    if any(map(_QUANTITY_WORDS.fullmatch, words)):
        return []
    counted_off = levels[0] in (0, 1) and levels[-1] - levels[0] == levels.size - 1
    few = levels.size <= min(_MOST_UNNAMED_GROUPS, values.size // 4)
    if not (any(map(_GROUP_WORDS.fullmatch, words)) or (counted_off and few)):
        return []
    first = label(levels[0])
    return [
        f"Covariate {name!r} holds only {levels.size} whole numbers ({listing(map(label, levels), 6)}), and "
        "was fitted as a quantity, with one slope. If they number batches or groups, make it categorical "
        f"with --p-reference-levels {name}::{first} (reference_levels={{{name!r}: {first}}})."
    ]
