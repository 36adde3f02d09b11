"""Huber's loss, for the solver that takes any loss."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from q2_robregcc.families.numeric.calibrated.held_out import huber_loss
from q2_robregcc.families.tuning import Objective


@dataclass(frozen=True, eq=False)
class HuberLoss:
    outcome: np.ndarray
    cut: float
    weights: np.ndarray  # fits × 1 × samples, each fit's summing to 1

    @classmethod
    def weighted(cls, outcome: np.ndarray, cut: float, weights: np.ndarray) -> "HuberLoss":
        return cls(outcome, cut, (weights / weights.sum(axis=1, keepdims=True))[:, None])

    def value(self, predictor: np.ndarray) -> np.ndarray:
        return (self.weights * huber_loss(predictor - self.outcome, self.cut)).sum(axis=(1, 2)) / 2

    def gradient(self, predictor: np.ndarray) -> np.ndarray:
        return self.weights * np.clip(predictor - self.outcome, -self.cut, self.cut)


def huber_objective(outcome: np.ndarray, cut: float, used: np.ndarray, folds: np.ndarray) -> Objective:
    """For an ``outcome`` with a spread near 1."""
    loss, errors = partial(HuberLoss.weighted, outcome, cut), partial(_errors, outcome, cut)
    return Objective(loss, errors, 1, used * 1.0, folds, min(cut, 1.0))


def _errors(outcome: np.ndarray, cut: float, predictor: np.ndarray) -> np.ndarray:
    return huber_loss(predictor[0] - outcome, cut)
