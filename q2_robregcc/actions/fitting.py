"""Running any family's estimator on QIIME 2's inputs."""

from dataclasses import replace
from typing import Any

import pandas as pd
from qiime2.sdk import PluginManager

from q2_robregcc.estimators import assess
from q2_robregcc.evaluation.assessment import Effort
from q2_robregcc.notices import WARNING
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.summaries import summary

from .checks import checks_in_pipeline
from .inputs import Inputs, StudyArguments, check_ids, find_column, read_inputs, typed
from .notices import announce, announced, each_line_once, show, study_warnings


def run_fit(kind: type, arguments: dict[str, Any]) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    """The model of this kind of estimator, and its results by feature and by sample."""
    inputs = read_inputs(typed(StudyArguments, arguments))
    estimator = inputs.configured(typed(kind, arguments))
    request = inputs.request
    if estimator.rank in (None, "auto"):
        check_ids(request.X.feature_ids, "feature")
    with study_warnings(inputs.notices):
        estimator.fit(
            request.X, request.y, request.covariates, request.subjects, request.cohorts, request.baseline
        )
    model = estimator.to_model()
    model = replace(
        model, constraint=inputs.constraint, sampling=replace(model.sampling, baseline=inputs.visit)
    )
    model = announced(model, inputs.notices)
    # With several sets of coefficients, a column is named like "lower: UC vs healthy".
    wanted = layout(model.family).coefficient_columns
    columns = [name for name in model.features if name.partition(": ")[0] in wanted]
    coefficients = model.features.loc[model.features["modelled"], columns]
    coefficients.index = pd.Index(coefficients.index, dtype=object, name="feature-id")
    return model, coefficients, model.samples


def run_assessment(estimator: Any, inputs: Inputs, effort: Effort) -> Assessment:
    """The assessment of the estimator's procedure, once its verdict is shown."""
    request = inputs.request
    with study_warnings(inputs.notices):
        result = assess(
            inputs.configured(estimator),
            request.X,
            request.y,
            request.covariates,
            request.subjects,
            **vars(effort),
            metadata=request.X.metadata,
            cohorts=request.cohorts,
            baseline=request.baseline,
        )
    result = replace(result, sampling=replace(result.sampling, baseline=inputs.visit))
    result = announced(result, inputs.notices)
    show(summary(result), warning=False)
    return result


def run_pipeline(fit: str, outcome_type: str, arguments: dict[str, Any]) -> tuple[Any, ...]:
    """The outputs of the action ``fit``, then those of `assess` and `report`."""

    def run(name: str, **more: Any) -> Any:
        """Another action, on those of the pipeline's arguments that it takes. They are still artifacts."""
        signature = PluginManager().get_plugin(id="robregcc").actions[name].signature
        names = arguments.keys() & {*signature.inputs, *signature.parameters}
        action = arguments["ctx"].get_action("robregcc", name)
        return action(**{each: arguments[each] for each in names}, **more)

    for name in arguments["show_columns"] or ():  # Better now than after the work.
        find_column(arguments["metadata"], name, "--p-show-columns", [])
    with each_line_once():
        model, *results = run(fit)
        fitted, _ = of_case(model.view(Model), case=arguments.get("case"))
        (assessment,) = run("assess", outcome_type=outcome_type)
        # Actions that ran in another process, or whose results were cached, have told the user nothing.
        assessed = assessment.view(Assessment)
        announce(each for each in (*fitted.notices, *assessed.notices) if each.weight == WARNING)
        for line in summary(assessed, fitted).splitlines():
            show(line, warning=False)
        checks = None if arguments["skip_checks"] else checks_in_pipeline(arguments["table"], run)
    (page,) = run("report", model=model, assessment=assessment, checks=checks)
    return model, *results, assessment, page
