"""Held-out probabilities → an assessment's measures and tables."""

from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score

from q2_robregcc.families.base import HeldOut, Scores
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.records.classes import probability_column
from q2_robregcc.stats.roc import (
    area_under_roc,
    brier_errors,
    told_classes,
)
from q2_robregcc.study import Study

_COHORT = 10  # A subject with so many samples, and two of each of two classes, is a cohort with its own AUC.


def score_classes(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    labels, names = study.outcome.values, np.array(labels_of(study).names, object)
    told, predicted = told_classes(names.size), robust.predictions.argmax(axis=1)
    contenders = {"": robust.predictions, "baseline_": robust.baseline, "nonrobust_": non_robust.predictions}
    shares = np.tile(np.bincount(labels) / labels.size, (labels.size, 1))
    numbers = dict.fromkeys(("rcv_statistic", "nonrobust_rcv_statistic"), np.nan)
    details: dict[str, Any] = {"classes": names.tolist()}
    for prefix, chances in contenders.items():
        error, right = float(brier_errors(labels, chances).mean()), chances.argmax(axis=1) == labels
        numbers[f"{prefix}error"] = max(error, 1e-300)
        numbers[f"{prefix}robust_r2"] = 1 - error / float(brier_errors(labels, shares).mean())
        details[f"{prefix}auc"] = area_under_roc(labels, chances, study.sampling.units, *told)._asdict()
        details[f"{prefix}accuracy"] = float(right.mean())
        details[f"{prefix}balanced_accuracy"] = float(
            np.mean(np.bincount(labels, right) / np.bincount(labels))
        )
    if not study.covariates.size:  # The folds' shares of the classes differ, but not in a way that ranks.
        details["baseline_auc"] = {"auc": 0.5, "lower": np.nan, "upper": np.nan}
    details["by_class"] = [
        {
            "name": names[code],
            **area_under_roc(labels, robust.predictions, study.sampling.units, code)._asdict(),
            "average_precision": float(average_precision_score(labels == code, robust.predictions[:, code])),
        }
        for code in told
    ]
    details["cohorts"] = _cohorts(study, robust.predictions)
    columns = {"observed": names[labels], "prediction": names[predicted]}
    columns |= {probability_column(name): robust.predictions[:, code] for code, name in enumerate(names)}
    area = details["auc"]
    headline = {"auc": area["auc"], "auc_lower": area["lower"], "auc_upper": area["upper"]}
    return Scores(columns, numbers, details, headline)


def _cohorts(study: Study, probabilities: np.ndarray) -> list[dict[str, Any]]:
    """Each cohort's AUC, if most samples are in one. No fit that predicts a cohort has seen any of it."""
    if (subjects := study.sampling.subjects) is None:
        return []
    cohorts = []
    for name, rows in subjects.groupby(subjects.to_numpy()).indices.items():
        labels = study.outcome.values[rows]
        present = np.flatnonzero(np.bincount(labels) >= 2)
        if present.size >= 2 and rows.size >= _COHORT:
            told = present[1:] if probabilities.shape[1] == 2 else present
            area = area_under_roc(labels, probabilities[rows], np.arange(rows.size), *told)
            cohorts.append({"name": name, "samples": rows.size, **area._asdict()})
    return cohorts if 2 * sum(cohort["samples"] for cohort in cohorts) > study.size else []
