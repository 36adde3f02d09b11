"""Samples with too few reads to say anything about their composition."""

from __future__ import annotations

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    is_whole,
    positive_values,
    richness,
    sample_totals,
    smallest_positive,
    table_kind,
)
from q2_robregcc.study.table.tables import Matrix


def depth_limit(typical: float) -> float:
    """Under 1% of the median depth, or under both 100 reads and 10% of it."""
    return max(0.01 * typical, min(100.0, 0.1 * typical))


def shallow_samples(table: Matrix, totals: np.ndarray) -> dict[int, float]:
    """Position → depth of the very shallow samples, in a table that has no empty one.

    Depth reaches the model through the zeros alone, so a sample without any is never shallow.
    """
    seen = richness(table)
    has_zeros = seen < table.shape[1]
    if not has_zeros.any():
        return {}
    if table_kind(table, totals)[0] != RELATIVE:
        shallow = np.flatnonzero(has_zeros & (totals < depth_limit(float(median(totals)))))
        return {int(row): float(totals[row]) for row in shallow}

    # Proportions hide the depth. If the rarest feature is one read, total ÷ smallest gives it back.
    smallest = smallest_positive(table)
    implied = totals / smallest
    suspects = has_zeros & (implied < depth_limit(float(median(implied)))) & (seen < median(seen) / 2)
    found = {}
    for row in np.flatnonzero(suspects):
        # A deep sample of few taxa has a low implied depth too, but its ratios are not whole numbers.
        reads = positive_values(table, row) / smallest[row]
        if np.abs(reads - np.rint(reads)).max() < 0.02:
            found[int(row)] = float(np.rint(implied[row]))
    return found


def read_depths(table: Matrix) -> np.ndarray | None:
    """Each sample's reads. None if there is no zero to carry them into the log-ratios."""
    if (seen := richness(table)).min() == table.shape[1]:
        return None
    depths = totals = sample_totals(table)
    if table_kind(table, totals)[0] == RELATIVE or np.ptp(totals) <= 0.01 * totals.max():
        # Proportions and scaled counts hide the depth, but where some features were missed, the rarest that
        # was seen is about one read. Counts with one exact total were rarefied, and hide nothing.
        if np.median(seen) == table.shape[1] or (is_whole(table) and np.ptp(totals) == 0):
            return None
        depths = totals / smallest_positive(table)
    return depths if np.ptp(depths) > 0.01 * depths.max() else None
