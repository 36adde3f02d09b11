"""An elastic net under the zero sums for any smooth loss, by accelerated proximal gradient steps.

The kernels keep a Gram matrix of the active features, which suits sparse fits. This solver suits dense ones:
a step is two matrix products, shared by a whole batch of fits such as the folds of a cross-validation.

Arrays are fits × predictors × (samples or columns). The columns are the p features, then the unpenalised.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from q2_robregcc.solver import limits

_GROWTH = 1.1  # of a step that passed its test, since the curvature falls as a fit sharpens
_WIDE, _CROWDED = 150, 0.8  # Working sets pay above so many features, while they hold under this share.


class Loss(Protocol):
    """A convex function of the whole linear predictor, for each fit of a batch.

    It owns the outcome and the samples' weights, and need not be a sum over the samples.
    """

    def value(self, predictor: np.ndarray) -> np.ndarray: ...

    def gradient(self, predictor: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: np.ndarray
    predictor: np.ndarray
    steps: np.ndarray  # each fit's last step size, for a warm start
    converged: bool


class _ZeroSums:
    """Soft thresholding after the shift, one per group, that leaves the group summing to zero."""

    def __init__(self, groups: np.ndarray):
        """The members of a group must be neighbours."""
        self._firsts = np.flatnonzero(np.r_[True, np.diff(groups) != 0])
        self._sizes = np.diff(np.r_[self._firsts, groups.size])
        self._constrained = groups[self._firsts] >= 0

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._firsts, axis=-1, dtype=float) * self._constrained

    def spread(self, per_group: np.ndarray) -> np.ndarray:
        return per_group if self._sizes.size == 1 else np.repeat(per_group, self._sizes, axis=-1)

    def middles(self, values: np.ndarray) -> np.ndarray:
        return self._ends(values).mean(axis=0) * self._constrained

    def _ends(self, values: np.ndarray) -> np.ndarray:
        return np.array([end.reduceat(values, self._firsts, axis=-1) for end in (np.minimum, np.maximum)])

    def threshold(
        self, values: np.ndarray, cut: np.ndarray, shifts: np.ndarray, shrink: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The result × ``shrink``, and its shifts, from a guess. A sum is piecewise linear in its shift."""
        low, high = self._ends(values)
        precision = 1e-13 * self._sizes * np.maximum(high, -low)
        shifts = np.clip(shifts, low, high) * self._constrained
        for _ in range(200):
            result = values - self.spread(shifts)
            result -= np.minimum(np.maximum(result, -cut), cut)
            result *= shrink
            excess = self._sums(result)
            unsettled = np.abs(excess) > precision
            if not unsettled.any():
                break
            low, high = np.where(excess > 0, shifts, low), np.where(excess < 0, shifts, high)
            newton = shifts + excess / np.maximum(self._sums((result != 0) * shrink), shrink.min())
            newton = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            shifts = np.where(unsettled, newton, shifts)
        # A group's only survivor is rounding error.
        return result * (np.abs(result) > self.spread(precision)), shifts


