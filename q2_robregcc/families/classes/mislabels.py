"""From held-out log odds to each label's p-value, and to the pairs that look exchanged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtr

from q2_robregcc.families.classes.calibration import Calibration
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.loss import class_scores, log_probabilities
from q2_robregcc.families.tuning import held_out
from q2_robregcc.solver.design import Design

FEWEST = 5  # samples that must be left to describe a class


@dataclass(frozen=True, eq=False)
class LabelVerdict:
    """By sample, from the fits that did not see it."""

    outliers: np.ndarray
    p_values: np.ndarray  # adjusted for the number of samples
    probabilities: np.ndarray  # classes × samples
    predicted: np.ndarray


@dataclass(frozen=True, eq=False)
class FoldFits:
    """The features' part of the fit to all samples, and of the fits without each fold."""

    coefficients: np.ndarray  # fits × predictors × features
    basis: Design
    folds: np.ndarray

    @cached_property
    def scores(self) -> np.ndarray:
        """Held out, predictors × samples."""
        return held_out(self.coefficients @ self.basis.features, self.folds)

    def lesser_margins(self, own: int, rival: int) -> np.ndarray:
        """Each sample's held-out score of two classes, without the taxon that counts most in it."""
        scores, rows = class_scores(self.scores), class_scores(self.coefficients)
        contrasts = rows[:, own] - rows[:, rival]
        leading = self.basis.owners == self.basis.sizes(contrasts[0]).argmax()
        part = (contrasts[:, leading][self.folds + 1] * self.basis.features[leading].T).sum(axis=1)
        return scores[own] - scores[rival] - part


def judge_labels(
    labels: np.ndarray, calibration: Calibration, fits: FoldFits, strays: np.ndarray, level: float
) -> LabelVerdict:
    """Flag a label that is both extreme for its class and improbable, each at ``level``.

    Neither is enough. Where classes overlap many true labels are improbable, and where the model knows
    little an extreme margin still favours no class. ``strays`` holds a second test of being extreme.
    """
    probabilities = np.exp(log_probabilities(calibration.held_out))
    own = probabilities[labels, np.arange(labels.size)]
    p_values = np.maximum(np.minimum(margin_p_values(labels, calibration.pooled, fits), strays), own)
    return LabelVerdict(p_values <= level, p_values, probabilities, probabilities.argmax(axis=0))


def margin_p_values(labels: np.ndarray, predictor: np.ndarray, fits: FoldFits | None) -> np.ndarray:
    """The chance that any correct label of the study lies as far towards another class as this one does.

    A margin is the log odds of a sample's label against one rival. The p-value is 1 where no rival wins.

    One yes-or-no trait, such as a drug or a pathogen, splits a class in two, and the smaller part then looks
    extreme. A wrong label differs in more than one thing. So the other features must bear out each doubt,
    without the covariates and the leading feature, if the ``fits`` are known.
    """
    scores = class_scores(predictor)
    classes, rivals = len(scores), scores.argmax(axis=0)
    first, second = np.ones((2, labels.size))
    for own, rival in {(own, rival) for own, rival in zip(labels, rivals, strict=True) if own != rival}:
        # Those that a third class claims say nothing about how this class lies against the rival.
        members = np.flatnonzero((labels == own) & ((rivals == own) | (rivals == rival)))
        tails = _lower_tail(scores[own, members] - scores[rival, members]) * labels.size * (classes - 1)
        first[members] = np.minimum(first[members], tails)
        if fits is not None and (tested := tails < 1).any():
            lesser = fits.lesser_margins(own, rival)[members]
            second[members[tested]] = _tail(lesser[tested], np.sort(lesser[tails > CONSTANTS.suspect_level]))
    return first if fits is None else borne_out(first, second)


def borne_out(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The larger of two p-values. The first raised the doubts, so the second is adjusted for those alone."""
    doubts = max(np.count_nonzero(first <= CONSTANTS.suspect_level), 1)
    return np.minimum(np.maximum(first, second * doubts), 1.0)


def _lower_tail(margins: np.ndarray) -> np.ndarray:
    """Rosner's backward steps on the negative margins of one class.

    Each is tested against the higher ones alone, so mislabels cannot mask each other, and once one is
    significant so is every lower one.
    """
    n, order = margins.size, np.argsort(margins, kind="stable")
    ordered, tails = margins[order], np.ones(n)
    most = min(max(int(CONSTANTS.most_flagged * n), 1), n - FEWEST, int(np.count_nonzero(margins < 0)))
    for rank in range(max(most, 0)):
        tails[rank] = _tail(ordered[rank], ordered[rank + 1 :])
    p_values = np.empty(n)
    p_values[order] = np.minimum.accumulate(tails[::-1])[::-1]
    return p_values


def _tail(margins: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The chance of a lower margin, given the sorted ``rest``. Its lower half gives the spread, for skew."""
    half = rest.size // 2
    centre = (rest[half] + rest[~half]) / 2
    spread = np.sqrt((rest[:half] - centre) @ (rest[:half] - centre) / half * (1 + 1 / half))
    return stdtr(
        min(CONSTANTS.freedom * half, CONSTANTS.most_freedom), (margins - centre) / max(spread, 1e-9)
    )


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
