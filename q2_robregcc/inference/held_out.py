"""The whole procedure, redone without each fold and tried on it."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from q2_robregcc.families.base import Family, HeldOut
from q2_robregcc.families.settings import LEAST_SAMPLES, Settings, count_units
from q2_robregcc.inference.ranks import choose_rank
from q2_robregcc.inference.tasks import Tasks
from q2_robregcc.runtime import one_blas_thread
from q2_robregcc.solver.folds import stratified_folds
from q2_robregcc.study import Study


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
        splits = [stratified_folds(self.keys, study.subjects, self.folds, random) for _ in range(self.times)]
        left = [folds.size - np.bincount(folds).max() for folds in splits]
        if left[0] < needed or count_units(study) < 4:
            raise TooSmallError(
                f"The study is too small to assess: with a fold held out, only {left[0]} samples are left. "
                f"It needs at least {needed}, and 4 subjects."
            )
        return [folds for folds, size in zip(splits, left, strict=True) if size >= needed]


@dataclass(frozen=True, eq=False)
class _Fold:
    predictions: np.ndarray
    baseline: np.ndarray
    robust_baseline: np.ndarray
    statistic: float
    converged: bool
    rank: str | None


def cross_validate(
    family: Family, study: Study, settings: Settings, splits: list[np.ndarray], tasks: Tasks | None = None
) -> list[HeldOut]:
    """A result for each split into folds. Each fold is a task, or without ``tasks`` they run here in turn."""
    tests = [folds == fold for folds in splits for fold in range(folds.max() + 1)]
    hold_out = partial(_hold_out, family, study, family.for_prediction(settings))
    parts = iter(tasks.map(hold_out, tests) if tasks else map(hold_out, tests))
    return [_gather(folds, list(islice(parts, folds.max() + 1))) for folds in splits]


def _gather(folds: np.ndarray, parts: list[_Fold]) -> HeldOut:
    order = np.argsort(np.argsort(folds, kind="stable"))
    return HeldOut(
        folds,
        np.concatenate([part.predictions for part in parts])[order],
        np.concatenate([part.baseline for part in parts])[order],
        np.concatenate([part.robust_baseline for part in parts])[order],
        [part.statistic for part in parts],
        all(part.converged for part in parts),
        [part.rank for part in parts],
    )


def _hold_out(family: Family, study: Study, settings: Settings, test: np.ndarray) -> _Fold:
    training = choose_rank(family, study.subset(~test), settings)
    testing = study.subset(test).at_rank(training.rank)
    with one_blas_thread():
        fit = family.fit(training, settings)
        predictions = family.expected(fit.predictor.linear(testing.table, testing.covariates))
        statistic = family.fold_statistic(fit, testing, predictions)
        baseline = robust_baseline = family.baseline(training, testing)
        # A few wrong covariates can spoil the baseline, and the microbiome would get the credit for that.
        if training.covariates.size and 0 < fit.outliers.mean() < 0.5:
            robust_baseline = family.baseline(training.subset(~fit.outliers), testing)
        return _Fold(predictions, baseline, robust_baseline, statistic, fit.converged, training.rank)