class ElasticNet:
    """Minimises loss(bZ + aN) + lasso·‖b‖₁ + ridge·‖b‖²/2, with each group of each row of b summing to zero.

    Parameters
    ----------
    features
        Z, features × samples.
    groups
        A code per feature, or −1 for one that is in no zero sum.
    free
        N, unpenalised columns × samples, each with a mean square near 1.
    scales
        If given, b is multiplied by these in the penalty.
    """

    def __init__(
        self, features: np.ndarray, groups: np.ndarray, free: np.ndarray, scales: np.ndarray | None = None
    ):
        self._features, self._groups, self._free, self._p = features, groups, free, len(features)
        self._order = np.argsort(groups, kind="stable") if np.any(np.diff(groups) < 0) else slice(None)
        self._zero_sums, self._scales = _ZeroSums(groups[self._order]), scales
        self._ordered_scales = np.ones(1) if scales is None else scales[self._order]
        # Dividing the features' steps by their top eigenvalue lets one step size suit both kinds of column.
        self._eigenvalue = _top_eigenvalue(features)

    def null(self, loss: Loss, fits: int, predictors: int, tolerance: float) -> Solution:
        """The fits without features."""
        columns, samples = self._p + len(self._free), self._free.shape[1]
        coefficients, predictor = (np.zeros((fits, predictors, size)) for size in (columns, samples))
        start = Solution(coefficients, predictor, np.full((fits, 1, 1), 2.0), True)
        return self.solve(loss, 1e100, 0.0, start, tolerance)

    def highest_lasso(self, loss: Loss, null: Solution) -> float:
        """The least lasso (with scales, a bound) at which no fit leaves ``null``, which has no features."""
        slopes = _times(loss.gradient(null.predictor), self._features.T)[..., self._order]
        slopes -= self._zero_sums.spread(self._zero_sums.middles(slopes))
        return float(np.abs(slopes / self._ordered_scales).max())

    def solve(self, loss: Loss, lasso: float, ridge: float, start: Solution, tolerance: float) -> Solution:
        """Step until every fit's proximal gradient is shorter than ``tolerance``.

        A wide problem is solved on a working set of features, which grows until one step on all of them
        finds nothing to add. Fewer features make a step cheaper, and allow a longer one.
        """
        solution, working = start, np.zeros(self._p, bool)
        while self._p > _WIDE:
            probe = self._descend(loss, lasso, ridge, solution, tolerance, 1)
            if probe.converged:
                return probe
            wanted = (probe.coefficients[..., : self._p] != 0).any(axis=(0, 1))
            wanted |= (solution.coefficients[..., : self._p] != 0).any(axis=(0, 1))
            if working.any() and not (wanted & ~working).any() and solution.converged:
                return solution
            grown = working | wanted
            if not working.sum() < grown.sum() < _CROWDED * self._p:
                break
            working, columns = grown, np.r_[grown, np.ones(len(self._free), bool)]
            scales = None if self._scales is None else self._scales[working]
            narrow = ElasticNet(self._features[working], self._groups[working], self._free, scales)
            part = replace(solution, coefficients=solution.coefficients[..., columns])
            part = narrow._descend(loss, lasso, ridge, part, tolerance, limits.MAX_PROXIMAL_STEPS)
            solution = replace(part, coefficients=np.zeros_like(probe.coefficients))
            solution.coefficients[..., columns] = part.coefficients
        return self._descend(loss, lasso, ridge, solution, tolerance, limits.MAX_PROXIMAL_STEPS)

    def _descend(
        self, loss: Loss, lasso: float, ridge: float, start: Solution, tolerance: float, most: int
    ) -> Solution:
        p, order, scales = self._p, self._order, self._ordered_scales
        current, predictor, steps = start.coefficients, start.predictor, start.steps
        ahead, ahead_predictor = current, predictor
        runs, multipliers = np.zeros_like(steps), np.zeros(1)
        for _ in range(most):
            gradient, small = loss.gradient(ahead_predictor), steps / self._eigenvalue
            trial = np.empty_like(current)
            trial[..., p:] = ahead[..., p:] - steps * _times(gradient, self._free.T)
            moved = (ahead[..., :p] - small * _times(gradient, self._features.T))[..., order]
            shrink = (1 + small * ridge) / (1 + small * ridge * scales**2)
            kept, shifts = self._zero_sums.threshold(
                moved, small * lasso * scales, small * multipliers, shrink
            )
            trial[..., :p][..., order], multipliers = kept / (1 + small * ridge), shifts / small
            trial_predictor = _times(trial[..., :p], self._features) + _times(trial[..., p:], self._free)

            move = trial - ahead
            length = self._inner(move, move)
            converged = bool(np.all(length <= (tolerance * steps) ** 2))
            if converged or most == 1:
                return Solution(trial, trial_predictor, steps, converged)
            # Gradients rather than values test the step: a difference of values drowns in rounding first.
            bend = _dot(loss.gradient(trial_predictor) - gradient, trial_predictor - ahead_predictor)
            settled = length <= (1e-3 * tolerance * steps) ** 2
            passed = (steps * bend <= length) | settled
            if not passed.all():
                trial = np.where(passed, trial, current)
                trial_predictor = np.where(passed, trial_predictor, predictor)
            steps = steps * np.where(settled, 1.0, np.where(passed, _GROWTH, 0.5))
            # Momentum restarts when it points uphill (O'Donoghue and Candès).
            change = trial - current
            runs = np.where(self._inner(move, change) < 0, 0, runs + 1)
            momentum = runs / (runs + 3)
            ahead = trial + momentum * change
            ahead_predictor = trial_predictor + momentum * (trial_predictor - predictor)
            current, predictor = trial, trial_predictor
        return Solution(current, predictor, steps, False)

    def _inner(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        p = self._p
        return self._eigenvalue * _dot(first[..., :p], second[..., :p]) + _dot(
            first[..., p:], second[..., p:]
        )


def _times(batch: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """One product for the whole batch, where ``@`` would make one per fit."""
    return (batch.reshape(-1, batch.shape[-1]) @ matrix).reshape(*batch.shape[:-1], -1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("fkj,fkj->f", first, second)[:, None, None]


def _top_eigenvalue(features: np.ndarray) -> float:
    """Of the features' covariance, roughly, by power iteration from the column that varies most."""
    vector = features[np.einsum("ji,ji->j", features, features).argmax()]
    value = float(np.linalg.norm(vector))
    for _ in range(8 if value > 1e-9 else 0):
        vector = (features @ (vector / value)) @ features / features.shape[1]
        value = float(np.linalg.norm(vector))
    return value if value > 1e-9 else 1.0
