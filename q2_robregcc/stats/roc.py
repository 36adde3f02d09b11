"""How well probabilities tell classes apart."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit


class Area(NamedTuple):
    """An area under the ROC curve, with its 95% interval."""

    auc: float
    lower: float
    upper: float


def brier_errors(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Half the squared distance from the truth: for two classes the usual Brier score, and at most 1."""
    return ((probabilities - np.eye(probabilities.shape[1])[labels]) ** 2).sum(axis=1) / 2


def area_under_roc(labels: np.ndarray, probabilities: np.ndarray, units: np.ndarray, *classes: int) -> Area:
    """The mean AUC of some classes, each against the rest.

    The variance is DeLong's, with each unit's samples summed first. The interval is made on the logit scale,
    so that it stays within 0 and 1. It takes the probabilities as given, though another training set would
    have given others.
    """
    areas, influence, fewest = [], np.zeros(labels.size), labels.size
    for code in classes:
        positive, scores = labels == code, probabilities[:, code]
        beats, beaten = (
            _below(scores[~positive], scores[positive]),
            _below(scores[positive], scores[~positive]),
        )
        areas.append(beats.mean())
        influence[positive] += (beats - beats.mean()) / beats.size
        influence[~positive] -= (beaten - beaten.mean()) / beaten.size
        fewest = min(fewest, np.unique(units[positive]).size, np.unique(units[~positive]).size)
    area, count = float(np.mean(areas)), np.unique(units).size
    if fewest < 2:
        return Area(area, np.nan, np.nan)
    error = np.sqrt((np.bincount(units, influence / len(areas)) ** 2).sum() * count / (count - 1))
    if not 0 < area < 1:
        # The variance is zero, but so many independent pairs, all in order, still give a bound.
        bound = 0.025 ** (1 / fewest)
        return Area(area, bound, 1.0) if area else Area(area, 0.0, 1 - bound)
    reach = stdtrit(min(count - 1, 2 * fewest - 2), 0.975) * error / (area * (1 - area))
    return Area(area, float(expit(logit(area) - reach)), float(expit(logit(area) + reach)))


def _below(others: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each score, the share of ``others`` below it; a tie counts half."""
    others = np.sort(others)
    return (
        (np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")) / 2 / others.size
    )


def told_classes(classes: int) -> range:
    """The classes that get a curve against the rest: of two, only the one that is not the reference."""
    return range(classes == 2, classes)
