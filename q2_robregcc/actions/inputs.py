"""QIIME 2's inputs → what the estimators take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import biom
import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from qiime2.metadata.base import is_id_header

from q2_robregcc.study import Table, find_lineages, groups_at_rank, groups_from_labels
from q2_robregcc.study.metadata.cells import tidy
from q2_robregcc.study.wording import EXAMPLES, quoted, suggestion

# An action's arguments by name. The flags are named as the estimators' parameters are.
Arguments = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The study, ready for ``fit`` or ``assess``, and what only the command line knows about it."""

    table: Table
    outcome: pd.Series | None
    covariates: pd.DataFrame | None
    subjects: pd.Series | None
    subcompositions: list[str] | None
    reference_levels: dict[str, str] | None
    constraint: str | None
    taxonomy: dict[str, str] | None
    notices: list[str]


def read_inputs(request: Arguments) -> Inputs:
    metadata, rank, own_groups = request["metadata"], request["constraint_rank"], request["subcompositions"]
    if rank is not None and own_groups is not None:
        raise ValueError("Give either --p-constraint-rank or --m-subcompositions-file, not both.")
    subject, names = request["subject"], request["covariates"] or ()
    outcome = None if "outcome" not in request else find_column(metadata, request["outcome"], "--p-outcome")
    covariates = [_covariate(metadata, name) for name in names]

    table = replace(
        from_biom(request["table"]), metadata=None if metadata is None else metadata.to_dataframe()
    )
    taxonomy = read_taxonomy(request["taxonomy"])
    groups: list[str] | None = None
    notices: list[str] = []
    if rank is not None:
        lineages = find_lineages(table.feature_ids, taxonomy)[0]
        groups, notices = groups_at_rank(table.feature_ids, lineages, rank)
    elif own_groups is not None:
        groups, notices = groups_from_labels(table.feature_ids, own_groups.to_series().to_dict())
    return Inputs(
        table=table,
        outcome=outcome,
        covariates=pd.concat(covariates, axis=1) if covariates else None,
        subjects=None if subject is None else find_column(metadata, subject, "--p-subject"),
        subcompositions=groups,
        reference_levels=_reference_levels(
            request["reference_levels"] or (), covariates if outcome is None else [outcome, *covariates]
        ),
        constraint=rank if own_groups is None else own_groups.name,
        taxonomy=taxonomy,
        notices=notices,
    )


def names_classes(request: Arguments) -> bool:
    """Whether the outcome can only be meant as classes."""
    from q2_robregcc.families.classes.reading import holds_classes

    outcome = find_column(request["metadata"], request["outcome"], "--p-outcome")
    references = _reference_levels(request["reference_levels"] or (), [outcome])
    return holds_classes(outcome[outcome.index.isin(request["table"].ids("sample"))], references)


def from_biom(table: biom.Table) -> Table:
    return Table(table.matrix_data.T, table.ids("sample").tolist(), table.ids("observation").tolist())


def check_ids(ids: Iterable[str], kind: str) -> None:
    """BIOM allows IDs that the outputs, being metadata, cannot hold. Better to say so before the work."""
    if bad := [
        name for name in ids if not name or name != name.strip() or name[0] == "#" or is_id_header(name)
    ]:
        raise ValueError(
            f"QIIME 2 cannot write results for the {kind} IDs {quoted(bad, EXAMPLES)}: an ID may not be "
            "empty, start with '#', start or end with a space, or be a header word such as 'id'. Rename them."
        )


def find_column(metadata: qiime2.Metadata | None, name: str, purpose: str) -> pd.Series:
    if metadata is None:
        raise ValueError(f"{purpose} names the column {name!r}, but no --m-metadata-file was given.")
    # An accent or a space can be typed in several ways that look alike.
    matches = [name] if name in metadata.columns else [c for c in metadata.columns if tidy(c) == tidy(name)]
    if len(matches) != 1:
        several = "," in name and all(part.strip() in metadata.columns for part in name.split(","))
        raise ValueError(
            f"The metadata has no column {name!r} ({purpose}). "
            + ("Separate names by spaces, not commas." if several else suggestion(name, metadata.columns))
        )
    return metadata.get_column(matches[0]).to_series()


def _covariate(metadata: qiime2.Metadata, name: str) -> pd.Series:
    column = find_column(metadata, name, "--p-covariates")
    if metadata.columns[column.name].type == "categorical":
        # Digits alone are typed as categorical only where the file's #q2:types row says so.
        present = column.dropna()
        if all(value.isdecimal() for value in present) and 2 * present.nunique() <= len(present):
            return column.astype("category")
    return column


def _reference_levels(pairs: Sequence[str], columns: Sequence[pd.Series]) -> dict[str, str] | None:
    names = {tidy(str(column.name)): str(column.name) for column in columns}
    levels: dict[str, str] = {}
    for pair in pairs:
        text = tidy(pair)
        # A column's name may itself hold '::'.
        typed = max((name for name in names if text.startswith(f"{name}::")), key=len, default=None)
        column = text.partition("::")[0].strip() if typed is None else typed
        level = text.partition("::")[2] if typed is None else text[len(typed) + 2 :]
        if not column or not level:
            raise ValueError(f"--p-reference-levels got {pair!r}. Write column::level, as in diet::omnivore.")
        column = names.get(column, column)
        if column in levels:
            raise ValueError(f"--p-reference-levels names {column!r} twice. Give one level per column.")
        levels[column] = level.strip()
    return levels or None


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
