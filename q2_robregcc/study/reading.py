"""A table and its sample data → the study that every fit starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .abundances import Composition, sample_totals
from .alignment import Column, align, check_numbering, one_column, sample_data
from .cells import loosely
from .collinearity import check_independent
from .columns import absent, read_labels
from .covariates import CovariateCoding, code_covariates, read_covariates
from .depth import shallow_samples
from .outcome import OutcomeReader
from .ranks import Level, offered_levels
from .subcompositions import read_subcompositions
from .surplus import emptied, organelle_notices, surplus_features
from .tables import CheckedTable, Matrix, Table, read_table
from .taxa import taxon_labels
from .taxonomy import feature_labels, read_lineages
from .transforms import transformation_notices
from .twins import join_twins
from .wording import count, listing, quoted

_FEWEST_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class Study:
    """The samples that can be fitted.

    table
        Used samples × all features, an ndarray or CSR matrix. It may be the caller's own: never write to it.
        The features that ``composition`` leaves out are zero.
    outcome, outcome_levels
        As the family's reader made them.
    covariates
        Coded as ``covariate_coding`` says.
    subjects, subject_labels
        A code per sample, in order of first appearance. Twin samples share one, whether or not subjects
        were named. The labels are the names that were given.
    specimens
        A code per sample that only twins share. None if there are none, or if subjects were named.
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
    """

    table: Matrix
    outcome: np.ndarray
    outcome_levels: tuple[Any, ...]
    covariates: np.ndarray
    subjects: np.ndarray | None
    subject_labels: np.ndarray | None
    specimens: np.ndarray | None
    subcompositions: np.ndarray | None
    rows: np.ndarray
    all_sample_ids: tuple[str, ...]
    sample_ids: tuple[str, ...]
    feature_ids: tuple[str, ...]
    has_feature_ids: bool
    outcome_name: str
    subject_name: str | None
    covariate_coding: CovariateCoding
    notices: tuple[str, ...]
    lineages: Sequence[str]
    composition: Composition
    levels: Mapping[str | None, Level | None]
    compared: tuple[str | None, ...] = ()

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
    def units(self) -> np.ndarray:
        """A code per sample for what is held out as one: its subject, or else itself."""
        return np.arange(len(self.outcome)) if self.subjects is None else self.subjects

    def subset(self, positions: Any) -> Study:
        """Some samples, for a fold or a resample. The coding stays, so a covariate may become constant."""
        positions = np.arange(len(self.outcome))[positions]
        return replace(
            self,
            table=self.table[positions],
            outcome=self.outcome[positions],
            covariates=self.covariates[positions],
            subjects=None if self.subjects is None else self.subjects[positions],
            subject_labels=None if self.subject_labels is None else self.subject_labels[positions],
            specimens=None if self.specimens is None else self.specimens[positions],
            rows=self.rows[positions],
            sample_ids=_pick(self.sample_ids, positions),
        )


def read_study(
    X: Any,
    y: Any,
    covariates: Any = None,
    subjects: Any = None,
    *,
    reader: OutcomeReader,
    subcompositions: Any = None,
    reference_levels: Mapping[str, Any] | None = None,
    taxonomy: Any = None,
    rank: str | None = None,
    keep_table: bool = False,
) -> Study:
    """Align, parse and check a study. Whatever is left out or converted is named in ``notices``."""
    if y is None:
        raise ValueError("The fit requires y to be passed, but the target y is None. Give the outcome.")
    table = read_table(X)
    for argument, role in ((y, "outcome"), (covariates, "covariates"), (subjects, "subjects")):
        check_numbering(X, argument, role)
    if table.matrix.shape[1] < 2:
        raise ValueError("The table has 1 feature(s), but a log-contrast needs at least 2.")
    arguments = [one_column(y, "outcome")]
    if covariates is not None:
        arguments.append(sample_data(covariates, "covariates"))
    if subjects is not None:
        arguments.append(one_column(subjects, "subject"))
    rows, columns, notices = align(table, arguments)
    ids = _pick(table.sample_ids, rows)

    outcome_name = columns[0][0].name
    covariate_columns = columns[1] if covariates is not None else []
    covariate_names = [column.name for column in covariate_columns]
    if outcome_name in covariate_names:
        raise ValueError(f"The outcome {outcome_name!r} is also among the covariates. Remove it from them.")
    references = {str(name): level for name, level in (reference_levels or {}).items()}

    outcome, said = reader.parse(columns[0][0], ids)
    notices += said
    parsed, said = read_covariates(covariate_columns, ids, references)
    notices += said
    needed = [(outcome_name, outcome), *zip(covariate_names, parsed, strict=True)]
    subject_name = None
    if subjects is not None:
        subject_name = columns[-1][0].name
        needed.append((subject_name, _read_subjects(columns[-1][0], notices)))

    lineages, said = read_lineages(taxonomy, table)
    notices += said
    composition = Composition()
    if not keep_table:
        metadata = X.metadata if isinstance(X, Table) else None
        surplus, said = surplus_features(table, lineages, rows, dict(needed), metadata)
        notices += said
        composition = Composition(_pick(table.feature_ids, surplus), True, None, tuple(surplus.tolist()))
        table = replace(table, matrix=emptied(table.matrix, surplus))

    kept, matrix = _usable_samples(table, composition, rows, needed, notices)
    notices += transformation_notices(matrix) + organelle_notices(matrix, table.feature_ids, lineages)
    ids = _pick(ids, kept)
    modelled = reader.finish(outcome[kept], outcome_name, ids)
    notices += modelled.notices
    coding, coded, said = code_covariates(
        covariate_names, [values[kept] for values in parsed], ids, references
    )
    notices += said
    check_independent(coded, coding.sources, modelled.forms, outcome_name)
    groups, said = read_subcompositions(subcompositions, table)
    notices += said
    levels, said = offered_levels(rank, matrix, table.feature_ids, lineages, groups)
    notices += said
    subject_labels = None if subjects is None else needed[-1][1][kept]
    codes = None if subject_labels is None else pd.factorize(subject_labels)[0].astype(np.int64)
    codes, said = join_twins(composition.counted(matrix), modelled.values, codes, ids)
    notices += said
    return Study(
        table=matrix,
        outcome=modelled.values,
        outcome_levels=modelled.levels,
        covariates=coded,
        subjects=codes,
        subject_labels=subject_labels,
        specimens=codes if subjects is None else None,
        subcompositions=groups,
        rows=rows[kept],
        all_sample_ids=table.sample_ids,
        sample_ids=ids,
        feature_ids=table.feature_ids,
        has_feature_ids=table.has_feature_ids,
        outcome_name=outcome_name,
        subject_name=subject_name,
        covariate_coding=coding,
        notices=tuple(dict.fromkeys(notices)),
        lineages=lineages,
        composition=composition,
        levels=levels,
    )


def _pick(ids: Sequence[str], positions: np.ndarray) -> tuple[str, ...]:
    return tuple([ids[position] for position in positions.tolist()])


def _read_subjects(column: Column, notices: list[str]) -> np.ndarray:
    labels, said = read_labels(column)
    notices += said
    spellings: dict[str, list[str]] = {}
    for subject in sorted(set(labels) - {None}):
        spellings.setdefault(loosely(subject), []).append(subject)
    if alike := [subject for group in spellings.values() if len(group) > 1 for subject in group]:
        notices.append(
            f"Column {column.name!r} has subjects that differ only by case or a full stop: {quoted(alike)}. "
            "They were kept apart. If they are one subject, spell them alike, or held-out errors will be too "
            "low."
        )
    return labels


def _usable_samples(
    table: CheckedTable,
    composition: Composition,
    rows: np.ndarray,
    needed: Sequence[tuple[str, np.ndarray]],
    notices: list[str],
) -> tuple[np.ndarray, Matrix]:
    """Which of ``rows`` have every needed value and enough reads, and their part of the table."""
    usable = np.ones(len(rows), dtype=bool)
    totals = sample_totals(table.matrix)[rows]
    reasons = [(f"with no value for {name!r}", absent(values)) for name, values in needed]
    for reason, lacking in [*reasons, ("with no reads (empty)", totals == 0)]:
        if lacking.any():
            names = _pick(table.sample_ids, rows[lacking])
            notices.append(f"Left out {count(len(names), 'sample')} {reason}: {listing(names)}.")
            usable &= ~lacking
    kept = np.flatnonzero(usable)
    _check_enough(len(kept), notices)
    matrix = table.matrix if len(kept) == len(table.sample_ids) else table.matrix[rows[kept]]
    if shallow := shallow_samples(composition.counted(matrix), totals[kept]):
        named = [f"{table.sample_ids[rows[kept[row]]]} (depth {depth:.6g})" for row, depth in shallow.items()]
        notices.append(
            f"Left out {count(len(named), 'very shallow sample')}, with too few reads to show a composition: "
            f"{listing(named)}."
        )
        deep = np.delete(np.arange(len(kept)), list(shallow))
        kept, matrix = kept[deep], matrix[deep]
        _check_enough(len(kept), notices)
    return kept, matrix


def _check_enough(samples: int, notices: Sequence[str]) -> None:
    if samples < _FEWEST_SAMPLES:
        problem = f"Only {count(samples, 'sample')} can be used, and a fit needs at least {_FEWEST_SAMPLES}."
        raise ValueError(" ".join([problem, *notices]))
