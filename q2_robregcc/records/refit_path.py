"""The calibrated refit's path within a model record. Earlier releases did not store it."""

from typing import Any, NamedTuple

import pandas as pd

from q2_robregcc.records.model import Model, SolutionPath

_STEPS, _COEFFICIENTS, _DETAILS = "refit-steps", "refit-coefficients", "refit_path"


class RefitFacts(NamedTuple):
    """How the path's held-out loss was measured, and what the reported model made of it."""

    reported_loss: float
    folds: int
    subjects_whole: bool  # whether no subject was split between folds
    samples: int  # that the coefficients come from


def pack(path: SolutionPath, facts: RefitFacts) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """What to add to a model's ``tables`` and to its ``details``."""
    marks = {"chosen": path.chosen, "minimum": path.minimum, "one_se": path.one_se}
    return {_STEPS: path.steps, _COEFFICIENTS: path.coefficients}, {_DETAILS: marks | facts._asdict()}


def refit_facts(model: Model) -> RefitFacts | None:
    return (
        RefitFacts(*(model.details[_DETAILS][name] for name in RefitFacts._fields))
        if _has_path(model)
        else None
    )


def _has_path(model: Model) -> bool:
    # A program that renames a record's features, and knows only of ``path``, leaves this one behind.
    return _DETAILS in model.details and bool(
        model.tables[_COEFFICIENTS]["id"].isin(model.features.index).all()
    )


def refit_path(model: Model) -> SolutionPath | None:
    """The path whose chosen step is the reported model; None unless a calibrated refit stored one.

    ``cv_error`` and ``cv_se`` are the elastic net's held-out Huber loss, in squared units of the outcome, and
    the further column ``candidates`` is its number of features. No sample is shifted.
    """
    if not _has_path(model):
        return None
    marks, coefficients = model.details[_DETAILS], model.tables[_COEFFICIENTS]
    return SolutionPath(
        model.tables[_STEPS],
        coefficients,
        coefficients.iloc[:0],
        marks["chosen"],
        marks["minimum"],
        marks["one_se"],
    )


def reported_strength(model: Model) -> float:
    """λ/λmax on the path that the reported coefficients come from."""
    path = refit_path(model) or model.path
    return float(path.steps["strength"].iloc[path.chosen])
