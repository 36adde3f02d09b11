"""The whole procedure, redone without each fold and tried on it, and what that gains over the baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.families.base import Family, Fit, HeldOut
from q2_robregcc.families.settings import LEAST_SAMPLES, Settings
from q2_robregcc.records.verdict import NOTHING, Check, Gain
from q2_robregcc.runtime import Tasks, one_blas_thread
from q2_robregcc.stats.measures import Estimate, for_whole_fit
from q2_robregcc.study.sampling import deal_folds
from q2_robregcc.study.study import Study


class TooSmallError(ValueError):
    """Too little of a study is left with a fold held out."""


@dataclass(frozen=True, eq=False)
class Splitter:
    """Deals a study into folds that share the ``keys`` out evenly, so many ``times``."""

    keys: list[np.ndarray]
    folds: int
    times: int
    seed: list[int]

    def splits(self, study: Study) -> list[np.ndarray]:
        """Each sample's fold, in each split that leaves enough to fit."""
        random, needed = np.random.default_rng(self.seed), LEAST_SAMPLES + study.covariates.shape[1]
        # With a fold for each unit, there is only one way to split them.
        times = self.times if study.sampling.count > self.folds else 1
        splits = [deal_folds(study.sampling, self.folds, self.keys, random) for _ in range(times)]
        if (cohorts := study.sampling.cohort_codes) is not None:
            splits = [cohorts]
        left = [folds.size - np.bincount(folds).max() for folds in splits]
        if left[0] < needed:
            raise TooSmallError(
                f"The study is too small to assess: with a fold held out, only {left[0]} of its {study.size} "
                f"samples are left, and a fit needs {needed}."
            )
        return [folds for folds, size in zip(splits, left, strict=True) if size >= needed]


class _Fold(NamedTuple):
    predictions: np.ndarray
    baseline: np.ndarray
    losses: np.ndarray  # samples × 4
    statistic: float
    converged: bool
    rank: str | None
    extra: Any


# A fold's training and testing samples, and its fit → anything more that is wanted of it.
Extra = Callable[[Study, Study, Fit], Any]


def cross_validate(
    family: Family,
    study: Study,
    settings: Settings,
    splits: list[np.ndarray],
    tasks: Tasks | None = None,
    extra: Extra | None = None,
) -> list[HeldOut]:
    """A result for each split into folds. Each fold is a task, or without ``tasks`` they run here in turn.

    The first split's folds also get the ``extra``. The others are only averaged, so their fits are rough.
    """
    settings = settings.for_prediction()
    tests = [
        (folds == fold, settings.roughly(), None) if place else (folds == fold, settings, extra)
        for place, folds in enumerate(splits)
        for fold in range(folds.max() + 1)
    ]
    hold_out = partial(_hold_out, family, study)
    parts = iter(tasks.map(hold_out, tests) if tasks else map(hold_out, tests))
    return [_gather(folds, list(islice(parts, folds.max() + 1))) for folds in splits]


def _gather(folds: np.ndarray, parts: list[_Fold]) -> HeldOut:
    order = np.argsort(np.argsort(folds, kind="stable"))
    *by_sample, statistics, converged, ranks, extras = zip(*parts, strict=True)
    predictions, baseline, losses = (np.concatenate(each)[order] for each in by_sample)
    return HeldOut(
        folds=folds,
        predictions=predictions,
        baseline=baseline,
        losses=losses.T,
        statistics=statistics,
        converged=all(converged),
        ranks=ranks,
        extras=extras,
    )


def _hold_out(family: Family, study: Study, task: tuple[np.ndarray, Settings, Extra | None]) -> _Fold:
    test, settings, extra = task
    training = choose_rank(study.subset(~test), settings)
    testing = study.subset(test).at_rank(training.rank)
    with one_blas_thread():
        fit = family.fit(training, settings)
        predictions = fit.predict(testing)
        baseline = robust = nothing = family.null(training).predict(testing)
        if training.covariates.size:
            nothing = family.null(training.bare()).predict(testing.bare())
            # A few wrong covariates can spoil the baseline, and the microbiome would get the credit for that.
            if 0 < fit.outliers.mean() < 0.5:
                robust = family.null(training.subset(~fit.outliers)).predict(testing)
        losses = [family.losses(training, testing, each) for each in (predictions, baseline, robust, nothing)]
        return _Fold(
            predictions=predictions,
            baseline=baseline,
            losses=np.column_stack(losses),
            statistic=fit.statistic(testing),
            converged=fit.converged,
            rank=training.rank,
            extra=extra(training, testing, fit) if extra else None,
        )


