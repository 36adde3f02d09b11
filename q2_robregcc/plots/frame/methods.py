"""The parts of a methods paragraph that are the same for every kind of outcome."""

from __future__ import annotations

from collections.abc import Sequence

from q2_robregcc.notices import Notice, of_kind
from q2_robregcc.plots.frame import frames
from q2_robregcc.plots.frame.family_pages import PAGES
from q2_robregcc.plots.frame.wording import (
    count,
    counted,
    fold_rank_sentences,
    grouped_by,
    listing,
    number,
    percent,
    rank_sentences,
)
from q2_robregcc.records import verdict
from q2_robregcc.records.layouts import COHORT, has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import RATE, Screening
from q2_robregcc.records.taxa import endings


def method_name(model: Model, robust: bool, kind: str) -> str:
    name = f"{'robust ' if robust else ''}{'additive' if has_curves(model) else 'log-contrast'} {kind}"
    return name[0].upper() + name[1:]


def study_sentences(model: Model, outcome: str, method: str) -> list[str]:
    """The opening: what was related to what, and how."""
    covariates = list(model.covariate_coding.columns)
    adjusted = f", adjusting for {listing(covariates, len(covariates))} without penalty" if covariates else ""
    features = counted(model, int(model.features["modelled"].sum()))
    terms = "the log relative abundances"
    if has_curves(model):
        terms, method = "the relative abundances", method.replace("log-contrast", "additive")
    return [
        f"We related {outcome} to {terms} of {features} in "
        f"{count(len(model.samples), 'sample')} by {method} with q2-robregcc {model.version}{adjusted}.",
        *_table_sentences(model),
        *level_sentences(model.subject if model.settings.get("within") else model.details.get(COHORT)),
    ]


def level_sentences(column: str | None) -> list[str]:
    sentence = (
        f"Only samples with the same {column} were compared: log-ratios and covariates were centred within "
        "each, which had a level of its own in the fit, the tests, the permutations and the baseline."
    )
    return [sentence] if column else []


def _table_sentences(model: Model) -> list[str]:
    """What was done to the table, and under which constraints it was fitted."""
    modelled = model.features[model.features["modelled"]]
    sentences = rank_sentences(model)
    if len(modelled) < len(model.features):
        sentences.append(filter_sentence(model.settings["min_prevalence"], bool(model.rank)))
    if of_kind(model.notices, "zeros-replaced"):
        sentences.append(zero_sentence([model.table_coding.pseudocount]))
    if has_curves(model):
        shape = (
            "Each feature had a curve: a step for presence, and up to five straight pieces in log relative "
            "abundance between quantiles of the training samples. The tests of single features used "
            "log-ratios."
        )
        return [*sentences, *twin_sentences(model.notices), shape]
    groups, free = set(modelled["group"]) - {""}, int((modelled["group"] == "").sum())
    return [
        *sentences,
        *twin_sentences(model.notices),
        constraint_sentence([len(groups)], [free], grouped_by(model.constraint)),
    ]


def filter_sentence(prevalence: float, summed: bool) -> str:
    rare = f"present in fewer than {percent(prevalence)} of samples" if prevalence else "with no reads"
    return f"{'Taxa' if summed else 'Features'} {rare} were left out."


def zero_sentence(pseudocounts: Sequence[float]) -> str:
    """Of one fit or several."""
    return f"Zeros were replaced by {_span(pseudocounts, '.3g')}."


def twin_sentences(notices: Sequence[Notice]) -> list[str]:
    return ["Duplicate samples were held out together."] if of_kind(notices, "twins-joined") else []


def constraint_sentence(groups: Sequence[int], free: Sequence[int], by: str) -> str:
    """From the numbers of zero sums and of unconstrained features, in one fit or several."""
    if not max(groups):
        return "The coefficients were not constrained."
    if max(groups) == 1 and not max(free):
        return "The coefficients were constrained to sum to zero."
    features = "feature" if max(free) == 1 else "features"
    rest = f"; {_span(free, ',')} {features} had no constraint" if max(free) else ""
    within = f"each of {_span(groups, ',')} subcompositions" if max(groups) > 1 else "one subcomposition"
    return f"The coefficients were constrained to sum to zero within {within}{by}{rest}."


def _span(values: Sequence[float], style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in (min(values), max(values))))


def tuning(model: Model) -> str:
    """Completes “λ was …”, for the shared tuning."""
    rule = "minimum" if model.settings["rule"] == "min" else "one-standard-error"
    together = f", samples with the same {model.subject} kept together" if model.subject else ""
    if model.details.get("by_cohort"):
        together = f", each {model.details[COHORT]} held out whole"
    loss = PAGES[model.family].loss
    return f"chosen by {model.details['folds']}-fold cross-validation of the {loss} ({rule} rule{together})"


