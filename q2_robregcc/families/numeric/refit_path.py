"""The calibrated refit's path within a model record. Earlier releases did not store it."""

from typing import Any

import pandas as pd

from q2_robregcc.model import Model, SolutionPath

_STEPS, _COEFFICIENTS, _DETAILS = "refit-steps", "refit-coefficients", "refit_path"


def pack(
    path: SolutionPath, reported_loss: float, folds: int
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """What to add to a model's ``tables`` and to its ``details``."""
    marks = {"chosen": path.chosen, "minimum": path.minimum, "one_se": path.one_se}
    tables = {_STEPS: path.steps, _COEFFICIENTS: path.coefficients}
    return tables, {_DETAILS: {**marks, "reported_loss": reported_loss, "folds": folds}}


def refit_path(model: Model) -> SolutionPath | None:
    """The path whose chosen step is the reported model; None unless a calibrated refit stored one.

    ``cv_error`` and ``cv_se`` are the elastic net's held-out Huber loss, in squared units of the outcome, and
    the further column ``candidates`` is its number of features. No sample is shifted.
    """
    if _DETAILS not in model.details:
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
