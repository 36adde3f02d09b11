"""The steps of a fit, in order: design, initial estimate, path, choice of λ, refit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.estimators.runtime import one_blas_thread, progress_bar
from q2_robregcc.estimators.settings import Settings
from q2_robregcc.solver.calibrated import calibrated
from q2_robregcc.solver.folds import stratified_folds
from q2_robregcc.solver.initial import InitialEstimate, initial_estimate
from q2_robregcc.solver.path import Path, fit_path, penalty_grid
from q2_robregcc.solver.penalties import ROBUST_PENALTIES, Penalty, lasso
from q2_robregcc.solver.problem import Problem, standardise
from q2_robregcc.solver.refit import Refit, no_refit, two_stage
from q2_robregcc.solver.scaled_lasso import scaled_lasso, universal_quantile
from q2_robregcc.solver.tuning import Curve, lowest_criterion, rcv_curve
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study import Design, Study, build_design

LEAST_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Tuned:
    path: Path
    chosen: int
    curve: Curve | None
    converged: bool


@dataclass(frozen=True, eq=False)
class Fit:
    design: Design  # Its log proportions have been overwritten: the problem has them, centred.
    problem: Problem
    tuned: Tuned
    refit: Refit

    @property
    def converged(self) -> bool:
        return self.tuned.converged and self.refit.converged


def check_size(study: Study, folds: int | None, name: str = "folds") -> None:
    samples, covariates = study.covariates.shape
    if folds is not None and count_units(study) < folds:
        kind = "samples" if study.subjects is None else "subjects"
        raise ValueError(
            f"There are fewer {kind} ({count_units(study)}) than folds ({folds}). "
            f"Lower --p-{name.replace('_', '-')} ({name})."
        )
    if samples < LEAST_SAMPLES + covariates:
        raise ValueError(
            f"A fit with {covariates} covariate columns needs at least {LEAST_SAMPLES + covariates} samples, "
            f"but there are {samples}."
        )
    if count_units(study) < 2:
        raise ValueError("All samples are of one subject, so none can be held out. Leave the subject unset.")


def count_units(study: Study) -> int:
    """How many things can be held out: subjects if there are any, otherwise samples."""
    return study.outcome.size if study.subjects is None else np.unique(study.subjects).size


def prepare(study: Study, settings: Settings) -> tuple[Design, Problem]:
    design = build_design(study, pseudocount=settings.pseudocount, min_prevalence=settings.min_prevalence)
    return design, standardise(design.log_proportions, study.outcome, design.groups, study.covariates)


def fit_study(study: Study, settings: Settings) -> Fit:
    with one_blas_thread(), progress_bar(4, "Fitting", settings.verbose) as bar:
        design, problem = prepare(study, settings)
        bar.update()
        with Workers(problem, settings.n_jobs, partial(bar.update, 0)) as workers:
            initial = None if settings.penalty == "non-robust" else initial_estimate(problem, workers)
            bar.update()
            tuned = _tune(problem, initial, study.subjects, settings, workers)
            bar.update()
            refit = _refit(problem, initial, tuned, study.subjects, settings, workers)
            bar.update()
    return Fit(design, problem, tuned, refit)


def _tune(
    problem: Problem,
    initial: InitialEstimate | None,
    subjects: np.ndarray | None,
    settings: Settings,
    workers: Workers,
) -> Tuned:
    penalty, given = workers.run(_penalty, problem, initial, settings)
    grid = workers.run(penalty_grid, problem, penalty)
    if settings.folds is not None:
        random = np.random.default_rng(settings.random_state)
        # A fold that drew more than its share of the outliers would have no robust scale to score.
        suspicion = np.abs(problem.data.outcome if initial is None else initial.errors)
        folds = stratified_folds([suspicion, problem.remoteness], subjects, settings.folds, random)
        subsets = [None, *(folds != fold for fold in range(folds.max() + 1))]
        paths = workers.map(partial(fit_path, problem, penalty, grid), subsets)
        curve = rcv_curve(paths[1:], folds, len(paths[0].penalties))
        chosen = curve.minimum if settings.rule == "min" else curve.one_se
        return Tuned(paths[0], chosen, curve, all(path.converged.all() for path in paths))

    given = given if settings.strength is None else settings.strength * grid[0]
    if given is None:
        path = workers.run(fit_path, problem, penalty, grid)
        return Tuned(path, lowest_criterion(path, problem.p), None, bool(path.converged.all()))
    grid = np.union1d(grid, [min(given, grid[0])])[::-1].copy()
    chosen = int(np.count_nonzero(grid > given))
    path = workers.run(fit_path, problem, penalty, grid, None, max(chosen + 1, 2))
    if np.count_nonzero(path.shifts[chosen]) > problem.n - 3 and settings.refit != "none":
        raise ValueError(
            f"At strength {settings.strength:g} nearly every sample is shifted. Give a higher one."
        )
    return Tuned(path, chosen, None, bool(path.converged.all()))


def _penalty(
    problem: Problem, initial: InitialEstimate | None, settings: Settings
) -> tuple[Penalty, float | None]:
    """The penalty, and its λ if it brings its own."""
    if initial is not None:
        return ROBUST_PENALTIES[settings.penalty](problem, settings.mixing, initial), None
    scale = scaled_lasso(problem).scale
    return lasso(problem, scale), scale * universal_quantile(problem.p) / np.sqrt(problem.n)


def _refit(
    problem: Problem,
    initial: InitialEstimate | None,
    tuned: Tuned,
    subjects: np.ndarray | None,
    settings: Settings,
    workers: Workers,
) -> Refit:
    shifted = tuned.path.shifts[tuned.chosen] != 0
    if settings.refit == "calibrated":
        refit = calibrated(problem, initial, shifted, subjects, settings.outlier_level, workers)
    elif settings.refit == "two-stage":
        refit = workers.run(two_stage, problem, shifted, initial is not None)
    else:
        refit = no_refit(problem, tuned.path.coefficients[tuned.chosen], shifted)
    if initial is None:  # A model with no mean shift has no outliers, though it has their p-values.
        return replace(refit, verdict=replace(refit.verdict, outliers=shifted, cutoff=None))
    return refit
