"""The actions that fit a model, and `assess`."""

from dataclasses import replace

import pandas as pd

from q2_robregcc import estimators
from q2_robregcc.records.comparisons import EFFECT, asking
from q2_robregcc.records.layouts import COEFFICIENTS
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.summaries import summary

from .arguments import Arguments
from .inputs import check_ids, read_inputs
from .notices import announced, show, study_warnings
from .parameters import NUMERIC_ONLY

# The model, and its results by feature and by sample.
Fitted = tuple[Model, pd.DataFrame, pd.DataFrame]


def robust_fit(given: Arguments) -> Fitted:
    return _fit(estimators.RobustLogContrast, given)


def robust_cv(given: Arguments) -> Fitted:
    return _fit(estimators.RobustLogContrastCV, given)


def robust_classify(given: Arguments) -> Fitted:
    return _fit(estimators.RobustLogContrastClassifier, given)


def robust_cox(given: Arguments) -> Fitted:
    return _fit(estimators.RobustLogContrastCox, given)


def _fit(kind: type, given: Arguments) -> Fitted:
    inputs = read_inputs(given)
    estimator = inputs.estimator(kind)
    request = inputs.request
    if estimator.rank in (None, "auto"):
        check_ids(request.X.feature_ids, "feature")
    with study_warnings(inputs.notices):
        estimator.fit(**request.arguments())
    model = estimator.to_model()
    model = replace(
        model, constraint=inputs.constraint, sampling=replace(model.sampling, baseline=inputs.visit)
    )
    model = announced(model, inputs.notices)
    # With several sets of coefficients, a column is named like "lower: UC vs healthy".
    columns = [name for name in model.features if name.partition(": ")[0] in COEFFICIENTS]
    coefficients = model.features.loc[model.features["modelled"], columns]
    named = asking(model.comparisons, EFFECT).query("named")["feature"]
    coefficients = coefficients.assign(named=1.0 * coefficients.index.isin(named))  # It holds only numbers.
    coefficients.index = pd.Index(coefficients.index, dtype=object, name="feature-id")
    return model, coefficients, model.samples


def assess(given: Arguments) -> Assessment:
    """The assessment of the procedure for this kind of outcome, once its verdict is shown."""
    neither = given.outcome is None and None in (given.time, given.event)
    both = given.outcome is not None and (given.time, given.event, given.event_value) != (None, None, None)
    if neither or both:
        raise ValueError("Give either --p-outcome, or both --p-time and --p-event for a time to an event.")
    inputs = read_inputs(given)
    kind: type = estimators.RobustLogContrastCV
    if given.outcome is None:
        if given.outcome_type != "auto":
            raise ValueError(
                f"The outcome is a time to an event, so --p-outcome-type cannot be {given.outcome_type!r}."
            )
        kind = estimators.RobustLogContrastCox
        _refuse_numeric_settings(given, "The outcome is a time to an event", "robust-cox")
    elif given.outcome_type == "classes" or (given.outcome_type == "auto" and inputs.hold_classes()):
        kind = estimators.RobustLogContrastClassifier
        _refuse_numeric_settings(given, f"The outcome {given.outcome!r} holds classes", "robust-classify")

    request = inputs.request
    with study_warnings(inputs.notices):
        result = estimators.assess(
            inputs.estimator(kind),
            **request.arguments(),
            permutations=given.permutations,
            resamples=given.resamples,
            outer_folds=given.outer_folds,
            metadata=request.X.searched,
        )
    result = replace(result, sampling=replace(result.sampling, baseline=inputs.visit))
    result = announced(result, inputs.notices)
    show(summary(result), warning=False)
    return result


def _refuse_numeric_settings(given: Arguments, reason: str, fit: str) -> None:
    changed = [name for name in NUMERIC_ONLY if getattr(given, name) != getattr(Arguments, name)]
    if changed:
        flags = ", ".join(f"--p-{name.replace('_', '-')}" for name in changed)
        raise ValueError(
            f"{reason}, but {flags} can only be set for a numeric one. Give `assess` the same flags "
            f"as `{fit}`."
        )
