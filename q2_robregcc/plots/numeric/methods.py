"""How a number was fitted, from the settings that were used."""

from __future__ import annotations

from q2_robregcc.plots.frame.family_pages import MethodWords
from q2_robregcc.plots.frame.methods import tuned_sentences, tuning
from q2_robregcc.plots.frame.wording import count, is_robust, nouns, number
from q2_robregcc.plots.numeric.units import full_fit, is_logged
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import CROSS_VALIDATION, FIXED, Model

_PENALTIES = {"adaptive": "adaptive elastic-net", "non-robust": "lasso"}
VALIDATION = (
    "Accuracy was measured by the mean absolute error, R² and Spearman’s correlation, and "
    "calibration by the mean error and the slope of observed on predicted values."
)


def method_words(model: Model) -> MethodWords:
    fit = _calibrated_fit if model.settings["refit"] == "calibrated" else _published_fit
    penalty, *details = tuned_sentences(model) if has_curves(model) else fit(model)
    outcome = "the natural logarithm of " * is_logged(model) + model.outcome
    return MethodWords(outcome, "", "regression", penalty, details)


def rcv_folds(model: Model) -> int:
    return model.rcv_folds or model.settings["folds"]


def choice_of_penalty(model: Model) -> str:
    """Completes “λ was …”, for the published procedure."""
    if model.tuning == CROSS_VALIDATION:
        return tuning(model, rcv_folds(model), "robust cross-validation")
    if model.tuning == FIXED:
        return "fixed in advance"
    return "chosen by an information criterion" if is_robust(model) else "set by the scaled lasso"


def choice_of_reported_penalty(model: Model) -> str:
    """Completes “λ was …”, for the calibrated refit."""
    if model.reported is None:
        return "chosen by cross-validation"
    return "fixed in advance" if model.tuning == FIXED else tuning(model, model.reported.folds)


def _calibrated_fit(model: Model) -> list[str]:
    """The paragraph's sentence, and then the details."""
    pruned = ", and the model pruned by extended BIC" * (full_fit(model) != "dense")
    sentences = [
        f"An elastic-net penalty was {choice_of_reported_penalty(model)}{pruned}.",
        "The model is Mishra and Müller’s; the selection of features and the test of outliers (Rosner’s, on "
        "held-out errors) are q2-robregcc’s own, its calibrated refit.",
    ]
    if model.reported:
        sentences.append(f"The penalty is λ/λmax = {number(model.reported_strength)}.")
    if is_robust(model):
        selected = count(int((model.features["penalized"] != 0).sum()), *nouns(model))
        shifted = count(int((model.samples["mean_shift"] != 0).sum()), "sample")
        sentences.append(
            f"For comparison, their published procedure ({model.settings['penalty']} penalty) selects "
            f"{selected} and sets aside {shifted} in its first stage; --p-refit two-stage gives its result."
        )
    return sentences


def _published_fit(model: Model) -> list[str]:
    penalty = _PENALTIES.get(model.settings["penalty"], model.settings["penalty"])
    stage = ", and the model refitted by the scaled lasso" * (full_fit(model) == "scaled-lasso")
    return [
        f"The {penalty} penalty was {choice_of_penalty(model)}{stage}.",
        f"This is the published procedure, with α = {model.settings['mixing']:g} and λ/λmax = "
        f"{number(model.reported_strength)}.",
    ]