def tuned_sentences(model: Model) -> list[str]:
    """The shared tuning's penalty and calibration, any signature, and the model's size."""
    strength = number(model.path.steps["strength"].iloc[model.path.chosen])
    mixing = model.details.get("mixing")
    chosen = ", the better of a dense and a sparse candidate" if model.settings["mixing"] is None else ""
    penalty = (
        f"An elastic-net penalty was used (α = {mixing:g}{chosen})" if mixing else "A ridge penalty was used"
    )
    if has_curves(model):
        penalty += (
            ", weaker for a piece with a larger score statistic in the fold and, where that predicted "
            "clearly better, for a feature with a larger curve"
        )
    elif COHORT in model.details:
        penalty += ", on standardised features"
    return [
        f"{penalty}. Its strength (λ/λmax = {strength}; random seed {model.settings['random_state']}) "
        f"was {tuning(model)}.",
        *(["The model was then calibrated on its held-out predictions."] if "slope" in model.details else []),
        *signature_sentences(model),
        f"The final model holds {counted(model, int((model.features['coefficient'] != 0).sum()))}.",
    ]


def signature_sentences(model: Model) -> list[str]:
    if not model.details.get("signature", {}).get("shortened"):
        return []
    return [
        f"A signature of at most {counted(model, model.settings['max_features'])} was then taken from the "
        "strongest early on an elastic net’s path, and refitted by ridge regression with that fit’s sample "
        "weights; the flags and the tests of single features are those of the full fit."
    ]


def testing_sentences(record: Model | Screening) -> list[str]:
    """How single features were tested, as far as the record has those tests."""
    if isinstance(record, Model) and not endings(record.features):
        return []
    subjects = (
        f", allowing for correlation among samples with the same {record.subject}" if record.subject else ""
    )
    sentences = [
        "With the others held fixed, each feature’s coefficient was estimated without shrinkage, under the "
        "same constraints, in a linear mixed model that held the strongest features as fixed effects and "
        "all others as random effects; each of the strongest was adjusted for its best replacement.",
        f"The 95% intervals and p-values use the larger of the model-based and sandwich variances{subjects}, "
        f"and features were reported at a Benjamini–Hochberg false discovery rate of {percent(RATE)}.",
    ]
    if any(name.startswith("marginal_") for name in record.features):
        sentences.append(
            "Each feature was also tested on its own, at the same rate, by linear regression of its log "
            "abundance, relative to a biweight average of the features, on the outcome, allowing for any "
            "covariates and for sequencing depth and leaving out any flagged samples, with small-sample "
            "sandwich errors."
        )
    return sentences


def assessment_sentences(assessment: Assessment, error: str, bounded: str = "") -> list[str]:
    """``error`` names the family's measure, and ``bounded`` says how the gain limits gross errors."""
    settings, splits = assessment.settings, assessment.details.get("splits", 1)
    unit = assessment.details.get(COHORT, assessment.subject)
    together = f", holding out all samples with the same {unit} at once" if unit else ""
    sentences = [
        f"{error} was estimated by {assessment.samples['fold'].nunique()}-fold "
        f"cross-validation of the whole procedure, filtering and tuning included{together}, and compared "
        f"with that of {PAGES[assessment.family].baseline_name(assessment)}.",
        *fold_rank_sentences(assessment),
    ]
    tested = "The ratio of the two errors"
    if "splits" in assessment.details:
        tested = "The gain"
        sentences.append(
            f"The gain, one minus the ratio of the two errors{bounded}, was averaged over "
            f"{count(splits, 'split')} into folds."
        )
    if runs := len(assessment.null_ratios):
        most = settings["permutations"]
        early = f" (of at most {most:,}; stopped early)" if runs < most else ""
        if verdict.TESTED_RATIO in assessment.details:
            tested = "The least estimated error of ridge, boosted and stepwise fits to the same features"
        sentences.append(f"{tested} was tested with {count(runs, 'permutation')}{early}.")
    whole = (verdict.COLUMN, verdict.LOOKALIKES, verdict.SAME_OUTCOME)
    if groupings := [_grouping(check) for check in assessment.checks if check.kind in whole]:
        formed = listing(groupings, len(groupings))
        sentences.append(f"It was measured again with groups held out whole, formed by {formed}.")
    if levels := [_grouping(check) for check in assessment.checks if check.kind == verdict.LEVELS]:
        sentences.append(f"It was measured again within the groups of {listing(levels, len(levels))}.")
    if any(check.kind == verdict.DEPTH for check in assessment.checks):
        sentences.append("It was measured again with sequencing depth as a covariate.")
    if frames.has_resamples(assessment):
        sentences.append(
            f"Selection frequencies come from {count(settings['resamples'], 'resample')}, each of 80% of the "
            f"{'subjects' if assessment.subject else 'samples'}."
        )
    return sentences


def _grouping(check: verdict.Check) -> str:
    return check.column or (
        "equal outcomes" if check.kind == verdict.SAME_OUTCOME else "similar compositions"
    )
