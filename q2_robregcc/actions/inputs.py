"""QIIME 2's inputs → what the estimators take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from itertools import product
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format
from scipy import sparse

from q2_robregcc.artifacts.transformers import is_metadata_id
from q2_robregcc.estimators.base import LikelihoodEstimator
from q2_robregcc.families.classes.outcome import holds_classes
from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import one_column
from q2_robregcc.study.metadata.cells import find_name, means_unknown, spelling, tidy
from q2_robregcc.study.metadata.columns import absent, holds_numbers, read_labels
from q2_robregcc.study.metadata.labels import placeholders, refuse_synonyms
from q2_robregcc.study.request import Reading, Request
from q2_robregcc.study.sampling import BaselineVisit
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.taxonomy.features import find_lineages, groups_at_rank, groups_from_labels
from q2_robregcc.study.wording import EXAMPLES, quoted, suggestion

from .arguments import Arguments
from .exclusions import without_faults


@dataclass(frozen=True, eq=False)
class Inputs:
    """The study, ready for ``fit`` or ``assess``, and what only the command line knows about it.

    The ``request``'s table carries the whole metadata. ``constraint`` names the source of any
    subcompositions, and ``visit`` the baselines' column and level.
    """

    given: Arguments
    request: Request
    reading: Reading
    constraint: str | None
    visit: BaselineVisit | None
    notices: list[Notice]

    def estimator(self, kind: type) -> Any:
        """One of this kind, with those of the arguments that it takes. The names are the same."""
        values = vars(self.given) | {
            "subcompositions": self.reading.subcompositions,
            "reference_levels": self.reading.reference_levels,
            "taxonomy": self.reading.taxonomy,
            "n_jobs": threads(self.given.n_jobs),
            "verbose": True,  # `qiime` itself hides the progress unless it is given --verbose.
        }
        if issubclass(kind, LikelihoodEstimator):
            del values["mixing"]  # There, cross-validation chooses it.
        return kind(**{name: values[name] for name in signature(kind).parameters if name in values})

    def hold_classes(self) -> bool:
        """Whether the outcome can only be meant as classes."""
        outcome = self.request.y
        if self.request.baseline is not None:  # A baseline's own outcome is never read.
            outcome = outcome[self.request.baseline.eq(False)]
        sequenced = outcome[outcome.index.isin(self.request.X.sample_ids)]
        return holds_classes(sequenced, self.reading.reference_levels)


def read_inputs(given: Arguments) -> Inputs:
    """The columns and files that the arguments name."""
    metadata = given.metadata
    notices: list[Notice] = []
    table = from_biom(given.table)
    if given.checks is not None:
        table, metadata, notices = without_faults(table, given)
    outcome = None
    if given.outcome is not None:
        outcome = find_column(metadata, given.outcome, "--p-outcome", notices)
    elif given.time is not None and given.event is not None:
        outcome = find_records(metadata, given.time, given.event, notices)
    covariates = [_covariate(metadata, name, notices) for name in given.covariates or ()]

    if metadata is not None:
        ignored = [
            find_column(metadata, name, "--p-ignore-columns", notices) for name in given.ignore_columns or ()
        ]
        table = replace(table, metadata=metadata.to_dataframe(), ignored=tuple(each.name for each in ignored))
    taxonomy = read_taxonomy(given.taxonomy)
    subcompositions = _subcompositions(given, table, taxonomy, notices)

    def named(flag: str, name: str | None) -> pd.Series | None:
        return None if name is None else find_column(metadata, name, flag, notices)

    subjects = named("--p-subject", given.subject)
    periods = named("--p-period", given.period)
    visit = None
    by = named("--p-by", given.by)
    baseline = None
    times = None
    if given.baseline is not None and metadata is not None:
        column, level = column_and_level(given.baseline, metadata.columns, "--p-baseline", notices)
        baseline = find_level(metadata, column, level, "--p-baseline", notices)
        visit = BaselineVisit(str(baseline.name), level)
        if subjects is not None and visit.column not in (given.outcome, given.time, *table.ignored):
            later = baseline.eq(False) & baseline.index.isin(table.sample_ids)
            times = metadata.get_column(visit.column).to_series()
            adjusted = [each for each in (*covariates, by, periods) if each is not None]
            if _is_unequal_follow_up(times[later], subjects, adjusted):
                covariates.append(times)
                notices.append(_follow_up_notice(visit.column))
    request = Request(
        X=table,
        y=outcome,
        covariates=pd.concat(covariates, axis=1) if covariates else None,
        subjects=subjects,
        cohorts=named("--p-cohort", given.cohort),
        baseline=baseline,
        clusters=named("--p-cluster", given.cluster),
        periods=periods,
        by=by,
        visits=times,
        load=named("--p-load", given.load),
    )
    categorical = [each for each in (outcome, *covariates, by, periods) if isinstance(each, pd.Series)]
    reading = Reading(
        subcompositions=subcompositions,
        reference_levels=_reference_levels(given.reference_levels or (), categorical, notices),
        taxonomy=taxonomy,
    )
    constraint = given.constraint_rank if given.subcompositions is None else given.subcompositions.name
    return Inputs(given, request, reading, constraint, visit, notices)


def _is_unequal_follow_up(times: pd.Series, subjects: pd.Series, adjusted: Sequence[pd.Series]) -> bool:
    """Whether the later samples' ``times`` are numbers that differ between subjects.

    It is False if one of the ``adjusted`` columns says the same in other words or units.
    """
    if not holds_numbers(one_column(times, "baseline").columns[0]):
        return False
    codes = pd.factorize(times)[0]
    if any((pd.factorize(each[times.index])[0] == codes).all() for each in adjusted):
        return False
    return bool(times.groupby(subjects).agg(frozenset).nunique() > 1)


def _follow_up_notice(column: str) -> Notice:
    text = (
        f"Subjects were followed for unequal {column!r}, so it is allowed for as a covariate. Otherwise any "
        "taxon that drifts would go with those who returned later. --p-ignore-columns can leave it out."
    )
    return Notice("follow-up-adjusted", text)


def _subcompositions(
    given: Arguments, table: Table, taxonomy: dict[str, str] | None, notices: list[Notice]
) -> list[str] | None:
    """A label per feature, from the constraint's rank or from the user's own column."""
    if given.constraint_rank is not None and given.subcompositions is not None:
        raise ValueError("Give either --p-constraint-rank or --m-subcompositions-file, not both.")
    if given.constraint_rank is not None:
        lineages, _ = find_lineages(table.feature_ids, taxonomy)
        labels, said = groups_at_rank(table.feature_ids, lineages, given.constraint_rank)
    elif given.subcompositions is not None:
        labels, said = groups_from_labels(table.feature_ids, given.subcompositions.to_series().to_dict())
    else:
        return None
    notices += said
    return labels


def find_records(
    metadata: qiime2.Metadata | None, time: str, event: str, notices: list[Notice]
) -> pd.DataFrame:
    """The two columns of a time to an event."""
    flags = {time: "--p-time", event: "--p-event"}
    return pd.DataFrame({name: find_column(metadata, name, flag, notices) for name, flag in flags.items()})


def from_biom(file: BIOMV210Format) -> Table:
    """From the file itself: many releases of biom cannot read back an ID with an accent or a Greek letter."""
    with file.open() as stored:
        samples, features = (
            [name.decode() if isinstance(name, bytes) else str(name) for name in stored[axis]["ids"][:]]
            for axis in ("sample", "observation")
        )
        parts = tuple(stored["observation"]["matrix"][part][:] for part in ("data", "indices", "indptr"))
    shape = len(samples), len(features)
    return Table(
        sparse.csc_matrix(parts, shape) if all(shape) else sparse.csc_matrix(shape), samples, features
    )


def threads(n_jobs: int | str) -> int:
    return -1 if n_jobs in (0, "auto") else int(n_jobs)  # QIIME 2's two ways to say all cores


def check_ids(ids: Iterable[str], kind: str) -> None:
    """BIOM allows IDs that the outputs, being metadata, cannot hold. Better to say so before the work."""
    if bad := [name for name in ids if not is_metadata_id(name)]:
        raise ValueError(
            f"QIIME 2 cannot write results for the {kind} IDs {quoted(bad, EXAMPLES)}: an ID may not be "
            "empty, start with '#', start or end with a space, or be a header word such as 'id'. Rename them."
        )


def find_column(
    metadata: qiime2.Metadata | None, name: str, purpose: str, notices: list[Notice]
) -> pd.Series:
    if metadata is None:
        raise ValueError(f"{purpose} names the column {name!r}, but no --m-metadata-file was given.")
    if (found := find_name(name, metadata.columns, notices)) is None:
        several = "," in name and all(part.strip() in metadata.columns for part in name.split(","))
        raise ValueError(
            f"The metadata has no column {name!r} ({purpose}). "
            + ("Separate names by spaces, not commas." if several else suggestion(name, metadata.columns))
        )
    return metadata.get_column(found).to_series()


def _covariate(metadata: qiime2.Metadata, name: str, notices: list[Notice]) -> pd.Series:
    column = find_column(metadata, name, "--p-covariates", notices)
    if metadata.columns[column.name].type == "categorical":
        # Digits alone are typed as categorical only where the file's #q2:types row says so.
        present = column.dropna()
        if all(value.isdecimal() for value in present) and 2 * present.nunique() <= len(present):
            return column.astype("category")
    return column


def _reference_levels(
    pairs: Sequence[str], columns: Sequence[pd.Series], notices: list[Notice]
) -> dict[str, str] | None:
    levels: dict[str, str] = {}
    for pair in pairs:
        column, level = column_and_level(
            pair, [str(each.name) for each in columns], "--p-reference-levels", notices
        )
        if column in levels:
            raise ValueError(f"--p-reference-levels names {column!r} twice. Give one level per column.")
        levels[column] = level
    return levels or None


def column_and_level(pair: str, columns: Iterable[str], flag: str, notices: list[Notice]) -> tuple[str, str]:
    names, text = {tidy(name): name for name in columns}, tidy(pair)
    # A column's name may itself hold '::'.
    typed = max((name for name in names if text.startswith(f"{name}::")), key=len, default=None)
    column = text.partition("::")[0].strip() if typed is None else typed
    level = text.partition("::")[2] if typed is None else text[len(typed) + 2 :]
    if not column or not level:
        example = {"--p-baseline": "timepoint::pre", "--p-blanks": "kind::blank"}.get(flag, "diet::omnivore")
        raise ValueError(f"{flag} got {pair!r}. Write column::level, as in {example}.")
    return find_name(column, names.values(), notices) or column, level.strip()


def find_level(
    metadata: qiime2.Metadata | None, name: str, level: str, flag: str, notices: list[Notice]
) -> pd.Series:
    """Whether each sample is at this level of the column. Missing where its cell is."""
    visits = find_column(metadata, name, flag, notices)
    labels, said = read_labels(one_column(visits, "baseline").columns[0])
    notices += said
    levels = sorted(set(labels) - {None})
    starts = [each for each in levels if spelling(each) == spelling(level)]
    if not starts:
        raise ValueError(
            f"No sample has the {flag[4:].rstrip('s')} {level!r} in {visits.name!r} ({flag}), which holds "
            f"{quoted(levels, EXAMPLES)}."
        )
    refuse_synonyms(str(visits.name), product(starts, levels), levels)
    unknown = {
        None,
        *filter(means_unknown, levels),
        *placeholders(str(visits.name), labels[~absent(labels)].tolist()),
    }
    marks = [each in starts or (None if each in unknown else False) for each in labels]
    return pd.Series(marks, visits.index, object, visits.name)


def read_taxonomy(file: TSVTaxonomyFormat | None) -> dict[str, str] | None:
    if file is None:
        return None
    # q2-types' own reader would turn the feature ID 'NA' into a missing value.
    frame = pd.read_csv(
        str(file), sep="\t", dtype=str, keep_default_na=False, usecols=[0, 1], index_col=False
    )
    pairs = frame.fillna("").drop_duplicates()
    ids, lineages = pairs.iloc[:, 0], pairs.iloc[:, 1]
    if ids.duplicated().any():
        raise ValueError(
            f"The taxonomy gives several lineages for {quoted(ids[ids.duplicated()], EXAMPLES)}. Keep one "
            "each."
        )
    return dict(zip(ids, lineages.str.strip(), strict=True))
