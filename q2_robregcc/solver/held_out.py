"""A dense and a sparse model of the same samples, each with its errors on samples that it did not see."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.solver.leverage import hat_values
from q2_robregcc.solver.path import Path, fit_path
from q2_robregcc.solver.penalties import Penalty
from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.scale import SMALLEST, median
from q2_robregcc.solver.sparse_fit import sparse_fit
from q2_robregcc.solver.workers import Workers

_GRID = np.geomspace(1, 0.01, 24)
_STRIDE = 6  # steps solved between looks at the error
_PATIENCE = 3  # steps without a new low before the search may end
_RISE = 0.7  # × the loss ÷ √n, about half its standard error: how far it must have risen by then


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


def huber_loss(errors: np.ndarray, cut: float) -> np.ndarray:
    sizes = np.abs(errors)
    within = np.minimum(sizes, cut)
    return within * (2 * sizes - within)


def dense_fit(
    problem: Problem, kept: np.ndarray, folds: np.ndarray, cut: float, workers: Workers
) -> tuple[HeldOutFit, np.ndarray]:
    """The elastic net with Huber's loss and the λ of least held-out loss, and the held-out errors at λmax.

    Its features share one scale: log-ratios are already in a common unit, and standardising them promotes
    rare taxa, which predicts worse.
    """
    usable = problem.data.scales > 0
    common = problem.data.scales.sum() / max(usable.sum(), 1)
    flat = replace(problem, data=problem.data._replace(scales=usable * common))
    start = problem.null_fit(kept)
    residuals = problem.residuals(start)
    influence = np.clip(residuals - median(residuals[kept]), -cut, cut)
    influence = (influence - influence[kept].mean()) * kept
    # Equal lasso and ridge parts, in units of the spread that is left to explain.
    spread = max(min(residuals[kept].std(), 2 * influence[kept].std()), SMALLEST)
    penalty = Penalty(spread / (1 + spread), np.ones(problem.p), np.ones(problem.n), start, 0.0, huber=cut)
    grid = penalty.highest(flat, influence, int(kept.sum())) * _GRID

    subsets = [kept & (folds != fold) for fold in range(folds.max() + 1)] + [kept]
    solutions = [[start] for _ in subsets]
    errors, converged = np.empty((grid.size, problem.n)), np.ones(grid.size, bool)

    def advance(part: np.ndarray, fold: int) -> Path:
        return fit_path(flat, replace(penalty, start=solutions[fold][-1]), part, subsets[fold], part.size)

    for end in range(_STRIDE, grid.size + 1, _STRIDE):
        part = slice(end - _STRIDE, end)
        for fold, path in enumerate(workers.map(partial(advance, grid[part]), range(len(subsets)))):
            solutions[fold].extend(path.coefficients)
            np.copyto(errors[part], path.residuals, where=folds == fold)
            converged[part] &= path.converged
        losses = huber_loss(errors[:end, kept], cut).mean(axis=1)
        best = int(np.argmax(losses <= losses.min() * (1 + 1e-9)))
        if best + _PATIENCE < end and losses[-1] >= losses[best] * (1 + _RISE / np.sqrt(kept.sum())):
            break
    fits = [steps[best + 1] for steps in solutions]
    return HeldOutFit(subsets, fits, errors[best], bool(converged[best])), errors[0]


def pruned_fit(problem: Problem, dense: HeldOutFit, folds: np.ndarray, workers: Workers) -> HeldOutFit:
    """The sparse fit within each of the dense fit's folds, so that its errors count the selection too."""
    fits = workers.map(lambda pair: sparse_fit(problem, *pair), zip(dense.subsets, dense.fits, strict=True))
    errors = np.empty(problem.n)
    for fold, coefficients in enumerate(fits[:-1]):
        np.copyto(errors, problem.residuals(coefficients), where=folds == fold)
    return HeldOutFit(dense.subsets, fits, errors, dense.converged)


def studentised(problem: Problem, fit: HeldOutFit, folds: np.ndarray, least_squares: bool) -> np.ndarray:
    """The held-out errors, each divided by √(1 + h) for how far its fold's model had to reach.

    A shrunken fit's error hardly grows with the features' leverage, so there only the covariates count.
    """
    if not least_squares and problem.q == 1:
        return fit.errors
    variances = np.empty(problem.n)
    for fold, coefficients in enumerate(fit.fits[:-1]):
        design = problem.contrasts(problem.leading(coefficients, problem.p if least_squares else 0))
        np.copyto(variances, 1 + hat_values(design, fit.subsets[fold]), where=folds == fold)
    return fit.errors / np.sqrt(variances)
