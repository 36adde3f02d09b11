"""The actions for times to an event: `robust-cox`, and the pipeline `survival`."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.model import Model

from .fitting import run_fit, run_pipeline


def robust_cox(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    time: str,
    event: str,
    event_value: str = None,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    outlier_level: float = 0.05,
    pseudocount: float = None,
    min_prevalence: float = 0.1,
    keep_table: bool = False,
    folds: int = 10,
    rule: str = "min",
    random_state: int = 0,
    n_jobs: int = 1,
    max_features: int = None,
    within: bool = False,
    cohort: str = None,
    shape: str = "linear",
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrastCox", locals())


# The framework reads several outputs from a plain tuple of classes, which is not a valid type hint.
robust_cox.__annotations__["return"] = (Model, pd.DataFrame, pd.DataFrame)


# No annotations: 2022.11 refuses them on a pipeline, whose inputs are artifacts rather than views.
def survival(  # type: ignore[no-untyped-def]
    ctx,
    table,
    metadata,
    time,
    event,
    event_value=None,
    taxonomy=None,
    covariates=None,
    reference_levels=None,
    subject=None,
    rank=None,
    constraint_rank=None,
    subcompositions=None,
    outlier_level=0.05,
    pseudocount=None,
    min_prevalence=0.1,
    keep_table=False,
    folds=10,
    rule="min",
    random_state=0,
    n_jobs=1,
    permutations=99,
    resamples=50,
    outer_folds=5,
    max_features=None,
    within=False,
    cohort=None,
    shape="linear",
):
    return run_pipeline("robust_cox", "auto", **locals())
