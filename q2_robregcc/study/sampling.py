"""Which samples belong together, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Sampling:
    """The design of a study, which the folds and the shuffles respect.

    units
        A code per sample, from 0, for what is held out as one: a subject with any twins of its samples, or
        else a specimen, or else the sample itself.
    subjects
        Each sample's subject, under the name of its column. None if the user named none.
    specimens
        A code per sample that only twins share. None if there are none, or if subjects were named.
    cohorts
        Each sample's study, centre or run, as ``subjects``. Each has a level, and is left out in turn.
    within
        Whether each subject has a level, so that only its own samples are compared.
    """

    units: np.ndarray
    subjects: pd.Series | None = None
    specimens: np.ndarray | None = None
    cohorts: pd.Series | None = None
    within: bool = False

    @classmethod
    def of(cls, codes: np.ndarray) -> Sampling:
        return cls(np.unique(codes, return_inverse=True)[1])

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many samples each unit has."""
        return np.bincount(self.units)

    @property
    def count(self) -> int:
        return self.sizes.size

    @property
    def clusters(self) -> np.ndarray | None:
        """The units, unless every sample is its own."""
        return self.units if self.count < self.units.size else None

    @property
    def subject(self) -> str | None:
        """The name of the subjects' column."""
        return None if self.subjects is None else str(self.subjects.name)

    @property
    def cohort(self) -> str | None:
        return None if self.cohorts is None else str(self.cohorts.name)

    @property
    def cohort_codes(self) -> np.ndarray | None:
        return None if self.cohorts is None else pd.factorize(self.cohorts, sort=True)[0]

    @property
    def strata(self) -> np.ndarray | None:
        """A code, from 0, for the samples that share a level. A subject's level includes its cohort's."""
        return pd.factorize(self.subjects)[0] if self.within else self.cohort_codes

    @property
    def noun(self) -> str:
        return "samples" if self.subjects is None and self.clusters is None else "subjects"

    def subset(self, rows: np.ndarray) -> Sampling:
        """Within a single unit, only its samples are left to be held out."""
        units = Sampling.of(self.units[rows]).units
        return replace(
            self,
            units=units if units.any() else np.arange(units.size),
            subjects=None if self.subjects is None else self.subjects.iloc[rows],
            cohorts=None if self.cohorts is None else self.cohorts.iloc[rows],
            specimens=None if self.specimens is None else self.specimens[rows],
        )

    def grouped(self, codes: np.ndarray) -> Sampling:
        """With the samples that share a code held out together too."""
        return replace(self, units=joined(self.units, codes))


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Codes from 0, in order of first appearance, for groups that keep both groupings whole."""
    samples = np.arange(first.size)
    heads = [np.unique(codes, return_index=True, return_inverse=True)[1:] for codes in (first, second)]
    return components(
        np.r_[samples, samples], np.concatenate([head[place] for head, place in heads]), first.size
    )


def components(ones: np.ndarray, others: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components  # Slow to import, and seldom needed.

    links = sparse.csr_matrix((np.ones(ones.size), (ones, others)), shape=(size, size))
    return pd.factorize(connected_components(links, directed=False)[1])[0].astype(np.int64)