def bounded_errors(study: Study, held_out: HeldOut) -> np.ndarray:
    """Each sample's error and, in a second row, the baseline's.

    Neither counts past the outcome's gross error, and a sample that is gross for both counts for nothing. Of
    the two baselines, the better one is the one to beat.
    """
    errors, *baselines = held_out.losses[:3]
    gross = min(map(study.outcome.gross_loss, baselines))
    baseline = min(baselines, key=lambda each: float(np.minimum(each, gross).sum()))
    both = np.array([errors, baseline])
    return np.minimum(both, gross) * (both <= gross).any(axis=0)


def error_ratio(errors: np.ndarray) -> float:
    """Of ``bounded_errors``: below 1 if the microbiome helps. A baseline without error cannot be beaten."""
    own, baseline = errors.sum(axis=1)
    return float(own / baseline) if baseline > 0 else 1.0


def measure_gain(study: Study, splits: Sequence[HeldOut]) -> Gain:
    """The interval allows for the draw of subjects (by the delta method), a split's luck and the training."""
    errors = np.array([bounded_errors(study, split) for split in splits])
    ratios, mean = np.array([error_ratio(each) for each in errors]), errors.mean(axis=0)
    ratio = error_ratio(mean)
    influence = np.bincount(study.sampling.units, mean[0] - ratio * mean[1]) / (mean[1].sum() or 1.0)
    variance = influence.size * influence.var(ddof=1) + ratios.var(ddof=min(ratios.size - 1, 1))
    reach = float(stdtrit(influence.size - 1, 0.975) * np.sqrt(variance))
    gain = for_whole_fit(Estimate(1 - ratio, 1 - ratio - reach, 1 - ratio + reach), -np.inf)
    return Gain(*gain, 1 - float(ratios.max()))


def against_nothing(study: Study, splits: Sequence[HeldOut], gain: Gain) -> list[Check]:
    """A check, if the covariates are so misleading that ignoring them is the harder baseline to beat."""
    bare = measure_gain(study, [replace(split, losses=split.losses[[0, 3, 3]]) for split in splits])
    if not study.covariates.size or bare.value >= gain.value:
        return []
    levels = study.covariate_coding.levels
    column = max(levels, key=lambda name: len(levels[name]), default=None)
    if column is None or len(levels[column]) < CHECKS.many:
        return [Check(NOTHING, None, None, bare)]
    return [Check(NOTHING, column, len(levels[column]), bare)]


_SIZES = (2, 3, 5, 10, 20)


def _sizes(settings: Settings) -> list[int]:
    return sorted({*_SIZES, settings.max_features or _SIZES[0]})


def accuracy_by_size(family: Family, study: Study, settings: Settings, split: HeldOut) -> pd.DataFrame:
    """A row per ``size``, and last the unlimited model, whose size is NaN.

    The ``split``'s extras are those of ``at_each_size``. ``taxa`` is the mean number that the folds' models
    use. ``error`` and ``baseline_error`` are mean losses, and the rest are the family's headline measures.
    """
    sizes, folds = _sizes(settings), split.folds
    widths, taxa, predictions, losses = zip(*split.extras, strict=True)
    order = np.argsort(np.argsort(folds, kind="stable"))
    (*predicted, baseline), (*lost, baseline_lost) = (
        np.concatenate(each, axis=1)[:, order] for each in (predictions, losses)
    )
    rows = []
    for size, used, values, own in zip([*sizes, np.nan], np.mean(taxa, axis=0), predicted, lost, strict=True):
        if size >= max(widths):
            continue
        three = np.array([own, baseline_lost, baseline_lost])
        held_out = HeldOut(
            folds=folds,
            predictions=values,
            baseline=baseline,
            losses=three,
            statistics=[np.nan],
            converged=True,
            ranks=[],
        )
        errors = {"error": own.mean(), "baseline_error": baseline_lost.mean()}
        rows.append(
            {"size": size, "taxa": used, **errors, **family.score(study, held_out, held_out).headline}
        )
    return pd.DataFrame(rows, dtype=float)


def at_each_size(
    family: Family, settings: Settings, training: Study, testing: Study, fit: Fit
) -> tuple[int, list[int], np.ndarray, np.ndarray]:
    """The number of modelled features, each model's, and their and the baseline's predictions and losses."""
    full = fit.full or fit
    fits = [*family.shorten(training, full, settings.for_prediction(), _sizes(settings)), full]
    predictions = [*(each.predict(testing) for each in fits), family.null(training).predict(testing)]
    losses = [family.losses(training, testing, each) for each in predictions]
    taxa = [int(np.count_nonzero(each.predictor.weights)) for each in fits]
    return full.design.p, taxa, np.array(predictions), np.array(losses)
