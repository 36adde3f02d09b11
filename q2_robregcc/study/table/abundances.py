"""What a table's numbers mean, and how they become log proportions."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import median
from q2_robregcc.study.table.tables import Matrix, row_blocks

COUNTS = "counts"
FRACTIONAL = "fractional counts"
RELATIVE = "relative"

# Proportions that were rounded for a text file miss their total by about this much.
ROUNDING = 0.01


@dataclass(frozen=True)
class Composition:
    """How the columns that were fitted come from the user's table.

    left_out
        The IDs of the features that are metadata or reagents, or that count reads twice.
    checked
        Whether metadata and repeated reads were looked for.
    rank
        At which the features were summed; None if they were not.
    uncounted
        The columns that count in no total: those left out or, among taxa of several ranks, the higher ones.
    """

    left_out: tuple[str, ...] = ()
    checked: bool = False
    rank: str | None = None
    uncounted: tuple[int, ...] = ()

    def counted(self, table: Matrix) -> Matrix:
        """The columns that hold each read once."""
        return table[:, np.delete(np.arange(table.shape[1]), self.uncounted)] if self.uncounted else table


@dataclass(frozen=True)
class Typical:
    """For each modelled column, its mean log proportion in training and the share of samples that had it."""

    columns: tuple[int, ...]
    logs: tuple[float, ...]
    prevalence: tuple[float, ...]


@dataclass(frozen=True)
class TableCoding:
    """How the training table was read, so that new samples are read alike.

    pseudocount
        What replaces a zero, in the table's units, where there is no ``zero_share``.
    kind
        ``counts``, ``fractional counts``, or ``relative`` (proportions, percentages, parts per million).
    total
        In a relative table, what every sample is scaled to before its zeros are replaced. Otherwise the
        median sample's total, which only serves to recognise new samples in other units.
    typical
        Each modelled feature's usual abundance in training, if the model holds it.
    zero_share
        The share that a zero stands for at any depth. None under the paper's treatment, the pseudocount.
    smoothed
        Whether that share is added to every other share too. It is not if training had no zero.
    """

    pseudocount: float
    kind: str
    total: float
    composition: Composition = Composition()
    typical: Typical | None = None
    zero_share: float | None = None
    smoothed: bool = False

    def __post_init__(self) -> None:
        if self.kind not in (COUNTS, FRACTIONAL, RELATIVE):
            raise ValueError(f"Unknown kind of table: {self.kind!r}.")

    @property
    def offset(self) -> float:
        """What is added to every share."""
        return self.smoothed * (self.zero_share or 0.0)

    def fully_present(self, lowest_knots: Any) -> Any:
        """The share at which a curve's step for presence is complete: one read, or its lowest knot."""
        return np.minimum(lowest_knots, 2 * self.offset)


@dataclass(frozen=True, eq=False)
class Baselines:
    """The subjects' starting points. ``weights`` is samples × their rows: it averages each one's own."""

    table: Matrix
    weights: sparse.csr_matrix

    @classmethod
    def of(cls, table: Matrix, owners: np.ndarray, subjects: np.ndarray) -> Baselines:
        """From the subject of each row of the ``table``, and of each sample that is measured against them."""
        own: dict[Any, list[int]] = {}
        for row, owner in enumerate(owners):
            own.setdefault(owner, []).append(row)
        rows = [own.get(subject, []) for subject in subjects]
        sizes = np.array(list(map(len, rows)), int)
        entries = np.repeat(1 / np.maximum(sizes, 1), sizes), list(chain(*rows)), np.r_[0, sizes.cumsum()]
        return cls(table, sparse.csr_matrix(entries, (sizes.size, table.shape[0])))

    def subset(self, rows: np.ndarray | slice) -> Baselines:
        weights = self.weights[rows]
        used = np.unique(weights.indices)
        return Baselines(self.table[used], weights[:, used])


def sample_totals(table: Matrix) -> np.ndarray:
    return np.asarray(table.sum(axis=1)).ravel()


def richness(table: Matrix) -> np.ndarray:
    """How many features each sample has."""
    return np.diff(table.indptr) if sparse.issparse(table) else np.count_nonzero(table, axis=1)


def prevalence(table: Matrix) -> np.ndarray:
    """How many samples each feature is seen in."""
    if sparse.issparse(table):
        return np.bincount(table.indices, minlength=table.shape[1])
    return np.count_nonzero(table, axis=0)


