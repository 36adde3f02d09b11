"""The whole procedure, redone without each fold and tried on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.evaluation.tasks import Tasks
from q2_robregcc.families.base import Family, Fit, HeldOut
from q2_robregcc.families.settings import LEAST_SAMPLES, Settings
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.study import Study
from q2_robregcc.study.folds import deal_folds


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

    The first split's folds also get the ``extra``.
    """
    tests = [
        (folds == fold, None if place else extra)
        for place, folds in enumerate(splits)
        for fold in range(folds.max() + 1)
    ]
    hold_out = partial(_hold_out, family, study, settings.for_prediction())
    parts = iter(tasks.map(hold_out, tests) if tasks else map(hold_out, tests))
    return [_gather(folds, list(islice(parts, folds.max() + 1))) for folds in splits]


def _gather(folds: np.ndarray, parts: list[_Fold]) -> HeldOut:
    order = np.argsort(np.argsort(folds, kind="stable"))
    *by_sample, statistics, converged, ranks, extras = zip(*parts, strict=True)
    predictions, baseline, losses = (np.concatenate(each)[order] for each in by_sample)
    return HeldOut(folds, predictions, baseline, losses.T, statistics, all(converged), ranks, extras)


def _hold_out(
    family: Family, study: Study, settings: Settings, task: tuple[np.ndarray, Extra | None]
) -> _Fold:
    test, extra = task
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
            predictions,
            baseline,
            np.column_stack(losses),
            fit.statistic(testing),
            fit.converged,
            training.rank,
            extra(training, testing, fit) if extra else None,
        )
