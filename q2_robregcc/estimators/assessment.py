"""Does the procedure predict, is that more than chance, and which findings are stable?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from q2_robregcc import __version__
from q2_robregcc.estimators.procedure import LEAST_SAMPLES, check_size, count_units, fit_study
from q2_robregcc.estimators.record import full_coefficients, unusual_notices
from q2_robregcc.estimators.regressors import LogContrastRegressor, study_for
from q2_robregcc.estimators.resampling import median_regression, permuted_outcome, subsample
from q2_robregcc.estimators.runtime import NOT_CONVERGED, one_blas_thread, progress_bar, warn
from q2_robregcc.estimators.settings import Settings, check_count, read_settings, stored_settings
from q2_robregcc.model import Assessment
from q2_robregcc.solver.folds import stratified_folds
from q2_robregcc.solver.scale import SMALLEST
from q2_robregcc.solver.tuning import rcv_statistic
from q2_robregcc.study import Study, log_proportions

_ENOUGH = 10  # Once this many permutations do as well as the real outcome, the answer is plain.
_FOLDS, _PERMUTATIONS, _RESAMPLES = range(3)  # Each kind of task has its own stream of seeds.


@dataclass(frozen=True, eq=False)
class _HeldOut:
    """For the samples of one fold."""

    predictions: np.ndarray
    baseline: np.ndarray
    statistic: float  # the paper's
    converged: bool


class _Tasks:
    """Runs functions through joblib. With one job, a backend that the caller has set up decides."""

    def __init__(self, n_jobs: int, bar: tqdm):
        self._n_jobs, self._bar = n_jobs if n_jobs > 1 else None, bar
        self.workers = effective_n_jobs(self._n_jobs)
        self.done = 0

    def map(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        # In batches, for the progress bar's sake: not every backend can hand results back one by one.
        results, size = [], 1 if self.workers == 1 else 5 * self.workers
        for first in range(0, len(arguments), size):
            batch = arguments[first : first + size]
            results += Parallel(self._n_jobs)(delayed(function)(argument) for argument in batch)
            self.done += len(batch)
            self._bar.update(len(batch))
        return results


def assess(
    model: LogContrastRegressor,
    X: Any,
    y: Any,
    covariates: Any = None,
    groups: Any = None,
    permutations: int = 99,
    resamples: int = 50,
    outer_folds: int = 5,
) -> Assessment:
    """Assess the whole procedure that ``model``'s parameters describe. The model itself is not changed.

    Filtering and tuning are redone in each of ``outer_folds`` folds, each permutation and each resample,
    and the samples of a subject (``groups``) stay together. These are joblib tasks with seeds of their own,
    so the result is the same for any ``n_jobs`` and any backend.
    """
    if not isinstance(model, LogContrastRegressor):
        raise TypeError(
            f"assess needs a RobustLogContrast or a RobustLogContrastCV, not {type(model).__name__}."
        )
    counts = {"permutations": permutations, "resamples": resamples, "outer_folds": outer_folds}
    for name, value in counts.items():
        check_count(name, value, 2 if name == "outer_folds" else 0)
    settings = read_settings(model.get_params())
    study = study_for(model, X, y, covariates, groups)
    check_size(study, settings.folds)
    check_size(study, outer_folds, "outer_folds")

    whole = fit_study(study, settings)
    random = np.random.default_rng([settings.random_state, _FOLDS])
    folds = stratified_folds([whole.problem.remoteness], study.subjects, outer_folds, random)
    coefficients = full_coefficients(study, whole, whole.refit.coefficients)[0]
    notices, routine = unusual_notices(study, whole), whole.design.routine_notices
    del whole  # Its design is the largest thing in memory.
    _check_training_sets(study, folds)

    single = replace(settings, n_jobs=1, verbose=False)
    tests = [folds == fold for fold in range(outer_folds)]
    with progress_bar(2 * outer_folds + permutations + resamples, "Assessing", settings.verbose) as bar:
        tasks = _Tasks(settings.n_jobs, bar)
        robust = tasks.map(partial(_hold_out, study, single), tests)
        plain = tasks.map(partial(_hold_out, study, replace(single, penalty="non-robust")), tests)
        ratio = _error_ratio(study, tests, robust)
        null = _permute(tasks, partial(_null_ratio, study, single, tests), permutations, ratio)
        bar.update(2 * outer_folds + permutations - tasks.done)
        draws = tasks.map(partial(_resample, study, single), range(resamples))

    if not all(fold.converged for fold in robust + plain) and NOT_CONVERGED not in notices:
        notices += (NOT_CONVERGED,)
    warn(notices)
    columns = {
        "observed": study.outcome,
        "prediction": _gather(tests, [fold.predictions for fold in robust]),
        "baseline": _gather(tests, [fold.baseline for fold in robust]),
        "nonrobust": _gather(tests, [fold.predictions for fold in plain]),
        "fold": folds,
        "outlier_frequency": _outlier_frequency(study, draws),
    }
    error, baseline, nonrobust = (
        _error(study, columns[name]) for name in ("prediction", "baseline", "nonrobust")
    )
    spread = _error(study, _gather(tests, [np.median(study.outcome[~test]) for test in tests]))
    samples = np.full((len(study.all_sample_ids), len(columns)), np.nan)
    samples[study.rows] = np.column_stack(list(columns.values()))
    return Assessment(
        version=__version__,
        settings=stored_settings(model.get_params() | counts, settings),
        outcome=study.outcome_name,
        subject=study.subject_name,
        covariates=tuple(study.covariate_coding.columns),
        error=error,
        baseline_error=baseline,
        nonrobust_error=nonrobust,
        robust_r2=1 - (error / spread) ** 2,
        baseline_robust_r2=1 - (baseline / spread) ** 2,
        nonrobust_robust_r2=1 - (nonrobust / spread) ** 2,
        rcv_statistic=float(np.mean([fold.statistic for fold in robust])),
        nonrobust_rcv_statistic=float(np.mean([fold.statistic for fold in plain])),
        p_value=_p_value(null, ratio),
        null_ratios=tuple(null),
        samples=pd.DataFrame(samples, list(study.all_sample_ids), list(columns)),
        features=_stability(study, coefficients, draws),
        notices=notices + routine,
    )


def _check_training_sets(study: Study, folds: np.ndarray) -> None:
    smallest = folds.size - np.bincount(folds).max()
    if smallest < LEAST_SAMPLES + study.covariates.shape[1] or count_units(study) < 4:
        raise ValueError(
            f"The study is too small to assess: with a fold held out, only {smallest} samples are left. "
            f"It needs at least {LEAST_SAMPLES + study.covariates.shape[1]}, and 4 subjects."
        )


def _hold_out(study: Study, settings: Settings, test: np.ndarray) -> _HeldOut:
    training, testing = study.subset(~test), study.subset(test)
    fit = fit_study(training, settings)
    with one_blas_thread():
        features, covariates, intercept = full_coefficients(training, fit, fit.refit.coefficients)
        selected = np.flatnonzero(features)
        logs = log_proportions(testing.table, fit.design.coding, selected)
        predictions = intercept + logs @ features[selected] + testing.covariates @ covariates
        baseline = median_regression(training.outcome, training.covariates, testing.covariates)
        residuals = fit.problem.residuals(fit.refit.coefficients) * ~fit.refit.verdict.outliers
    scale = max(np.sqrt(np.mean(residuals**2)), SMALLEST) * fit.problem.outcome_scale
    return _HeldOut(
        predictions, baseline, float(rcv_statistic((testing.outcome - predictions) / scale)), fit.converged
    )


def _permute(tasks: _Tasks, null_ratio: Callable[[int], float], most: int, ratio: float) -> list[float]:
    """The null ratios up to the one that makes the answer plain, however many workers ran past it."""
    null: list[float] = []
    while len(null) < most and (needed := _ENOUGH - _as_good(null, ratio)) > 0:
        null += tasks.map(null_ratio, range(len(null), min(len(null) + max(needed, tasks.workers), most)))
    while _as_good(null[:-1], ratio) >= _ENOUGH:
        null.pop()
    return null


def _null_ratio(study: Study, settings: Settings, tests: list[np.ndarray], number: int) -> float:
    with one_blas_thread():
        explained = np.zeros(study.outcome.size)
        if study.covariates.size:
            explained = median_regression(study.outcome, study.covariates, study.covariates)
    random = np.random.default_rng([settings.random_state, _PERMUTATIONS, number])
    shuffled = replace(study, outcome=permuted_outcome(study, explained, random))
    return _error_ratio(shuffled, tests, [_hold_out(shuffled, settings, test) for test in tests])


def _resample(
    study: Study, settings: Settings, number: int
) -> tuple[np.ndarray, np.ndarray, dict[int, float]]:
    """The samples drawn, their verdicts, and the non-zero coefficients by feature."""
    rows = subsample(study, np.random.default_rng([settings.random_state, _RESAMPLES, number]))
    fit = fit_study(study.subset(rows), settings)
    coefficients = full_coefficients(study, fit, fit.refit.coefficients)[0]
    return rows, fit.refit.verdict.outliers, {j: coefficients[j] for j in np.flatnonzero(coefficients)}


def _gather(tests: list[np.ndarray], parts: list[Any]) -> np.ndarray:
    values = np.empty(tests[0].size)
    for test, part in zip(tests, parts, strict=True):
        values[test] = part
    return values


def _error(study: Study, predictions: np.ndarray) -> float:
    return max(float(np.abs(study.outcome - predictions).mean()), 1e-300)


def _error_ratio(study: Study, tests: list[np.ndarray], folds: list[_HeldOut]) -> float:
    error = _error(study, _gather(tests, [fold.predictions for fold in folds]))
    return error / _error(study, _gather(tests, [fold.baseline for fold in folds]))


def _as_good(null: list[float], ratio: float) -> int:
    return sum(value <= ratio * (1 + 1e-9) for value in null)


def _p_value(null: list[float], ratio: float) -> float:
    """Besag and Clifford's sequential p-value, which stays valid though the test may stop early."""
    if not null:
        return np.nan
    as_good = _as_good(null, ratio)
    return as_good / len(null) if as_good == _ENOUGH else (as_good + 1) / (len(null) + 1)


def _outlier_frequency(study: Study, draws: list[Any]) -> np.ndarray:
    flagged, drawn = np.zeros((2, study.outcome.size))
    for rows, outliers, _ in draws:
        flagged[rows] += outliers
        drawn[rows] += 1
    return flagged / np.where(drawn > 0, drawn, np.nan)


def _stability(study: Study, coefficients: np.ndarray, draws: list[Any]) -> pd.DataFrame:
    names = ["selection_frequency", "positive_frequency", "negative_frequency", "low", "median", "high"]
    summary = np.full((len(names), coefficients.size), 0.0 if draws else np.nan)
    if ever := sorted({j for *_, selected in draws for j in selected}):
        values = np.array([[selected.get(j, 0.0) for j in ever] for *_, selected in draws])
        shares = [(values != 0).mean(axis=0), (values > 0).mean(axis=0), (values < 0).mean(axis=0)]
        summary[:, ever] = np.vstack([*shares, np.quantile(values, [0.05, 0.5, 0.95], axis=0)])
    return pd.DataFrame(
        {"coefficient": coefficients, **dict(zip(names, summary, strict=True))}, list(study.feature_ids)
    )
