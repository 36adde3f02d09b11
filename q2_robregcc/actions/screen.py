"""The `screen` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from dataclasses import replace
from typing import Any

import biom
import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat

from q2_robregcc.records.screening import Screening

from .fitting import estimator_parameters
from .inputs import find_column, from_biom, read_inputs
from .notices import announce, show, study_warnings


def screen(
    table: biom.Table,
    outcomes: biom.Table = None,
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
) -> Screening:
    arguments = dict(locals())
    from q2_robregcc import estimators

    values, inputs = _outcomes(outcomes, metadata, outcome_columns), read_inputs(arguments)
    names = ["transform", "outer_folds", "permutations", *estimators.RobustLogContrastCV().get_params()]
    with study_warnings() as unusual:
        result = estimators.screen(
            inputs.table,
            values,
            inputs.covariates,
            inputs.subjects,
            metadata=inputs.table.metadata,
            **estimator_parameters(arguments, inputs, names),
        )
    notices = announce([*inputs.notices, *result.notices], [*inputs.notices, *unusual])
    show(result.summary())
    return replace(result, notices=notices, details=result.details | {"constraint": inputs.constraint})


def _outcomes(table: biom.Table | None, metadata: qiime2.Metadata | None, names: list[str] | None) -> Any:
    if (table is None) == (not names):
        raise ValueError(
            "Give the outcomes in one way: as a table (--i-outcomes), or as columns of the metadata "
            "(--p-outcome-columns)."
        )
    if table is not None:
        return from_biom(table)
    return pd.concat([find_column(metadata, name, "--p-outcome-columns") for name in names or ()], axis=1)
