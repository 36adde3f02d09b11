"""A screening as a folder of tables."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from q2_robregcc.records.columns import INTEGER, TEXT
from q2_robregcc.records.screening import Screening

from .sealing import seal, unseal
from .storage import reading
from .tsv import column_types, read_tsv, write_tsv

SCREENING_HEADER = "screening.json"
_PLAIN = ("version", "settings", "subject")
# Each table's first column. The two wide ones are stored with a row per outcome.
_INDEXES = {
    "outcomes": ("id", TEXT),
    "samples": ("sample-id", TEXT),
    "features": ("feature-id", TEXT),
    "effects": ("#", INTEGER),
    "flags": ("#", INTEGER),
    "observed": ("#outcome", TEXT),
    "predictions": ("#outcome", TEXT),
}
_WIDE = ("observed", "predictions")


def write_screening(screening: Screening, folder: Path) -> None:
    columns = {}
    for name, (index, kind) in _INDEXES.items():
        frame: pd.DataFrame = getattr(screening, name)
        frame = frame.T if name in _WIDE else frame
        columns[f"{name}.tsv"] = column_types(frame, {index: kind})
        write_tsv(folder / f"{name}.tsv", frame, columns[f"{name}.tsv"])
    header = {name: getattr(screening, name) for name in (*_PLAIN, "covariates", "notices", "details")}
    seal(folder, SCREENING_HEADER, header | {"columns": columns})


def read_screening(folder: Path) -> Screening:
    header = unseal(folder, SCREENING_HEADER)
    with reading(SCREENING_HEADER):
        frames = {
            name: read_tsv(folder / f"{name}.tsv", header["columns"][f"{name}.tsv"]).rename_axis(None)
            for name in _INDEXES
        }
        return Screening(
            **{name: header[name] for name in _PLAIN},
            **{name: frame.T if name in _WIDE else frame for name, frame in frames.items()},
            covariates=tuple(header["covariates"]),
            notices=tuple(header["notices"]),
            details=header.get("details", {}),
        )
