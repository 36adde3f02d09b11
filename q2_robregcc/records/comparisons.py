"""The table of each taxon on its own: a row for every feature and question. docs/results.md describes it."""

from functools import cache

import numpy as np
import pandas as pd

EFFECT, ANY_CLASS, WITHIN, DIFFERS, CHANGE = "effect", "any-class", "within", "differs", "change"
NUMBERS = ("effect", "lower", "upper", "p_value", "q_value")
COLUMNS = ("feature", "question", "comparison", "level", *NUMBERS, "named", "reason", "column", "measure")

# The comparison of a change is its visit, or else LATER, and then this.
LATER, FROM_BASELINE = "later", " vs baseline"

# Why a number is empty.
NOT_DETECTED = "It was not detected in these samples."
CONSTANT = "It does not vary in these samples."
NOT_ESTIMABLE = "These samples are too few, or the covariates leave nothing to compare."
TOO_FEW_UNITS = "The study is too small for any test."
ONE_LEVEL = "Its effect could be measured in fewer than two levels."

# Why a row that passes is not named.
AGAINST_SHARE = "Its share of the sample goes the other way."
REVERSED = "Its raw share goes the other way, until the covariates, subjects or cohorts are allowed for."
REGRESSION_TO_THE_MEAN = (
    "It does not hold among subjects who started alike, so it may be regression to the mean."
)
CONFOUNDED = "The study is confounded."


def versus(case: str, control: str) -> str:
    return f"{case} vs {control}"


@cache
def no_comparisons() -> pd.DataFrame:
    """The table of a model that tested no taxon on its own. Such models share it."""
    kinds = dict.fromkeys(COLUMNS, "object") | dict.fromkeys(NUMBERS, "float") | {"named": "bool"}
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in kinds.items()})


def asking(comparisons: pd.DataFrame, *questions: str) -> pd.DataFrame:
    return comparisons[comparisons["question"].isin(questions)]


def case_first(comparisons: pd.DataFrame, case: str, control: str) -> pd.DataFrame:
    """With any rows of the ``control`` against the ``case`` turned round."""
    turned = (comparisons["comparison"] == versus(control, case)) & (comparisons["question"] != CHANGE)
    if not turned.any():
        return comparisons
    return comparisons.assign(
        comparison=comparisons["comparison"].mask(turned, versus(case, control)),
        effect=comparisons["effect"].mask(turned, -comparisons["effect"]),
        lower=comparisons["lower"].mask(turned, -comparisons["upper"]),
        upper=comparisons["upper"].mask(turned, -comparisons["lower"]),
    )


def unnamed(comparisons: pd.DataFrame, rows: pd.Series | bool, reason: str) -> pd.DataFrame:
    """With those of the ``rows`` that were named no longer named, for this reason."""
    lost = comparisons["named"] & rows
    return comparisons.assign(
        named=comparisons["named"] & ~lost, reason=comparisons["reason"].mask(lost, reason)
    )
