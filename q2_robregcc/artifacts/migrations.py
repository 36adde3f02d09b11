"""Headers of earlier format versions → today's. The files on disk are never changed."""

from typing import Any

from q2_robregcc.records.layouts import BOOLEAN, FLOAT, INTEGER, TEXT, floats

# Format 1 did not list its columns. These stand for the files that users have, so they never change.
_ENTRIES_1 = {"step": INTEGER, "id": TEXT, "value": FLOAT}
_COLUMNS_1 = {
    "model.json": {
        "features.tsv": {
            **dict.fromkeys(("feature-id", "label", "lineage", "group"), TEXT),
            "modelled": BOOLEAN,
            **floats("coefficient", "penalized"),
        },
        "samples.tsv": {
            "sample-id": TEXT,
            **floats("observed", "fitted", "residual", "mean_shift"),
            "outlier": BOOLEAN,
            **floats("p_value", "standardized"),
            "high_leverage": BOOLEAN,
            "possible_swap": TEXT,
            "balance": FLOAT,
        },
        "path-steps.tsv": {
            "step": INTEGER,
            **floats("strength", "lambda"),
            "converged": BOOLEAN,
            **floats("cv_error", "cv_se"),
        },
        "path-coefficients.tsv": _ENTRIES_1,
        "path-shifts.tsv": _ENTRIES_1,
    },
    "assessment.json": {
        "features.tsv": {
            "feature-id": TEXT,
            **floats("coefficient", "selection_frequency", "positive_frequency", "negative_frequency"),
            **floats("low", "median", "high"),
        },
        "samples.tsv": {
            "sample-id": TEXT,
            **floats("observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"),
        },
    },
}


def migrate(header: dict[str, Any], header_file: str) -> dict[str, Any]:
    if header["format_version"] == 1:
        # Left empty, the tuning is worked out from the settings when the record is made.
        unsaid = {"family": "numeric", "tuning": "", "details": {}, "defaulted": []}
        return {**header, **unsaid, "columns": _COLUMNS_1[header_file]}
    return header
