"""A methods paragraph that a paper can take, and the further details that fold away beneath it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from q2_robregcc.notices import Notice, of_kind
from q2_robregcc.plots.frame import frames, taxa, wording
from q2_robregcc.plots.frame.family_pages import PAGES
from q2_robregcc.plots.frame.findings import is_confounded
from q2_robregcc.plots.frame.wording import count, grouped_by, listing, nouns, number, p_text, percent
from q2_robregcc.records import summaries, verdict
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.taxa import named_taxa, split_columns
from q2_robregcc.study.taxonomy.ranks import SEVERAL, described

_REASONS = {
    "samples-left-out": "with missing metadata",
    "flagged-set-aside": "flagged by a check of the table",
    "constant-strata": "with no outcome to compare",
    "shallow-samples": "with too few reads",
    "metadata-unmatched": "not in the table",
}


def paragraph(model: Model, assessment: Assessment | None, checks: Checks | None = None) -> str:
    family, modelled = PAGES[model.family], model.features["modelled"]
    words, covariates = family.method_words(model), list(model.covariate_coding.columns)
    size, rare = len(model.samples), int((~modelled).sum()) - len(model.table_coding.composition.uncounted)
    features = [_rare_in_model(count(rare, *nouns(model)), model)] * (rare > 0)
    reagents = sum(each.values["count"] for each in of_kind(model.notices, "reagents-left-out"))
    if reagents:
        features.append(f"{count(reagents, 'feature')} that negative controls showed to come from reagents")
    repeated = len(model.table_coding.composition.left_out) - reagents
    if repeated:
        features.append(f"{count(repeated, 'table row')} repeating other data")
    samples = count(size, "sample") + (words.sizes and f" ({words.sizes})")
    if model.sampling.subject_count:
        samples += f" from {count(model.sampling.subject_count, 'subject')}"
    method = wording.method_name(model, words.kind)
    sentences = [
        f"We related {words.outcome} to {_taxa(model, modelled)} in {samples} by {method} "
        f"(q2-robregcc {model.version}, after Mishra and Müller, 2022)"
        f"{adjusting(covariates)}.",
        *_design_sentences(model),
        *exclusions(model.notices, features),
        *_zero_sentences(model),
        words.penalty,
        *_sample_sentences(model, checks),
    ]
    if model.full_fit and model.full_fit.shortened:
        sentences.append(f"A signature kept {_taxa(model, model.features['coefficient'] != 0)}.")
    if taxa.has_own_tests(model) and not is_confounded(assessment):
        sentences += _taxa_sentences(model)
    sentences += _assessment_sentences(assessment) if assessment else []
    return " ".join(sentences + ["The optimisation did not converge."] * (not model.converged))


def _taxa_sentences(model: Model) -> list[str]:
    one, many = nouns(model)
    kind = "Cox" if model.own_hazards else "linear"
    what = (
        f"its absolute abundance (its share times {model.load})" if model.load else "its relative abundance"
    )
    over = f"all {many} and pairs of classes" if model.class_names[2:] else f"all {many}"
    sentences = [
        f"Each {one} was also tested on its own, by a {kind} model of {what}; "
        f"{len(named_taxa(model)) or 'none'} passed at a false discovery rate of "
        f"{percent(RATE)} over {over}."
    ]
    if columns := split_columns(model):
        sentences.append(f"Effects were also estimated and compared by {listing(columns)}.")
    if model.sampling.baseline:
        sentences.append("Changes also had to hold after adjusting for baseline.")
    return sentences


def _taxa(model: Model, which: pd.Series) -> str:
    return count(int(which.sum()), *nouns(model))


def adjusting(covariates: Sequence[str]) -> str:
    return f", adjusting for {listing(covariates, len(covariates))}" if covariates else ""


def within_sentence(column: str) -> str:
    return f"Only samples with the same {column} were compared."


def _design_sentences(model: Model) -> list[str]:
    sentences = []
    sampling = model.sampling
    if sampling.baseline:
        start = f" ({sampling.baseline})" if sampling.baseline.level else ""
        own = " in the same period" if sampling.period else ""
        sentences.append(f"Each sample was measured against its subject’s baseline{start}{own}.")
    if sampling.period:
        sentences.append("Each period had a level of its own, and carry-over was not modelled.")
    if sampling.cluster or sampling.subunit:
        units = " or ".join(filter(None, (sampling.cluster, sampling.subject, sampling.subunit)))
        sentences.append(f"Folds, permutations and variances allowed for samples with the same {units}.")
    if sampling.compared_within:
        sentences.append(within_sentence(sampling.compared_within))
    if len(model.compared_ranks) > 1:
        sentences.append(f"Among the ranks, cross-validation chose {described(model.rank)}.")
    elif model.rank:
        sentences.append(f"Reads were summed within each {nouns(model)[0]}.")
    return sentences


def exclusions(notices: Sequence[Notice], features: Sequence[str] = ()) -> list[str]:
    """A sentence with every sample that was left out, and then the ``features``."""
    parts = [
        f"{count(samples, 'sample')} {each.values.get('reason', _REASONS[each.kind])}"
        for each in of_kind(notices, *_REASONS)
        if (samples := each.values.get("further", each.values.get("count")))
    ]
    parts += features
    return [f"We excluded {listing(parts, len(parts))}."] if parts else []


def _rare_in_model(counted: str, model: Model) -> str:
    prevalence = model.settings["min_prevalence"]
    for notice in of_kind(model.notices, "rare-features"):
        fewest = notice.values.get("fewest", math.inf)
        if fewest < round(prevalence * notice.values.get("samples", 0), 6):
            return f"{counted} seen in under {fewest} samples (a limit set by the size of the smallest class)"
    return rare_features(counted, prevalence)


def rare_features(counted: str, prevalence: float) -> str:
    return f"{counted} {f'seen in under {percent(prevalence)} of samples' if prevalence else 'with no reads'}"


def _zero_sentences(model: Model) -> list[str]:
    coding = model.table_coding
    if not of_kind(model.notices, "zeros-replaced"):
        return []
    return (
        zero_sentences([], [coding.offset]) if coding.smoothed else zero_sentences([coding.pseudocount], [])
    )


def zero_sentences(pseudocounts: Sequence[float], offsets: Sequence[float]) -> list[str]:
    """What one fit or several did about zeros; nothing if there were none."""
    if offsets:
        return [f"We added {_span(offsets, '.3g')} to all proportions."]
    return [f"Zeros were replaced by {_span(pseudocounts, '.3g')}."] if pseudocounts else []


def _sample_sentences(model: Model, checks: Checks | None) -> list[str]:
    sentences, flagged = [], int(model.samples["outlier"].sum())
    if wording.is_robust(model):
        doubted = frames.doubtful_samples(model)
        aside = f", and gave no weight to {count(doubted, 'doubtful one')} without a flag" * bool(doubted)
        sentences.append(f"The model flagged {count(flagged, 'sample') if flagged else 'no sample'}{aside}.")
    if checks is not None and checks.reach():
        removed = "" if of_kind(model.notices, "flagged-set-aside") else " (not removed)"
        found = f"{len(checks.flagged):,}{removed}" if len(checks.flagged) else "none"
        sentences.append(f"A check for swaps, spills and duplicates flagged {found}.")
    return sentences


def _assessment_sentences(assessment: Assessment) -> list[str]:
    unit = assessment.sampling.held_out_by
    gain = assessment.gain
    runs = count(len(assessment.null_ratios), "permutation")
    sentences = [
        f"In {assessment.samples['fold'].nunique()}-fold cross-validation of the whole procedure"
        f"{f', holding out each {unit} whole' if unit else ''}, the "
        f"{summaries.accuracy(assessment, ' was ')}.",
        f"The gain over {PAGES[assessment.family].baseline_name(assessment)}, as the share of error "
        f"removed, was {gain}"
        + f", {p_text(assessment.p_value)} by {runs}" * bool(assessment.null_ratios)
        + ".",
    ]
    checks = summaries.measured(assessment.checks, gain)
    for erased, fate in ((True, "vanished"), (False, "held")):
        if names := [summaries.suspect(each) for each in checks if each.erases(gain) == erased]:
            sentences.append(f"The result {fate} after adjusting for {listing(list(dict.fromkeys(names)))}.")
    if inseparable := [each.column or "" for each in assessment.checks if each.kind == verdict.INSEPARABLE]:
        sentences.append(f"The outcome could not be told apart from {listing(inseparable, 3)}.")
    return sentences


def details(model: Model, assessment: Assessment | None) -> list[str]:
    """What depends on this study or its settings. The manual has the rest of the method."""
    modelled, sentences = model.features[model.features["modelled"]], []
    compared = model.compared_ranks
    if len(compared) > 1:
        sentences.append(f"These were compared: {listing(list(map(_rank, compared)), len(compared))}.")
    if of_kind(model.notices, "twins-joined"):
        sentences.append("Duplicate samples were held out together.")
    if has_curves(model):
        sentences.append("Each curve is a step for presence, and a linear spline in the log share.")
    else:
        groups, free = set(modelled["group"]) - {""}, int((modelled["group"] == "").sum())
        sentences.append(constraint_sentence([len(groups)], [free], grouped_by(model.constraint)))
    sentences += PAGES[model.family].method_words(model).details
    sentences.append(f"The final model holds {_taxa(model, modelled['coefficient'] != 0)}.")
    if assessment is None:
        return sentences
    if chosen := Counter(assessment.fold_ranks):
        shares = [f"{_rank(rank)} in {times}" for rank, times in chosen.most_common()]
        sentences.append(f"The rank was chosen afresh in each fold: {listing(shares)}.")
    if assessment.splits:
        sentences.append(
            f"The gain is a mean over {count(assessment.splits, 'split')} into folds; the other measures "
            "come from the first of them."
        )
    if frames.has_resamples(assessment):
        sentences.append(
            f"Selection frequencies come from {count(assessment.settings['resamples'], 'resample')}, each of "
            f"80% of the {assessment.sampling.noun}."
        )
    return sentences


def _rank(rank: str | None) -> str:
    return described(rank) if rank == SEVERAL else rank or "the features"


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


def tuning(model: Model, folds: int, name: str = "cross-validation") -> str:
    """Completes “λ was …”."""
    rule = " with the one-standard-error rule" if model.settings.get("rule") == "1se" else ""
    return f"chosen by {folds}-fold {name}{rule}"


def tuned_sentences(model: Model) -> list[str]:
    """Of the shared tuning: the paragraph's sentence on the penalty, and then the details."""
    tuned = model.tuned
    assert tuned is not None
    unit = model.sampling.cohort if tuned.by_cohort else model.sampling.unit
    sentences = [
        f"{'An elastic-net' if tuned.mixing else 'A ridge'} penalty was {tuning(model, tuned.folds)}.",
        f"The penalty (α = {tuned.mixing:g}, λ/λmax = {number(model.reported_strength)}) was tuned on the "
        f"{PAGES[model.family].loss}{f', holding out each {unit} whole' if unit else ''}.",
    ]
    if tuned.slope is not None:
        sentences.append("The model was then calibrated on its held-out predictions.")
    return sentences
