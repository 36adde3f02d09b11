"""A methods paragraph, from the settings that were used."""

from __future__ import annotations

from q2_robregcc.plots.frame import methods
from q2_robregcc.plots.frame.wording import counted, listing, number
from q2_robregcc.records.classes import class_names
from q2_robregcc.records.columns import COHORT
from q2_robregcc.records.model import Assessment, Model


def methods_paragraph(model: Model, assessment: Assessment | None) -> str:
    names, sizes = class_names(model), model.samples["observed"].value_counts()
    classes = listing([f"{name} (n = {sizes[name]:,})" for name in names], len(names))
    kind = "logistic" if len(names) == 2 else "multinomial logistic"
    method = (
        f"{'robust ' if model.settings['robust'] else ''}log-contrast {kind} regression (an extension to "
        "classes of Mishra and Müller, 2022)"
    )
    sentences = [
        *methods.study_sentences(model, model.outcome, method),
        f"The classes were {classes}; coefficients are log odds against {names[0]}.",
        *_fit(model),
        "For inference, one Newton step from the covariates alone (a score test) was rescaled to log odds.",
        *methods.testing_sentences(model),
    ]
    if assessment is not None:
        sentences += methods.assessment_sentences(assessment, "Prediction error (the Brier score)")
        sentences.append(
            "The area under the ROC curve, with DeLong’s interval, is from the first split. A sample was "
            "called as the class whose probability most exceeded its share of the study, in proportion."
        )
    if not model.converged:
        sentences.append("The optimisation did not converge.")
    return " ".join(sentences)


def choice_of_penalty(model: Model) -> str:
    """Completes “λ was …”."""
    rule = "minimum" if model.settings["rule"] == "min" else "one-standard-error"
    together = f", samples with the same {model.subject} kept together" if model.subject else ""
    if cohort := model.details.get(COHORT):
        together = f", each {cohort} held out whole if there were three or more; features standardised"
    return f"chosen by {model.details['folds']}-fold cross-validation of the log loss ({rule} rule{together})"


def _fit(model: Model) -> list[str]:
    settings, strength = model.settings, number(model.path.steps["strength"].iloc[model.path.chosen])
    chosen = ", the better of a dense and a sparse candidate" if settings["mixing"] is None else ""
    sentences = [
        f"An elastic-net penalty was used (α = {model.details['mixing']:g}{chosen}). Its strength (λ/λmax = "
        f"{strength}; random seed {settings['random_state']}) was {choice_of_penalty(model)}.",
        "The log odds were then calibrated on the held-out predictions.",
        *methods.signature_sentences(model),
        f"The final model holds {counted(model, int((model.features['coefficient'] != 0).sum()))}.",
    ]
    if not settings["robust"]:
        return sentences
    level = f"{settings['outlier_level']:g}"
    return [
        *sentences,
        "Samples with remote compositions were given less weight, and the fit was repeated without those "
        "whose labels looked doubtful.",
        f"A label was flagged if its held-out log odds were extreme for its class, or its profile lay "
        f"within a distant class (p ≤ {level} after adjustment for the number of samples), if this held "
        f"without the covariates and the leading feature, and if its probability was at most {level}.",
    ]
