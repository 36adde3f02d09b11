"""The logistic loss. Two classes have one predictor, the log odds of the second; more have one each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


def class_scores(predictor: np.ndarray) -> np.ndarray:
    """A row per class (the last axis but one), whose differences are log odds."""
    if predictor.shape[-2] > 1:
        return predictor
    return np.concatenate([np.zeros_like(predictor), predictor], axis=-2)


def log_probabilities(predictor: np.ndarray) -> np.ndarray:
    scores = class_scores(predictor)
    scores = scores - scores.max(axis=-2, keepdims=True)
    return scores - np.log(np.exp(scores).sum(axis=-2, keepdims=True))


def probabilities(linear: np.ndarray) -> np.ndarray:
    """Samples × classes, from each sample's log odds of the other classes against the first."""
    against = linear.reshape(len(linear), -1).T
    return np.exp(log_probabilities(np.vstack([np.zeros(len(linear)), against]))).T


def against_first(rows: np.ndarray) -> np.ndarray:
    """A row per predictor → a row per class after the first, less the first's."""
    scores = class_scores(rows)
    return scores[1:] - scores[0]


def soft_targets(labels: np.ndarray, classes: int) -> np.ndarray:
    """Classes × samples: each label, less a trace that is spread over the classes as their sizes are.

    The traces add up to one sample, which keeps every coefficient finite when the classes are separate.
    """
    indicators = (labels == np.arange(classes)[:, None]).astype(float)
    sizes = np.maximum(indicators.sum(axis=1, keepdims=True), 1)  # A resample can lack a class.
    return indicators + (sizes / sizes.sum() - indicators) / (labels.size + 1)


@dataclass(frozen=True, eq=False)
class LogisticLoss:
    """The weighted mean cross-entropy, for each fit of a batch.

    targets
        Classes × samples.
    weights
        Fits × 1 × samples, each fit's summing to 1.
    """

    targets: np.ndarray
    weights: np.ndarray

    @classmethod
    def weighted(cls, targets: np.ndarray, weights: np.ndarray) -> "LogisticLoss":
        """From weights of any size, fits × samples."""
        return cls(targets, (weights / weights.sum(axis=1, keepdims=True))[:, None])

    @property
    def predictors(self) -> int:
        return len(self.targets) if len(self.targets) > 2 else 1

    @cached_property
    def _pull(self) -> np.ndarray:
        return self.weights * self.targets[1]

    def value(self, predictor: np.ndarray) -> np.ndarray:
        return -(self.weights * self.targets * log_probabilities(predictor)).sum(axis=(1, 2))

    def gradient(self, predictor: np.ndarray) -> np.ndarray:
        if self.predictors == 1:
            odds = np.exp(np.minimum(-predictor, 700))
            odds += 1
            return self.weights / odds - self._pull
        odds = np.exp(predictor - predictor.max(axis=1, keepdims=True))
        return self.weights * (odds / odds.sum(axis=1, keepdims=True) - self.targets)
