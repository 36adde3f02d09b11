"""What is given to the check → its samples' subjects, and the part of the table that can be compared."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from q2_robregcc.checks.reagents import find_reagents
from q2_robregcc.notices import NOTE, ROUTINE, Notice
from q2_robregcc.records.checks import no_reagents
from q2_robregcc.study.cleaning.redundant_features import emptied, repeated_features
from q2_robregcc.study.cleaning.values import shallow_samples, without_loads
from q2_robregcc.study.metadata.alignment import align, one_column
from q2_robregcc.study.metadata.labels import read_names
from q2_robregcc.study.study import pick
from q2_robregcc.study.table.abundances import prevalence, sample_totals
from q2_robregcc.study.table.tables import CheckedTable
from q2_robregcc.study.taxonomy.features import feature_labels, read_lineages
from q2_robregcc.study.wording import EXAMPLES, count, naming, quoted

# As MetaCyc, UniRef, KEGG, the Enzyme Commission, COG, Pfam, GO, CARD and CAZy name them.
_FUNCTION = re.compile(
    r"PWY|RXN|UniRef\d|(?i:pathway|biosynthesis|metabolism|degradation)"
    r"|^(?:(?:ko:)?K|M|ko|map)\d{5}(?:$|[:| ])|^(?:EC.?)?\d\.\d+\.\d+\.[\dn-]"
    r"|^(?:COG|ENOG|PF|TIGR|IPR|GO:|ARO:)\d{4}|^(?:GH|GT|PL|CE|CBM)\d+(?:_\d+)?$"
)


def read_groups(table: CheckedTable, groups: Any, role: str) -> tuple[str | None, np.ndarray, list[Notice]]:
    """The column's name, each sample's label or None, and notices."""
    labels = np.full(len(table.sample_ids), None, object)
    if groups is None:
        return None, labels, []
    rows, ((column,),), _ = align(table, [one_column(groups, role)])
    labels[rows], notices = read_names(column)
    return column.name, labels, list(notices)


def read_blanks(table: CheckedTable, blanks: Any) -> np.ndarray:
    """Whether each sample is a negative control. One with no value is not."""
    marks = np.zeros(len(table.sample_ids), bool)
    if blanks is None:
        return marks
    rows, ((column,),), _ = align(table, [one_column(blanks, "blanks")])
    values = pd.Series(column.values, rows).dropna()
    others = [value for value in values.unique() if value not in (True, False)]
    if others:
        raise ValueError(
            f"blanks must be True or False for each sample, but holds {quoted(others, EXAMPLES)}. Give a "
            "comparison, such as metadata['kind'] == 'blank'."
        )
    marks[values.index] = values.to_numpy(bool)
    return marks


def usable(
    table: CheckedTable, taxonomy: Any, blank: np.ndarray, notices: list[Notice]
) -> tuple[np.ndarray, sparse.csr_matrix, pd.DataFrame]:
    """The rows with enough reads, their counts with each read once, and the reagents, which those lack."""
    if table.width < 2:
        raise ValueError("The table has 1 feature, so all its samples are alike. Give the whole table.")
    lineages, _ = read_lineages(taxonomy, table)
    again, said = repeated_features(table, lineages, np.zeros(0, np.intp))
    notices += [notice.with_weight(ROUTINE) for notice in said]
    matrix, said = without_loads(sparse.csr_matrix(emptied(table.matrix, again)))
    notices += said
    rows = _deep_rows(matrix, ~blank)

    reagents = no_reagents()
    controls = matrix[blank & (sample_totals(matrix) > 0)]
    if controls.shape[0] and rows.size:
        found = find_reagents(matrix[rows], controls)
        columns = found.index.to_numpy()
        labels = pick(feature_labels(table.feature_ids, lineages), columns)
        named = pd.DataFrame({"feature": pick(table.feature_ids, columns), "label": labels}, dtype=object)
        reagents = named.join(found.reset_index(drop=True))
        matrix = emptied(matrix, columns)
        rows = _deep_rows(matrix, ~blank)

    unchecked = pick(table.sample_ids, np.setdiff1d(np.flatnonzero(~blank), rows))
    if unchecked:
        lead = f"Too few reads to check {count(len(unchecked), 'sample')}"
        notices.append(naming("samples-unchecked", lead, unchecked, NOTE))
    if rows.size < 2:
        raise ValueError(
            f"The table has {count(rows.size, 'sample')} with reads, but samples are checked against each "
            "other. Give all those that were handled together."
        )
    return rows, matrix[rows], reagents


def _deep_rows(matrix: sparse.csr_matrix, wanted: np.ndarray) -> np.ndarray:
    totals = sample_totals(matrix)
    rows = np.flatnonzero(wanted & (totals > 0))
    return np.delete(rows, list(shallow_samples(matrix[rows], totals[rows]))) if rows.size else rows


def function_notices(matrix: sparse.csr_matrix, feature_ids: Sequence[str]) -> list[Notice]:
    """A notice if most of the features are named as genes or pathways are."""
    names = pick(feature_ids, np.flatnonzero(prevalence(matrix)))
    functions = [name for name in names if _FUNCTION.search(name)]
    if 2 * len(functions) <= len(names):
        return []
    text = (
        f"The features are genes or pathways, such as {quoted(functions[:2])}. Many species share those, so "
        "the table cannot be checked for swaps, spills or duplicates. Run `check-samples` on the same "
        "samples' taxa, and give its result as --i-checks."
    )
    return [Notice("functions-unchecked", text)]