def positive_values(table: Matrix, row: int) -> np.ndarray:
    if sparse.issparse(table):
        return table.data[table.indptr[row] : table.indptr[row + 1]]
    return table[row][table[row] > 0]


def smallest_positive(table: Matrix) -> np.ndarray:
    """Per sample; infinite for an empty one."""
    smallest = np.full(table.shape[0], np.inf)
    if sparse.issparse(table):
        filled = np.diff(table.indptr) > 0
        smallest[filled] = np.minimum.reduceat(table.data, table.indptr[:-1][filled])
        return smallest
    for rows in row_blocks(*table.shape):
        # Non-negative floats sort as their bits do, and subtracting 1 wraps a zero round to the top.
        # That is several times faster than a masked minimum.
        bits = (np.ascontiguousarray(table[rows]).view(np.uint64) - np.uint64(1)).min(axis=1) + np.uint64(1)
        values = bits.view(np.float64)
        smallest[rows] = np.where(values > 0, values, np.inf)
    return smallest


def is_whole(table: Matrix) -> bool:
    values = table.data[:, None] if sparse.issparse(table) else table
    return all((values[rows] == np.rint(values[rows])).all() for rows in row_blocks(*values.shape))


def table_kind(table: Matrix, totals: np.ndarray) -> tuple[str, float]:
    """``TableCoding``'s kind and total, from the non-zero totals of the table's samples."""
    typical, largest = float(median(totals)), float(totals.max())
    if is_whole(table):
        return COUNTS, typical
    # Dropping features after normalising leaves totals below 1, or below 100.
    if largest <= 1 + ROUNDING and typical >= 0.1:
        return RELATIVE, 1.0
    if largest <= 100 * (1 + ROUNDING) and largest >= 90 and typical >= 70:
        return RELATIVE, 100.0
    if largest - totals.min() <= 2 * ROUNDING * typical:
        return RELATIVE, float(f"{typical:.6g}")
    return FRACTIONAL, typical


def dense_columns(table: Matrix, rows: slice, columns: np.ndarray) -> np.ndarray:
    """A fresh dense copy of part of the table."""
    if sparse.issparse(table):
        return table[rows][:, columns].toarray()
    return table[rows].take(columns, axis=1)


def shares_of(table: Matrix, composition: Composition, columns: np.ndarray) -> np.ndarray:
    """Samples × ``columns``: each value's share of its sample, as a fresh dense array."""
    totals = sample_totals(composition.counted(table))
    return dense_columns(table, slice(None), columns) / np.where(totals > 0, totals, 1)[:, None]


def zero_replacement(table: Matrix, coding: TableCoding) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, what replaces its zeros, and the total that its values are then divided by."""
    counted = coding.composition.counted(table)
    totals = sample_totals(counted)
    if coding.zero_share is not None:
        totals = np.where(totals > 0, totals, 1.0)
        return coding.zero_share * totals, totals
    replacement = np.full(len(totals), coding.pseudocount)
    if coding.kind == RELATIVE:
        # Scaling the pseudocount to the sample gives the same proportions as the reverse, with no copy.
        replacement *= np.where(totals > 0, totals / coding.total, 1.0)
    return replacement, totals + replacement * (counted.shape[1] - richness(counted))


def log_proportions(
    table: Matrix, coding: TableCoding, columns: np.ndarray, baselines: Baselines | None = None
) -> np.ndarray:
    """The log of each share at ``columns``, with zeros and low counts treated as the ``coding`` says.

    ``table`` is ``Study.table`` or some of its rows. With ``baselines``, each sample's change from the mean
    of its own. The result is a new Fortran-ordered array.
    """
    samples, columns = table.shape[0], np.asarray(columns, dtype=np.intp)
    replacement, totals = zero_replacement(table, coding)
    result = np.empty((samples, len(columns)), order="F")
    for rows in row_blocks(samples, len(columns)):
        block = dense_columns(table, rows, columns)
        block += (coding.smoothed or block == 0) * replacement[rows, None]
        block /= totals[rows, None]
        result[rows] = np.log(block, out=block)
    if baselines is not None:
        result -= baselines.weights @ log_proportions(baselines.table, coding, columns)
    return result


def stacked(table: Matrix, baselines: Baselines | None) -> Matrix:
    """Every sample that the log-ratios are made of: the table's, and then any baselines."""
    if baselines is None:
        return table
    both = [table, baselines.table]
    return sparse.vstack(both, "csr") if sparse.issparse(table) else np.vstack(both)
