"""The columns and settings of stored results for times to an event."""

from typing import Any

from q2_robregcc.records.columns import BOOLEAN, FEATURES, FLOAT, MARGINAL, TESTS, Layout, floats

# The `risks` output.
RISKS = {**floats("time", "event", "risk"), "outlier": BOOLEAN, "p_value": FLOAT}

# Among a model's tables: the cumulative hazard by time at a risk of 0, with the taxa and without them.
HAZARD = "hazard"


def _accuracy(assessment: Any) -> str:
    own, baseline = (assessment.details[f"{prefix}concordance"]["estimate"] for prefix in ("", "baseline_"))
    return f"concordance {own:.2f}" + (
        f", against {baseline:.2f} for the covariates" if assessment.covariates else ""
    )


def _side(model: Any, comparison: str, rises: bool) -> str:
    return f"with {'higher' if rises else 'lower'} risk"


LAYOUT = Layout(
    model_features=FEATURES,
    model_samples={**RISKS, **floats("expected", "weight")},
    assessment_samples=floats("time", "event", "prediction", "survival", "fold", "outlier_frequency"),
    added_settings={},
    coefficient_columns=("coefficient", *TESTS, *MARGINAL),
    accuracy=_accuracy,
    side=_side,
    outcome_columns=("time", "event"),
)
