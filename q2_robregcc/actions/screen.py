"""The `screen` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from dataclasses import replace
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc import estimators
from q2_robregcc.notices import Notice
from q2_robregcc.records.screening import Screening
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import is_missing
from q2_robregcc.study.metadata.columns import holds_numbers
from q2_robregcc.study.wording import count, listing

from .arguments import Arguments
from .inputs import Inputs, find_column, from_biom, read_inputs
from .notices import announced, show, study_warnings


def screen(
    table: BIOMV210Format,
    outcomes: BIOMV210Format = None,
    metadata: qiime2.Metadata = None,
    outcome_columns: list = None,
    transform: str = "auto",
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    outlier_level: float = 0.05,
    noise: str = "auto",
    pseudocount: float = None,
    min_prevalence: float = 0.1,
    keep_table: bool = False,
    outer_folds: int = 5,
    permutations: int = 9999,
    random_state: int = 0,
    n_jobs: int = 1,
    within: bool = False,
) -> Screening:
    shared = {name: value for name, value in locals().items() if name in Arguments.__annotations__}
    inputs = read_inputs(Arguments(**shared))
    estimator = inputs.estimator(estimators.RobustLogContrastCV)
    request = inputs.request
    values = _outcomes(outcomes, metadata, outcome_columns, inputs)
    with study_warnings(inputs.notices):
        result = estimators.screen(
            request.X,
            values,
            request.covariates,
            request.subjects,
            transform,
            outer_folds=outer_folds,
            permutations=permutations,
            metadata=request.X.metadata,
            **estimator.get_params(),
        )
    result = announced(result, inputs.notices)
    show(result.summary(), warning=False)
    return replace(result, constraint=inputs.constraint)


def _outcomes(
    table: BIOMV210Format | None, metadata: qiime2.Metadata | None, names: list[str] | None, inputs: Inputs
) -> Any:
    if (table is not None and names) or (table is None and metadata is None and not names):
        raise ValueError(
            "Give the outcomes in one way: as a table (--i-outcomes), or in the metadata "
            "(--m-metadata-file), whose columns --p-outcome-columns can choose."
        )
    if table is not None:
        return from_biom(table)
    if not names:
        return _numeric_columns(inputs)
    return pd.concat(
        [find_column(metadata, name, "--p-outcome-columns", inputs.notices) for name in names], axis=1
    )


def _numeric_columns(inputs: Inputs) -> pd.DataFrame:
    """Those of the metadata that have no other use."""
    request = inputs.request
    frame = request.X.metadata
    used = [] if request.covariates is None else list(request.covariates)
    frame = frame.drop(columns=used if request.subjects is None else [*used, request.subjects.name])
    names = [name for name in frame if _is_measurement(frame[name])]
    if not names:
        raise ValueError(
            "The metadata has no numeric column to screen, other than covariates and the subject. Give the "
            "outcomes there, or as a table (--i-outcomes)."
        )
    inputs.notices.append(
        Notice(
            "outcomes-taken",
            f"Took the metadata's {count(len(names), 'numeric column')} as outcomes: {listing(names)}. "
            "If some only number subjects or batches, choose the outcomes with --p-outcome-columns.",
        )
    )
    return frame[names]


def _is_measurement(column: pd.Series) -> bool:
    cells = column.dropna()
    if cells.dtype.kind == "f":
        return not cells.empty
    # One 'NA' makes QIIME 2 call a column categorical. With numbers alone, the #q2:types row did.
    declared = pd.to_numeric(cells, errors="coerce").notna().all()
    return not (declared or all(map(is_missing, cells))) and holds_numbers(Column("", cells.to_numpy(object)))
