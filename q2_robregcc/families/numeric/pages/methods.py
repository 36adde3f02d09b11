"""A methods paragraph, from the settings that were used."""

from __future__ import annotations

from q2_robregcc.families.numeric.pages.prediction import baseline_name
from q2_robregcc.families.numeric.pages.units import is_logged, is_robust
from q2_robregcc.model import CROSS_VALIDATION, FIXED, Assessment, Model
from q2_robregcc.plots import frames
from q2_robregcc.plots.wording import count, grouped_by, listing, number, percent

_PENALTIES = {"adaptive": "adaptive elastic-net", "hard-ridge": "hard-ridge", "elastic-net": "elastic-net"}
_FINAL_FITS = {
    "penalized": "The coefficients reported are those of the penalised fit.",
    "scaled-lasso": "Features were then selected and estimated afresh by the scaled lasso{on}.",
    "sparse": (
        "Features were then selected afresh by extended BIC and estimated by least squares{on}; an elastic "
        "net on more features did not clearly lower the held-out error."
    ),
    "dense": (
        "Features were then selected and estimated afresh by a cross-validated elastic net{on}, as its "
        "held-out error was lower than that of least squares on a small set of features."
    ),
}


def methods_paragraph(model: Model, assessment: Assessment | None) -> str:
    sentences = [*_study(model), *_fit(model), *_outliers(model)]
    if assessment is not None:
        sentences += _assessment(assessment)
    if not model.converged:
        sentences.append("The optimisation did not converge.")
    return " ".join(sentences)


def _study(model: Model) -> list[str]:
    modelled = model.features[model.features["modelled"]]
    outcome = f"the natural logarithm of {model.outcome}" if is_logged(model) else model.outcome
    method = "robust log-contrast regression" if is_robust(model) else "log-contrast regression"
    covariates = list(model.covariate_coding.columns)
    adjusted = f", adjusting for {listing(covariates, len(covariates))} without penalty" if covariates else ""
    prevalence = model.settings["min_prevalence"]
    kept = f"Features present in fewer than {percent(prevalence)} of samples were left out, and zeros"
    sentences = [
        f"We related {outcome} to the log relative abundances of {count(len(modelled), 'feature')} in "
        f"{count(len(model.samples), 'sample')} by {method} (Mishra and Müller, 2022) with q2-robregcc "
        f"{model.version}{adjusted}.",
        f"{kept if prevalence else 'Zeros'} were replaced by {model.table_coding.pseudocount:.3g}.",
    ]
    if not frames.has_subcompositions(model):
        return [*sentences, "The coefficients were constrained to sum to zero."]
    groups, free = set(modelled["group"]) - {""}, int((modelled["group"] == "").sum())
    rest = f"; {count(free, 'feature')} had no constraint" if free else ""
    within = f"each of {len(groups):,} subcompositions" if len(groups) > 1 else "one subcomposition"
    if not groups:
        return [*sentences, "The coefficients were not constrained."]
    return [
        *sentences,
        f"The coefficients were constrained to sum to zero within {within}{grouped_by(model)}{rest}.",
    ]


def choice_of_penalty(model: Model) -> str:
    """Completes “λ was …”."""
    settings = model.settings
    if model.tuning == CROSS_VALIDATION:
        rule = "minimum" if settings["rule"] == "min" else "one-standard-error"
        together = f", samples with the same {model.subject} kept together" if model.subject else ""
        return f"chosen by {settings['folds']}-fold robust cross-validation ({rule} rule{together})"
    if model.tuning == FIXED:
        return "fixed in advance"
    return "chosen by an information criterion" if is_robust(model) else "set by the scaled lasso"


def _fit(model: Model) -> list[str]:
    settings = model.settings
    if is_robust(model):
        penalty = (
            f"Features and per-sample mean shifts were selected with the {_PENALTIES[settings['penalty']]} "
            f"penalty (α = {settings['mixing']:g})."
        )
    else:
        penalty = "Features were selected with a lasso penalty, with no allowance for outliers."
    strength = number(model.path.steps["strength"].iloc[model.path.chosen])
    seed = settings.get("random_state")
    seeded = "" if seed is None else f"; random seed {seed}"
    aside = "the outliers" if model.final_fit == "scaled-lasso" else "any doubtful samples"
    return [
        penalty,
        f"The penalty (λ/λmax = {strength}{seeded}) was {choice_of_penalty(model)}.",
        _FINAL_FITS[model.final_fit].format(on=f", setting aside {aside}" if is_robust(model) else ""),
        f"The final model holds {count(int((model.features['coefficient'] != 0).sum()), 'feature')}.",
    ]


def _outliers(model: Model) -> list[str]:
    if not is_robust(model):
        return []
    if model.cutoff is None:
        return ["Samples with a non-zero mean shift were flagged as outliers."]
    rule = f"Samples with a standardised residual beyond ±{model.cutoff:.3g} were flagged as outliers"
    if model.settings["refit"] == "calibrated":
        level = model.settings["outlier_level"]
        rule += f" (using held-out errors; p ≤ {level:g} after adjustment for the number of samples)"
    return [f"{rule}."]


def _assessment(assessment: Assessment) -> list[str]:
    settings = assessment.settings
    together = (
        f", holding out all samples with the same {assessment.subject} at once" if assessment.subject else ""
    )
    sentences = [
        f"Mean absolute prediction error was estimated by {assessment.samples['fold'].nunique()}-fold "
        f"cross-validation of the whole procedure, filtering and tuning included{together}, and compared "
        f"with that of {baseline_name(assessment)}."
    ]
    runs = len(assessment.null_ratios)
    if runs:
        early = (
            f" (of at most {settings['permutations']:,}; stopped early)"
            if runs < settings["permutations"]
            else ""
        )
        sentences.append(f"The ratio of the two errors was tested with {count(runs, 'permutation')}{early}.")
    if frames.has_resamples(assessment):
        sentences.append(
            f"Selection frequencies come from {count(settings['resamples'], 'resample')}, each of 80% of the "
            f"{'subjects' if assessment.subject else 'samples'}."
        )
    return sentences
