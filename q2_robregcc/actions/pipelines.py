"""The three pipelines: `check-samples`, a fit, `assess` and `report`."""

from dataclasses import replace
from typing import Any

from qiime2.sdk import PluginManager

from q2_robregcc.notices import WARNING
from q2_robregcc.records.cases import of_case
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.summaries import summary

from .arguments import Arguments
from .checks import checks_in_pipeline
from .inputs import find_column
from .notices import announce, each_line_once, show


def regress(ctx: Any, given: Arguments) -> tuple[Any, ...]:
    return _pipeline(ctx, "robust_cv", given)


def classify(ctx: Any, given: Arguments) -> tuple[Any, ...]:
    return _pipeline(ctx, "robust_classify", replace(given, outcome_type="classes"))


def survival(ctx: Any, given: Arguments) -> tuple[Any, ...]:
    return _pipeline(ctx, "robust_cox", given)


def _pipeline(ctx: Any, fit: str, given: Arguments) -> tuple[Any, ...]:
    """The outputs of the action ``fit``, then those of `assess` and `report`."""

    def run(name: str, **more: Any) -> Any:
        """The outputs of another action, on those of the pipeline's arguments that it takes."""
        taken = PluginManager().get_plugin(id="robregcc").actions[name].signature.signature_order
        arguments = {each: value for each, value in vars(given).items() if each in taken}
        return ctx.get_action("robregcc", name)(**arguments | more)

    for name in given.show_columns or ():  # Better now than after the work.
        find_column(given.metadata, name, "--p-show-columns", [])
    with each_line_once():
        checks, unchecked = checks_in_pipeline(given, run)
        model, *results = run(fit, checks=checks)
        announce(unchecked)  # Only now, since a fault that also stops the fit needs telling once.
        fitted, _ = of_case(model.view(Model), case=given.case)
        (assessment,) = run("assess", checks=checks)
        # Actions that ran in another process, or whose results were cached, have told the user nothing.
        assessed = assessment.view(Assessment)
        announce(each for each in (*fitted.notices, *assessed.notices) if each.weight == WARNING)
        for line in summary(assessed, fitted).splitlines():
            show(line, warning=False)
    (page,) = run("report", model=model, assessment=assessment, checks=checks)
    return model, *results, assessment, page
