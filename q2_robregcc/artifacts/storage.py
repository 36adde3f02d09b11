"""Models, assessments, screenings and checks as folders, with no need of QIIME 2.

The header lists every table with its columns' types, so a record may have any columns and tables beyond those
that its family requires.
"""

from pathlib import Path
from typing import Any, TypeVar

import numpy as np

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
from q2_robregcc.records.model import CRITERION, CROSS_VALIDATION, FIXED, Assessment, Model
from q2_robregcc.records.screening import Screening

from .checksums import read_checked, write_with_checksums
from .codec import Frames, decode, encode
from .migrations import migrate
from .tsv import StoredFileError, column_types, read_tsv, write_tsv

Record = TypeVar("Record", Model, Assessment, Screening, Checks)

HEADERS = {
    Model: "model.json",
    Assessment: "assessment.json",
    Screening: "screening.json",
    Checks: "checks.json",
}

_PATH_ENTRIES = ("path-coefficients.tsv", "path-shifts.tsv")
_UNINDEXED = (*_PATH_ENTRIES, "comparisons.tsv")
_WIDE = ("observed.tsv", "predictions.tsv")  # They are stored with a row per outcome.
_STABILITY = floats(
    "coefficient", "selection_frequency", "positive_frequency", "negative_frequency", "low", "median", "high"
)


def _required(kind: type, header: dict[str, Any]) -> dict[str, Columns]:
    """By file, the columns that it must start with. The index is the first."""
    features: Columns = {}
    samples: Columns = {}
    if kind is Model:
        features = layout(header["family"]).model_features
        samples = layout(header["family"]).model_samples
    elif kind is Assessment:
        features = _STABILITY
        samples = layout(header["family"]).assessment_samples
    steps = {
        "step": INTEGER,
        **floats("strength", "lambda"),
        "converged": BOOLEAN,
        **floats("cv_error", "cv_se"),
    }
    return {
        "features.tsv": {"feature-id": TEXT, **features},
        "samples.tsv": {"sample-id": TEXT, **samples},
        "outcomes.tsv": {"id": TEXT},
        "path-steps.tsv": steps,
        **{name: {"step": INTEGER, "id": TEXT, "value": FLOAT} for name in _PATH_ENTRIES},
        "comparisons.tsv": {"feature": TEXT},
        **{name: {"#outcome": TEXT} for name in _WIDE},
    }


def write_record(record: Record, folder: Path) -> None:
    """Write its header, its tables and their checksums."""
    if isinstance(record, Model):
        _check_model(record)
    frames: Frames = {}
    header = encode(record, frames)
    required = _required(type(record), header)
    columns = {}
    for name, frame in frames.items():
        frame = frame.T if name in _WIDE else frame
        index = {"#": INTEGER if frame.index.dtype.kind == "i" else TEXT}
        columns[name] = column_types(frame, required.get(name, index))
        write_tsv(folder / name, frame, columns[name], name not in _UNINDEXED)
    write_with_checksums(folder, HEADERS[type(record)], header | {"columns": columns})


def read_record(kind: type[Record], folder: Path) -> Record:
    """The record of this kind, as today's release has it, whichever release wrote the folder."""
    header = read_checked(folder, HEADERS[kind])
    try:
        required = _required(kind, header)
        frames = {}
        for name, columns in header["columns"].items():
            frame = read_tsv(folder / name, {**required.get(name, {}), **columns}, name not in _UNINDEXED)
            frames[name] = frame.rename_axis(None).T if name in _WIDE else frame.rename_axis(None)
        migrate(kind, header, frames)
        record = decode(kind, header, frames)
        if isinstance(record, Model):
            _check_model(record)
    except StoredFileError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StoredFileError(f"{HEADERS[kind]} has a missing or malformed entry: {error}.") from error
    if isinstance(record, Checks):  # A file cannot tell None from empty text.
        for name in record.samples.select_dtypes(exclude=["number", "bool"]):
            record.samples[name] = np.array([each or None for each in record.samples[name]], object)
    return record


def _check_model(model: Model) -> None:
    """What a prediction or a plot relies on, and a checksum cannot vouch for."""
    numbers = [model.intercept, *model.covariate_coefficients.values(), *model.features["coefficient"]]
    zero_share = model.table_coding.zero_share
    faults = {
        "a coefficient is not a finite number": not np.isfinite(numbers).all(),
        "the pseudocount is not positive": not 0 < model.table_coding.pseudocount < np.inf,
        "the share for a zero is not between 0 and 1": zero_share is not None and not 0 < zero_share <= 1,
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
