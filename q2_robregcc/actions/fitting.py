"""Running any family's estimator on QIIME 2's inputs."""

from dataclasses import replace
from typing import Any

import pandas as pd

from q2_robregcc.families import layout
from q2_robregcc.model import Assessment, Model
from q2_robregcc.verdict import summary

from .inputs import Inputs, check_ids, read_inputs
from .notices import announce, show, study_warnings
from .requests import AssessmentRequest, StudyRequest, keywords, threads


def study_parameters(study: StudyRequest, inputs: Inputs) -> dict[str, Any]:
    """The estimators' parameters that describe the study."""
    return {
        "subcompositions": inputs.subcompositions,
        "reference_levels": inputs.reference_levels,
        "taxonomy": inputs.taxonomy,
        "rank": study.rank,
        "keep_table": study.keep_table,
        "verbose": True,  # `qiime` itself hides the progress unless it is given --verbose.
    }


def _configure(estimator: Any, study: StudyRequest, inputs: Inputs) -> None:
    estimator.set_params(**study_parameters(study, inputs))
    if hasattr(estimator, "n_jobs"):
        estimator.n_jobs = threads(estimator.n_jobs)


def run_fit(estimator: Any, study: StudyRequest) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    """The model, and its results by feature and by sample."""
    inputs = read_inputs(study)
    if study.rank in (None, "auto"):
        check_ids(inputs.table.feature_ids, "feature")
    _configure(estimator, study, inputs)
    with study_warnings() as unusual:
        estimator.fit(inputs.table, inputs.outcome, covariates=inputs.covariates, groups=inputs.subjects)
    model = estimator.to_model()
    model = replace(
        model,
        constraint=inputs.constraint,
        notices=announce([*inputs.notices, *model.notices], [*inputs.notices, *unusual]),
    )
    # With several sets of coefficients, a column is named like "lower: UC vs healthy".
    wanted = layout(model.family).coefficient_columns
    columns = [name for name in model.features if name.partition(": ")[0] in wanted]
    coefficients = model.features.loc[model.features["modelled"], columns]
    coefficients.index = pd.Index(coefficients.index, dtype=object, name="feature-id")
    return model, coefficients, model.samples


def run_assessment(estimator: Any, study: StudyRequest, effort: AssessmentRequest) -> Assessment:
    from q2_robregcc.estimators import assess

    inputs = read_inputs(study)
    _configure(estimator, study, inputs)
    with study_warnings() as unusual:
        result = assess(
            estimator,
            inputs.table,
            inputs.outcome,
            inputs.covariates,
            inputs.subjects,
            **keywords(effort),
            metadata=inputs.table.metadata,
        )
    notices = announce([*inputs.notices, *result.notices], [*inputs.notices, *unusual])
    show(summary(result))
    return replace(result, notices=notices)
