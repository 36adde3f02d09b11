"""How often two samples of one stratum are put in the right order."""

from typing import NamedTuple

import numpy as np

from q2_robregcc.stats.estimates import share_of


class Order(NamedTuple):
    """A share of so many pairs, with its 95% interval."""

    share: float
    lower: float
    upper: float
    pairs: int


def ordered_pairs(truth: np.ndarray, scores: np.ndarray, strata: np.ndarray) -> Order:
    """Of the pairs whose ``truth`` differs; a tie in the scores counts half. Both have a row per sample."""
    order = np.argsort(strata, kind="stable")
    truth, scores, strata = (
        truth.reshape(len(truth), -1)[order],
        scores.reshape(len(truth), -1)[order],
        strata[order],
    )
    right, total = np.zeros((2, strata.max() + 1))
    for gap in range(1, np.bincount(strata).max()):
        (first,) = np.nonzero((strata[gap:] == strata[:-gap]) & (truth[gap:] != truth[:-gap]).any(axis=1))
        change = scores[first + gap] - scores[first]
        change *= np.abs(change) > 1e-9 * np.abs(scores[first])  # Rounding breaks no tie.
        agreement = np.sign(((truth[first + gap] - truth[first]) * change).sum(axis=1))
        right += np.bincount(strata[first], (1 + agreement) / 2, right.size)
        total += np.bincount(strata[first], minlength=total.size)
    return Order(*share_of(right, np.arange(right.size), total), int(total.sum()))
