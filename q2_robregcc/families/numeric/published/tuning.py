"""The penalised path, and the choice of λ on it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from q2_robregcc.families.numeric.path import Path, PathPlan, fit_path, penalty_grid
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.published.initial import InitialEstimate
from q2_robregcc.families.numeric.published.penalties import ROBUST_PENALTIES, lasso
from q2_robregcc.families.numeric.published.rcv import Curve, lowest_criterion, rcv_curve
from q2_robregcc.families.numeric.published.scaled_lasso import scaled_lasso, universal_quantile
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study.sampling import Sampling, deal_folds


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
