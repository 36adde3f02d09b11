"""What `robust-fit`, `robust-cv` and `assess` have in common."""

from dataclasses import replace
from typing import Any

import pandas as pd

from q2_robregcc.model import Model
from q2_robregcc.study import feature_labels

from .inputs import Inputs, announce, check_ids, read_inputs, without_study_warnings


def make_estimator(kind: Any, arguments: dict[str, Any], inputs: Inputs) -> Any:
    """An action's parameters go to the estimator's of the same name."""
    settings = {name: arguments[name] for name in kind().get_params() if name in arguments}
    settings.update(subcompositions=inputs.subcompositions, reference_levels=inputs.reference_levels)
    # `qiime` itself hides the progress unless it is given --verbose.
    return kind(**settings, verbose=True)


def run_fit(kind: Any, arguments: dict[str, Any]) -> tuple[Model, pd.DataFrame, pd.DataFrame]:
    """The model, its coefficients and its residuals."""
    inputs = read_inputs(arguments)
    check_ids(inputs.table.feature_ids, "feature")
    estimator = make_estimator(kind, arguments, inputs)
    with without_study_warnings():
        estimator.fit(inputs.table, inputs.outcome, covariates=inputs.covariates, groups=inputs.subjects)
    model = estimator.to_model()
    labels = feature_labels(inputs.table.feature_ids, inputs.lineages)
    model = replace(
        model,
        features=model.features.assign(label=labels, lineage=inputs.lineages),
        constraint=inputs.constraint,
        notices=announce(inputs.notices, model.notices),
    )
    coefficients = model.features.loc[model.features["modelled"], ["coefficient", "penalized"]]
    coefficients.index = pd.Index(coefficients.index, dtype=object, name="feature-id")
    return model, coefficients, model.samples
