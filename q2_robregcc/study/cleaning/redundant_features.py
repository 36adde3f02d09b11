"""Features that are no part of a table's composition: copies of metadata, and reads counted again."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.cleaning.nesting import counted_twice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import readings
from q2_robregcc.study.metadata.columns import holds_numbers, read_labels
from q2_robregcc.study.table.abundances import dense_columns, is_whole, prevalence
from q2_robregcc.study.table.tables import CheckedTable, Matrix
from q2_robregcc.study.taxonomy.lineages import organelle, parse_lineage
from q2_robregcc.study.wording import EXAMPLES, count, listing

_KEEP = "To keep the table as it is, use --p-keep-table (keep_table=True)."


def redundant_features(
    table: CheckedTable,
    lineages: Sequence[str],
    rows: np.ndarray,
    in_model: Mapping[str, np.ndarray],
    metadata: pd.DataFrame | None,
) -> tuple[np.ndarray, list[Notice]]:
    """The positions of the features that are metadata or that count reads again, and notices.

    ``in_model`` holds the model's columns, as numbers or labels, for the table's ``rows``.
    """
    copies = metadata_copies(table.matrix, rows, table.feature_ids, in_model)
    if metadata is not None:
        others = metadata.drop(columns=list(in_model), errors="ignore")
        others = others.reindex([table.sample_ids[row] for row in rows.tolist()])
        columns = {str(name): _leniently(Column(str(name), others[name].to_numpy())) for name in others}
        found = metadata_copies(table.matrix, rows, table.feature_ids, columns)
        # A taxon's counts are often copied to the metadata for a plot. The taxon is none the worse.
        copies = {j: name for j, name in found.items() if not any(parse_lineage(lineages[j])[1:])} | copies
    notices = []
    if copies:
        named = [
            name if name == table.feature_ids[j] else f"{table.feature_ids[j]} (the column {name!r})"
            for j, name in sorted(copies.items())
        ]
        found_in = "of the table with the values of a metadata column, as no part of the composition"
        text = f"Left out {count(len(named), 'feature')} {found_in}: {listing(named)}. {_KEEP}"
        notices.append(Notice("metadata-in-table", text))
    repeats, said = repeated_features(table, lineages, np.array(sorted(copies), dtype=np.intp))
    notices = [*notices, *(Notice(notice.kind, f"{notice} {_KEEP}") for notice in said)]
    redundant = np.union1d(repeats, list(copies)).astype(np.intp)
    if len(table.feature_ids) - redundant.size < 2:
        raise ValueError(" ".join(["Fewer than the 2 features that a log-contrast needs remain.", *notices]))
    return redundant, notices


def repeated_features(
    table: CheckedTable, lineages: Sequence[str], ignored: np.ndarray
) -> tuple[np.ndarray, list[Notice]]:
    """The positions of the features that count reads again, apart from those ``ignored``, and notices."""
    places, matrix, ids = np.arange(len(lineages)), table.matrix, table.feature_ids
    if ignored.size:
        places = np.delete(places, ignored)
        matrix = matrix[:, places]
        ids = tuple(ids[j] for j in places)
        lineages = [lineages[j] for j in places]
    found = counted_twice(matrix, ids, lineages) if places.size else None
    if found is None:
        return places[:0], []
    named = listing([ids[j] for j in found.columns], EXAMPLES)
    text = f"Left out {count(found.columns.size, 'feature')} {found.reason}: {named}."
    return places[found.columns], [Notice("counted-twice", text)]


def _leniently(column: Column) -> np.ndarray:
    """A column that the model doesn't use may hold anything."""
    if column.values.dtype.kind in "iuf":
        return column.values.astype(np.float64)
    codes, distinct = pd.factorize(column.values.astype(object))
    cells = Column(column.name, np.asarray(distinct, dtype=object))
    if not holds_numbers(cells):
        return np.array([*read_labels(cells)[0], None], dtype=object)[codes]
    return np.array([*(readings(str(cell)).get(".", np.nan) for cell in distinct), np.nan])[codes]


def emptied(table: Matrix, columns: np.ndarray) -> Matrix:
    """The table with zeros in these columns, so that they count in no sum and nothing changes place."""
    if not columns.size:
        return table
    table = table.copy()
    if sparse.issparse(table):
        table.data[np.isin(table.indices, columns)] = 0
        table.eliminate_zeros()
    else:
        table[:, columns] = 0
    return table


def organelle_notices(table: Matrix, feature_ids: Sequence[str], lineages: Sequence[str]) -> list[Notice]:
    kinds = {text: organelle(parse_lineage(text)) for text in set(lineages)}
    if not any(kinds.values()):
        return []
    reads = np.asarray(table.sum(axis=0)).ravel()
    places = np.array([j for j, text in enumerate(lineages) if kinds[text] and reads[j]], dtype=np.intp)
    if not places.size:
        return []
    places = places[np.argsort(-reads[places], kind="stable")]
    names = " or ".join(sorted({kinds[lineages[j]].lower() for j in places}))
    remedy = "use `qiime taxa filter-table --p-exclude mitochondria,chloroplast`"
    if not is_whole(table):  # That command takes only FeatureTable[Frequency].
        remedy = "delete them before the table is imported, or filter the counts that it was made from"
    notice = (
        f"The table has {count(places.size, 'feature')} from organelles ({names}), with "
        f"{100 * reads[places].sum() / reads.sum():.2g}% of the reads: "
        f"{listing([feature_ids[j] for j in places], EXAMPLES)}. These come from a host, plants or algae, "
        f"not from bacteria, and were kept. To remove them, {remedy}."
    )
    # A few stray reads are in most tables, and are too rare to be modelled.
    weight = WARNING if prevalence(table)[places].max() >= 0.1 * table.shape[0] else ROUTINE
    return [Notice("organelles", notice, weight, share=float(reads[places].sum() / reads.sum()))]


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
