"""From held-out log odds to each label's p-value, and to the pairs that look exchanged."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtr

from q2_robregcc.families.classes.calibration import Calibration
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.loss import class_scores, log_probabilities

_FEWEST = 5  # samples that must be left to describe a class


@dataclass(frozen=True, eq=False)
class LabelVerdict:
    """By sample, from the fits that did not see it."""

    outliers: np.ndarray
    p_values: np.ndarray  # adjusted for the number of samples
    probabilities: np.ndarray  # classes × samples
    predicted: np.ndarray


def judge_labels(labels: np.ndarray, calibration: Calibration, level: float) -> LabelVerdict:
    """Flag a label that is both extreme for its class and improbable, each at ``level``.

    Neither is enough. Where classes overlap many true labels are improbable, and where the model knows
    little an extreme margin still favours no class.
    """
    probabilities = np.exp(log_probabilities(calibration.held_out))
    own = probabilities[labels, np.arange(labels.size)]
    p_values = np.maximum(margin_p_values(labels, calibration.pooled), own)
    return LabelVerdict(p_values <= level, p_values, probabilities, probabilities.argmax(axis=0))


def margin_p_values(labels: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """The chance that any correct label of the study lies as far towards another class as this one does.

    A margin is the log odds of a sample's label against one rival. The p-value is 1 where no rival wins.
    """
    scores = class_scores(predictor)
    classes, single = len(scores), np.ones(labels.size)
    for own in range(classes):
        members = np.flatnonzero(labels == own)
        rivals = scores[:, members].argmax(axis=0)
        for rival in np.setdiff1d(rivals, own):
            margins = scores[own, members] - scores[rival, members]
            # Those that a third class claims say nothing about how this class lies against the rival.
            between = (rivals == own) | (rivals == rival)
            single[members[between]] = np.minimum(single[members[between]], _lower_tail(margins[between]))
    return np.minimum(single * labels.size * (classes - 1), 1.0)


def _lower_tail(margins: np.ndarray) -> np.ndarray:
    """Rosner's backward steps on the negative margins of one class.

    Each is tested against the higher ones alone, so mislabels cannot mask each other, and once one is
    significant so is every lower one. Classes are often skewed, so only the lower half gives the spread.
    """
    n, order = margins.size, np.argsort(margins, kind="stable")
    ordered, tails = margins[order], np.ones(n)
    most = min(max(int(CONSTANTS.most_flagged * n), 1), n - _FEWEST, int(np.count_nonzero(margins < 0)))
    for rank in range(max(most, 0)):
        rest = ordered[rank + 1 :]
        centre, half = np.median(rest), rest.size // 2
        spread = np.sqrt(np.mean((rest[:half] - centre) ** 2) * (1 + 1 / half))
        distance = (centre - ordered[rank]) / max(spread, 1e-9)
        tails[rank] = stdtr(min(CONSTANTS.freedom * half, CONSTANTS.most_freedom), -distance)
    p_values = np.empty(n)
    p_values[order] = np.minimum.accumulate(tails[::-1])[::-1]
    return p_values


def exchanged_pairs(labels: np.ndarray, verdict: LabelVerdict, subjects: np.ndarray | None) -> np.ndarray:
    """Each flagged sample's partner, or −1: another flagged one, where each looks like the other's class.

    The data cannot choose among several such pairings. Samples of one subject are paired first, since they
    are handled together, and then the surest with the surest.
    """
    partners = np.full(labels.size, -1)
    flagged = np.flatnonzero(verdict.outliers & (verdict.predicted > labels))
    others = np.flatnonzero(verdict.outliers & (verdict.predicted < labels))
    mirrored = (labels[flagged, None] == verdict.predicted[others]) & (
        verdict.predicted[flagged, None] == labels[others]
    )
    sureness = verdict.probabilities.max(axis=0)
    merit = 1 + np.outer(sureness[flagged], sureness[others])
    if subjects is not None:
        merit += 2 * (subjects[flagged, None] == subjects[others])
    rows, columns = linear_sum_assignment(merit * mirrored, maximize=True)
    rows, columns = rows[mirrored[rows, columns]], columns[mirrored[rows, columns]]
    partners[flagged[rows]], partners[others[columns]] = others[columns], flagged[rows]
    return partners
