"""Running any family's estimator on QIIME 2's inputs."""

from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

import pandas as pd

from q2_robregcc.notices import WARNING
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.summaries import summary

from .checks import checks_in_pipeline
from .inputs import Arguments, Inputs, check_ids, read_inputs, threads
from .notices import announce, announced, each_line_once, show, study_warnings
from .parameters import ASSESSMENT


def estimator_parameters(arguments: Arguments, inputs: Inputs, names: Iterable[str]) -> dict[str, Any]:
    """Those of these parameters that the action has, with QIIME 2's inputs as the estimators take them."""
    given = {
        **arguments,
        "subcompositions": inputs.subcompositions,
        "reference_levels": inputs.reference_levels,
        "taxonomy": inputs.taxonomy,
        "n_jobs": threads(arguments.get("n_jobs", 1)),
        "verbose": True,  # `qiime` itself hides the progress unless it is given --verbose.
    }
    return {name: given[name] for name in names if name in given}


def _estimator(kind: str, arguments: Arguments, inputs: Inputs) -> Any:
    estimator = getattr(import_module("q2_robregcc.estimators"), kind)()
    return estimator.set_params(**estimator_parameters(arguments, inputs, estimator.get_params()))


def run_fit(kind: str, arguments: Arguments) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    """The model of the estimator with this name, and its results by feature and by sample."""
    inputs = read_inputs(arguments)
    if arguments["rank"] in (None, "auto"):
        check_ids(inputs.table.feature_ids, "feature")
    estimator = _estimator(kind, arguments, inputs)
    with study_warnings(inputs.notices):
        estimator.fit(
            inputs.table, inputs.outcome, inputs.covariates, inputs.subjects, inputs.cohorts, inputs.baseline
        )
    model = estimator.to_model()
    model = replace(model, constraint=inputs.constraint, details=model.details | inputs.baseline_details)
    model = announced(model, inputs.notices)
    # With several sets of coefficients, a column is named like "lower: UC vs healthy".
    wanted = layout(model.family).coefficient_columns
    columns = [name for name in model.features if name.partition(": ")[0] in wanted]
    coefficients = model.features.loc[model.features["modelled"], columns]
    coefficients.index = pd.Index(coefficients.index, dtype=object, name="feature-id")
    return model, coefficients, model.samples


def run_assessment(kind: str, arguments: Arguments) -> Assessment:
    from q2_robregcc.estimators import assess

    inputs = read_inputs(arguments)
    with study_warnings(inputs.notices):
        result = assess(
            _estimator(kind, arguments, inputs),
            inputs.table,
            inputs.outcome,
            inputs.covariates,
            inputs.subjects,
            **{name: arguments[name] for name in ASSESSMENT},
            metadata=inputs.table.metadata,
            cohorts=inputs.cohorts,
            baseline=inputs.baseline,
        )
    result = announced(replace(result, details=result.details | inputs.baseline_details), inputs.notices)
    show(summary(result), warning=False)
    return result


def run_pipeline(
    fit: str, outcome_type: str, ctx: Any, skip_checks: bool, **arguments: Any
) -> tuple[Any, ...]:
    """The outputs of the action ``fit``, then those of `assess` and `report`."""
    case = arguments.pop("case", None)
    shared = {name: value for name, value in arguments.items() if name not in ASSESSMENT}
    with each_line_once():
        model, *results = ctx.get_action("robregcc", fit)(**shared)
        fitted = of_case(model.view(Model), case=case)[0]
        (assessment,) = ctx.get_action("robregcc", "assess")(**arguments, outcome_type=outcome_type)
        # Actions that ran in another process, or whose results were cached, have told the user nothing.
        assessed = assessment.view(Assessment)
        announce(each for each in (*fitted.notices, *assessed.notices) if each.weight == WARNING)
        for line in summary(assessed, fitted).splitlines():
            show(line, warning=False)
        study = {name: shared[name] for name in ("table", "metadata", "subject", "n_jobs")}
        checks = None if skip_checks else checks_in_pipeline(ctx, **study)
    report = ctx.get_action("robregcc", "report")
    (page,) = report(
        model=model, case=case, assessment=assessment, metadata=shared["metadata"], checks=checks
    )
    return model, *results, assessment, page
