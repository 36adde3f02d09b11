"""Pairing the table's samples with their outcomes, covariates and subjects."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.table.tables import CheckedTable, index_ids, repeated
from q2_robregcc.study.wording import EXAMPLES, count, listing, naming, quoted


@dataclass(frozen=True, eq=False)
class Column:
    """One value per sample, as typed. ``categorical`` says that the caller declared it so."""

    name: str
    values: np.ndarray
    categorical: bool = False

    def take(self, positions: np.ndarray) -> Column:
        return Column(self.name, self.values[positions], self.categorical)


@dataclass(frozen=True, eq=False)
class SampleData:
    """The columns of one argument. ``role`` names it in messages; ``ids`` is None without real IDs."""

    role: str
    columns: tuple[Column, ...]
    ids: tuple[str, ...] | None
    length: int
    named: bool


def sample_data(argument: Any, role: str) -> SampleData:
    """Unnamed columns are called after their role: 'outcome', or 'covariate 1', 'covariate 2', …"""
    if isinstance(argument, pd.Series):
        named = argument.name is not None
        name = str(argument.name) if named else _default_name(role, 0)
        return SampleData(role, (_column(name, argument),), index_ids(argument.index), len(argument), named)
    if isinstance(argument, pd.DataFrame):
        names = index_ids(argument.columns)
        columns = tuple(
            _column(names[position] if names else _default_name(role, position), argument.iloc[:, position])
            for position in range(argument.shape[1])
        )
        return SampleData(role, columns, index_ids(argument.index), len(argument), bool(names))
    if isinstance(argument, pd.Categorical):
        return sample_data(pd.Series(argument), role)
    if np.ma.isMaskedArray(argument):
        argument = np.where(np.ma.getmaskarray(argument), np.nan, argument.data.astype(object))
    values = np.asarray(argument)
    if values.dtype.kind in "US":
        # Built again as objects, or the numbers in a mixed list would turn into text.
        values = np.asarray(argument, dtype=object) if values.dtype.kind == "U" else values.astype(str)
    if values.ndim not in (1, 2):
        raise ValueError(f"The {role} must have a row per sample, but got {type(argument).__name__}.")
    by_column = values[None, :] if values.ndim == 1 else values.T
    columns = tuple(Column(_default_name(role, place), column) for place, column in enumerate(by_column))
    return SampleData(role, columns, None, len(values), False)


def one_column(argument: Any, role: str) -> SampleData:
    data = sample_data(argument, role)
    if len(data.columns) != 1:
        raise ValueError(
            f"The {role} should be a 1d array or one column, but has {len(data.columns)} columns."
        )
    return data


def _default_name(role: str, position: int) -> str:
    return f"covariate {position + 1}" if role == "covariates" else role


def _column(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, np.dtype):
        return Column(name, series.to_numpy())
    return Column(name, series.astype(object).to_numpy(), isinstance(series.dtype, pd.CategoricalDtype))


def check_numbering(X: Any, argument: Any, role: str) -> None:
    """Refuse two pandas indexes with the same numbers in different orders, one of them plain 0, 1, 2, …"""
    if not isinstance(X, pd.DataFrame) or not isinstance(argument, pd.Series | pd.DataFrame):
        return
    ids = index_ids(X.index), index_ids(argument.index)
    if ids.count(None) == 1 and len(X) == len(argument) and set(X.index) == set(argument.index):
        raise ValueError(
            f"The table and the {role} are numbered alike but in different orders. To pair them by number, "
            "use .loc[X.index]; to pair them by position, use .to_numpy()."
        )


def locate(table: CheckedTable, data: SampleData, source: str = "metadata") -> np.ndarray:
    """For each sample of the table, its row in ``data``, or −1. ``source`` names the file that it is from."""
    samples = len(table.sample_ids)
    if data.ids is None or not table.has_sample_ids or data.ids == table.sample_ids:
        if data.length != samples:
            raise ValueError(
                f"Found inconsistent numbers of samples: {samples} in the table and {data.length} in the "
                f"{data.role}. Give samples as rows in one order, or give both sides sample IDs."
            )
        return np.arange(samples)
    if twice := repeated(data.ids):
        raise ValueError(
            f"Sample IDs are repeated in the {data.role}: {quoted(twice, EXAMPLES)}. Give each sample one "
            "row."
        )
    rows = {sample: row for row, sample in enumerate(data.ids)}
    found = np.array([rows.get(sample, -1) for sample in table.sample_ids])
    if found.max() < 0:
        hint = near_matches(table.sample_ids, data.ids)
        if not rows.keys().isdisjoint(table.feature_ids):
            hint = "The table's feature IDs match instead, so it is transposed: swap its rows and columns."
        raise ValueError(
            f"The table and the {source} share no sample ID. The table has "
            f"{quoted(table.sample_ids, EXAMPLES)}; the {source} has {quoted(data.ids, EXAMPLES)}. "
            + (hint or "Check that both files belong to the same study.")
        )
    return found


def _check_order(table: CheckedTable, arguments: Sequence[SampleData]) -> None:
    """Catch labels that contradict pairing by position."""
    labelled = [data for data in arguments if data.ids is not None]
    if not table.has_sample_ids and any(data.ids != labelled[0].ids for data in labelled):
        raise ValueError(
            f"The {' and the '.join(data.role for data in labelled)} list their samples differently, and the "
            "table has no sample IDs to settle it. Pass the table as a DataFrame indexed by sample ID."
        )


def align(
    table: CheckedTable, arguments: Sequence[SampleData], apart: np.ndarray | None = None
) -> tuple[np.ndarray, list[list[Column]], list[Notice]]:
    """The table's rows that every argument covers, each argument's columns in that order, and notices.

    The rows that are ``apart`` have another use, and are neither taken nor missed.
    """
    _check_order(table, arguments)
    places = [locate(table, data) for data in arguments]
    covered = np.logical_and.reduce([place >= 0 for place in places])
    wanted = True if apart is None else ~apart
    rows = np.flatnonzero(covered & wanted)
    columns = [
        [column.take(place[rows]) for column in data.columns]
        for data, place in zip(arguments, places, strict=True)
    ]
    unmatched = [table.sample_ids[row] for row in np.flatnonzero(~covered & wanted)]
    spare: dict[str, None] = {}
    if table.has_sample_ids:
        known = set(table.sample_ids)
        spare = {sample: None for data in arguments for sample in data.ids or () if sample not in known}
    notices = []
    if unmatched:
        lead = f"Left out {count(len(unmatched), 'sample')} of the table with no row in the metadata"
        notices.append(naming("samples-left-out", lead, unmatched, then=near_matches(unmatched, list(spare))))
    if spare:
        lead = f"Left out {count(len(spare), 'sample')} of the metadata not found in the table"
        notices.append(naming("metadata-unmatched", lead, spare))
    return rows, columns, notices


def _as_number(name: str) -> str:
    try:
        return repr(float(name))
    except ValueError:
        return name


def _as_in_r(name: str) -> str:
    """What R's read.table makes of a column's name."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")


