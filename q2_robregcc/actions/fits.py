"""The actions that fit a model, and `assess`. QIIME 2 reads each signature as it is written."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from inspect import signature

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.model import Assessment, Model

from .fitting import run_assessment, run_fit
from .inputs import names_classes
from .parameters import NUMERIC_ONLY, TIMES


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
    baseline: str = None,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrastCV", locals())


def robust_classify(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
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
    baseline: str = None,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrastClassifier", locals())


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
    baseline: str = None,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit("RobustLogContrastCox", locals())


# The framework reads several outputs from a plain tuple of classes, which is not a valid type hint.
for _action in (robust_fit, robust_cv, robust_classify, robust_cox):
    _action.__annotations__["return"] = (Model, pd.DataFrame, pd.DataFrame)


def assess(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str = None,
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
    permutations: int = 99,
    resamples: int = 50,
    outer_folds: int = 5,
    noise: str = "auto",
    rank: str = None,
    keep_table: bool = False,
    outcome_type: str = "auto",
    max_features: int = None,
    within: bool = False,
    cohort: str = None,
    shape: str = "linear",
    time: str = None,
    event: str = None,
    event_value: str = None,
    baseline: str = None,
) -> Assessment:
    arguments = dict(locals())
    timed = {name: arguments.pop(name) for name in TIMES}
    neither = outcome is None and None in (time, event)
    both = outcome is not None and any(value is not None for value in timed.values())
    if neither or both:
        raise ValueError("Give either --p-outcome, or both --p-time and --p-event for a time to an event.")
    if outcome is None:
        del arguments["outcome"]
        arguments |= timed
        kind, what, fit = "RobustLogContrastCox", "The outcome is a time to an event", "robust-cox"
        if outcome_type != "auto":
            raise ValueError(f"{what}, so --p-outcome-type cannot be {outcome_type!r}.")
    elif outcome_type == "numeric" or (outcome_type == "auto" and not names_classes(arguments)):
        return run_assessment("RobustLogContrastCV", arguments)
    else:
        kind, fit = "RobustLogContrastClassifier", "robust-classify"
        what = f"The outcome {outcome!r} holds classes"
    idle = {name: arguments.pop(name) for name in NUMERIC_ONLY}
    defaults = signature(assess).parameters
    if flags := [f"--p-{name.replace('_', '-')}" for name in idle if idle[name] != defaults[name].default]:
        raise ValueError(
            f"{what}, but {', '.join(flags)} can only be set for a numeric one. Give `assess` the same flags "
            f"as `{fit}`."
        )
    return run_assessment(kind, arguments)
