"""Predicted numbers → the measures of an assessment, and of a saved model on new samples."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from q2_robregcc.families.base import HeldOut, NewSamples, Scores
from q2_robregcc.families.numeric.calibrated.noise import allow_for_noise
from q2_robregcc.families.numeric.calibrated.verdict import judge, redundancy_of
from q2_robregcc.families.numeric.outcome import NumberReader
from q2_robregcc.families.numeric.scale import untied_samples
from q2_robregcc.notices import Notice
from q2_robregcc.records.model import Model
from q2_robregcc.records.performance import CohortScore, PairOrder, Performance
from q2_robregcc.records.validation import Validation
from q2_robregcc.stats.measures import (
    GUESSING,
    Estimate,
    about,
    for_whole_fit,
    gain_over,
    mean_of,
    ordered_pairs,
)
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import left_out, number

_FEWEST_JUDGED = 10  # Fewer errors cannot show which of them is extreme.
_SHIFTED = 0.5  # of the mean error: a common shift that is worth a word


def losses(training: Study, testing: Study, predictions: np.ndarray) -> np.ndarray:
    return np.abs(testing.outcome.values - predictions)


def score_numbers(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    outcome, folds = study.outcome.values, robust.folds
    medians = np.array([np.median(outcome[folds != fold]) for fold in range(folds.max() + 1)])
    guesses = study.strata.intercepts[:, 0] if study.strata else medians[folds]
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
    performance = Performance(
        error=error,
        baseline_error=baseline,
        nonrobust_error=plain,
        robust_r2=1 - (error / spread) ** 2,
        baseline_robust_r2=1 - (baseline / spread) ** 2,
        nonrobust_robust_r2=1 - (plain / spread) ** 2,
        rcv_statistic=float(np.mean(robust.statistics)),
        nonrobust_rcv_statistic=float(np.mean(non_robust.statistics)),
        ordered=_pair_order(study, robust) if study.sampling.within else None,
        cohorts=tuple(_cohort_scores(study, robust)),
    )
    return Scores(columns, performance)


def _pair_order(study: Study, held_out: HeldOut) -> PairOrder:
    share, pairs = ordered_pairs(study.outcome.values, held_out.predictions, study.strata.codes)
    share = for_whole_fit(share)
    if not study.covariate_coding.columns:
        return PairOrder(share, pairs)
    guessed, _ = ordered_pairs(study.outcome.values, held_out.baseline.round(10), study.strata.codes)
    return PairOrder(share, pairs, max(guessed.estimate, GUESSING.estimate))


def _cohort_scores(study: Study, held_out: HeldOut) -> Iterator[CohortScore]:
    for name, rows in study.sampling.by_cohort().items():
        errors, baseline = held_out.losses[:2, rows]
        gain = gain_over(errors, baseline, study.sampling.units[rows])
        yield CohortScore(name, rows.size, gain, float(errors.mean()), float(baseline.mean()))


def validate_numbers(model: Model, new: NewSamples, notices: list[Notice]) -> Validation:
    """On the scale of the fit, so in logs if the outcome was logged."""
    reader = NumberReader(model.settings["log_outcome"])
    values, said = reader.parse(new.columns[0], new.ids)
    notices += said
    if lacking := [new.ids[row] for row in np.flatnonzero(np.isnan(values))]:
        notices.append(left_out(lacking, "with no outcome"))
    new = new.subset(~np.isnan(values))
    outcome, _ = reader.finish({new.columns[0].name: values[~np.isnan(values)]}, new.ids)
    observed, units = outcome.values, new.units
    baseline = new.baseline if model.covariate_coding.columns else model.training.median
    errors, guessed = observed - new.linear, np.abs(observed - baseline)
    measures = {
        "error": mean_of(np.abs(errors), units),
        "baseline_error": mean_of(guessed, units),
        "gain": gain_over(np.abs(errors), guessed, units),
        "r2": gain_over(errors**2, (observed - observed.mean()) ** 2, units),
        "spearman": _correlation(rankdata(observed), rankdata(new.linear), units),
        "bias": mean_of(-errors, units),
        "calibration_slope": _slope(observed, new.linear, units),
    }
    order, pairs = ordered_pairs(observed, new.linear, units)
    if pairs:
        measures["pairs_in_order"] = order
    if pairs and model.covariate_coding.columns:
        measures["baseline_pairs_in_order"] = ordered_pairs(observed, new.baseline.round(10), units)[0]
    bias = measures["bias"]
    if bias.lower * bias.upper > 0 and abs(bias.estimate) > _SHIFTED * measures["error"].estimate:
        notices.append(
            Notice(
                "biased",
                f"The predictions are too {'high' if bias.estimate > 0 else 'low'} by "
                f"{number(abs(bias.estimate))} on average, as when a cohort or an assay has its own level. "
                "The correlation is not affected.",
            )
        )
    level, p_values = model.settings["outlier_level"], np.ones(errors.size)
    if errors.size >= _FEWEST_JUDGED:
        untied, clusters = untied_samples(observed), np.unique(units, return_inverse=True)[1]
        verdict = judge((errors - np.median(errors)) / observed.std(), untied, 1, level, clusters)
        if model.settings["noise"] == "auto":
            verdict = allow_for_noise(verdict, untied, redundancy_of(verdict.standardized, clusters), level)
        p_values = verdict.p_values
    columns = {
        "observed": observed,
        "prediction": new.linear,
        "outlier": p_values <= level,
        "p_value": p_values,
    }
    return new.validation(measures, columns)


def _slope(observed: np.ndarray, predicted: np.ndarray, units: np.ndarray) -> Estimate:
    if np.ptp(predicted) <= 1e-9 * np.ptp(observed):
        return Estimate(np.nan)
    x, y = predicted - predicted.mean(), observed - observed.mean()
    slope = x @ y / (x @ x)
    return about(slope, x * (y - slope * x) / (x @ x), units, fitted=2)


def _correlation(first: np.ndarray, second: np.ndarray, units: np.ndarray) -> Estimate:
    """Fisher's interval, with Bonett and Wright's variance for ranks, and a degree of freedom per unit."""
    if not np.ptp(second):
        return Estimate(np.nan)
    value, freedom = float(np.corrcoef(first, second)[0, 1]), np.unique(units).size - 3
    if freedom < 1 or abs(value) >= 1:
        return Estimate(value)
    reach = 1.96 * np.sqrt((1 + value**2 / 2) / freedom)
    return Estimate(value, *np.tanh(np.arctanh(value) + np.array([-reach, reach])).tolist())
