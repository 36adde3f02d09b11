"""Covariates of a few whole numbers, which may measure something or only number the batches."""

from __future__ import annotations

import re

import numpy as np
from scipy.special import fdtrc

from q2_robregcc.study.metadata.cells import label, name_words
from q2_robregcc.study.wording import listing

GROUP_WORD = re.compile(
    r"\w*(batch|plate|run)|lane|flowcell|kit|lot|site|cent(er|re)|hospital|clinic|cohort|study|cage|tank|pen"
    r"|farm|plot|block|region|country|location|operator|race|ethnicity|pair"
)
_NUMBER = re.compile(r"id|code|no|nr|num|number")
_QUANTITY = re.compile(
    r"(age|hour|day|week|month|year|time|timepoint|visit|dose|score|scale|stage|grade|count|size|parity|"
    r"children|sibling|depth|ph|bmi|per|n|of)s?"
)
_MOST_LEVELS = 24
_LEVEL = 0.001  # the chance that a straight line is refused


def _is_quantity(name: str) -> bool:
    return any(map(_QUANTITY.fullmatch, name_words(name)))


def _whole_levels(values: np.ndarray) -> int:
    """How many whole numbers the column holds, or 0 if it holds any other."""
    levels = np.unique(values[~np.isnan(values)])
    return 0 if (levels % 1).any() else levels.size


def numbers_groups(name: str, values: np.ndarray) -> bool:
    """Whether the name says that these numbers are labels, as 'run' or 'plate_id' does. Two are either."""
    words = [word for word in name_words(name) if not _NUMBER.fullmatch(word)]
    named = bool(words and GROUP_WORD.fullmatch(words[-1])) and not _is_quantity(name)
    return named and _whole_levels(values) > 2


def check_slope(
    name: str, values: np.ndarray, response: np.ndarray, covariates: np.ndarray, units: np.ndarray
) -> None:
    """Refuse one slope for a few whole numbers, if the name is silent and the outcome follows no line.

    This is the F test of lack of fit. A unit's samples with the same number count once.
    """
    levels = _whole_levels(values)
    if not 2 < levels <= min(_MOST_LEVELS, values.size // 4) or _is_quantity(name):
        return
    distinct, codes = np.unique(values, return_inverse=True)
    cells = np.unique(units * levels + codes, return_inverse=True)[1]
    columns = np.column_stack([response, np.ones(values.size), covariates, np.eye(levels)[codes]])
    means = np.zeros((cells.max() + 1, columns.shape[1]))
    np.add.at(means, cells, columns / np.bincount(cells)[cells, None])
    outcome, terms = np.hsplit(means, [response.shape[1]])
    straight, few = _unexplained(outcome, terms[:, :-levels])
    stepped, many = _unexplained(outcome, terms)
    freedom = len(means) - many
    if many == few or freedom < 1:
        return
    ratio = (straight - stepped) / (many - few) / max(stepped / freedom, 1e-12)
    if fdtrc(many - few, freedom, max(ratio, 0)) < _LEVEL:
        raise ValueError(
            f"The covariate {name!r} holds only {levels} whole numbers ({listing(map(label, distinct), 6)}), "
            "and the outcome does not follow them in a straight line. If they number batches or groups, "
            f"name {label(distinct[0])} as the column's reference level with --p-reference-levels "
            "(reference_levels), which gives each its own effect. To fit one slope all the same, call the "
            f"column {name + '_score'!r}."
        )


def _unexplained(outcome: np.ndarray, terms: np.ndarray) -> tuple[float, int]:
    """The share of the outcome's summed squares that the terms leave, and their rank."""
    terms = terms / np.maximum(np.abs(terms).max(axis=0), 1e-300)
    slopes, _, rank, _ = np.linalg.lstsq(terms, outcome, rcond=1e-10)
    left = np.square(outcome - terms @ slopes).sum()
    return float(left / max(np.square(outcome).sum(), 1e-300)), int(rank)
