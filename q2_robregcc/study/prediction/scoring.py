"""Known outcomes, paired with a table's samples so that its predictions can be scored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column, check_numbering, locate, one_column
from q2_robregcc.study.metadata.columns import read_numbers
from q2_robregcc.study.table.tables import CheckedTable, read_table
from q2_robregcc.study.wording import count, naming

# A column and its sample IDs → a number per sample, NaN where it is missing, and notices.
Parser = Callable[[Column, Sequence[str]], tuple[np.ndarray, list[Notice]]]


def read_amounts(column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
    """As ``read_numbers``, with true and false as 1 and 0."""
    if column.values.dtype == bool:
        return column.values.astype(float), []
    return read_numbers(column, sample_ids)


def read_scored(
    X: Any, y: Any, sample_weight: Any, predicted: np.ndarray, parse: Parser
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, list[Notice]]:
    """The outcomes, predictions and weights of the samples that have them all, and notices."""
    table = read_table(X)
    outcome, notices = _by_row(X, table, y, "outcome", parse)
    usable, weights = ~np.isnan(outcome + predicted), None
    if sample_weight is not None:
        weights, said = _by_row(X, table, sample_weight, "sample weight", read_amounts)
        notices += said
        usable &= ~np.isnan(weights)
    if not usable.any():
        raise ValueError(" ".join(["No sample has both an outcome and a prediction to score.", *notices]))
    return outcome[usable], predicted[usable], None if weights is None else weights[usable], notices


def _by_row(
    X: Any, table: CheckedTable, argument: Any, role: str, parse: Parser
) -> tuple[np.ndarray, list[Notice]]:
    data, notices = one_column(argument, role), []
    try:
        check_numbering(X, argument, role)
        places = locate(table, data)
    except ValueError as error:
        # A fit would stop here, but scikit-learn's scores pair by position, and callers may rely on that.
        if data.length != len(table.sample_ids):
            raise
        places = np.arange(data.length)
        notices.append(
            Notice(
                "paired-by-position",
                f"The score pairs the {role} with the table by position, as the IDs cannot. {error}",
            )
        )
    rows = np.flatnonzero(places >= 0)
    values = np.full(len(places), np.nan)
    values[rows], said = parse(data.columns[0].take(places[rows]), [table.sample_ids[row] for row in rows])
    if lacking := [table.sample_ids[row] for row in np.flatnonzero(np.isnan(values))]:
        lead = f"The score leaves out {count(len(lacking), 'sample')} with no {role}"
        said.append(naming("samples-left-out", lead, lacking))
    return values, notices + said
