"""The actions that fit a model: `robust-fit` and `robust-cv`."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.model import Model

from .fitting import run_fit


def robust_fit(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    log_outcome: bool = False,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    penalty: str = "adaptive",
    mixing: float = 0.95,
    refit: str = "calibrated",
    outlier_level: float = 0.05,
    pseudocount: float = None,
    min_prevalence: float = 0.1,
    strength: float = None,
    subject: str = None,
    noise: str = "auto",
    rank: str = None,
    keep_table: bool = False,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrast", locals())


def robust_cv(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    log_outcome: bool = False,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    penalty: str = "adaptive",
    mixing: float = 0.95,
    refit: str = "calibrated",
    outlier_level: float = 0.05,
    pseudocount: float = None,
    min_prevalence: float = 0.1,
    folds: int = 10,
    rule: str = "min",
    subject: str = None,
    random_state: int = 0,
    n_jobs: int = 1,
    noise: str = "auto",
    rank: str = None,
    keep_table: bool = False,
    max_features: int = None,
    within: bool = False,
    cohort: str = None,
    shape: str = "linear",
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrastCV", locals())


# The framework reads several outputs from a plain tuple of classes, which is not a valid type hint.
for _action in (robust_fit, robust_cv):
    _action.__annotations__["return"] = (Model, pd.DataFrame, pd.DataFrame)
