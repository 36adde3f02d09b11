"""The `assess` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from dataclasses import replace

import biom
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat

from q2_robregcc.model import Assessment

from .fitting import make_estimator
from .inputs import announce, read_inputs, without_study_warnings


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
) -> Assessment:
    arguments = dict(locals())
    from q2_robregcc import estimators

    inputs = read_inputs(arguments)
    with without_study_warnings():
        result = estimators.assess(
            make_estimator(estimators.RobustLogContrastCV, arguments, inputs),
            inputs.table,
            inputs.outcome,
            covariates=inputs.covariates,
            groups=inputs.subjects,
            permutations=permutations,
            resamples=resamples,
            outer_folds=outer_folds,
        )
    return replace(result, notices=announce(inputs.notices, result.notices))
