"""A dense and a sparse model of the same samples, each with its errors on samples that it did not see."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.leverage import hat_values
from q2_robregcc.families.numeric.path import Path, PathPlan, fit_path
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.families.numeric.sparse_fit import sparse_fit
from q2_robregcc.solver.design import Penalty
from q2_robregcc.solver.workers import Workers

_GRID = np.geomspace(1, CONSTANTS.weakest, CONSTANTS.steps)


@dataclass(frozen=True, eq=False)
class HeldOutFit:
    subsets: list[np.ndarray]  # the training samples of each fold, then those of the whole fit
    fits: list[np.ndarray]  # the coefficients from each
    errors: np.ndarray  # of every sample, from the fold that held it out
    converged: bool

    @property
    def kept(self) -> np.ndarray:
        return self.subsets[-1]

    @property
    def coefficients(self) -> np.ndarray:
        return self.fits[-1]


@dataclass(frozen=True, eq=False)
class Step(HeldOutFit):
    """The elastic net at one λ."""

    strength: float  # λ/λmax


@dataclass(frozen=True, eq=False)
class DenseFit(HeldOutFit):
    plan: PathPlan
    highest: float  # λmax
    steps: list[Step]  # of the search that chose λ, from λmax down
    best: int


def huber_loss(errors: np.ndarray, cut: float) -> np.ndarray:
    sizes = np.abs(errors)
    within = np.minimum(sizes, cut)
    return within * (2 * sizes - within)


def dense_fit(
    problem: Problem, kept: np.ndarray, folds: np.ndarray, cut: float, tried: np.ndarray, workers: Workers
) -> DenseFit:
    """The elastic net with Huber's loss, at the λ of least held-out loss among the steps ``tried``."""
    flat, start = _with_one_scale(problem), problem.null_fit(kept)
    residuals = problem.residuals(start)
    influence = np.clip(residuals - median(residuals[kept]), -cut, cut)
    influence = (influence - influence[kept].mean()) * kept
    # Equal lasso and ridge parts, in units of the spread that is left to explain.
    spread = max(min(residuals[kept].std(), CONSTANTS.influence_spread * influence[kept].std()), SMALLEST)
    plan = PathPlan(
        Penalty(spread / (1 + spread), np.ones(problem.p)), np.ones(problem.n), start, 0.0, huber=cut
    )
    highest = plan.highest(flat, influence, int(kept.sum()))
    grid = highest * _GRID[tried]

    subsets = _subsets(kept, folds)
    solutions = [[start] for _ in subsets]
    errors, converged = np.empty((grid.size, problem.n)), np.ones(grid.size, bool)
    large = problem.n * problem.p > CONSTANTS.large_design
    stride = CONSTANTS.large_stride if large or tried.size < _GRID.size else CONSTANTS.small_stride
    for first, end in pairwise(np.unique(np.searchsorted(tried, np.arange(0, _GRID.size + stride, stride)))):
        part = slice(first, end)
        paths = _solve(flat, plan, grid[part], subsets, [fits[-1] for fits in solutions], workers)
        for fits, path in zip(solutions, paths, strict=True):
            fits.extend(path.coefficients)
        converged[part] = np.all([path.converged for path in paths], axis=0)
        errors[part] = _held_out([path.residuals for path in paths], folds)
        losses = huber_loss(errors[:end, kept], cut).mean(axis=1)
        best = int(np.argmax(losses <= losses.min() * (1 + 1e-9)))
        risen = tried[best] + CONSTANTS.patience <= tried[end - 1] and losses[-1] >= losses[best] * (
            1 + CONSTANTS.rise / np.sqrt(kept.sum())
        )
        if risen or np.count_nonzero(solutions[-1][-1]) >= CONSTANTS.most_features:
            break
    steps = [
        Step(subsets, [fits[k + 1] for fits in solutions], errors[k], bool(converged[k]), float(strength))
        for k, strength in enumerate(_GRID[tried[:end]])
    ]
    return DenseFit(
        subsets=subsets,
        fits=steps[best].fits,
        errors=errors[best],
        converged=steps[best].converged,
        plan=plan,
        highest=highest,
        steps=steps,
        best=best,
    )


