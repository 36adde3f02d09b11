"""Values that are not what they seem: samples with too few reads, and totals that are no depths."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import median
from q2_robregcc.notices import NOTE, Notice
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    is_whole,
    positive_values,
    prevalence,
    richness,
    sample_totals,
    smallest_positive,
    table_kind,
)
from q2_robregcc.study.table.tables import Matrix

_DOMINANT = 0.8  # of a sample
_FEWEST_TELLING = 3  # samples with a zero
_FEW_READS = 30  # The rarest feature of a sample with zeros seldom has more.
_USUAL_DEPTH = 1e6  # Smaller totals of whole numbers are taken for reads.
_MANY_READS = 1000  # The rarest never has so many in most samples.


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


def without_loads(table: Matrix) -> tuple[Matrix, list[Notice]]:
    """The table, in parts per million if its totals are loads such as cells per gram; and a notice if so.

    Among reads, the rarest feature that a sample has is a read or a few, however large its total is. Scaled
    by a load, that floor rises with the total. Without zeros, the totals reach no result anyway.
    """
    totals = sample_totals(table)
    telling = (totals > 0) & (richness(table) < np.count_nonzero(prevalence(table)))
    if telling.sum() < _FEWEST_TELLING or table_kind(table, totals[totals > 0])[0] == RELATIVE:
        return table, []
    floors = smallest_positive(table)[telling]
    spreads = np.cov(np.log(totals[telling]), np.log(floors))
    follows = spreads[0, 1] > 0.5 * spreads[0, 0] > 1e-9
    small = np.quantile(floors, 0.9) < _FEW_READS or np.quantile(totals, 0.9) < _USUAL_DEPTH
    if (small and is_whole(table)) or not (follows or np.median(floors) >= _MANY_READS):
        return table, []
    text = (
        "The samples' totals do not behave as sequencing depths, and may be loads such as cells per gram. "
        "The table was read as relative abundances, in parts per million. To test absolute abundances, give "
        "each sample's total to --p-load (load=)."
    )
    scaled = sparse.diags(1e6 / np.where(totals > 0, totals, 1)) @ table
    scaled = scaled.tocsr().sorted_indices() if sparse.issparse(scaled) else np.ascontiguousarray(scaled)
    return scaled, [Notice("scaled-by-load", text, NOTE)]
