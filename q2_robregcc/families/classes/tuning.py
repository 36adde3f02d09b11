"""The λ path with its cross-validation, and the choice of λ and of the mixing."""

from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.folds import held_out, training_weights
from q2_robregcc.families.classes.loss import LogisticLoss, log_probabilities
from q2_robregcc.solver.proximal import ElasticNet, Solution


@dataclass(frozen=True, eq=False)
class TunedPath:
    """A row per λ. The penalty is λ·(mixing·‖b‖₁ + (1 − mixing)·‖b‖²/2).

    coefficients
        Steps × predictors × columns, of the fit to all samples.
    losses
        Steps × units: each subject's (or sample's) part of the weighted mean held-out log loss.
    best
        The batch of fits at the step whose held-out loss is least.
    """

    mixing: float
    penalties: np.ndarray
    coefficients: np.ndarray
    losses: np.ndarray
    shares: np.ndarray  # each unit's part of the weight
    minimum: int
    best: Solution
    converged: bool

    def standard_errors(self, losses: np.ndarray) -> np.ndarray:
        """Of the sums of ``losses`` over the units."""
        centred = losses - losses.sum(axis=-1, keepdims=True) * self.shares
        return np.sqrt((centred**2).sum(axis=-1) * self.shares.size / (self.shares.size - 1))

    @property
    def one_se(self) -> int:
        curve = self.losses.sum(axis=1)
        return int(np.argmax(curve <= curve[self.minimum] + self.standard_errors(self.losses[self.minimum])))


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The fit to all samples and the fits without each fold, solved as one batch."""

    solver: ElasticNet
    targets: np.ndarray
    weights: np.ndarray
    folds: np.ndarray
    units: np.ndarray  # a code per subject, or per sample

    @property
    def loss(self) -> LogisticLoss:
        return LogisticLoss.weighted(self.targets, training_weights(self.weights, self.folds))

    @property
    def tolerance(self) -> float:
        """For the folds' fits. It is finer with a rare class, whose gradients are small."""
        return CONSTANTS.fold_tolerance * float(np.sqrt(len(self.targets) * self.targets.mean(axis=1).min()))

    def solve(self, penalty: float, mixing: float, start: Solution) -> Solution:
        lasso, ridge = penalty * mixing, penalty * (1 - mixing)
        return self.solver.solve(self.loss, lasso, ridge, start, self.tolerance)

    def polish(self, penalty: float, mixing: float, batch: Solution) -> Solution:
        """The batch's fit to all samples, solved to full precision."""
        whole = Solution(batch.coefficients[:1], batch.predictor[:1], batch.steps[:1], batch.converged)
        loss = replace(self.loss, weights=self.loss.weights[:1])
        lasso, ridge = penalty * mixing, penalty * (1 - mixing)
        return self.solver.solve(loss, lasso, ridge, whole, CONSTANTS.final_tolerance)

    def path(self, mixing: float) -> TunedPath:
        """Lower λ from the empty model's until the held-out loss has stopped falling."""
        loss, shares = self.loss, self.weights / self.weights.sum()
        solution = self.solver.null(loss, len(loss.weights), loss.predictors, self.tolerance / 100)
        highest = self.solver.highest_lasso(loss, solution) / mixing
        penalties = max(highest, 1e-12) * CONSTANTS.ratio ** np.arange(CONSTANTS.steps)
        coefficients, losses = [], []
        minimum, best, converged = 0, solution, True
        for step, penalty in enumerate(penalties):
            solution = self.solve(penalty, mixing, solution) if step else solution
            converged &= solution.converged
            surprise = -(self.targets * log_probabilities(held_out(solution.predictor, self.folds))).sum(0)
            coefficients.append(solution.coefficients[0].copy())
            losses.append(np.bincount(self.units, shares * surprise))
            if losses[-1].sum() < losses[minimum].sum():
                minimum, best = step, solution
            # The first features to enter often do harm before the next ones help.
            curve, patience = np.sum(losses, axis=1), CONSTANTS.patience
            gain = curve[:-patience].min(initial=np.inf) - curve[-patience:].min()
            if step >= 2 * patience and gain < CONSTANTS.least_gain * curve[0]:
                break
        return TunedPath(
            mixing,
            penalties[: len(losses)],
            np.array(coefficients),
            np.array(losses),
            np.bincount(self.units, shares),
            minimum,
            best,
            converged,
        )

    def better_path(self) -> TunedPath:
        """The dense candidate's path, unless the sparse one predicts clearly better."""
        dense, sparse = (self.path(mixing) for mixing in CONSTANTS.mixings)
        gains = dense.losses[dense.minimum] - sparse.losses[sparse.minimum]
        return sparse if gains.sum() > CONSTANTS.sparse_margin * dense.standard_errors(gains) else dense