def steps_through(
    problem: Problem, fit: DenseFit, strength: float, folds: np.ndarray, workers: Workers
) -> tuple[list[Step], int]:
    """The search's steps with one at ``strength`` among them, and its position."""
    stronger = [step for step in fit.steps if step.strength > strength * (1 + 1e-9)]
    weaker = fit.steps[len(stronger) :]
    if weaker and weaker[0].strength >= strength * (1 - 1e-9):
        return fit.steps, len(stronger)
    # Past the end of the search, the steps in between serve as warm starts.
    strengths = np.array(
        [*(each for each in _GRID[len(stronger) :] if each > strength * (1 + 1e-9)), strength]
    )
    paths = _solve(
        _with_one_scale(problem), fit.plan, fit.highest * strengths, fit.subsets, stronger[-1].fits, workers
    )
    added = [
        Step(
            fit.subsets,
            [path.coefficients[k] for path in paths],
            _held_out([path.residuals[k] for path in paths], folds),
            all(path.converged[k] for path in paths),
            float(each),
        )
        for k, each in enumerate(strengths)
    ]
    return [*stronger, *added, *weaker], len(stronger) + len(added) - 1


def dense_refit(
    problem: Problem, fit: DenseFit, kept: np.ndarray, folds: np.ndarray, cut: float, workers: Workers
) -> DenseFit:
    """A dense fit again, on other samples but at the same λ."""
    subsets, plan = _subsets(kept, folds), replace(fit.plan, huber=cut)
    chosen = fit.highest * fit.steps[fit.best].strength
    paths = _solve(_with_one_scale(problem), plan, np.array([chosen]), subsets, fit.fits, workers)
    return replace(
        fit,
        subsets=subsets,
        fits=[path.coefficients[0] for path in paths],
        errors=_held_out([path.residuals[0] for path in paths], folds),
        converged=all(path.converged[0] for path in paths),
    )


def _with_one_scale(problem: Problem) -> Problem:
    return replace(problem, design=problem.design.with_one_scale())


def _subsets(kept: np.ndarray, folds: np.ndarray) -> list[np.ndarray]:
    subsets = [kept & (folds != fold) for fold in range(folds.max() + 1)]
    return [subset if subset.any() else folds != fold for fold, subset in enumerate(subsets)] + [kept]


def _solve(
    problem: Problem,
    plan: PathPlan,
    grid: np.ndarray,
    subsets: list[np.ndarray],
    starts: list[np.ndarray],
    workers: Workers,
) -> list[Path]:
    def solve(k: int) -> Path:
        return fit_path(problem, replace(plan, start=starts[k]), grid, subsets[k], grid.size)

    return workers.map(solve, range(len(subsets)))


def _held_out(values: list[np.ndarray], folds: np.ndarray) -> np.ndarray:
    """From each fold's values for all samples (the last axis), each sample's own fold's, or zero."""
    own = np.array(values)[folds, ..., np.arange(folds.size)].T
    return np.where(folds >= 0, own, 0.0)


def pruned_fit(problem: Problem, dense: HeldOutFit, folds: np.ndarray, workers: Workers) -> HeldOutFit:
    """The sparse fit within each of the dense fit's folds, so that its errors count the selection too."""
    pairs = zip(dense.subsets, dense.fits, strict=True)
    fits = workers.map(lambda pair: sparse_fit(problem, *pair), pairs)
    errors = _held_out([problem.residuals(coefficients) for coefficients in fits], folds)
    return HeldOutFit(dense.subsets, fits, errors, dense.converged)


def studentised(problem: Problem, fit: HeldOutFit, folds: np.ndarray, least_squares: bool) -> np.ndarray:
    """The held-out errors, each divided by √(1 + h) for how far its fold's model had to reach.

    A shrunken fit's error hardly grows with the features' leverage, so there only the covariates count.
    """
    if not least_squares and problem.q == 1:
        return fit.errors
    hats = [
        hat_values(
            problem.design.contrasts(problem.design.leading(coefficients, problem.p if least_squares else 0)),
            subset,
        )
        for coefficients, subset in zip(fit.fits[:-1], fit.subsets, strict=False)
    ]
    return fit.errors / np.sqrt(1 + _held_out(hats, folds))
