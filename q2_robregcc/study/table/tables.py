"""Any kind of feature table → a checked float matrix with its IDs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from q2_robregcc.study.table.transformations import recognise_transformation
from q2_robregcc.study.wording import EXAMPLES, count, quoted

# A float64 ndarray, or a float64 CSR matrix that stores no zero and no entry twice.
Matrix = Any

_BLOCK_ENTRIES = 2**18
_JUDGED_SAMPLES = 60


@dataclass(frozen=True, eq=False)
class Table:
    """A sparse samples × features matrix with its IDs.

    ``metadata`` is all that is known of the samples, by ID, beyond the columns in the model. Its ``ignored``
    columns are never suspected of confounding. ``reagents`` are features that a fit must leave out.
    """

    matrix: Any
    sample_ids: Sequence[str]
    feature_ids: Sequence[str]
    metadata: pd.DataFrame | None = None
    ignored: tuple[str, ...] = ()
    reagents: tuple[str, ...] = ()

    @property
    def searched(self) -> pd.DataFrame | None:
        """The metadata in which to look for units and confounders."""
        return None if self.metadata is None else self.metadata.drop(columns=list(self.ignored))

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape


@dataclass(frozen=True, eq=False)
class CheckedTable:
    """Finite, non-negative abundances. An axis without IDs of its own has its positions as text."""

    matrix: Matrix
    sample_ids: tuple[str, ...]
    feature_ids: tuple[str, ...]
    has_sample_ids: bool
    has_feature_ids: bool

    @property
    def width(self) -> int:
        return len(self.feature_ids)


@lru_cache(maxsize=8)
def position_ids(length: int) -> tuple[str, ...]:
    return tuple(map(str, range(length)))


def index_ids(index: pd.Index) -> tuple[str, ...] | None:
    """The labels as text, or None for the 0, 1, 2, … that pandas gives an unlabelled axis."""
    if pd.api.types.is_integer_dtype(index.dtype) and np.array_equal(index, np.arange(len(index))):
        return None
    return tuple(map(str, index.tolist()))


def check_pairable(argument: str, ids: Sequence[str] | None, table: CheckedTable) -> None:
    """Stop if an argument is indexed by feature ID, but the table has no IDs to pair it by."""
    if ids is not None and not table.has_feature_ids and tuple(ids) != table.feature_ids:
        raise ValueError(
            f"The {argument} argument is indexed by feature ID ({quoted(ids, 3)}), but X has no column "
            "names, so the two cannot be paired. Give X as a DataFrame; in a pipeline, keep its names with "
            'set_output(transform="pandas"). If the two are in the same order, give a list.'
        )


def repeated(ids: Sequence[str]) -> list[str]:
    return [] if len(set(ids)) == len(ids) else [name for name, times in Counter(ids).items() if times > 1]


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows whose temporaries stay in the processor's cache."""
    step = max(16, _BLOCK_ENTRIES // max(width, 1))
    return (slice(start, start + step) for start in range(0, rows, step))


def read_table(X: Any) -> CheckedTable:
    """The result may share memory with ``X``, so nothing may write to it."""
    samples = features = None
    if isinstance(X, Table):
        samples, features = tuple(map(str, X.sample_ids)), tuple(map(str, X.feature_ids))
        X = X.matrix
    elif isinstance(X, pd.DataFrame):
        samples, features = index_ids(X.index), index_ids(X.columns)
        X = _frame_values(X)
    matrix = _as_csr(X) if sparse.issparse(X) else _as_array(X)
    rows, columns = matrix.shape
    for size, noun in ((rows, "sample"), (columns, "feature")):
        if size == 0:
            raise ValueError(
                f"The table is empty: it has 0 {noun}(s) (shape={matrix.shape}) while a minimum of 1 is "
                "required. Check the filters that made it."
            )
    table = CheckedTable(
        matrix,
        position_ids(rows) if samples is None else samples,
        position_ids(columns) if features is None else features,
        samples is not None,
        features is not None,
    )
    if (len(table.sample_ids), len(table.feature_ids)) != matrix.shape:
        raise ValueError(
            f"The matrix is {rows} × {columns}, but there are {len(table.sample_ids)} sample IDs and "
            f"{len(table.feature_ids)} feature IDs. Give samples as rows."
        )
    if features is not None and (twice := repeated(features)):
        raise ValueError(f"The table repeats feature IDs: {quoted(twice, EXAMPLES)}. Sum or rename them.")
    _check_values(table)
    return table


def _frame_values(frame: pd.DataFrame) -> Any:
    kinds = set(frame.dtypes)
    if kinds and all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return frame.sparse.to_coo()
    if all(isinstance(kind, np.dtype) and kind.kind in "biufc" for kind in kinds):
        return frame.to_numpy()
    values = frame.to_numpy(dtype=object)
    values = np.where(pd.isna(values), np.nan, values)
    for name, column in zip(frame.columns, values.T, strict=True):
        try:
            column.astype(np.float64)
        except ValueError as error:
            raise ValueError(
                f"The table's column {name!r} is not numeric ({error}). A table holds abundances only: "
                "move IDs to the index, and pass other columns as covariates."
            ) from None
    return values


def _check_layout(values: Any) -> None:
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: the table must hold counts or proportions.")
    if values.ndim != 2:
        raise ValueError(
            f"The table must be samples × features, but has {count(values.ndim, 'dimension')}. "
            "Reshape your data: array.reshape(1, -1) makes a table of a single sample."
        )


def _as_array(X: Any) -> np.ndarray:
    values = X.astype(np.float64).filled(np.nan) if np.ma.isMaskedArray(X) else np.asarray(X)
    _check_layout(values)
    try:
        # One memory order, so that sums round alike whichever container the numbers came in.
        return np.ascontiguousarray(values, dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"The table holds text ({error}). Give counts or proportions.") from None


def _as_csr(X: Any) -> Matrix:
    _check_layout(X)
    matrix = sparse.csr_matrix(X, dtype=np.float64)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _check_values(table: CheckedTable) -> None:
    values = table.matrix.data if sparse.issparse(table.matrix) else table.matrix.ravel()
    if values.size == 0:
        return
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        raise ValueError(
            f"The table holds NaN or infinite values: {_locate(table, values, ~np.isfinite(values))}. "
            "Write 0 for a feature that was not seen, and remove samples that were not measured."
        )
    if low < 0:
        raise ValueError(
            f"Negative values in data: the table has {_locate(table, values, values < 0)}. It may be log- or "
            "CLR-transformed already. Give counts or proportions; the model takes the logs itself."
        )
    held = recognise_transformation(_spread_rows(table.matrix))
    if held:
        raise ValueError(
            f"The table seems to hold {held}. The model takes logs of abundances itself, so its results "
            "would be wrong. Give the counts or proportions from before that step. If the values truly are "
            "abundances, divide each sample by its total."
        )


def _spread_rows(matrix: Matrix) -> np.ndarray:
    """Some samples from all over the table, dense. They are chosen by their totals, so order is no matter."""
    ranked = np.argsort(np.asarray(matrix.sum(axis=1)).ravel(), kind="stable")
    rows = matrix[ranked[:: -(-ranked.size // _JUDGED_SAMPLES)]]
    return rows[:, np.unique(rows.indices)].toarray() if sparse.issparse(rows) else rows[:, rows.any(axis=0)]


def _locate(table: CheckedTable, values: np.ndarray, bad: np.ndarray) -> str:
    first = int(bad.argmax())
    if sparse.issparse(table.matrix):
        row = int(np.searchsorted(table.matrix.indptr, first, side="right")) - 1
        column = table.matrix.indices[first]
    else:
        row, column = divmod(first, table.matrix.shape[1])
    return (
        f"{count(int(bad.sum()), 'such value')}, the first being {values[first]:g} for feature "
        f"{table.feature_ids[column]} in sample {table.sample_ids[row]}"
    )
