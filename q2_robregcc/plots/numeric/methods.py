"""A methods paragraph, from the settings that were used."""

from __future__ import annotations

from q2_robregcc.plots.frame.methods import (
    assessment_sentences,
    signature_sentences,
    study_sentences,
    testing_sentences,
    tuned_sentences,
)
from q2_robregcc.plots.frame.wording import count, counted, nouns, number
from q2_robregcc.plots.numeric.outliers import cutoffs_text, noise_shape
from q2_robregcc.plots.numeric.units import full_fit, is_logged, is_robust
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import CROSS_VALIDATION, FIXED, Assessment, Model
from q2_robregcc.records.refit_path import refit_facts, reported_strength

_PENALTIES = {"adaptive": "adaptive elastic-net", "hard-ridge": "hard-ridge", "elastic-net": "elastic-net"}
_BOUNDED = " with each capped at 4.5 times the baseline’s median error"
_RULES = {"min": "minimum", "1se": "one-standard-error"}


def methods_paragraph(model: Model, assessment: Assessment | None) -> str:
    fit = _calibrated_fit if model.settings["refit"] == "calibrated" else _published_fit
    selected = counted(model, int((model.features["coefficient"] != 0).sum()))
    if has_curves(model):
        trimmed = "The fit was repeated twice without the samples whose held-out errors exceeded 2.5 SDs."
        sentences = [*_study(model), *tuned_sentences(model), *([trimmed] if is_robust(model) else [])]
    else:
        sentences = [
            *_study(model),
            *fit(model),
            *signature_sentences(model),
            f"The final model holds {selected}.",
        ]
    sentences += [*_outliers(model), *testing_sentences(model)]
    if assessment is not None:
        sentences += assessment_sentences(assessment, "Mean absolute prediction error", _BOUNDED)
    if not model.converged:
        sentences.append("The optimisation did not converge.")
    return " ".join(sentences)


def published_sentence(model: Model) -> str:
    if model.settings["refit"] != "calibrated" or not is_robust(model) or has_curves(model):
        return ""
    selected = count(int((model.features["penalized"] != 0).sum()), *nouns(model))
    shifted = count(int((model.samples["mean_shift"] != 0).sum()), "sample")
    return (
        f"Mishra and Müller’s published procedure selects {selected} and sets aside {shifted} in its first "
        "stage; --p-refit two-stage gives its final result."
    )


def _study(model: Model) -> list[str]:
    outcome = f"the natural logarithm of {model.outcome}" if is_logged(model) else model.outcome
    method = "robust log-contrast regression" if is_robust(model) else "log-contrast regression"
    return study_sentences(
        model, outcome, f"{method} ({'after ' if has_curves(model) else ''}Mishra and Müller, 2022)"
    )


def rcv_folds(model: Model) -> int:
    return model.details.get("rcv_folds", model.settings["folds"])


def choice_of_penalty(model: Model) -> str:
    """Completes “λ was …”, for the published procedure."""
    if model.tuning == CROSS_VALIDATION:
        together = f", samples with the same {model.subject} kept together" if model.subject else ""
        rule = _RULES[model.settings["rule"]]
        return f"chosen by {rcv_folds(model)}-fold robust cross-validation ({rule} rule{together})"
    if model.tuning == FIXED:
        return "fixed in advance"
    return "chosen by an information criterion" if is_robust(model) else "set by the scaled lasso"


def choice_of_reported_penalty(model: Model) -> str:
    """Completes “λ was …”, for the calibrated refit."""
    if (facts := refit_facts(model)) is None:  # An earlier release, whose settings did not reach this refit.
        return "chosen by cross-validation"
    if model.tuning == FIXED:
        return "fixed in advance"
    together = f", samples with the same {model.subject} kept together" if model.subject else ""
    together += "" if facts.subjects_whole or not together else " where possible"
    rule = _RULES[model.settings.get("rule", "min")]
    return f"chosen by {facts.folds}-fold cross-validation ({rule} rule{together})"


