"""The held-out result and the methods, in sentences."""

from __future__ import annotations

import math

from q2_robregcc.plots.frame import methods
from q2_robregcc.plots.frame.wording import count
from q2_robregcc.records.columns import COHORT
from q2_robregcc.records.model import Assessment, Model


def baseline_name(assessment: Assessment) -> str:
    return "the covariates alone" if assessment.covariates else "one survival curve for all"


def concordance_text(assessment: Assessment, prefix: str = "", lead: str = "") -> str:
    estimate, lower, upper = (
        assessment.details[f"{prefix}concordance"][name] for name in ("estimate", "lower", "upper")
    )
    return f"{estimate:.2f}" + (f" ({lead}{lower:.2f} to {upper:.2f})" if math.isfinite(lower) else "")


def error_sentence(model: Model, assessment: Assessment) -> str:
    unit = "cohorts" if COHORT in assessment.details else "subjects" if assessment.subject else "samples"
    against = "where guessing gives 0.50"
    if assessment.covariates:
        against = f"against {concordance_text(assessment, 'baseline_')} for the covariates alone"
    own = concordance_text(assessment, lead="95% interval ")
    return f"On held-out {unit}, the concordance was {own}, {against}."


def methods_paragraph(model: Model, assessment: Assessment | None) -> str:
    robust, events = model.settings["robust"], int(model.samples["event"].sum())
    method = (
        f"{'robust ' if robust else ''}log-contrast Cox regression (an extension to survival of Mishra and "
        "Müller, 2022)"
    )
    sentences = [
        *methods.study_sentences(model, f"the {model.outcome}", method),
        f"There were {count(events, 'event')}; ties were handled by Efron’s method.",
        *methods.tuned_sentences(model),
    ]
    if robust:
        sentences.append(
            "The fit was repeated without the records that looked doubtful. A record was flagged if the "
            "sample outlived far more expected events than its held-out risk allows "
            f"(p ≤ {model.settings['outlier_level']:g} after Simes’s adjustment)."
        )
    sentences += [
        "For inference, the partial likelihood was linearised at the fit; for features on their own, the "
        "outcome was the log-rank score.",
        *methods.testing_sentences(model),
    ]
    if assessment is not None:
        error = "Prediction error (the Brier score at five times, weighted for censoring)"
        sentences += methods.assessment_sentences(assessment, error)
        sentences.append("Harrell’s concordance compares samples of one fold, and is from the first split.")
    if not model.converged:
        sentences.append("The optimisation did not converge.")
    return " ".join(sentences)
