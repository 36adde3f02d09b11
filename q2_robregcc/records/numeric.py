"""The columns and settings of a numeric outcome's stored results."""

from typing import Any

from q2_robregcc.records.columns import BOOLEAN, FEATURES, FLOAT, MARGINAL, TESTS, TEXT, Layout, floats


def _accuracy(assessment: Any) -> str:
    return f"error {assessment.error:.3g}, against a baseline of {assessment.baseline_error:.3g}"


def _side(model: Any, comparison: str, rises: bool) -> str:
    return f"with {'higher' if rises else 'lower'} {model.outcome}"


LAYOUT = Layout(
    model_features={**FEATURES, "penalized": FLOAT},
    model_samples={
        **floats("observed", "fitted", "residual", "mean_shift"),
        "outlier": BOOLEAN,
        **floats("p_value", "standardized"),
        "high_leverage": BOOLEAN,
        "possible_swap": TEXT,
        "balance": FLOAT,
    },
    assessment_samples=floats("observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"),
    added_settings={"noise": "normal", "rank": None, "keep_table": False},
    coefficient_columns=("coefficient", "penalized", *TESTS, *MARGINAL),
    accuracy=_accuracy,
    side=_side,
)

# The `residuals` output is the model's samples, less the columns that serve only the plots.
PLOTTED_ONLY = ("standardized", "balance", "expected")
RESIDUALS = {name: kind for name, kind in LAYOUT.model_samples.items() if name not in PLOTTED_ONLY}
