"""Sequencing depth as the shares alone show it, so that counts and their proportions are treated alike."""

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import median
from q2_robregcc.study.table.abundances import Composition, sample_totals, shares_of
from q2_robregcc.study.table.tables import Matrix, row_blocks

_READS = 0.5  # at the median depth, whose share stands for a zero: benchmarks.depth
_FINEST = 0.05  # of a sample's smallest share: a finer step is rounding


def apparent_depths(table: Matrix, composition: Composition, columns: np.ndarray) -> np.ndarray:
    """Each sample's reads, if one read is the smallest step between its shares at ``columns``, or from zero.

    That holds even where singletons were removed. A sample with none of those features gets one read.
    """
    steps = np.empty(table.shape[0])
    for rows in row_blocks(table.shape[0], len(columns)):
        shares = np.sort(shares_of(table[rows], composition, columns), axis=1)
        smallest = np.where(shares > 0, shares, 1.0).min(axis=1)
        gaps = np.diff(shares, axis=1, prepend=0.0)
        # The allowance keeps one read in twenty on the same side, whatever the table's units.
        telling = gaps > (_FINEST - 1e-9) * smallest[:, None]
        steps[rows] = np.where(telling, gaps, 1.0).min(axis=1)
    return 1 / steps


def choose_zero_share(table: Matrix, composition: Composition, columns: np.ndarray, zeros: int) -> float:
    """The share that stands for a zero, given the number of ``zeros`` at the modelled ``columns``.

    It is half a read at the median depth, but no more shares may lie below it than there are zeros: a
    table with few zeros has measured its low shares well. With no zero, it is half the smallest share.
    """
    blocks = (
        shares_of(table[rows], composition, columns) for rows in row_blocks(table.shape[0], len(columns))
    )
    seen = np.concatenate([block[block > 0] for block in blocks])
    if not zeros:
        return float(seen.min() / 2)
    place = min(zeros, seen.size) - 1
    seen.partition(place)
    share = min(_READS / median(apparent_depths(table, composition, columns)), seen[place])
    return float(f"{share:.6g}")


def redrawn(table: Matrix, composition: Composition, depths: np.ndarray, ranks: np.ndarray) -> Matrix:
    """Counts drawn from the samples' shares: all samples at about the first depth, then at the next, …

    A sample's features are drawn in order of share and then of their ``ranks``, whatever the table's order.
    """
    given = sparse.csr_matrix(table)
    entries = np.diff(given.indptr)
    shares = given.data / np.repeat(sample_totals(composition.counted(table)), entries)
    order = np.lexsort((ranks[given.indices], shares.round(12), np.repeat(np.arange(entries.size), entries)))
    expected = np.outer(depths, shares[order]).round(6)  # The table's units must not change the draws.
    reads = np.random.default_rng(0).poisson(expected.ravel()).astype(float)
    starts = np.r_[0, np.tile(entries, depths.size).cumsum()]
    shape = (starts.size - 1, table.shape[1])
    counts = sparse.csr_matrix((reads, np.tile(given.indices[order], depths.size), starts), shape)
    counts.eliminate_zeros()
    return counts
