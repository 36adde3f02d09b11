"""Features that are really columns of the metadata, as in a table made for LEfSe or joined in a sheet."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from q2_robregcc.study.table.abundances import dense_columns
from q2_robregcc.study.table.tables import Matrix

# A rare feature can equal a column of zeros and ones by chance, but not in this many unusual samples.
_FEWEST_TELLING = 5
_PROBES = 5
_MOST_LEVELS = 10


def metadata_copies(
    table: Matrix, rows: np.ndarray, feature_ids: Sequence[str], columns: Mapping[str, np.ndarray]
) -> dict[int, str]:
    """Position of a feature → the name of the column that it copies.

    Each of ``columns`` has a float (NaN if missing) or a label (None if missing) for each of ``rows``.
    """
    names = {_key(name): name for name in columns}
    found = {}
    for place, feature in enumerate(feature_ids):
        name = names.get(_key(feature))
        if name is not None and _follows(_feature(table, rows, place), columns[name]):
            found[place] = name
    for name, values in columns.items():
        search = _coded_features if values.dtype == object else _equal_features
        found.update({place: name for place in search(table, rows, values) if place not in found})
    return found


def _key(name: str) -> str:
    return name.casefold() if name.isalnum() else re.sub(r"[\W_]+", "", name.casefold())


def _feature(table: Matrix, rows: np.ndarray, place: int) -> np.ndarray:
    return dense_columns(table, slice(None), np.array([place]))[rows, 0]


def _follows(feature: np.ndarray, values: np.ndarray) -> bool:
    """Under the same name, a copy may have been rounded, coded as numbers, or scaled with its sample."""
    pairs = pd.DataFrame({"feature": feature, "column": values}).dropna()
    if len(pairs) < _FEWEST_TELLING:
        return False
    if values.dtype == object:
        return bool(len(pairs.drop_duplicates()) == pairs["column"].nunique() == pairs["feature"].nunique())
    if (pairs.nunique() == 1).any():
        return bool((pairs["feature"] == pairs["column"]).all())
    return bool(pairs.rank().corr().iloc[0, 1] >= 0.9)


def _equal_features(table: Matrix, rows: np.ndarray, values: np.ndarray) -> list[int]:
    known = np.flatnonzero(~np.isnan(values))
    distinct, times = np.unique(values[known], return_counts=True)
    if not known.size:
        return []
    telling = known[(values[known] != distinct[times.argmax()]) & (values[known] > 0)]
    if telling.size < _FEWEST_TELLING:
        return []
    # A few samples rule out nearly every feature, so that a large table is never scanned.
    probes = telling[np.linspace(0, telling.size - 1, _PROBES).astype(int)]
    block = dense_columns(table[rows[probes]], slice(None), np.arange(table.shape[1]))
    candidates = np.flatnonzero(_close(block, values[probes, None]).sum(axis=0) > _PROBES // 2)
    found = []
    for place in candidates.tolist():
        # A few cells may have been corrected in one file and not in the other.
        same = _close(_feature(table, rows, place), values)
        if min(same[known].mean(), same[telling].mean()) >= 0.9:
            found.append(place)
    return found


def _coded_features(table: Matrix, rows: np.ndarray, labels: np.ndarray) -> list[int]:
    """Those with one number for each label, which no count of reads has."""
    codes = pd.factorize(labels)[0]
    sizes = np.bincount(codes[codes >= 0])
    if not 2 <= sizes.size <= _MOST_LEVELS or sizes.sum() - sizes.max() < _FEWEST_TELLING:
        return []
    probes = [np.flatnonzero(codes == level)[:_PROBES] for level in range(sizes.size)]
    block = dense_columns(table[rows[np.concatenate(probes)]], slice(None), np.arange(table.shape[1]))
    levels = np.split(block, np.cumsum([len(each) for each in probes[:-1]]))
    fits = np.all([(each == each[0]).all(axis=0) for each in levels], axis=0) & (levels[0][0] != levels[1][0])
    return [j for j in np.flatnonzero(fits).tolist() if _follows(_feature(table, rows, j), labels)]


def _close(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) <= 1e-4 * np.abs(second)
