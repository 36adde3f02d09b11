"""Which samples belong together, and the one dealer of folds that respects it.

Folds keep each unit whole, and do not depend on the order of the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class BaselineVisit:
    """The ``column`` that marks the baselines, and its ``level`` there, unless it holds True and False."""

    column: str
    level: str | None = None

    def __str__(self) -> str:
        return self.column if self.level is None else f"{self.column}: {self.level}"


@dataclass(frozen=True, eq=False)
class Sampling:
    """The design of a study: which samples belong together. Folds, shuffles, variances and pages ask it.

    units
        A code per sample, from 0, for what is held out as one: a cluster, or else a subject with any twins of
        its samples, or else a specimen, or else the sample itself.
    subjects
        Each sample's subject, under the name of its column. None if the user named none.
    specimens
        A code per sample that only twins share. None if there are none, or if subjects were named.
    cohorts
        Each sample's study, centre or run, as ``subjects``. Each has an intercept, and is left out in turn.
    within
        Whether each subject has an intercept, so that only its own samples are compared.
    baseline
        Each subject's starting point, if the study is of change from there.
    cluster
        The name of the column of larger units that subjects share, such as cages. They are the ``units``.
    subunit, subunits
        The name of a column of smaller units that was found within those named, and a code per sample.
    period
        The name of the column of a crossover's periods, which is also among the covariates.
    counted_subjects
        How many subjects there were, in a record that holds none of its samples.
    """

    units: np.ndarray
    subjects: pd.Series | None = None
    specimens: np.ndarray | None = None
    cohorts: pd.Series | None = None
    within: bool = False
    baseline: BaselineVisit | None = None
    cluster: str | None = None
    subunit: str | None = None
    subunits: np.ndarray | None = None
    period: str | None = None
    counted_subjects: int | None = None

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
    def shared_units(self) -> np.ndarray | None:
        """The units, unless every sample is its own."""
        return self.units if self.count < self.units.size else None

    @cached_property
    def inner(self) -> np.ndarray | None:
        """A code, from 0, for the smallest unit that has several samples, as a mouse in its cage does.

        None if the design has a single level.
        """
        finest = self.subjects if self.subunits is None else self.subunits
        if finest is None:
            return None
        codes, names = pd.factorize(finest)
        return codes if self.count < len(names) < codes.size else None

    @property
    def levels(self) -> list[np.ndarray]:
        """The codes of each kind of unit whose samples may be correlated, the largest first."""
        return [codes for codes in (self.shared_units, self.inner) if codes is not None]

    def above(self) -> tuple[np.ndarray, Sampling]:
        """The first row of each ``inner`` unit, and the design in which those units are the samples."""
        assert self.inner is not None
        firsts = np.unique(self.inner, return_index=True)[1]
        return firsts, replace(self.subset(firsts), subunits=None)

    @property
    def unit(self) -> str | None:
        """The name of the column that gives the units."""
        return self.cluster or self.subject

    @property
    def subject(self) -> str | None:
        """The name of the subjects' column."""
        return None if self.subjects is None else str(self.subjects.name)

    @property
    def subject_count(self) -> int | None:
        """The number of subjects, if they were named and counted."""
        if self.subjects is None or self.subjects.empty:
            return self.counted_subjects
        return int(self.subjects.nunique())

    @property
    def held_out_by(self) -> str | None:
        """The name of the column whose groups an assessment holds out whole."""
        return self.cohort or self.unit

    @property
    def compared_within(self) -> str | None:
        """The name of the column whose groups each have an intercept."""
        return self.subject if self.within else self.cohort

    @property
    def cohort(self) -> str | None:
        """The name of the cohorts' column."""
        return None if self.cohorts is None else str(self.cohorts.name)

    @property
    def cohort_codes(self) -> np.ndarray | None:
        return None if self.cohorts is None else pd.factorize(self.cohorts, sort=True)[0]

    @property
    def strata(self) -> np.ndarray | None:
        """A code, from 0, for the samples that share an intercept. A subject's includes its cohort's."""
        return pd.factorize(self.subjects)[0] if self.within else self.cohort_codes

    @property
    def noun(self) -> str:
        if self.cluster:
            return "clusters"
        return "samples" if self.subjects is None and self.shared_units is None else "subjects"

    def by_cohort(self) -> dict[str, np.ndarray]:
        """Each cohort's rows, by name. Empty without cohorts."""
        return {} if self.cohorts is None else self.cohorts.groupby(self.cohorts.to_numpy()).indices

    def subset(self, rows: np.ndarray) -> Sampling:
        """Within a single unit, only its samples are left to be held out."""
        units = Sampling.of(self.units[rows]).units
        return replace(
            self,
            units=units if units.any() else np.arange(units.size),
            subjects=None if self.subjects is None else self.subjects.iloc[rows],
            cohorts=None if self.cohorts is None else self.cohorts.iloc[rows],
            specimens=None if self.specimens is None else self.specimens[rows],
            subunits=None if self.subunits is None else self.subunits[rows],
        )

    def by_id(self, sample_ids: Sequence[str]) -> Sampling:
        """As a model stores it, with the subjects and the cohorts indexed by sample ID."""
        return replace(
            self,
            subjects=None if self.subjects is None else self.subjects.set_axis(list(sample_ids)),
            cohorts=None if self.cohorts is None else self.cohorts.set_axis(list(sample_ids)),
            specimens=None,
            subunits=None,
        )

    def without_samples(self) -> Sampling:
        """The design alone: its columns' names, and the number of subjects."""
        return replace(self.subset(np.arange(0)).by_id([]), counted_subjects=self.subject_count)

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


def deal_folds(
    sampling: Sampling,
    count: int,
    keys: Sequence[np.ndarray],
    random: np.random.Generator | None = None,
    strata: np.ndarray | None = None,
) -> np.ndarray:
    """Each sample's fold, such that every fold gets its share of each stratum and of a key's extremes.

    Units are ranked by the least of their samples' ``strata``, by falling size, and then by each key in turn.
    Each run of ``count`` is dealt to the folds: in order, or with ``random`` shuffled.
    """
    units, sizes = sampling.units, sampling.sizes
    ranking = [-sizes, *(-np.round(np.bincount(units, key) / sizes, 10) for key in keys)]
    if strata is not None:
        ranking.insert(0, np.full(sizes.size, strata.max()))
        np.minimum.at(ranking[0], units, strata)
    count = min(count, sizes.size)
    hands = np.tile(np.arange(count), (-(-sizes.size // count), 1))
    if random is not None:
        hands = random.permuted(hands, axis=1)
    folds = np.empty(sizes.size, np.int64)
    folds[np.lexsort(ranking[::-1])] = hands.ravel()[: sizes.size]
    return folds[units]


def shuffled_folds(
    labels: np.ndarray, key: np.ndarray, units: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each sample's fold. Units (subjects or samples, coded from 0) are dealt in turn, class by class.

    So a rare class is spread out; a subject counts for the rarest among its samples. ``key`` is any number
    that tells samples apart: shuffling from its order makes the rows' order and classes' names irrelevant.
    """
    sampling = Sampling(units)
    rarity = np.argsort(np.lexsort((np.round(np.bincount(labels, key), 8), np.bincount(labels))))
    lots = np.empty(sampling.count)
    lots[np.argsort(np.round(np.bincount(units, key), 8), kind="stable")] = random.random(lots.size)
    return deal_folds(sampling, count, [-lots[units]], strata=rarity[labels])
