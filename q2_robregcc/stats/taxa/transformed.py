"""Shares → the values that are modelled.

A taxon that is never zero is modelled by its log share. Any other is modelled by a root of its share, which
responds less to a fold change the more often the taxon is missing, so its slopes are divided by that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import blocks, median
from q2_robregcc.stats.linear_model import ROUNDING, Contrast
from q2_robregcc.stats.taxa.constants import CONSTANTS


@dataclass(frozen=True, eq=False)
class Transformed:
    """Taxa × samples: the ``values`` that are modelled, how far each ``responds`` to a unit of log abundance,
    and whether the taxon was ``detected``.

    jumps
        For each taxon, how many such units lie between its absence and its usual level. 1 if it has no zero.
    singles
        The share of its detections that are a single read.
    depth_slopes, log_reads
        What a unit of log depth adds to its values by lifting single reads out of zero, and each sample's log
        depth. Their product has been taken off the values.
    """

    values: np.ndarray
    responds: np.ndarray
    detected: np.ndarray
    jumps: np.ndarray
    singles: np.ndarray
    depth_slopes: np.ndarray
    log_reads: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, reads: np.ndarray) -> "Transformed":
        """``reads`` is each sample's depth. The taxa take turns in blocks, to spare memory."""
        count = len(shares)
        whole = cls(
            values=np.empty(shares.shape),
            responds=np.empty(shares.shape, np.float32),
            detected=shares > 0,
            jumps=np.empty(count),
            singles=np.empty(count),
            depth_slopes=np.empty(count),
            log_reads=np.log(reads / median(reads)),
        )
        for taxa in blocks(np.arange(count), reads.size):
            whole._fill(taxa, shares[taxa], reads)
        return whole

    def _fill(self, taxa: np.ndarray, shares: np.ndarray, reads: np.ndarray) -> None:
        detected = self.detected[taxa]
        patchy = ~detected.all(axis=1)
        offset = CONSTANTS.reads / median(reads)
        own = shares[patchy]
        values = np.log(shares, out=np.zeros(shares.shape), where=~patchy[:, None])
        values[patchy] = roots = (own + offset) ** CONSTANTS.power
        # For Poisson reads k, d E f(k) / d log λ = E k (f(k) − f(k − 1)).
        steps = roots - (np.maximum(own - 1 / reads, 0) + offset) ** CONSTANTS.power
        depth_slopes = np.zeros(len(shares))
        depth_slopes[patchy] = (own * (reads * steps - CONSTANTS.power * roots / (own + offset))).mean(axis=1)
        self.depth_slopes[taxa] = depth_slopes
        self.values[taxa] = values - np.outer(depth_slopes, self.log_reads)
        own *= reads
        responds = np.ones(shares.shape, np.float32)
        responds[patchy] = own * steps
        jumps = np.ones(len(shares))
        jumps[patchy] = roots.mean(axis=1) - offset**CONSTANTS.power
        jumps /= np.maximum(responds.mean(axis=1, dtype=float), ROUNDING)
        singles = np.zeros(len(shares))
        singles[patchy] = ((own > 0) & (own < 1.5)).sum(axis=1) / np.maximum((own > 0).sum(axis=1), 1)
        self.responds[taxa] = responds
        self.jumps[taxa] = np.maximum(jumps, 1)
        self.singles[taxa] = singles

    def raw(self, taxa: np.ndarray) -> np.ndarray:
        """These taxa's values in the order of their shares, such that equal shares tie."""
        return (self.values[taxa] + np.outer(self.depth_slopes[taxa], self.log_reads)).round(10)

    def as_changes(self, averaging: sparse.csr_matrix) -> tuple["Transformed", np.ndarray]:
        """The first samples' changes from the mean of their own among the rest, and the values at those."""
        size = averaging.shape[0]
        values, responds, detected = (
            (averaging @ each[:, size:].T).T for each in (self.values, self.responds, self.detected)
        )
        changes = replace(
            self,
            values=self.values[:, :size] - values,
            responds=(self.responds[:, :size] + responds) / 2,
            detected=self.detected[:, :size] - detected,
            log_reads=self.log_reads[:size] - averaging @ self.log_reads[size:],
        )
        return changes, values


def overstated(taxa: Transformed, contrast: Contrast, slopes: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """How much of each slope is owed to counting every further carrier as a whole jump from zero.

    A fold change lifts only single reads out of zero. Any clear rise in prevalence beyond that is a rise in
    the number of carriers, and twice as many carriers are a doubling of the taxon, however abundant it is.
    """
    excess = np.einsum("jn,n->j", taxa.detected, contrast.weights) - slopes * taxa.singles * presence
    squares = contrast.weights @ contrast.weights
    chance = presence * (1 - presence) * squares
    doubt = np.minimum(
        CONSTANTS.carriers**2 * chance / excess**2, (np.log(CONSTANTS.plausible) / slopes) ** 2
    )
    clear = np.maximum(1 - doubt, 0)
    # By how much the prevalence would rise, were the whole slope due to carriers.
    most = slopes * presence * np.maximum(1 / taxa.jumps - taxa.singles, 0)
    carried = clear * np.clip(excess / most, 0, 1) * slopes
    # The log of a ratio is 2 artanh(difference ÷ sum). Half a carrier on each side keeps it finite.
    relative = carried / taxa.jumps / 2 * presence / (presence + squares / 4)
    return carried - 2 * np.arctanh(np.clip(relative, -0.99, 0.99))
