"""The study that every fit starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.strata import Strata
from q2_robregcc.study.table.abundances import Composition
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.features import feature_labels
from q2_robregcc.study.taxonomy.ranks import Level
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
    levels
        The ranks at which the study may be fitted. The key None stands for its columns as they are.
    compared
        The levels among which held-out error chose, once it has.
    strata
        Set by ``stratified``, if subjects or cohorts have levels of their own.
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
    notices: tuple[str, ...]
    lineages: Sequence[str]
    composition: Composition
    levels: Mapping[str | None, Level | None]
    compared: tuple[str | None, ...] = ()
    strata: Strata | None = None

    @property
    def rank(self) -> str | None:
        """At which the features have been summed; None if they have not."""
        return self.composition.rank

    @property
    def labels(self) -> list[str]:
        """A short, unique name for each column."""
        if self.rank is not None:
            return taxon_labels(self.feature_ids)
        left_out = set(self.composition.uncounted)  # They must not make a namesake of a feature that stays.
        lineages = ["" if place in left_out else lineage for place, lineage in enumerate(self.lineages)]
        return feature_labels(self.feature_ids, lineages)

    def at_rank(self, rank: str | None) -> Study:
        """The study at one of its ``levels``, which leaves no choice open."""
        level = None if rank == self.rank else self.levels[rank]
        if level is None:
            return replace(self, levels={rank: None})
        taxa = level.taxa
        higher = tuple(np.flatnonzero(~taxa.finest).tolist())
        return replace(
            self,
            table=taxa.add_up(self.table),
            subcompositions=level.subcompositions,
            feature_ids=taxa.ids,
            has_feature_ids=True,
            notices=(*self.notices, *level.notices),
            lineages=taxa.ids,
            composition=replace(self.composition, rank=rank, uncounted=higher),
            levels={rank: None},
        )

    def at_fixed_rank(self) -> Study:
        """At a rank that no outcome has chosen: the one asked for or, given a choice, the features."""
        return self.at_rank(None if None in self.levels else next(iter(self.levels)))

    @property
    def size(self) -> int:
        return len(self.sample_ids)

    @property
    def own_covariates(self) -> np.ndarray:
        """Without the levels."""
        return self.covariates if self.strata is None else self.covariates[:, self.strata.width :]

    @property
    def given_covariates(self) -> np.ndarray:
        """Without the levels and the stretch. They stay centred within any strata."""
        return self.covariates if self.strata is None else self.own_covariates / self.strata.stretch[:, None]

    def stratified(self, trusted: np.ndarray | None = None) -> Study:
        """With its covariates centred within the strata, after a column for each of the outcome's levels."""
        if (codes := self.sampling.strata) is None:
            return self
        old, stretch = self.strata, self.outcome.stretch(np.bincount(codes)[codes])
        given = self.given_covariates
        trusted = self.outcome.typical(codes) if trusted is None else trusted
        strata = Strata(
            codes, trusted, stretch, given[:, :0], given.mean(axis=0) if old is None else old.origin
        )
        strata = replace(strata, levels=self.outcome.levels_in(strata))
        return replace(
            self, covariates=np.column_stack([strata.levels, strata.centred(given)]), strata=strata
        )

    def adjusted(self, columns: np.ndarray) -> Study:
        """With further covariates."""
        columns = columns * 1.0 if self.strata is None else self.strata.centred(columns * 1.0)
        return replace(self, covariates=np.column_stack([self.covariates, columns]))

    def bare(self) -> Study:
        """Without its covariates, but for the levels."""
        return replace(self, covariates=self.covariates[:, : 0 if self.strata is None else self.strata.width])

    def at_levels(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariates with the levels of a fit whose covariates had these ``means``, and what that omits.

        A stratum that the fit never saw brings its own level, which is added as it is.
        """
        if self.strata is None:
            return self.covariates, np.zeros((self.size, 1))
        covariates, usual = self.covariates.copy(), means[: self.strata.width]
        covariates[:, : usual.size] = usual
        return covariates, self.strata.levels - usual

    def subset(self, positions: Any) -> Study:
        """Some samples, for a fold or a resample. The coding stays, so a covariate may become constant."""
        positions = np.arange(self.size)[positions]
        return replace(
            self,
            table=self.table[positions],
            outcome=self.outcome.subset(positions),
            covariates=self.covariates[positions],
            sampling=self.sampling.subset(positions),
            strata=None if self.strata is None else self.strata.subset(positions),
            rows=self.rows[positions],
            sample_ids=pick(self.sample_ids, positions),
        )


def pick(ids: Sequence[str], positions: np.ndarray) -> tuple[str, ...]:
    return tuple([ids[position] for position in positions.tolist()])
