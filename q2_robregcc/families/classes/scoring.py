"""Held-out probabilities → an assessment's measures and tables."""

from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.base import HeldOut, Scores
from q2_robregcc.families.classes.layout import probability_column
from q2_robregcc.families.classes.measures import (
    area_under_roc,
    average_precision,
    brier_errors,
    told_classes,
)
from q2_robregcc.study import Study
from q2_robregcc.study.cells import label

_COHORT = 5  # A subject with so many samples of each of two classes is a cohort, and has an AUC of its own.


def score_classes(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    labels, names = study.outcome, np.array([label(level) for level in study.outcome_levels], object)
    told, predicted = told_classes(names.size), robust.predictions.argmax(axis=1)
    contenders = {"": robust.predictions, "baseline_": robust.baseline, "nonrobust_": non_robust.predictions}
    shares = np.tile(np.bincount(labels) / labels.size, (labels.size, 1))
    numbers = dict.fromkeys(("rcv_statistic", "nonrobust_rcv_statistic"), np.nan)
    details: dict[str, Any] = {"classes": names.tolist()}
    for prefix, chances in contenders.items():
        error, right = float(brier_errors(labels, chances).mean()), chances.argmax(axis=1) == labels
        numbers[f"{prefix}error"] = max(error, 1e-300)
        numbers[f"{prefix}robust_r2"] = 1 - error / float(brier_errors(labels, shares).mean())
        details[f"{prefix}auc"] = area_under_roc(labels, chances, study.units, *told)._asdict()
        details[f"{prefix}accuracy"] = float(right.mean())
        details[f"{prefix}balanced_accuracy"] = float(
            np.mean(np.bincount(labels, right) / np.bincount(labels))
        )
    if not study.covariates.size:  # The folds' shares of the classes differ, but not in a way that ranks.
        details["baseline_auc"] = {"auc": 0.5, "lower": np.nan, "upper": np.nan}
    details["by_class"] = [
        {
            "name": names[code],
            **area_under_roc(labels, robust.predictions, study.units, code)._asdict(),
            "average_precision": average_precision(labels == code, robust.predictions[:, code]),
        }
        for code in told
    ]
    details["cohorts"] = _cohorts(study, robust.predictions)
    columns = {"observed": names[labels], "prediction": names[predicted]}
    columns |= {probability_column(name): robust.predictions[:, code] for code, name in enumerate(names)}
    return Scores(columns, numbers, details)


def _cohorts(study: Study, probabilities: np.ndarray) -> list[dict[str, Any]]:
    """Each cohort's AUC, if most samples are in one. No fit that predicts a cohort has seen any of it."""
    if study.subject_labels is None:
        return []
    cohorts = []
    for name, rows in pd.Series(study.subject_labels).groupby(study.subject_labels).indices.items():
        labels = study.outcome[rows]
        present = np.flatnonzero(np.bincount(labels) >= _COHORT)
        if present.size >= 2:
            told = present[1:] if probabilities.shape[1] == 2 else present
            area = area_under_roc(labels, probabilities[rows], np.arange(rows.size), *told)
            cohorts.append({"name": name, "samples": rows.size, **area._asdict()})
    return cohorts if 2 * sum(cohort["samples"] for cohort in cohorts) > len(study.outcome) else []
