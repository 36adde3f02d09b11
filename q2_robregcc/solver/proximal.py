"""An elastic net under the zero sums for any smooth loss, by FISTA (Beck and Teboulle 2009).

The solver for numbers keeps a Gram matrix of the active features, which suits sparse fits. This one suits
dense ones: a step is two matrix products, shared by a batch of fits such as the folds of a cross-validation.

Arrays are fits × predictors × (samples or columns). The columns are the p features, then the unpenalised.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from q2_robregcc.solver import limits
from q2_robregcc.solver.kernels.steps import advance, propose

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
    evidence
        If given, positive, and fits × features: b is divided by these in each fit's penalty. A batch may
        have fewer fits, which are then the first.
    """

    def __init__(
        self,
        features: np.ndarray,
        groups: np.ndarray,
        free: np.ndarray,
        scales: np.ndarray | None = None,
        evidence: np.ndarray | None = None,
    ):
        self._features, self._groups, self._free, self._p = features, groups, free, len(features)
        self._scales = np.ones(self._p) if scales is None else scales
        self._evidence = np.ones((1, self._p)) if evidence is None else evidence
        order = np.argsort(groups, kind="stable")
        bounds = np.flatnonzero(np.r_[True, np.diff(groups[order]) != 0, True])
        self._zero_sums = order, bounds, groups[order[bounds[:-1]]] >= 0
        # Dividing the features' steps by their top eigenvalue lets one step size suit both kinds of column.
        self._eigenvalue = _top_eigenvalue(features, self._evidence[0] ** 2)

    def _by_fit(self, fits: int) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies each feature's coefficient in the penalty, and its step."""
        evidence = np.resize(self._evidence, (fits, self._p))
        return self._scales / evidence, evidence**2

    def highest_lasso(self, loss: Loss, null: Solution) -> float:
        """The least lasso (with scales, a bound) at which no fit leaves ``null``, which has no features."""
        order, bounds, constrained = self._zero_sums
        slopes = _times(loss.gradient(null.predictor), self._features.T)[..., order]
        ends = [end.reduceat(slopes, bounds[:-1], axis=-1) for end in (np.minimum, np.maximum)]
        slopes -= np.repeat(np.mean(ends, axis=0) * constrained, np.diff(bounds), axis=-1)
        return float(np.abs(slopes / self._by_fit(len(slopes))[0][:, None, order]).max())

    def solve(self, loss: Loss, lasso: float, ridge: float, start: Solution, tolerance: float) -> Solution:
        """Step until every fit's proximal gradient is shorter than ``tolerance``.

        A wide problem is solved on a working set of features, which grows until one step on all of them
        finds nothing to add. Fewer features make a step cheaper, and allow a longer one.
        """
        solution, working = start, np.zeros(self._p, bool)
        while lasso and self._p > _WIDE:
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
            own = self._scales[working], self._evidence[:, working]
            narrow = ElasticNet(self._features[working], self._groups[working], self._free, *own)
            part = replace(solution, coefficients=solution.coefficients[..., columns])
            part = narrow._descend(loss, lasso, ridge, part, tolerance, limits.MAX_PROXIMAL_STEPS)
            solution = replace(part, coefficients=np.zeros_like(probe.coefficients))
            solution.coefficients[..., columns] = part.coefficients
        return self._descend(loss, lasso, ridge, solution, tolerance, limits.MAX_PROXIMAL_STEPS)

    def _descend(
        self, loss: Loss, lasso: float, ridge: float, start: Solution, tolerance: float, most: int
    ) -> Solution:
        p, fits = self._p, len(start.steps)
        current, ahead, trial = (np.array(start.coefficients, order="C") for _ in range(3))
        predictor, ahead_predictor = (np.array(start.predictor, order="C") for _ in range(2))
        scales, reach = self._by_fit(fits)
        steps = start.steps.copy()
        runs, lengths = np.zeros((2, fits))
        penalty, metric = (float(lasso), float(ridge), scales), (self._eigenvalue, reach)
        multipliers = np.zeros((*current.shape[:2], self._zero_sums[2].size))
        for _ in range(most):
            gradient = loss.gradient(ahead_predictor)
            slopes = _times(gradient, self._features.T), _times(gradient, self._free.T)
            propose(ahead, slopes, steps, penalty, metric, self._zero_sums, multipliers, trial, lengths)
            trial_predictor = _times(trial[..., :p], self._features) + _times(trial[..., p:], self._free)
            converged = bool((lengths <= (tolerance * steps) ** 2).all())
            if converged or most == 1:
                return Solution(trial, trial_predictor, steps, converged)
            bends = np.ascontiguousarray(loss.gradient(trial_predictor) - gradient)
            points = (current, ahead, trial), (predictor, ahead_predictor, trial_predictor)
            advance(*points, bends, lengths, float(tolerance), metric, steps, runs)
        return Solution(current, predictor, steps, False)


def null_fits(loss: Loss, free: np.ndarray, p: int, batch: tuple[int, int], tolerance: float) -> Solution:
    """The fits × predictors of a ``batch`` in which all ``p`` features have the coefficient zero."""
    coefficients, predictor = (np.zeros((*batch, size)) for size in (1 + len(free), free.shape[1]))
    start = Solution(coefficients, predictor, np.full(batch[0], 2.0), True)
    null = ElasticNet(0 * free[:1], np.full(1, -1), free).solve(loss, 0.0, 0.0, start, tolerance)
    return replace(null, coefficients=np.pad(null.coefficients, [(0, 0), (0, 0), (p - 1, 0)]))


def _times(batch: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """One product for the whole batch, where ``@`` would make one per fit."""
    product = batch.reshape(-1, batch.shape[-1]).astype(matrix.dtype, copy=False) @ matrix
    return product.astype(float, copy=False).reshape(*batch.shape[:-1], -1)


def _top_eigenvalue(features: np.ndarray, weights: np.ndarray) -> float:
    """Of the weighted features' covariance, roughly, by power iteration from the column that varies most."""
    weights = weights.astype(features.dtype)
    vector = features[(np.einsum("ji,ji->j", features, features) * weights).argmax()]
    value = float(np.linalg.norm(vector))
    for _ in range(8 if value > 1e-9 else 0):
        vector = (features @ (vector / value) * weights) @ features / features.shape[1]
        value = float(np.linalg.norm(vector))
    return value if value > 1e-9 else 1.0
