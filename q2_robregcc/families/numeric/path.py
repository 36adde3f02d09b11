"""The λ path: what it solves, and its solutions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.solver import limits
from q2_robregcc.solver.design import Penalty
from q2_robregcc.solver.kernels.drivers import solve_hard, solve_paths

_UNSCALED = np.empty(0), 0.0, 0.0


@dataclass(frozen=True, eq=False)
class PathPlan:
    penalty: Penalty
    sample_factors: np.ndarray  # the penalty's factors on the shifts; infinite for one that stays zero
    start: np.ndarray  # coefficients
    lowest: float  # the λ past which only noise is left to fit
    k0: float = 0.0  # for hard thresholding only: the paper's step constant, or somewhat less
    huber: float | None = None  # a cut for the shifts that stays put, with no ridge on them: Huber's loss

    @property
    def hard(self) -> bool:
        return self.k0 > 0

    def schedule(self, penalties: np.ndarray, n: float) -> np.ndarray:
        """A row per λ: the features' threshold (before their factors) and ridge, then the shifts'."""
        lasso, ridge = self.penalty.mixing, 1 - self.penalty.mixing
        if self.huber is None:
            return penalties[:, None] * [lasso, ridge, np.sqrt(n) * lasso, ridge]
        schedule = penalties[:, None] * np.array([lasso, ridge, 0.0, 0.0])
        schedule[:, 2] = self.huber
        return schedule

    def shifts(self, residuals: np.ndarray, penalties: np.ndarray, n: float) -> np.ndarray:
        """√n·γ, given a row of residuals for each λ and the number of samples in the fit."""
        schedule = self.schedule(penalties, n)
        cuts, shrinkage = schedule[:, 2:3] * self.sample_factors, 1 + schedule[:, 3:]
        if self.hard:
            return np.where(np.abs(residuals) > cuts * np.sqrt(shrinkage), residuals / shrinkage, 0.0)
        return (residuals - np.clip(residuals, -cuts, cuts)) / shrinkage

    def highest(self, problem: Problem, residuals: np.ndarray, n: int) -> float:
        """λmax: the least λ at which no feature or shift enters, given the empty model's residuals."""
        features = self.penalty.highest(problem.design, residuals, n)
        if self.huber is not None:
            return features
        shifts = float(np.max(np.abs(residuals) / self.sample_factors) / np.sqrt(n))
        return max(features, shifts / self.penalty.mixing * (1 + 1e-9))


@dataclass(frozen=True, eq=False)
class Path:
    """A row per λ that was solved."""

    penalties: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray  # of every sample, in the fit or not; the shift is not subtracted
    converged: np.ndarray
    plan: PathPlan
    samples: float  # in the fit

    @cached_property
    def shifts(self) -> np.ndarray:
        """√n·γ. Meaningful for the samples in the fit only."""
        return self.plan.shifts(self.residuals, self.penalties, self.samples)


def penalty_grid(problem: Problem, plan: PathPlan) -> np.ndarray:
    highest = plan.highest(problem, problem.residuals(problem.null_fit()), problem.n)
    while plan.hard and _survives(problem, plan, highest):
        highest *= PUBLISHED.hard_ratio
    lowest, steps = min(plan.lowest, highest / 8), PUBLISHED.steps
    if plan.hard:  # Its solutions move in jumps, and on a finer grid R-CV's noise picks half-made ones.
        steps = min(int(np.log(highest / lowest) / np.log(PUBLISHED.hard_ratio)) + 2, steps)
    return np.geomspace(highest, lowest, steps)


def _survives(problem: Problem, plan: PathPlan, strength: float) -> bool:
    """Whether anything is left of a hard penalty's start, which can outlast the empty model's λmax."""
    path = fit_path(problem, plan, np.array([strength]))
    return bool(path.converged[0] and (path.coefficients[0, : problem.p].any() or path.shifts.any()))


def fit_path(
    problem: Problem,
    plan: PathPlan,
    grid: np.ndarray,
    weights: np.ndarray | None = None,
    at_least: int = 2,
) -> Path:
    """Solve down the grid until half the samples are shifted, or there are too many features."""
    weights = np.ones(problem.n) if weights is None else weights.astype(float)
    samples = float(weights.sum())
    half = math.ceil(samples / 2)
    coefficients = np.empty((grid.size, problem.p + problem.q))
    residuals, converged = np.empty((grid.size, problem.n)), np.empty(grid.size, bool)
    schedule, most = plan.schedule(grid, samples), min(half, PUBLISHED.most_features)
    factors = on_features, on_samples = plan.penalty.factors, plan.sample_factors
    if plan.hard:  # Every step starts afresh.
        given = (*problem.data.halves(), weights, plan.start)
        for done, (threshold, ridge, cut, _) in enumerate(schedule, 1):
            step = done - 1
            settings = plan.k0, threshold * on_features[0], cut * on_samples[0], ridge, limits.MAX_ITERATIONS
            converged[step] = solve_hard(*given, *settings, coefficients[step], residuals[step])
            shifted = np.count_nonzero(plan.shifts(residuals[step], grid[step:done], samples) * weights)
            if done >= at_least and (
                np.count_nonzero(coefficients[step, : problem.p]) >= most or shifted >= half
            ):
                break
    else:
        ends = np.array([limits.MAX_ITERATIONS, at_least, most, half])
        given = (*problem.data.halves(), weights[None], plan.start)
        found = (coefficients, residuals, converged)
        done = solve_paths(*given, factors, schedule, ends, _UNSCALED, found)
    return Path(grid[:done], coefficients[:done], residuals[:done], converged[:done], plan, samples)
