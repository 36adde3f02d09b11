"""Does the procedure predict, is that more than chance, and which findings are stable?"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc import __version__
from q2_robregcc.families.base import Family, HeldOut
from q2_robregcc.families.settings import LEAST_SAMPLES, Settings, check_count, check_size, count_units
from q2_robregcc.inference.held_out import cross_validate
from q2_robregcc.inference.permutation import null_ratios, p_value
from q2_robregcc.inference.ranks import choose_rank
from q2_robregcc.inference.stability import feature_stability, outlier_frequency, refit_resample
from q2_robregcc.inference.tasks import Tasks
from q2_robregcc.model import Assessment
from q2_robregcc.runtime import NOT_CONVERGED, one_blas_thread, progress_bar
from q2_robregcc.solver.folds import stratified_folds
from q2_robregcc.study import Study

_FOLDS, _PERMUTATIONS, _RESAMPLES = range(3)  # Each kind of task has its own stream of seeds.


@dataclass(frozen=True)
class Effort:
    permutations: int
    resamples: int
    outer_folds: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value, 2 if name == "outer_folds" else 0)


def assess_study(
    family: Family, study: Study, settings: Settings, effort: Effort, stored: dict[str, Any]
) -> tuple[Assessment, tuple[str, ...]]:
    """The assessment, and the unusual ones among its notices. ``stored`` are the settings to record."""
    check_size(study, settings.folds)
    check_size(study, effort.outer_folds, "outer_folds")
    # Each fold chooses its own rank. The resamples keep this one, since they ask about its taxa.
    ranked = choose_rank(family, study, settings)
    whole = family.fit(ranked, replace(settings, brief=True))
    random = np.random.default_rng([settings.random_state, _FOLDS])
    folds = stratified_folds(family.fold_keys(ranked, whole), study.subjects, effort.outer_folds, random)
    coefficients, notices, routine = (
        whole.predictor.leading,
        whole.unusual_notices(ranked),
        whole.table.routine_notices,
    )
    del whole  # Its design is the largest thing in memory.
    _check_training_sets(study, folds)

    single = replace(settings, n_jobs=1, verbose=False, brief=True)
    before_resamples = 2 * effort.outer_folds + effort.permutations
    with progress_bar(before_resamples + effort.resamples, "Assessing", settings.verbose) as bar:
        tasks = Tasks(settings.n_jobs, bar)
        robust = cross_validate(family, study, single, folds, tasks)
        plain = cross_validate(family, study, family.non_robust(single), folds, tasks)
        ratio = _error_ratio(family, study, robust)
        null = null_ratios(
            tasks, partial(_null_ratio, family, study, single, folds), effort.permutations, ratio
        )
        bar.update(before_resamples - tasks.done)
        seeds = [[settings.random_state, _RESAMPLES, number] for number in range(effort.resamples)]
        resamples = tasks.map(partial(refit_resample, family, ranked, single), seeds)

    if not (robust.converged and plain.converged) and NOT_CONVERGED not in notices:
        notices += (NOT_CONVERGED,)
    scores = family.score(study, robust, plain)
    columns = scores.columns | {"fold": folds * 1.0, "outlier_frequency": outlier_frequency(study, resamples)}
    samples = pd.DataFrame(columns, study.rows).reindex(range(len(study.all_sample_ids)))
    numbers: dict[str, Any] = scores.numbers
    assessment = Assessment(
        version=__version__,
        settings=stored,
        outcome=study.outcome_name,
        subject=study.subject_name,
        covariates=tuple(study.covariate_coding.columns),
        **numbers,
        p_value=p_value(null, ratio),
        null_ratios=tuple(null),
        samples=samples.set_axis(list(study.all_sample_ids)),
        features=feature_stability(ranked, coefficients, resamples),
        notices=notices + routine,
        family=family.name,
        details=scores.details | ({"fold_ranks": list(robust.ranks)} if len(study.levels) > 1 else {}),
    )
    return assessment, notices


def _check_training_sets(study: Study, folds: np.ndarray) -> None:
    smallest = folds.size - np.bincount(folds).max()
    if smallest < LEAST_SAMPLES + study.covariates.shape[1] or count_units(study) < 4:
        raise ValueError(
            f"The study is too small to assess: with a fold held out, only {smallest} samples are left. "
            f"It needs at least {LEAST_SAMPLES + study.covariates.shape[1]}, and 4 subjects."
        )


def _null_ratio(family: Family, study: Study, settings: Settings, folds: np.ndarray, number: int) -> float:
    with one_blas_thread():
        outcome = family.permute(study, np.random.default_rng([settings.random_state, _PERMUTATIONS, number]))
    shuffled = replace(study, outcome=outcome)
    return _error_ratio(family, shuffled, cross_validate(family, shuffled, settings, folds))


def _error_ratio(family: Family, study: Study, held_out: HeldOut) -> float:
    error, baseline = (
        max(float(family.errors(study.outcome, predictions).mean()), 1e-300)
        for predictions in (held_out.predictions, held_out.baseline)
    )
    return error / baseline
