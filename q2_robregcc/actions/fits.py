"""The actions that fit a model, and `assess`. QIIME 2 reads each signature as it is written."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from inspect import signature
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.estimators import (
    RobustLogContrast,
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
)
from q2_robregcc.evaluation.assessment import Effort
from q2_robregcc.records.model import Assessment, Model

from .fitting import run_assessment, run_fit
from .inputs import StudyArguments, read_inputs, typed
from .parameters import NUMERIC_ONLY


def robust_fit(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    log_outcome: bool = False,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    min_prevalence: float = 0.1,
    pseudocount: float = None,
    keep_table: bool = False,
    penalty: str = "adaptive",
    mixing: float = 0.95,
    refit: str = "calibrated",
    strength: float = None,
    outlier_level: float = 0.05,
    noise: str = "auto",
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit(RobustLogContrast, locals())


def robust_cv(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    within: bool = False,
    cohort: str = None,
    baseline: str = None,
    log_outcome: bool = False,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    min_prevalence: float = 0.1,
    pseudocount: float = None,
    keep_table: bool = False,
    shape: str = "linear",
    max_features: int = None,
    penalty: str = "adaptive",
    mixing: float = 0.95,
    refit: str = "calibrated",
    folds: int = 10,
    rule: str = "min",
    outlier_level: float = 0.05,
    noise: str = "auto",
    random_state: int = 0,
    n_jobs: int = 1,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit(RobustLogContrastCV, locals())


def robust_classify(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    within: bool = False,
    cohort: str = None,
    baseline: str = None,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    min_prevalence: float = 0.1,
    pseudocount: float = None,
    keep_table: bool = False,
    shape: str = "linear",
    max_features: int = None,
    folds: int = 10,
    rule: str = "min",
    outlier_level: float = 0.05,
    random_state: int = 0,
    n_jobs: int = 1,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit(RobustLogContrastClassifier, locals())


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
    within: bool = False,
    cohort: str = None,
    baseline: str = None,
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    min_prevalence: float = 0.1,
    pseudocount: float = None,
    keep_table: bool = False,
    shape: str = "linear",
    max_features: int = None,
    folds: int = 10,
    rule: str = "min",
    outlier_level: float = 0.05,
    random_state: int = 0,
    n_jobs: int = 1,
) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    return run_fit(RobustLogContrastCox, locals())


# The framework reads several outputs from a plain tuple of classes, which is not a valid type hint.
for _action in (robust_fit, robust_cv, robust_classify, robust_cox):
    _action.__annotations__["return"] = (Model, pd.DataFrame, pd.DataFrame)


def assess(
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    outcome: str = None,
    time: str = None,
    event: str = None,
    event_value: str = None,
    taxonomy: TSVTaxonomyFormat = None,
    covariates: list = None,
    reference_levels: list = None,
    subject: str = None,
    within: bool = False,
    cohort: str = None,
    baseline: str = None,
    log_outcome: bool = False,
    outcome_type: str = "auto",
    rank: str = None,
    constraint_rank: str = None,
    subcompositions: qiime2.MetadataColumn = None,
    min_prevalence: float = 0.1,
    pseudocount: float = None,
    keep_table: bool = False,
    shape: str = "linear",
    max_features: int = None,
    penalty: str = "adaptive",
    mixing: float = 0.95,
    refit: str = "calibrated",
    folds: int = 10,
    rule: str = "min",
    outlier_level: float = 0.05,
    noise: str = "auto",
    permutations: int = 99,
    resamples: int = 50,
    outer_folds: int = 5,
    random_state: int = 0,
    n_jobs: int = 1,
) -> Assessment:
    arguments = dict(locals())
    neither = outcome is None and None in (time, event)
    both = outcome is not None and (time, event, event_value) != (None, None, None)
    if neither or both:
        raise ValueError("Give either --p-outcome, or both --p-time and --p-event for a time to an event.")
    inputs = read_inputs(typed(StudyArguments, arguments))
    kind: type = RobustLogContrastCV
    if outcome is None:
        if outcome_type != "auto":
            raise ValueError(
                f"The outcome is a time to an event, so --p-outcome-type cannot be {outcome_type!r}."
            )
        kind = RobustLogContrastCox
        _refuse_numeric_settings(arguments, "The outcome is a time to an event", "robust-cox")
    elif outcome_type == "classes" or (outcome_type == "auto" and inputs.hold_classes()):
        kind = RobustLogContrastClassifier
        _refuse_numeric_settings(arguments, f"The outcome {outcome!r} holds classes", "robust-classify")
    if kind is not RobustLogContrastCV:
        del arguments["mixing"]  # There, cross-validation chooses it.
    return run_assessment(typed(kind, arguments), inputs, Effort(permutations, resamples, outer_folds))


def _refuse_numeric_settings(arguments: dict[str, Any], reason: str, fit: str) -> None:
    defaults = signature(assess).parameters
    changed = [name for name in NUMERIC_ONLY if arguments[name] != defaults[name].default]
    if changed:
        flags = ", ".join(f"--p-{name.replace('_', '-')}" for name in changed)
        raise ValueError(
            f"{reason}, but {flags} can only be set for a numeric one. Give `assess` the same flags "
            f"as `{fit}`."
        )
