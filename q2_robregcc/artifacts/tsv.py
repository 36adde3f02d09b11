"""Tab-separated tables that give back exactly what was written.

pandas' reader would turn the IDs '001' and 'NA' into 1 and NaN, and its default float parser can be one
bit off, so every column has a declared type and goes through Python's own conversions.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.records.layouts import BOOLEAN, FLOAT, INTEGER, TEXT, Columns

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
    TEXT: lambda value: "" if value is None or value != value else _quote(str(value)),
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


_KINDS = {"b": BOOLEAN, "i": INTEGER, "u": INTEGER, "f": FLOAT}


def column_types(frame: pd.DataFrame, required: Columns) -> dict[str, str]:
    """The required columns, then the frame's others, each with the type that its values have."""
    others = {
        name: _KINDS.get(kind.kind, TEXT) for name, kind in frame.dtypes.items() if name not in required
    }
    return {**required, **others}


def write_tsv(path: Path, frame: pd.DataFrame, columns: Columns, index: bool = True) -> None:
    """Write the named columns as the given types, the first being the index. A gap is an empty cell."""
    values = [frame.index if index and not place else frame[name] for place, name in enumerate(columns)]
    cells = [
        map(_WRITERS[kind], column.tolist()) for column, kind in zip(values, columns.values(), strict=True)
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(map(_quote, columns)) + "\n")
        file.writelines("\t".join(row) + "\n" for row in zip(*cells, strict=True))


def read_header(path: Path) -> list[str]:
    """The column names, roughly: ``read_tsv`` is the judge of whether the file is sound."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return [name.strip('"') for name in file.readline().rstrip("\n").split("\t")]


def read_tsv(path: Path, columns: Columns, index: bool = True) -> pd.DataFrame:
    """The file must start with ``columns``. Any after them are numbers if they can be, and otherwise text."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = list(csv.reader(file, delimiter="\t", strict=True)) or [[]]
    except (csv.Error, UnicodeDecodeError) as error:
        raise StoredFileError(f"{path.name} is not tab-separated UTF-8 text: {error}.") from None
    if header[: len(columns)] != list(columns) or len(set(header)) < len(header):
        raise StoredFileError(
            f"{path.name} has the columns {header}, but should start with {list(columns)} and repeat none."
        )
    for number, row in enumerate(rows, start=2):
        if len(row) != len(header):
            raise StoredFileError(
                f"Row {number} of {path.name} has {len(row)} cells instead of {len(header)}."
            )
    values: dict[str, np.ndarray] = {}
    for place, name in enumerate(header):
        cells = [row[place] for row in rows]
        try:
            values[name] = _convert(cells, columns.get(name, FLOAT))
        except ValueError as error:
            if name in columns:
                raise StoredFileError(f"Column {name!r} of {path.name} has a bad value: {error}.") from None
            values[name] = _convert(cells, TEXT)
    frame = pd.DataFrame(values).set_index(header[0]) if index else pd.DataFrame(values)
    if frame.index.has_duplicates:
        raise StoredFileError(f"{path.name} repeats the ID {frame.index[frame.index.duplicated()][0]!r}.")
    return frame


def _convert(cells: Sequence[str], kind: str) -> np.ndarray:
    read, dtype = _READERS[kind]
    return np.array([read(cell) for cell in cells], dtype=dtype)
