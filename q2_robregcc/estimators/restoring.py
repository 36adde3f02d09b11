"""A stored model → its fitted estimator."""

from dataclasses import replace
from typing import Any

from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.estimators.classifier import RobustLogContrastClassifier
from q2_robregcc.estimators.regressors import RobustLogContrast, RobustLogContrastCV
from q2_robregcc.estimators.survival import RobustLogContrastCox
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import FIXED, Model

ESTIMATORS: tuple[type[LogContrastEstimator], ...] = (
    RobustLogContrast,
    RobustLogContrastCV,
    RobustLogContrastClassifier,
    RobustLogContrastCox,
)


def from_model(model: Model) -> Any:
    """The fitted estimator of a model record.

    Parameters
    ----------
    model : q2_robregcc.model.Model

    Returns
    -------
    estimator
        Of the class that made the model. Its per-sample attributes follow ``model.samples``.
    """
    (kind,) = (
        kind for kind in ESTIMATORS if kind._family.name == model.family and model.tuning in kind._tunings
    )
    return kind._restore(model)


def view_as(kind: type[LogContrastEstimator], model: Model) -> Any:
    """The model as an estimator of a given class, if that can describe it."""
    own = from_model(model)
    if isinstance(own, kind):
        return own
    if kind._family.name != model.family or FIXED not in kind._tunings:
        reason = (
            "was not cross-validated"
            if kind._family.name == model.family
            else "is of another kind of outcome"
        )
        raise ValueError(f"This model {reason}. View it as {type(own).__name__}.")
    special = {
        "is a signature (max_features)": model.final_fit == "signature",
        "has curves (shape)": has_curves(model),
        "compares within subjects": model.settings["within"],
    }
    for reason in filter(special.get, special):
        raise ValueError(
            f"This model {reason}, which no setting of {kind.__name__} gives. "
            f"View it as {type(own).__name__}."
        )
    # The same fit, with the strength that cross-validation chose as its setting.
    settings = {name: value for name, value in model.settings.items() if name in kind._get_param_names()}
    strength = own.reported_strength_
    return kind._restore(replace(model, settings={**settings, "strength": strength}, tuning=FIXED))
