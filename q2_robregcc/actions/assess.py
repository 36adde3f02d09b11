"""The `assess` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import biom
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat

from q2_robregcc.model import Assessment

from .fitting import run_assessment
from .inputs import names_classes
from .requests import (
    AssessmentRequest,
    ClassRequest,
    CrossValidationRequest,
    RegressionRequest,
    StudyRequest,
    keywords,
)


def assess(
    table: biom.Table,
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
    permutations: int = 99,
    resamples: int = 50,
    outer_folds: int = 5,
    noise: str = "auto",
    rank: str = None,
    keep_table: bool = False,
    outcome_type: str = "auto",
) -> Assessment:
    from q2_robregcc.estimators import RobustLogContrastClassifier, RobustLogContrastCV

    study = StudyRequest(
        table,
        metadata,
        outcome,
        taxonomy,
        covariates,
        reference_levels,
        constraint_rank,
        subcompositions,
        subject,
        rank,
        keep_table,
    )
    regression = RegressionRequest(
        log_outcome, penalty, mixing, refit, outlier_level, pseudocount, min_prevalence, noise
    )
    tuning = CrossValidationRequest(folds, rule, random_state, n_jobs)
    effort = AssessmentRequest(permutations, resamples, outer_folds)
    regressor = RobustLogContrastCV(**keywords(regression, tuning))
    if outcome_type == "numeric" or (outcome_type == "auto" and not names_classes(study)):
        return run_assessment(regressor, study, effort)
    defaults = RobustLogContrastCV().get_params()
    if idle := [
        f"--p-{name.replace('_', '-')}"
        for name, value in keywords(regression).items()
        if name not in ClassRequest._fields and value != defaults[name]
    ]:
        raise ValueError(
            f"The outcome {outcome!r} holds classes, but {', '.join(idle)} can only be set for a numeric "
            "one. Give `assess` the same flags as `robust-classify`."
        )
    fitting = ClassRequest(outlier_level, pseudocount, min_prevalence)
    return run_assessment(RobustLogContrastClassifier(**keywords(fitting, tuning)), study, effort)
