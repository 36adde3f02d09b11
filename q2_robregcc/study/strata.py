"""An intercept per stratum, be it a subject or a cohort, with no column for each.

The log-ratios and covariates are centred within the strata, and the outcome's own intercept in each stratum
is one more covariate. For least squares that is exactly the fit with a column per stratum. An outcome whose
likelihood that would bias stretches the centred values, so that small strata give the conditional one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Strata:
    """Each array has a row per sample. A study without strata has ``Unstratified``, which is false.

    trusted
        The samples that set their stratum's intercept.
    intercepts
        The outcome's intercept, on the scale of the linear predictors. A study's covariates start with these.
    origin
        The covariates' means before they were centred.
    """

    codes: np.ndarray
    trusted: np.ndarray
    stretch: np.ndarray
    intercepts: np.ndarray
    origin: np.ndarray

    @property
    def width(self) -> int:
        return self.intercepts.shape[1]

    @cached_property
    def _weights(self) -> np.ndarray:
        """Where no sample of a stratum is trusted, all are."""
        return 1.0 * (self.trusted | (np.bincount(self.codes, self.trusted)[self.codes] == 0))

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many samples set each one's intercept."""
        return np.bincount(self.codes, self._weights)[self.codes]

    @cached_property
    def error_sizes(self) -> np.ndarray:
        """The SD of each sample's error about its intercept, where the noise has an SD of 1."""
        return np.sqrt(np.maximum(1 + (1 - 2 * self._weights) / self.sizes, 0.5))

    def means(self, values: np.ndarray) -> np.ndarray:
        """For each sample, its stratum's."""
        entries = self._weights / self.sizes, (self.codes, np.arange(self.codes.size))
        return (sparse.csr_matrix(entries) @ values)[self.codes]

    def centred(self, values: np.ndarray) -> np.ndarray:
        """A column that never changes within a stratum becomes exactly zero."""
        centred = values - self.means(values)
        centred *= np.abs(centred).max(axis=0, initial=0) > 1e-12 * np.abs(values).max(axis=0, initial=0)
        return (centred.T * self.stretch).T

    def subset(self, rows: np.ndarray) -> Strata:
        parts = {name: getattr(self, name)[rows] for name in ("codes", "trusted", "stretch", "intercepts")}
        return replace(self, **parts)


class Unstratified(Strata):
    """One stratum, whose intercept is the model's own. It centres nothing."""

    @classmethod
    def of(cls, samples: int) -> Strata:
        ones = np.ones(samples)
        return cls(np.zeros(samples, int), ones > 0, ones, np.empty((samples, 0)), np.empty(0))

    def __bool__(self) -> bool:
        return False

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values


def medians(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each sample, its stratum's."""
    sizes, ordered = np.bincount(codes), values[np.lexsort((values, codes))]
    firsts = (np.cumsum(sizes) - sizes)[codes]
    return (ordered[firsts + (sizes[codes] - 1) // 2] + ordered[firsts + sizes[codes] // 2]) / 2


def varying(codes: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """For each stratum, whether its samples have more than one of the ``codes``."""
    some = np.zeros(strata.max() + 1, codes.dtype)
    some[strata] = codes
    return np.bincount(strata, codes != some[strata]) > 0
