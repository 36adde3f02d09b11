"""The typical taxon: what closure does to all taxa alike, and whether any is typical at all."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from q2_robregcc.arrays import MAD_TO_SD, blocks, median
from q2_robregcc.stats.linear_model import ROUNDING, Contrast
from q2_robregcc.stats.taxa.constants import CONSTANTS


@dataclass(frozen=True, eq=False)
class TypicalTaxon:
    """The typical taxon's slope and scores in a contrast."""

    contrast: Contrast
    slope: float
    scores: np.ndarray
    span: float

    def _margin(self, tail: float) -> float:
        return float(stdtrit(self.contrast.freedom, tail) * self.contrast.errors(self.scores[None])[0])

    @property
    def is_vast(self) -> bool:
        return bool(
            max(abs(self.slope), self._margin(CONSTANTS.tail)) * self.span > np.log(CONSTANTS.widest_shift)
        )

    @property
    def clear_shift(self) -> float:
        large = abs(self.slope) * self.span > np.log(CONSTANTS.least_shift)
        clear = abs(self.slope) > self._margin(1 - CONSTANTS.shift_level / 2)
        return float(self.slope * self.span) if large and clear else 0.0

    def ways(self, slopes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """For each taxon, −1 or +1 if it clearly falls or rises against the typical one, and otherwise 0."""
        parts = blocks(np.arange(slopes.size), self.scores.size)
        errors = np.concatenate([self.contrast.errors(scores[taxa] - self.scores) for taxa in parts])
        margins = stdtrit(self.contrast.freedom, CONSTANTS.tail) * errors
        apart = slopes - self.slope
        return (np.sign(apart) * (np.abs(apart) > margins)).astype(int)


def typical_weights(slopes: np.ndarray, errors: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """The taxa's weights in the typical one: Tukey's biweight, from the middle of their densest half."""
    order = np.argsort(slopes, kind="stable")
    rising = slopes[order]
    below = np.cumsum(presence[order])
    ends = np.searchsorted(below, below - presence[order] + below[-1] / 2)
    starts = np.flatnonzero(ends < slopes.size)
    first = starts[np.argmin(rising[ends[starts]] - rising[starts])]
    shift = (rising[first] + rising[ends[first]]) / 2
    scale = max(MAD_TO_SD * median(np.abs(slopes - shift) / errors), ROUNDING)
    for _ in range(CONSTANTS.steps):
        distances = (slopes - shift) / (CONSTANTS.reach * scale * errors)
        weights = np.maximum(1 - distances**2, ROUNDING) ** 2 * presence**2
        weights /= weights.sum()
        shift = weights @ slopes
    return weights
