"""Values that are not what they seem: samples with too few reads, and tables that were transformed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.notices import Notice
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    ROUNDING,
    is_whole,
    positive_values,
    richness,
    sample_totals,
    smallest_positive,
    table_kind,
)
from q2_robregcc.study.table.tables import Matrix

_DOMINANT = 0.8  # of a sample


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
    # A lone taxon has no ratio. It is one read, unless a taxon all but takes over some sound sample too.
    sound = (row for row in range(seen.size) if row not in found)
    if (seen[list(found)] == 1).any() and any(
        positive_values(table, row).max() >= _DOMINANT * totals[row] for row in sound
    ):
        return {row: depth for row, depth in found.items() if seen[row] > 1}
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


_MOST_SAMPLES = 30
_ROOTS = "Every log-ratio is then halved, so the coefficients come out twice too large"
_LOGS = "The model takes logs itself, so the coefficients then have no meaning"

# What the table holds, how to undo that, and what it does to a fit.
_TRANSFORMS: tuple[tuple[str, Callable[[np.ndarray], np.ndarray], str], ...] = (
    ("square roots of proportions (the Hellinger transformation)", np.square, _ROOTS),
    ("arcsine square roots of proportions", lambda values: np.sin(values) ** 2, _ROOTS),
    ("logs of relative abundances plus 1", np.expm1, _LOGS),
    ("base-2 logs of relative abundances plus 1", lambda values: np.expm1(values * np.log(2)), _LOGS),
    ("base-10 logs of relative abundances plus 1", lambda values: np.expm1(values * np.log(10)), _LOGS),
)


def transformation_notices(table: Matrix) -> list[Notice]:
    """Undo each usual transformation on some samples, and see whether abundances come back."""
    rows = range(0, table.shape[0], -(-table.shape[0] // _MOST_SAMPLES))
    samples = [values for row in rows if (values := positive_values(table, row)).size > 1]
    if len(samples) < 3:
        return []
    values = np.concatenate(samples)
    starts = np.cumsum([0, *map(len, samples[:-1])])
    found = _recognise(values, starts)
    if found is None:
        return []
    return [
        Notice(
            "transformed-table",
            f"The table seems to hold {found[0]}. {found[1]}. Give the counts or proportions instead.",
        )
    ]


def _recognise(values: np.ndarray, starts: np.ndarray) -> tuple[str, str] | None:
    if (values == 1).all():
        return "only presence and absence", "A log-contrast needs abundances"
    if (values == np.rint(values)).all():
        return None
    totals = np.add.reduceat(values, starts)
    if np.ptp(totals) <= ROUNDING * totals.max() or totals.max() <= 1 + ROUNDING:
        return None
    for name, undo, effect in _TRANSFORMS:
        with np.errstate(over="ignore", invalid="ignore"):
            undone = np.add.reduceat(undo(values), starts)
            if np.ptp(undone) / undone.max() <= min(ROUNDING, 0.1 * np.ptp(totals) / totals.max()):
                return name, effect
    squares = np.add.reduceat(values**2, starts)
    # Dropping features afterwards leaves the squares' sums a little under 1.
    if squares.max() <= 1 + ROUNDING and np.median(squares) >= 0.8 and np.median(totals) > 1.5:
        return _TRANSFORMS[0][0], _ROOTS
    small = values[(values < 10) & (values != np.rint(values))] ** 2
    if np.unique(np.rint(small)).size >= 10 and (np.abs(small - np.rint(small)) < 0.1).all():
        return "square roots of counts", _ROOTS
    return None
