"""The penalised path, and the choice of λ on it: by robust cross-validation (R-CV) or extended BIC."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln

from q2_robregcc.arrays import MAD_TO_SD, median
from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.path import Path, PathPlan, fit_path, penalty_grid
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.published.initial import InitialEstimate, scaled_lasso, universal_quantile
from q2_robregcc.families.numeric.published.penalties import ROBUST_PENALTIES, lasso
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study.sampling import Sampling, deal_folds


@dataclass(frozen=True, eq=False)
class Curve:
    error: np.ndarray
    standard_error: np.ndarray
    minimum: int
    one_se: int


def rcv_statistic(scaled: np.ndarray) -> np.ndarray:
    """|SD − 1| of the scaled test residuals within 2 MAD of their median, along the last axis."""
    distance = np.abs(scaled - median(scaled)[..., None])
    clean = distance <= 2 * MAD_TO_SD * median(distance)[..., None] + 1e-12
    count = clean.sum(axis=-1, keepdims=True)
    deviations = (scaled - (scaled * clean).sum(axis=-1, keepdims=True) / count) * clean
    return np.abs(np.sqrt((deviations**2).sum(axis=-1) / np.maximum(count[..., 0] - 1, 1)) - 1)


def rcv_curve(paths: list[Path], folds: np.ndarray, steps: int) -> Curve:
    """The curve from the paths that each held one fold out, as far as all of them and ``steps`` go."""
    steps = min(steps, *(len(path.penalties) for path in paths))
    scaled = np.empty((steps, folds.size))
    for fold, path in enumerate(paths):
        test = folds == fold
        training_scale = np.sqrt(np.mean((path.residuals - path.shifts)[:steps, ~test] ** 2, axis=1))
        if path.plan.hard:  # Nothing is shrunken, so the residuals are enlarged to their leave-one-out size.
            used = np.count_nonzero(path.coefficients[:steps], axis=1) / path.samples
            training_scale /= np.maximum(1 - used, 0.05)
        scaled[:, test] = path.residuals[:steps, test] / np.maximum(training_scale, SMALLEST)[:, None]
    batches = len(paths)
    while batches > 1 and np.bincount(folds % batches).min() < PUBLISHED.least_scored:
        batches -= 1  # Folds too small to score are scored together.
    scores = np.array([rcv_statistic(scaled[:, folds % batches == batch]) for batch in range(batches)])
    error = scores.mean(axis=0)
    standard_error = scores.std(axis=0) / np.sqrt(max(batches - 1, 1))
    minimum = int(np.argmax(error <= error.min() + 1e-9))
    one_se = int(np.argmax(error <= error[minimum] + standard_error[minimum] + 1e-9))
    return Curve(error, standard_error, minimum, one_se)


def lowest_criterion(path: Path, p: int) -> int:
    """The step with the lowest extended BIC, which counts features and shifts alike."""
    n = path.residuals.shape[1]
    criterion = n * np.log(np.mean((path.residuals - path.shifts) ** 2, axis=1) + SMALLEST**2)
    for used, size in (
        (np.count_nonzero(path.coefficients[:, :p], axis=1), p),
        (np.count_nonzero(path.shifts, axis=1), n),
    ):
        criterion += used * np.log(n) + gammaln(size + 1) - gammaln(used + 1) - gammaln(size - used + 1)
    criterion[2 * np.count_nonzero(path.shifts, axis=1) > n] = np.inf  # Shifting most samples fits anything.
    return int(np.argmax(criterion <= criterion.min() + 1e-7))


@dataclass(frozen=True, eq=False)
class Tuned:
    path: Path
    chosen: int
    curve: Curve | None
    converged: bool


def tune(
    problem: Problem,
    initial: InitialEstimate | None,
    sampling: Sampling,
    settings: NumericSettings,
    workers: Workers,
) -> Tuned:
    plan, given = workers.run(_plan, problem, initial, settings)
    grid = workers.run(penalty_grid, problem, plan)
    if settings.folds is not None:
        random = np.random.default_rng(settings.random_state)
        # A fold that drew more than its share of the outliers would have no robust scale to score.
        suspicion = np.abs(problem.outcome if initial is None else initial.errors)
        folds = deal_folds(sampling, settings.folds, [suspicion, problem.design.remoteness], random)
        subsets = [None, *(folds != fold for fold in range(folds.max() + 1))]
        paths = workers.map(partial(fit_path, problem, plan, grid), subsets)
        curve = rcv_curve(paths[1:], folds, len(paths[0].penalties))
        chosen = curve.minimum if settings.rule == "min" else curve.one_se
        return Tuned(paths[0], chosen, curve, all(path.converged.all() for path in paths))

    given = given if settings.strength is None else settings.strength * grid[0]
    if given is None:
        path = workers.run(fit_path, problem, plan, grid)
        return Tuned(path, lowest_criterion(path, problem.p), None, bool(path.converged.all()))
    grid = np.union1d(grid, [min(given, grid[0])])[::-1].copy()
    chosen = int(np.count_nonzero(grid > given))
    path = workers.run(fit_path, problem, plan, grid, None, max(chosen + 1, 2))
    if np.count_nonzero(path.shifts[chosen]) > problem.n - 3 and settings.refit != "none":
        raise ValueError(
            f"At strength {settings.strength:g} nearly every sample is shifted. Give a higher one."
        )
    return Tuned(path, chosen, None, bool(path.converged.all()))


def _plan(
    problem: Problem, initial: InitialEstimate | None, settings: NumericSettings
) -> tuple[PathPlan, float | None]:
    """The plan, and its λ if it brings its own."""
    if initial is not None:
        return ROBUST_PENALTIES[settings.penalty](problem, settings.mixing, initial), None
    scale = scaled_lasso(problem).scale
    return lasso(problem, scale), scale * universal_quantile(problem.p) / np.sqrt(problem.n)
