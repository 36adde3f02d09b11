"""QIIME 2's inputs → what the estimators take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format
from scipy import sparse

from q2_robregcc.artifacts.transformers import is_metadata_id
from q2_robregcc.notices import Notice
from q2_robregcc.records.model import BASELINE
from q2_robregcc.study.metadata.alignment import one_column
from q2_robregcc.study.metadata.cells import find_name, spelling, tidy
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.taxonomy.features import find_lineages, groups_at_rank, groups_from_labels
from q2_robregcc.study.wording import EXAMPLES, quoted, suggestion

# An action's arguments by name. The flags are named as the estimators' parameters are.
Arguments = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The study, ready for ``fit`` or ``assess``, and what only the command line knows about it."""

    table: Table
    outcome: pd.Series | pd.DataFrame | None
    covariates: pd.DataFrame | None
    subjects: pd.Series | None
    cohorts: pd.Series | None
    baseline: pd.Series | None
    baseline_details: dict[str, Any]
    subcompositions: list[str] | None
    reference_levels: dict[str, str] | None
    constraint: str | None
    taxonomy: dict[str, str] | None
    notices: list[Notice]


def read_inputs(request: Arguments) -> Inputs:
    metadata, rank, own_groups = request["metadata"], request["constraint_rank"], request["subcompositions"]
    if rank is not None and own_groups is not None:
        raise ValueError("Give either --p-constraint-rank or --m-subcompositions-file, not both.")
    subject, cohort, names = request["subject"], request.get("cohort"), request["covariates"] or ()
    notices: list[Notice] = []
    outcome = find_outcome(metadata, request, notices)
    covariates = [_covariate(metadata, name, notices) for name in names]

    table = replace(
        from_biom(request["table"]), metadata=None if metadata is None else metadata.to_dataframe()
    )
    taxonomy = read_taxonomy(request["taxonomy"])
    groups: list[str] | None = None
    said: list[Notice] = []
    if rank is not None:
        lineages = find_lineages(table.feature_ids, taxonomy)[0]
        groups, said = groups_at_rank(table.feature_ids, lineages, rank)
    elif own_groups is not None:
        groups, said = groups_from_labels(table.feature_ids, own_groups.to_series().to_dict())
    notices += said
    marks, details = None, {}
    if request.get("baseline") is not None:
        column, level = _column_and_level(request["baseline"], metadata.columns, "--p-baseline", notices)
        marks = find_baseline(metadata, column, level, notices)
        details = {BASELINE: {"column": marks.name, "level": level}}
    return Inputs(
        table=table,
        outcome=outcome,
        covariates=pd.concat(covariates, axis=1) if covariates else None,
        subjects=None if subject is None else find_column(metadata, subject, "--p-subject", notices),
        cohorts=None if cohort is None else find_column(metadata, cohort, "--p-cohort", notices),
        baseline=marks,
        baseline_details=details,
        subcompositions=groups,
        reference_levels=_reference_levels(
            request["reference_levels"] or (),
            [outcome, *covariates] if isinstance(outcome, pd.Series) else covariates,
            notices,
        ),
        constraint=rank if own_groups is None else own_groups.name,
        taxonomy=taxonomy,
        notices=notices,
    )


def find_outcome(
    metadata: qiime2.Metadata, request: Arguments, notices: list[Notice]
) -> pd.Series | pd.DataFrame | None:
    """The column that a request names or, for a time to an event, the two."""
    if "time" in request:
        flags = {request[name]: f"--p-{name}" for name in ("time", "event")}
        return pd.DataFrame(
            {name: find_column(metadata, name, flag, notices) for name, flag in flags.items()}
        )
    return find_column(metadata, request["outcome"], "--p-outcome", notices) if "outcome" in request else None


def names_classes(request: Arguments) -> bool:
    """Whether the outcome can only be meant as classes."""
    from q2_robregcc.families.classes.outcome import holds_classes

    outcome = find_column(request["metadata"], request["outcome"], "--p-outcome", [])
    references = _reference_levels(request["reference_levels"] or (), [outcome], [])
    if request["baseline"] is not None:  # A baseline's own outcome is never read.
        named = _column_and_level(request["baseline"], request["metadata"].columns, "--p-baseline", [])
        outcome = outcome[find_baseline(request["metadata"], *named, []).eq(False)]
    return holds_classes(outcome[outcome.index.isin(from_biom(request["table"]).sample_ids)], references)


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
        column, level = _column_and_level(
            pair, [str(each.name) for each in columns], "--p-reference-levels", notices
        )
        if column in levels:
            raise ValueError(f"--p-reference-levels names {column!r} twice. Give one level per column.")
        levels[column] = level
    return levels or None


def _column_and_level(pair: str, columns: Iterable[str], flag: str, notices: list[Notice]) -> tuple[str, str]:
    names, text = {tidy(name): name for name in columns}, tidy(pair)
    # A column's name may itself hold '::'.
    typed = max((name for name in names if text.startswith(f"{name}::")), key=len, default=None)
    column = text.partition("::")[0].strip() if typed is None else typed
    level = text.partition("::")[2] if typed is None else text[len(typed) + 2 :]
    if not column or not level:
        example = "timepoint::pre" if flag == "--p-baseline" else "diet::omnivore"
        raise ValueError(f"{flag} got {pair!r}. Write column::level, as in {example}.")
    return find_name(column, names.values(), notices) or column, level.strip()


def find_baseline(
    metadata: qiime2.Metadata | None, name: str, level: str, notices: list[Notice]
) -> pd.Series:
    """Whether each sample is at this level of the column. Missing where its cell is."""
    visits = find_column(metadata, name, "--p-baseline", notices)
    labels, said = read_labels(one_column(visits, "baseline").columns[0])
    notices += said
    levels = sorted(set(labels) - {None})
    starts = [each for each in levels if spelling(each) == spelling(level)]
    if not starts:
        raise ValueError(
            f"No sample has the baseline {level!r} in {visits.name!r} (--p-baseline), which holds "
            f"{quoted(levels, EXAMPLES)}."
        )
    marks = [None if each is None else each in starts for each in labels]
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
