"""Each sample's total load, which turns its shares into absolute abundances."""

from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import check_numbering, locate, one_column
from q2_robregcc.study.metadata.cells import name_words
from q2_robregcc.study.metadata.columns import read_numbers
from q2_robregcc.study.study import pick
from q2_robregcc.study.table.tables import CheckedTable
from q2_robregcc.study.wording import cells, count

_FLAG = "--p-load (load=)"
_LOG_WORDS = {"log", "logs", "ln", "lg", "ct", "cq"}
_LARGEST_LOG = 45  # Neither a log of a load nor a qPCR cycle is larger,
_NARROW = 2.5  # nor does the top of their bulk lie so many times above its bottom.


def read_log_loads(X: Any, table: CheckedTable, argument: Any, notices: list[Notice]) -> pd.Series:
    """The log of the load in each row of the table, NaN where there is none, under its column's name."""
    check_numbering(X, argument, "load")
    data = one_column(argument, "load")
    places = locate(table, data)
    rows = np.flatnonzero(places >= 0)
    column = data.columns[0].take(places[rows])
    ids = pick(table.sample_ids, rows)
    loads, said = read_numbers(column, ids)
    notices += said
    _check(column.name, loads, ids)
    logs = pd.Series(np.nan, range(places.size), name=column.name)
    logs[rows] = np.log(loads)
    return logs


def _check(name: str, loads: np.ndarray, ids: tuple[str, ...]) -> None:
    if np.isnan(loads).all():
        raise ValueError(f"The load {name!r} is missing in every sample. Leave {_FLAG} out.")
    low, high = np.nanquantile(loads, [0.05, 0.95])
    if _LOG_WORDS & set(name_words(name)) or high < min(_LARGEST_LOG, _NARROW * low):
        raise ValueError(
            f"{name!r} runs from {np.nanmin(loads):.3g} to {np.nanmax(loads):.3g}, and seems to hold logs or "
            f"qPCR cycles. {_FLAG} takes the loads themselves, such as cells or copies per gram, so convert "
            "it. If these are the loads, multiply them by 1,000 under a plain name: the unit does not matter."
        )
    if (rows := np.flatnonzero(loads <= 0)).size:
        found = cells((f"{loads[row]:g}", ids[row]) for row in rows)
        raise ValueError(
            f"The load {name!r} is zero or negative in {count(rows.size, 'sample')} ({found}). Give the "
            "limit of detection there, or leave those cells empty."
        )
