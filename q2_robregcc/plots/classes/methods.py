"""A methods paragraph, from the settings that were used."""

from __future__ import annotations

from q2_robregcc.plots.frame import methods
from q2_robregcc.plots.frame.wording import listing
from q2_robregcc.records.classes import class_names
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


def _fit(model: Model) -> list[str]:
    settings, sentences = model.settings, methods.tuned_sentences(model)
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
