"""Models, assessments, screenings and checks as folders, with no need of QIIME 2 or the solver.

The header lists every table with its columns' types, so a record may have any columns, tables and details
beyond those that its family requires.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice, stored_notices
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.layouts import (
    BOOLEAN,
    CURVES,
    FLOAT,
    INTEGER,
    TEXT,
    Columns,
    floats,
    has_curves,
    layout,
    stored_curves,
)
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Assessment, Model, SolutionPath
from q2_robregcc.records.screening import Screening
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.table.abundances import TableCoding

from .checksums import FORMAT_VERSION, read_checked, write_with_checksums
from .tsv import StoredFileError, column_types, read_tsv, write_tsv

MODEL_HEADER, ASSESSMENT_HEADER = "model.json", "assessment.json"
ADDED_TABLE = "table-"  # starts the file name of each of a record's ``tables``


class _Table(NamedTuple):
    required: Columns  # the index first, if there is one
    indexed: bool = True


_ENTRIES = _Table({"step": INTEGER, "id": TEXT, "value": FLOAT}, indexed=False)
_STEPS = _Table(
    {"step": INTEGER, **floats("strength", "lambda"), "converged": BOOLEAN, **floats("cv_error", "cv_se")}
)
_STABILITY = floats(
    "coefficient", "selection_frequency", "positive_frequency", "negative_frequency", "low", "median", "high"
)

_PLAIN = ("version", "family", "tuning", "settings", "outcome", "subject")
_MODEL_PLAIN = ("constraint", "final_fit", "converged")
_MODEL_NUMBERS = ("intercept", "scale", "r_squared")
_ASSESSMENT_NUMBERS = (
    "error",
    "baseline_error",
    "nonrobust_error",
    "robust_r2",
    "baseline_robust_r2",
    "nonrobust_robust_r2",
    "rcv_statistic",
    "nonrobust_rcv_statistic",
    "p_value",
)


def _model_tables(family: str) -> dict[str, _Table]:
    return {
        "features.tsv": _Table({"feature-id": TEXT, **layout(family).model_features}),
        "samples.tsv": _Table({"sample-id": TEXT, **layout(family).model_samples}),
        "path-steps.tsv": _STEPS,
        "path-coefficients.tsv": _ENTRIES,
        "path-shifts.tsv": _ENTRIES,
    }


def _assessment_tables(family: str) -> dict[str, _Table]:
    return {
        "features.tsv": _Table({"feature-id": TEXT, **_STABILITY}),
        "samples.tsv": _Table({"sample-id": TEXT, **layout(family).assessment_samples}),
    }


def write_model(model: Model, folder: Path) -> None:
    _check_model(model)
    path = model.path
    frames = (model.features, model.samples, path.steps, path.coefficients, path.shifts)
    header = {
        **{name: getattr(model, name) for name in _MODEL_PLAIN},
        **{name: _number(getattr(model, name)) for name in _MODEL_NUMBERS},
        "cutoff": None if model.cutoff is None else _number(model.cutoff),
        "table_coding": model.table_coding.to_dict(),
        "covariate_coding": model.covariate_coding.to_dict(),
        "covariate_coefficients": model.covariate_coefficients,
        "path": {name: getattr(path, name) for name in ("chosen", "minimum", "one_se")},
    }
    write_with_checksums(
        folder, MODEL_HEADER, _write_shared(model, folder, _model_tables(model.family), frames, header)
    )


def read_model(folder: Path) -> Model:
    header = read_checked(folder, MODEL_HEADER)
    with reading(MODEL_HEADER):
        fields, (features, samples, *path) = _read_shared(folder, header, _model_tables(header["family"]))
        fields |= {name: header[name] for name in _MODEL_PLAIN}
        fields |= {name: float(header[name]) for name in _MODEL_NUMBERS}
        model = Model(
            **fields,
            cutoff=None if header["cutoff"] is None else float(header["cutoff"]),
            table_coding=TableCoding.from_dict(header["table_coding"]),
            covariate_coding=CovariateCoding.from_dict(header["covariate_coding"]),
            covariate_coefficients={name: float(b) for name, b in header["covariate_coefficients"].items()},
            features=features,
            samples=samples,
            path=SolutionPath(*path, **header["path"]),
        )
        _check_model(model)
    return model


def _check_model(model: Model) -> None:
    """What a prediction or a plot relies on, and a checksum cannot vouch for."""
    numbers = [model.intercept, *model.covariate_coefficients.values(), *model.features["coefficient"]]
    faults = {
        "a coefficient is not a finite number": not np.isfinite(numbers).all(),
        "the pseudocount is not positive": not 0 < model.table_coding.pseudocount < np.inf,
        "the covariates' coefficients don't match their coding": (
            tuple(model.covariate_coefficients) != model.covariate_coding.names
        ),
        "the chosen step is not on the path": model.path.chosen not in model.path.steps.index,
        "the kind of tuning is unknown": model.tuning not in (CRITERION, CROSS_VALIDATION, FIXED),
        "a curve is missing or malformed": has_curves(model) and not _has_sound_curves(model),
        "sample IDs are repeated": model.samples.index.has_duplicates,
    }
    for fault, found in faults.items():
        if found:
            raise StoredFileError(f"The model is inconsistent: {fault}.")


def _has_sound_curves(model: Model) -> bool:
    if CURVES not in model.tables or (curves := stored_curves(model)) is None:
        return False
    firsts, used = curves.shares == 0, np.flatnonzero(model.features["coefficient"])
    rising = firsts | (curves.shares > np.roll(curves.shares, 1))
    return np.array_equal(curves.columns[firsts], used) and rising.all() and np.isfinite(curves.effects).all()


def write_assessment(assessment: Assessment, folder: Path) -> None:
    header = {
        **{name: _number(getattr(assessment, name)) for name in _ASSESSMENT_NUMBERS},
        "covariates": assessment.covariates,
        "null_ratios": [_number(ratio) for ratio in assessment.null_ratios],
    }
    tables, frames = _assessment_tables(assessment.family), (assessment.features, assessment.samples)
    write_with_checksums(folder, ASSESSMENT_HEADER, _write_shared(assessment, folder, tables, frames, header))


def read_assessment(folder: Path) -> Assessment:
    header = read_checked(folder, ASSESSMENT_HEADER)
    with reading(ASSESSMENT_HEADER):
        fields, (features, samples) = _read_shared(folder, header, _assessment_tables(header["family"]))
        fields |= {name: float(header[name]) for name in _ASSESSMENT_NUMBERS}
        return Assessment(
            **fields,
            covariates=tuple(header["covariates"]),
            null_ratios=tuple(map(float, header["null_ratios"])),
            features=features,
            samples=samples,
        )


def _write_shared(
    record: Model | Assessment,
    folder: Path,
    tables: dict[str, _Table],
    frames: tuple[pd.DataFrame, ...],
    own: dict[str, Any],
) -> dict[str, Any]:
    """Write the tables, and return the whole header."""
    files = dict(zip(tables, zip(tables.values(), frames, strict=True), strict=True))
    for name, frame in record.tables.items():
        index = INTEGER if frame.index.dtype.kind == "i" else TEXT
        files[f"{ADDED_TABLE}{name}.tsv"] = _Table({"#": index}), frame
    columns = {}
    for name, (table, frame) in files.items():
        columns[name] = column_types(frame, table.required)
        write_tsv(folder / name, frame, columns[name], table.indexed)
    return {
        **{name: getattr(record, name) for name in _PLAIN},
        **own,
        **({"format_version": FORMAT_VERSION} if has_curves(record) else {}),
        "defaulted": record.defaulted,
        "details": _to_json(record.details),
        **_notices_to_json(record.notices),
        "columns": columns,
    }


def _read_shared(
    folder: Path, header: dict[str, Any], tables: dict[str, _Table]
) -> tuple[dict[str, Any], list[pd.DataFrame]]:
    """The fields that both records have, and the required tables in their order."""

    def read(name: str, table: _Table) -> pd.DataFrame:
        columns = {**table.required, **header["columns"][name]}
        return read_tsv(folder / name, columns, table.indexed).rename_axis(None)

    added = [name for name in header["columns"] if name.startswith(ADDED_TABLE)]
    fields = {
        **{name: header[name] for name in _PLAIN},
        "defaulted": tuple(header["defaulted"]),
        "details": _from_json(header["details"]),
        "notices": _notices_from_json(header),
        "tables": {Path(name).stem.removeprefix(ADDED_TABLE): read(name, _Table({})) for name in added},
    }
    return fields, [read(name, table) for name, table in tables.items()]


def _notices_to_json(notices: tuple[Notice, ...]) -> dict[str, Any]:
    """The texts stand apart, where every release looks for them."""
    return {"notices": notices, "notice_records": _to_json(list(map(vars, notices)))}


def _notices_from_json(header: dict[str, Any]) -> tuple[Notice, ...]:
    return stored_notices(header["notices"], _from_json(header.get("notice_records", [])))


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity, so they are stored as the text that ``float`` reads back."""
    return float(value) if math.isfinite(value) else str(float(value))