def _calibrated_fit(model: Model) -> list[str]:
    facts, total = refit_facts(model), len(model.samples)
    if is_robust(model):
        start = "the robust initial estimate"
        if (
            model.settings["penalty"] != "adaptive"
        ):  # The adaptive fit adds nothing to that estimate's doubts.
            start += f" and {model.settings['penalty']} fit"
        credit = (
            f"The model and {start}, which gave a first set of sound samples, are Mishra and Müller’s; the "
            "selection of features and the outlier test that follow are q2-robregcc’s own (its calibrated "
            "refit)."
        )
    else:
        credit = (
            "The model is Mishra and Müller’s, with no allowance for outliers; the selection of features "
            "that follows is q2-robregcc’s own (its calibrated refit)."
        )
    loss = "Huber’s loss" if is_robust(model) else "squared-error loss"
    strength = "" if facts is None else f" (λ/λmax = {number(reported_strength(model))})"
    sentences = [
        credit,
        f"Features were selected by an elastic net with {loss}, whose penalty{strength} was "
        f"{choice_of_reported_penalty(model)}.",
    ]
    if full_fit(model) == "dense":
        sentences.append(
            "Its coefficients were kept, since at its best penalty it had a lower held-out loss than "
            "least squares on a pruned set of features."
        )
    else:
        sentences.append(
            "They were then pruned by extended BIC and estimated by least squares, since at its best "
            "penalty the elastic net did not clearly beat both that fit and a model with no features in "
            "held-out loss."
        )
    if facts is None and is_robust(model):
        sentences.append("Any samples with large errors were left out of the estimate.")
    elif facts is not None and facts.samples < total:
        aside = total - facts.samples
        sentences.append(
            f"The estimate leaves out {count(aside, 'sample')} with "
            f"{'large errors' if aside > 1 else 'a large error'}, a precaution that takes less than a flag "
            "does."
        )
    return sentences


def _published_fit(model: Model) -> list[str]:
    settings = model.settings
    if is_robust(model):
        penalty = (
            f"features and per-sample mean shifts were selected with the {_PENALTIES[settings['penalty']]} "
            f"penalty (α = {settings['mixing']:g})"
        )
    else:
        penalty = "features were selected with a lasso penalty, with no allowance for outliers"
    seed = settings.get("random_state")
    seeded = "" if seed is None else f"; random seed {seed}"
    final = "The coefficients reported are those of the penalised fit."
    if full_fit(model) == "scaled-lasso":
        aside = ", setting aside the outliers" if model.samples["outlier"].any() else ""
        final = (
            f"In their second stage, features were selected and estimated afresh by the scaled lasso{aside}."
        )
    return [
        f"Following Mishra and Müller, {penalty}.",
        f"The penalty (λ/λmax = {number(reported_strength(model))}{seeded}) was {choice_of_penalty(model)}.",
        final,
    ]


def _outliers(model: Model) -> list[str]:
    if not is_robust(model):
        return []
    if model.cutoff is None:
        return ["Samples with a non-zero mean shift were flagged as outliers."]
    if model.settings["refit"] != "calibrated":
        return [f"Samples with a standardised residual beyond ±{model.cutoff:.3g} were flagged as outliers."]
    errors = (
        "held-out errors" if full_fit(model) != "sparse" else "the mean of held-out and studentised errors"
    )
    noise = "assuming normal noise"
    if (shape := noise_shape(model)) != "normal":
        noise = f"allowing for the shape of the noise ({shape}, as estimated within Johnson’s SU family)"
    flagged = int(model.samples["outlier"].sum())
    return [
        f"Outliers were identified by Rosner’s generalised extreme Studentised deviate test on {errors}, "
        f"{noise}, at p ≤ {model.settings['outlier_level']:g} after adjustment for the number of samples "
        f"(standardised residuals beyond {cutoffs_text(model)}); it flagged "
        f"{count(flagged, 'sample') if flagged else 'none'}."
    ]
