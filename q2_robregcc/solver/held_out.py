"""A dense and a sparse model of the same samples, each with its errors on samples that it did not see."""

from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.solver.leverage import hat_values
from q2_robregcc.solver.path import Path, fit_path
from q2_robregcc.solver.penalties import Penalty
from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.scale import SMALLEST, median
from q2_robregcc.solver.sparse_fit import sparse_fit
from q2_robregcc.solver.workers import Workers

_GRID = np.geomspace(1, 0.01, 24)
_MOST_FEATURES = 1000  # The search also ends on passing this, since a step's cost grows with its cube.
_LARGE = 300_000  # design entries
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


@dataclass(frozen=True, eq=False)
class DenseFit(HeldOutFit):
    penalty: Penalty
    chosen: float  # λ
    empty_errors: np.ndarray  # held out, at λmax


def huber_loss(errors: np.ndarray, cut: float) -> np.ndarray:
    sizes = np.abs(errors)
    within = np.minimum(sizes, cut)
    return within * (2 * sizes - within)


def dense_fit(
    problem: Problem, kept: np.ndarray, folds: np.ndarray, cut: float, workers: Workers
) -> DenseFit:
    """The elastic net with Huber's loss, at the λ of least held-out loss."""
    flat, start = _with_one_scale(problem), problem.null_fit(kept)
    residuals = problem.residuals(start)
    influence = np.clip(residuals - median(residuals[kept]), -cut, cut)
    influence = (influence - influence[kept].mean()) * kept
    # Equal lasso and ridge parts, in units of the spread that is left to explain.
    spread = max(min(residuals[kept].std(), 2 * influence[kept].std()), SMALLEST)
    penalty = Penalty(spread / (1 + spread), np.ones(problem.p), np.ones(problem.n), start, 0.0, huber=cut)
    grid = penalty.highest(flat, influence, int(kept.sum())) * _GRID

    subsets = _subsets(kept, folds)
    solutions = [[start] for _ in subsets]
    errors, converged = np.empty((grid.size, problem.n)), np.ones(grid.size, bool)
    # Steps past the best are dear in a large problem; in a small one, stopping to look is.
    stride = 2 if problem.n * problem.p > _LARGE else 6
    for end in range(stride, grid.size + 1, stride):
        part = slice(end - stride, end)
        paths = _solve(flat, penalty, grid[part], subsets, [steps[-1] for steps in solutions], workers)
        for steps, path in zip(solutions, paths, strict=True):
            steps.extend(path.coefficients)
            converged[part] &= path.converged
        errors[part] = _held_out([path.residuals for path in paths], folds)
        losses = huber_loss(errors[:end, kept], cut).mean(axis=1)
        best = int(np.argmax(losses <= losses.min() * (1 + 1e-9)))
        risen = best + _PATIENCE < end and losses[-1] >= losses[best] * (1 + _RISE / np.sqrt(kept.sum()))
        if risen or np.count_nonzero(solutions[-1][-1]) >= _MOST_FEATURES:
            break
    fits = [steps[best + 1] for steps in solutions]
    return DenseFit(subsets, fits, errors[best], bool(converged[best]), penalty, grid[best], errors[0])


def dense_refit(
    problem: Problem, fit: DenseFit, kept: np.ndarray, folds: np.ndarray, cut: float, workers: Workers
) -> DenseFit:
    """A dense fit again, on other samples but at the same λ."""
    subsets, penalty = _subsets(kept, folds), replace(fit.penalty, huber=cut)
    paths = _solve(_with_one_scale(problem), penalty, np.array([fit.chosen]), subsets, fit.fits, workers)
    return replace(
        fit,
        subsets=subsets,
        fits=[path.coefficients[0] for path in paths],
        errors=_held_out([path.residuals[0] for path in paths], folds),
        converged=all(path.converged[0] for path in paths),
    )


def _with_one_scale(problem: Problem) -> Problem:
    """Log-ratios already share a unit. Standardising them promotes rare taxa, which predicts worse."""
    usable = problem.data.scales > 0
    common = problem.data.scales.sum() / max(usable.sum(), 1)
    return replace(problem, data=problem.data._replace(scales=usable * common))


def _subsets(kept: np.ndarray, folds: np.ndarray) -> list[np.ndarray]:
    subsets = [kept & (folds != fold) for fold in range(folds.max() + 1)]
    return [subset if subset.any() else folds != fold for fold, subset in enumerate(subsets)] + [kept]


def _solve(
    problem: Problem,
    penalty: Penalty,
    grid: np.ndarray,
    subsets: list[np.ndarray],
    starts: list[np.ndarray],
    workers: Workers,
) -> list[Path]:
    def solve(k: int) -> Path:
        return fit_path(problem, replace(penalty, start=starts[k]), grid, subsets[k], grid.size)

    return workers.map(solve, range(len(subsets)))


def _held_out(values: list[np.ndarray], folds: np.ndarray) -> np.ndarray:
    """From each fold's values for all samples (the last axis), each sample's own fold's, or zero."""
    merged = np.zeros_like(values[0])
    for fold in range(folds.max() + 1):
        np.copyto(merged, values[fold], where=folds == fold)
    return merged


def pruned_fit(problem: Problem, dense: HeldOutFit, folds: np.ndarray, workers: Workers) -> HeldOutFit:
    """The sparse fit within each of the dense fit's folds, so that its errors count the selection too."""
    pairs = zip(dense.subsets, dense.fits, strict=True)
    fits = workers.map(lambda pair: sparse_fit(problem, *pair), pairs, compiled=False)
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
            problem.contrasts(problem.leading(coefficients, problem.p if least_squares else 0)), subset
        )
        for coefficients, subset in zip(fit.fits[:-1], fit.subsets, strict=False)
    ]
    return fit.errors / np.sqrt(1 + _held_out(hats, folds))
