"""The `assess` action."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from inspect import signature

import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.model import Assessment

from .fitting import run_assessment
from .inputs import names_classes
from .parameters import NUMERIC_ONLY


def assess(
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
) -> Assessment:
    arguments = dict(locals())
    if outcome_type == "numeric" or (outcome_type == "auto" and not names_classes(arguments)):
        return run_assessment("RobustLogContrastCV", arguments)
    idle = {name: arguments.pop(name) for name in NUMERIC_ONLY}
    defaults = signature(assess).parameters
    if flags := [f"--p-{name.replace('_', '-')}" for name in idle if idle[name] != defaults[name].default]:
        raise ValueError(
            f"The outcome {outcome!r} holds classes, but {', '.join(flags)} can only be set for a numeric "
            "one. Give `assess` the same flags as `robust-classify`."
        )
    return run_assessment("RobustLogContrastClassifier", arguments)
