"""Tab-separated tables that give back exactly what was written.

pandas' reader would turn the IDs '001' and 'NA' into 1 and NaN, and its default float parser can be one
bit off, so every column has a declared type and goes through Python's own conversions.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

TEXT, FLOAT, INTEGER, BOOLEAN = "text", "float", "integer", "boolean"

_NEEDS_QUOTES = re.compile(r'["\t\r\n]')


class StoredFileError(ValueError):
    """A stored file that is damaged, edited, or of an unknown version."""


def _quote(text: str) -> str:
    # Python 3.10's csv writer leaves a lone carriage return unquoted.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _read_boolean(text: str) -> bool:
    if text not in ("yes", "no"):
        raise ValueError(f"{text!r} is neither 'yes' nor 'no'")
    return text == "yes"


_WRITERS: dict[str, Callable[[Any], str]] = {
    TEXT: lambda value: _quote(str(value)),
    FLOAT: lambda value: "" if value != value else repr(float(value)),
    INTEGER: lambda value: str(int(value)),
    BOOLEAN: lambda value: "yes" if value else "no",
}
_READERS: dict[str, tuple[Callable[[str], Any], type]] = {
    TEXT: (str, object),
    FLOAT: (lambda text: float(text or "nan"), np.float64),
    INTEGER: (int, np.int64),
    BOOLEAN: (_read_boolean, bool),
}


def write_table(path: Path, frame: pd.DataFrame, columns: Mapping[str, str]) -> None:
    """Write the named columns as the given types. A missing float is an empty cell."""
    cells = [map(_WRITERS[kind], frame[name].tolist()) for name, kind in columns.items()]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(map(_quote, columns)) + "\n")
        file.writelines("\t".join(row) + "\n" for row in zip(*cells, strict=True))


def read_table(path: Path, columns: Mapping[str, str]) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = list(csv.reader(file, delimiter="\t", strict=True)) or [[]]
    except (csv.Error, UnicodeDecodeError) as error:
        raise StoredFileError(f"{path.name} is not tab-separated UTF-8 text: {error}.") from None
    if header != list(columns):
        raise StoredFileError(f"{path.name} has the columns {header}, but should have {list(columns)}.")
    for number, row in enumerate(rows, start=2):
        if len(row) != len(header):
            raise StoredFileError(
                f"Row {number} of {path.name} has {len(row)} cells instead of {len(header)}."
            )
    values: dict[str, np.ndarray] = {}
    for place, (name, kind) in enumerate(columns.items()):
        read, dtype = _READERS[kind]
        try:
            values[name] = np.array([read(row[place]) for row in rows], dtype=dtype)
        except ValueError as error:
            raise StoredFileError(f"Column {name!r} of {path.name} has a bad value: {error}.") from None
    return pd.DataFrame(values)


def write_indexed(path: Path, frame: pd.DataFrame, columns: Mapping[str, str]) -> None:
    """As ``write_table``, with the index as the first of the columns."""
    write_table(path, frame.rename_axis(next(iter(columns))).reset_index(), columns)


def read_indexed(path: Path, columns: Mapping[str, str]) -> pd.DataFrame:
    frame = read_table(path, columns).set_index(next(iter(columns)))
    if frame.index.has_duplicates:
        raise StoredFileError(f"{path.name} repeats the ID {frame.index[frame.index.duplicated()][0]!r}.")
    return frame
