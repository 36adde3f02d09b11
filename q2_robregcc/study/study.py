"""The study that every fit starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.cleaning.values import read_depths
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.splits import Split
from q2_robregcc.study.strata import Strata
from q2_robregcc.study.table.abundances import Baselines, Composition, stacked
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.features import feature_labels
from q2_robregcc.study.taxonomy.ranks import RankedTaxa
from q2_robregcc.study.taxonomy.taxa import taxon_labels


@dataclass(frozen=True, eq=False)
class Study:
    """The samples that can be fitted.

    table
        Used samples × all features, an ndarray or CSR matrix. It may be the caller's own: never write to it.
        The features that ``composition`` leaves out are zero.
    covariates
        Coded as ``covariate_coding`` says.
    subcompositions
        A label per feature, None for an unconstrained one; None for one zero sum over all.
    rows
        Where the used samples are in the table that was given, whose IDs are ``all_sample_ids``.
    has_feature_ids
        False when ``feature_ids`` are only the positions as text.
    ranks
        The ranks at which the study may be fitted. The key None stands for its columns as they are.
    baselines
        What each sample is measured against, if the study is of change. They have the table's columns.
    numeric_covariates
        By name, as they were given.
    by, visits
        The groups, and a trial's visits, within which each taxon's effect is given too.
    log_loads
        Each sample's log total load, less that of any baseline, under the name of its column.
    compared
        The ranks among which held-out error chose, once it has.
    strata
        Set by ``stratified``, if subjects or cohorts have intercepts of their own.
    """

    table: Matrix
    outcome: Outcome
    covariates: np.ndarray
    sampling: Sampling
    subcompositions: np.ndarray | None
    rows: np.ndarray
    all_sample_ids: tuple[str, ...]
    sample_ids: tuple[str, ...]
    feature_ids: tuple[str, ...]
    has_feature_ids: bool
    covariate_coding: CovariateCoding
    notices: tuple[Notice, ...]
    lineages: Sequence[str]
    composition: Composition
    ranks: Mapping[str | None, RankedTaxa | None]
    strata: Strata
    baselines: Baselines | None = None
    numeric_covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    by: Split | None = None
    visits: Split | None = None
    log_loads: pd.Series | None = None
    compared: tuple[str | None, ...] = ()

    @property
    def rank(self) -> str | None:
        """At which the features have been summed; None if they have not."""
        return self.composition.rank

    @property
    def labels(self) -> list[str]:
        """A short, unique name for each column."""
        if self.rank is not None:
            return taxon_labels(self.lineages)
        left_out = set(self.composition.uncounted)  # They must not make a namesake of a feature that stays.
        lineages = ["" if place in left_out else lineage for place, lineage in enumerate(self.lineages)]
        return feature_labels(self.feature_ids, lineages)

    def at_rank(self, rank: str | None) -> Study:
        """The study at one of its ``ranks``, which leaves no choice open."""
        summed = None if rank == self.rank else self.ranks[rank]
        if summed is None:
            return replace(self, ranks={rank: None})
        taxa = summed.taxa
        higher = tuple(np.flatnonzero(~taxa.finest).tolist())
        return replace(
            self,
            table=taxa.add_up(self.table),
            baselines=self.baselines and replace(self.baselines, table=taxa.add_up(self.baselines.table)),
            subcompositions=summed.subcompositions,
            feature_ids=taxa.ids,
            has_feature_ids=True,
            notices=(*self.notices, *summed.notices),
            lineages=taxa.lineages,
            composition=replace(self.composition, rank=rank, uncounted=higher),
            ranks={rank: None},
        )

    def at_fixed_rank(self) -> Study:
        """At a rank that no outcome has chosen: the one asked for or, given a choice, the features."""
        return self.at_rank(None if None in self.ranks else next(iter(self.ranks)))

    @property
    def size(self) -> int:
        return len(self.sample_ids)

    @property
    def splits(self) -> list[Split]:
        """The cohorts, the visits and the groups of ``by``: those that the study has, each column once."""
        cohorts = None if self.sampling.cohorts is None else Split.of(self.sampling.cohorts)
        return list({each.column: each for each in (self.by, cohorts, self.visits) if each}.values())

    @property
    def depths(self) -> np.ndarray | None:
        """Each sample's reads, over its baselines'. None if no zero carries them into the log-ratios."""
        depths = read_depths(self.composition.counted(stacked(self.table, self.baselines)))
        if depths is None or self.baselines is None:
            return depths
        return depths[: self.size] / np.exp(self.baselines.weights @ np.log(depths[self.size :]))

    @property
    def own_covariates(self) -> np.ndarray:
        """Without the intercepts."""
        return self.covariates[:, self.strata.width :]

    @property
    def given_covariates(self) -> np.ndarray:
        """Without the intercepts and the stretch. They stay centred within any strata."""
        return self.own_covariates / self.strata.stretch[:, None]

    def stratified(self, trusted: np.ndarray | None = None) -> Study:
        """With its covariates centred within the strata, after a column for each kind of intercept."""
        if (codes := self.sampling.strata) is None:
            return self
        stretch = self.outcome.stretch(np.bincount(codes)[codes])
        given = self.given_covariates
        trusted = self.outcome.typical(codes) if trusted is None else trusted
        origin = self.strata.origin if self.strata else given.mean(axis=0)
        strata = Strata(codes, trusted, stretch, intercepts=given[:, :0], origin=origin)
        strata = replace(strata, intercepts=self.outcome.intercepts_in(strata))
        return replace(
            self, covariates=np.column_stack([strata.intercepts, strata.centred(given)]), strata=strata
        )

    def adjusted(self, columns: np.ndarray) -> Study:
        """With further covariates."""
        columns = self.strata.centred(columns * 1.0)
        return replace(self, covariates=np.column_stack([self.covariates, columns]))

    def bare(self) -> Study:
        """Without its covariates, but for the intercepts."""
        return replace(self, covariates=self.covariates[:, : self.strata.width])

    def at_intercepts(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariates with the intercepts of a fit that had these ``means``, and what that omits.

        A stratum that the fit never saw brings its own intercept, which is added as it is.
        """
        if not self.strata:
            return self.covariates, np.zeros((self.size, 1))
        covariates, usual = self.covariates.copy(), means[: self.strata.width]
        covariates[:, : usual.size] = usual
        return covariates, self.strata.intercepts - usual

    def subset(self, positions: Any) -> Study:
        """Some samples, for a fold or a resample. The coding stays, so a covariate may become constant."""
        positions = np.arange(self.size)[positions]
        return replace(
            self,
            table=self.table[positions],
            baselines=self.baselines and self.baselines.subset(positions),
            outcome=self.outcome.subset(positions),
            covariates=self.covariates[positions],
            numeric_covariates={name: each[positions] for name, each in self.numeric_covariates.items()},
            sampling=self.sampling.subset(positions),
            strata=self.strata.subset(positions),
            by=self.by and self.by.subset(positions),
            visits=self.visits and self.visits.subset(positions),
            log_loads=None if self.log_loads is None else self.log_loads.iloc[positions],
            rows=self.rows[positions],
            sample_ids=pick(self.sample_ids, positions),
        )


def pick(ids: Sequence[str], positions: np.ndarray) -> tuple[str, ...]:
    return tuple([ids[position] for position in positions.tolist()])
