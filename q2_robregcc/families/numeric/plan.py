"""What a path along λ solves: a penalty on the features, and the treatment of the mean shifts."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.solver.penalty import Penalty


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
