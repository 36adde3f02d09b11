"""The columns and settings of stored results for classes."""

from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.records.columns import BOOLEAN, FEATURES, FLOAT, MARGINAL, TESTS, TEXT, Layout, floats

# The `labels` output. Each class's held-out probability follows.
LABELS = {
    "observed": TEXT,
    "predicted": TEXT,
    "probability": FLOAT,
    "outlier": BOOLEAN,
    "p_value": FLOAT,
    "possible_swap": TEXT,
}


def _accuracy(assessment: Any) -> str:
    return f"AUC {assessment.details['auc']['auc']:.2f}"


def _side(model: Any, comparison: str, rises: bool) -> str:
    reference, *others = class_names(model)
    if comparison:
        return (
            f"{'more' if rises else 'less'} in {comparison.removesuffix(f' vs {reference}')} than {reference}"
        )
    return f"more in {others[0] if rises else reference}"


LAYOUT = Layout(
    model_features=FEATURES,
    model_samples={**LABELS, **floats("margin", "weight")},
    assessment_samples={"observed": TEXT, "prediction": TEXT, **floats("fold", "outlier_frequency")},
    added_settings={},
    coefficient_columns=("coefficient", *TESTS, *MARGINAL),
    accuracy=_accuracy,
    side=_side,
)


def probability_column(name: str) -> str:
    return f"probability_{name}"


def contrast_column(column: str, name: str, reference: str) -> str:
    """With three or more classes, each class has such columns against the reference."""
    return f"{column}: {name} vs {reference}"


def contrast_table(table: str, place: int) -> str:
    """Numbered rather than named for its class, since it becomes a file's name."""
    return f"{table}-{place + 1}"


def class_names(record: Any) -> list[str]:
    """A model's or an assessment's classes as text, the reference first."""
    return list(record.details["classes"])


def class_shares(samples: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Each class's share of the samples. Of two, the second is the cut-off, to the three digits shown."""
    exact = samples["observed"].value_counts(normalize=True).reindex(names).to_numpy()
    if names[2:] or (cut_off := float(f"{exact[1]:.3g}")) == 1:
        return exact
    return np.array([1 - cut_off, cut_off])
