"""Format version 1 of the model and the assessment, with no need of QIIME 2 or the solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from q2_robregcc.model import Assessment, Model, SolutionPath
from q2_robregcc.study import CovariateCoding, TableCoding

from .sealing import seal, unseal
from .tsv import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    TEXT,
    StoredFileError,
    read_indexed,
    read_table,
    write_indexed,
    write_table,
)

MODEL_FILES = (
    "model.json",
    "features.tsv",
    "samples.tsv",
    "path-steps.tsv",
    "path-coefficients.tsv",
    "path-shifts.tsv",
)
ASSESSMENT_FILES = ("assessment.json", "features.tsv", "samples.tsv")


def _floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, FLOAT)


_MODEL_FEATURES = {
    "feature-id": TEXT,
    "label": TEXT,
    "lineage": TEXT,
    "group": TEXT,
    "modelled": BOOLEAN,
    **_floats("coefficient", "penalized"),
}
_MODEL_SAMPLES = {
    "sample-id": TEXT,
    **_floats("observed", "fitted", "residual", "mean_shift"),
    "outlier": BOOLEAN,
    **_floats("p_value", "standardized"),
    "high_leverage": BOOLEAN,
    "possible_swap": TEXT,
    "balance": FLOAT,
}
_STEPS = {**_floats("strength", "lambda"), "converged": BOOLEAN, **_floats("cv_error", "cv_se")}
_PATH_ENTRIES = {"step": INTEGER, "id": TEXT, "value": FLOAT}
_MODEL_PLAIN = ("version", "settings", "outcome", "subject", "constraint", "final_fit", "converged")
_MODEL_NUMBERS = ("intercept", "scale", "r_squared")

_ASSESSMENT_FEATURES = {
    "feature-id": TEXT,
    **_floats("coefficient", "selection_frequency", "positive_frequency", "negative_frequency"),
    **_floats("low", "median", "high"),
}
_ASSESSMENT_SAMPLES = {
    "sample-id": TEXT,
    **_floats("observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"),
}
_ASSESSMENT_PLAIN = ("version", "settings", "outcome", "subject")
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


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity, so they are stored as the text that ``float`` reads back."""
    return float(value) if math.isfinite(value) else str(float(value))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except StoredFileError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StoredFileError(f"{name} has a missing or malformed entry: {error}.") from error


def write_model(model: Model, folder: Path) -> None:
    _check_model(model)
    write_indexed(folder / "features.tsv", model.features, _MODEL_FEATURES)
    write_indexed(folder / "samples.tsv", model.samples, _MODEL_SAMPLES)
    write_indexed(folder / "path-steps.tsv", model.path.steps, {"step": INTEGER, **_STEPS})
    write_table(folder / "path-coefficients.tsv", model.path.coefficients, _PATH_ENTRIES)
    write_table(folder / "path-shifts.tsv", model.path.shifts, _PATH_ENTRIES)
    header = {
        **{name: getattr(model, name) for name in _MODEL_PLAIN},
        **{name: _number(getattr(model, name)) for name in _MODEL_NUMBERS},
        "cutoff": None if model.cutoff is None else _number(model.cutoff),
        "table_coding": model.table_coding.to_dict(),
        "covariate_coding": model.covariate_coding.to_dict(),
        "covariate_coefficients": model.covariate_coefficients,
        "path": {name: getattr(model.path, name) for name in ("chosen", "minimum", "one_se")},
        "notices": model.notices,
    }
    seal(folder, MODEL_FILES, header)


def read_model(folder: Path) -> Model:
    header = unseal(folder, MODEL_FILES)
    with _reading("model.json"):
        path = SolutionPath(
            steps=read_indexed(folder / "path-steps.tsv", {"step": INTEGER, **_STEPS}).rename_axis(None),
            coefficients=read_table(folder / "path-coefficients.tsv", _PATH_ENTRIES),
            shifts=read_table(folder / "path-shifts.tsv", _PATH_ENTRIES),
            **header["path"],
        )
        fields = {name: header[name] for name in _MODEL_PLAIN}
        fields |= {name: float(header[name]) for name in _MODEL_NUMBERS}
        model = Model(
            **fields,
            cutoff=None if header["cutoff"] is None else float(header["cutoff"]),
            table_coding=TableCoding.from_dict(header["table_coding"]),
            covariate_coding=CovariateCoding.from_dict(header["covariate_coding"]),
            covariate_coefficients={name: float(b) for name, b in header["covariate_coefficients"].items()},
            features=read_indexed(folder / "features.tsv", _MODEL_FEATURES).rename_axis(None),
            samples=read_indexed(folder / "samples.tsv", _MODEL_SAMPLES).rename_axis(None),
            path=path,
            notices=tuple(header["notices"]),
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
        "sample IDs are repeated": model.samples.index.has_duplicates,
    }
    for fault, found in faults.items():
        if found:
            raise StoredFileError(f"The model is inconsistent: {fault}.")


def write_assessment(assessment: Assessment, folder: Path) -> None:
    write_indexed(folder / "features.tsv", assessment.features, _ASSESSMENT_FEATURES)
    write_indexed(folder / "samples.tsv", assessment.samples, _ASSESSMENT_SAMPLES)
    header = {
        **{name: getattr(assessment, name) for name in _ASSESSMENT_PLAIN},
        **{name: _number(getattr(assessment, name)) for name in _ASSESSMENT_NUMBERS},
        "covariates": assessment.covariates,
        "null_ratios": [_number(ratio) for ratio in assessment.null_ratios],
        "notices": assessment.notices,
    }
    seal(folder, ASSESSMENT_FILES, header)


def read_assessment(folder: Path) -> Assessment:
    header = unseal(folder, ASSESSMENT_FILES)
    with _reading("assessment.json"):
        fields = {name: header[name] for name in _ASSESSMENT_PLAIN}
        fields |= {name: float(header[name]) for name in _ASSESSMENT_NUMBERS}
        return Assessment(
            **fields,
            covariates=tuple(header["covariates"]),
            null_ratios=tuple(map(float, header["null_ratios"])),
            features=read_indexed(folder / "features.tsv", _ASSESSMENT_FEATURES).rename_axis(None),
            samples=read_indexed(folder / "samples.tsv", _ASSESSMENT_SAMPLES).rename_axis(None),
            notices=tuple(header["notices"]),
        )