def _to_json(value: Any) -> Any:
    """Among details, where 'nan' could be a user's text, a number that is not finite is marked as one."""
    if isinstance(value, dict):
        return {name: _to_json(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json(entry) for entry in value]
    return {"#number": _number(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        if list(value) == ["#number"]:
            return float(value["#number"])
        return {name: _from_json(entry) for name, entry in value.items()}
    return [_from_json(entry) for entry in value] if isinstance(value, list) else value


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except StoredFileError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StoredFileError(f"{name} has a missing or malformed entry: {error}.") from error


SCREENING_HEADER = "screening.json"
_SCREENING_PLAIN = ("version", "settings", "subject")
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
    header = {name: getattr(screening, name) for name in (*_SCREENING_PLAIN, "covariates", "details")}
    write_with_checksums(
        folder, SCREENING_HEADER, header | _notices_to_json(screening.notices) | {"columns": columns}
    )


def read_screening(folder: Path) -> Screening:
    header = read_checked(folder, SCREENING_HEADER)
    with reading(SCREENING_HEADER):
        frames = {
            name: read_tsv(folder / f"{name}.tsv", header["columns"][f"{name}.tsv"]).rename_axis(None)
            for name in _INDEXES
        }
        return Screening(
            **{name: header[name] for name in _SCREENING_PLAIN},
            **{name: frame.T if name in _WIDE else frame for name, frame in frames.items()},
            covariates=tuple(header["covariates"]),
            notices=_notices_from_json(header),
            details=header.get("details", {}),
        )


CHECKS_HEADER = "checks.json"
_CHECKS_PLAIN = ("version", "level", "subject")
_CHECKS_TABLES = ("samples", "lines", "likeness", "sensitivity")


def write_checks(checks: Checks, folder: Path) -> None:
    columns = {}
    for name in _CHECKS_TABLES:
        frame, file = getattr(checks, name), f"{name}.tsv"
        columns[file] = column_types(frame, {"sample-id": TEXT} if name == "samples" else {"#": INTEGER})
        write_tsv(folder / file, frame, columns[file])
    header = {name: getattr(checks, name) for name in _CHECKS_PLAIN} | _notices_to_json(checks.notices)
    write_with_checksums(folder, CHECKS_HEADER, header | {"columns": columns})


def read_checks(folder: Path) -> Checks:
    header = read_checked(folder, CHECKS_HEADER)
    with reading(CHECKS_HEADER):
        fields = {name: header[name] for name in _CHECKS_PLAIN}
        for name in _CHECKS_TABLES:
            fields[name] = read_tsv(folder / f"{name}.tsv", header["columns"][f"{name}.tsv"]).rename_axis(
                None
            )
        for name in ("belongs_to", "source", "exchanged_with", "labelled_as"):
            fields["samples"][name] = np.array([each or None for each in fields["samples"][name]], object)
        return Checks(**fields, notices=_notices_from_json(header))
