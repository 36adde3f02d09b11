"""The numeric family, as the estimators and the evaluation use it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from q2_robregcc.families.base import Family, HeldOut, Scores
from q2_robregcc.families.numeric.baseline import MedianNull
from q2_robregcc.families.numeric.prediction_intervals import with_interval
from q2_robregcc.families.numeric.procedure import fit_study
from q2_robregcc.families.numeric.reading import read_numeric_study
from q2_robregcc.families.numeric.record import build_model
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.numeric.signature import shorten
from q2_robregcc.families.numeric.validation import validate_numbers
from q2_robregcc.families.signature import fit_within_limit
from q2_robregcc.records.model import Model
from q2_robregcc.stats.concordance import ordered_pairs
from q2_robregcc.stats.estimates import gain_over
from q2_robregcc.study import Prediction, Study


def _predict(model: Model, linear: Prediction, level: float | None) -> Prediction:
    prediction = replace(linear, values=np.exp(linear.values)) if model.settings["log_outcome"] else linear
    return prediction if level is None else with_interval(model, prediction, level)


def _losses(training: Study, testing: Study, predictions: np.ndarray) -> np.ndarray:
    return np.abs(testing.outcome.values - predictions)


def _score(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    outcome, folds = study.outcome.values, robust.folds
    medians = np.array([np.median(outcome[folds != fold]) for fold in range(folds.max() + 1)])
    guesses = medians[folds] if study.strata is None else study.strata.levels[:, 0]
    error, baseline, plain, spread = (
        max(float(np.abs(outcome - predictions).mean()), 1e-300)
        for predictions in (robust.predictions, robust.baseline, non_robust.predictions, guesses)
    )
    columns = {
        "observed": outcome,
        "prediction": robust.predictions,
        "baseline": robust.baseline,
        "nonrobust": non_robust.predictions,
    }
    numbers = {
        "error": error,
        "baseline_error": baseline,
        "nonrobust_error": plain,
        "robust_r2": 1 - (error / spread) ** 2,
        "baseline_robust_r2": 1 - (baseline / spread) ** 2,
        "nonrobust_robust_r2": 1 - (plain / spread) ** 2,
        "rcv_statistic": float(np.mean(robust.statistics)),
        "nonrobust_rcv_statistic": float(np.mean(non_robust.statistics)),
    }
    return Scores(columns, numbers, _by_stratum(study, robust))


def _by_stratum(study: Study, held_out: HeldOut) -> dict[str, Any]:
    details: dict[str, Any] = {}
    if study.sampling.within and study.strata is not None:
        details["ordered"] = ordered_pairs(
            study.outcome.values, held_out.predictions, study.strata.codes
        )._asdict()
    if (cohorts := study.sampling.cohorts) is not None:
        errors, baseline = held_out.losses[:2]
        details["cohorts"] = [
            {
                "name": name,
                "samples": rows.size,
                "error": float(errors[rows].mean()),
                "baseline_error": float(baseline[rows].mean()),
                **dict(
                    zip(
                        ("gain", "lower", "upper"),
                        gain_over(errors[rows], baseline[rows], study.sampling.units[rows]),
                        strict=True,
                    )
                ),
            }
            for name, rows in cohorts.groupby(cohorts.to_numpy()).indices.items()
        ]
    return details


FAMILY = Family(
    "numeric",
    NumericSettings,
    read_numeric_study,
    partial(fit_within_limit, fit_study, shorten),
    build_model,
    _predict,
    MedianNull,
    _losses,
    _score,
    shorten,
    validate_numbers,
)