_R_RENAMING = "R's renaming: the 'X' that R puts before a digit, or its '.' for other punctuation"
# Enough to recognise a suffix, however long the lists and the IDs are.
_MOST_COMPARED, _MOST_MARKS = 2000, 12

_SLIPS: tuple[tuple[str, Callable[[str], str]], ...] = (
    ("upper and lower case", str.casefold),
    ("punctuation, such as '_' for '.'", lambda name: re.sub(r"[\W_]+", ".", name.strip())),
    ("a Qiita study prefix", lambda name: re.sub(r"^\d+\.(?=.)", "", name)),
    ("leading zeros", lambda name: re.sub(r"(?<!\d)0+(?=\d)", "", name)),
    ("having been read as numbers", _as_number),
    (_R_RENAMING, _as_in_r),
    ("case, punctuation or a prefix", lambda name: re.sub(r"^\d+\.(?=.)|[\W_]", "", name.casefold())),
)


def near_matches(ours: Sequence[str], theirs: Sequence[str]) -> str:
    """A sentence on the commonest slip that keeps two lists of IDs apart, or ''.

    Near matches are never paired for the user: '1.10' and '1.1' may well be two samples.
    """
    best: list[tuple[str, str]] = []
    cause = ""
    for slip, mend in _SLIPS:
        lookup = {key: name for name in theirs for key in (mend(name), name)}
        pairs = [(name, match) for name in ours if (match := lookup.get(name) or lookup.get(mend(name)))]
        # Stripping a prefix from both sides can send many IDs to one; count each partner once.
        if len({match for _, match in pairs}) > len({match for _, match in best}):
            best, cause = pairs, slip
    affixed, affix = _affixed(ours, theirs)
    if len(affixed) > len(best):
        best, cause = affixed, affix
    if not best:
        return ""
    examples = listing((f"{name!r} and {match!r}" for name, match in best[:2]), 2)
    remedy = "spell them alike"
    if all(name == _as_in_r(match) or match == _as_in_r(name) for name, match in best):
        cause, remedy = _R_RENAMING, "spell them alike, or read the file into R with check.names = FALSE"
    return f"Some IDs differ only by {cause} ({examples}): if they mean the same, {remedy}."


def _affixed(ours: Sequence[str], theirs: Sequence[str]) -> tuple[list[tuple[str, str]], str]:
    """The pairs in which one ID is the other plus some text, as from a file's name, and what was added."""
    best: list[tuple[str, str]] = []
    cause = ""
    for longer, shorter, order in ((ours, theirs, 1), (theirs, ours, -1)):
        known = {key: name for name in shorter for key in (_as_in_r(name), name)}
        found: dict[str, dict[str, tuple[str, str]]] = {"suffix": {}, "prefix": {}, "prefix and suffix": {}}
        for name in longer[:_MOST_COMPARED]:
            marks = [mark.start() for mark in re.finditer(r"[\W_]", name)][:_MOST_MARKS]
            spans = [(start, end) for start in (0, *(m + 1 for m in marks)) for end in (*marks, len(name))]
            spans = [(start, end) for start, end in spans if name[start:end] in known]
            if spans:
                start, end = max(spans, key=lambda span: span[1] - span[0])
                kind = "suffix" if not start else "prefix" if end == len(name) else "prefix and suffix"
                added = " and ".join(repr(part) for part in (name[:start], name[end:]) if part)
                found[kind].setdefault(known[name[start:end]], (name, added))
        for kind, matches in found.items():
            # A few IDs inside others are chance: '1' is part of 'soil.1'.
            if len(matches) > len(best) and 2 * len(matches) >= min(len(ours), len(theirs), _MOST_COMPARED):
                best = [
                    (name, match) if order == 1 else (match, name) for match, (name, _) in matches.items()
                ]
                additions = list(dict.fromkeys(added for _, added in matches.values()))
                cause = f"a {kind} such as {additions[0]}" if additions[1:] else f"the {kind} {additions[0]}"
    return best, cause
