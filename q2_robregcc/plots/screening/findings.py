"""A screening's answers in plain sentences, and its methods paragraph."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import methods
from q2_robregcc.plots.frame.family_pages import Finding
from q2_robregcc.plots.frame.wording import count, grouped_by, listing, percent, relative_to, shorten
from q2_robregcc.records import verdict
from q2_robregcc.records.screening import ASSOCIATED, LOG, NONE, RANK, RATE, UNUSABLE, Screening, mostly_tied

SCALES = {NONE: "as given", LOG: "natural log", RANK: "normal scores of the ranks"}
_MOST_NAMED = 5


def nouns(screening: Screening) -> tuple[str, str]:
    return ("taxon", "taxa") if (screening.features["lineage"] != "").any() else ("feature", "features")


def has_subcompositions(screening: Screening) -> bool:
    """Whether any fit is known to have had anything other than one zero sum over all features."""
    use = screening.table_use
    return any(sums != 1 for sums in use.zero_sums) or any(use.unconstrained)


def reference(screening: Screening) -> str:
    many = nouns(screening)[1]
    if not screening.table_use.zero_sums:
        return f"the other {many} (of its subcomposition, if any were given)"
    return relative_to(many, has_subcompositions(screening), any(screening.table_use.unconstrained))


def outcome_finding(screening: Screening) -> Finding:
    results, found = screening.results, screening.predicted
    slight, confounded, unusable = (
        int((results == each).sum()) for each in (verdict.SLIGHT, verdict.CONFOUNDED, UNUSABLE)
    )
    if unusable == len(results):
        return Finding("No outcome could be screened.", ("The table gives the reasons.",), "doubtful")
    total = count(len(results) - unusable, "outcome") + (
        " beyond the covariates" if screening.covariates else ""
    )
    sentences = []
    if len(found):
        best = [f"{shorten(name, 40)} ({percent(gain)})" for name, gain in found["gain"].head(2).items()]
        sentences.append(
            f"These pass at a false discovery rate of {percent(RATE)} and cut the error on held-out "
            f"{'subjects' if screening.subject else 'samples'}. The error falls most for {listing(best)}."
        )
        if slight:
            sentences.append(f"For {slight:,} of them, the gain is slight or uncertain.")
    if len(linked := results.index[results == ASSOCIATED]):
        sentences.append(
            f"{count(len(linked), 'more is' if len(found) else 'is', 'more are' if len(found) else 'are')} "
            "associated with the microbiome, but not usefully predicted."
        )
        if tied := sum(mostly_tied(screening.observed[name].dropna().to_numpy()) for name in linked):
            sentences.append(
                f"In {tied:,} of those, most values are tied, as at a detection limit, which can hide even a "
                "strong link from the error measure. Test detected against undetected with classify."
            )
    if confounded:
        sentences.append(
            f"The apparent prediction of {count(confounded, 'outcome')} is confounded: see the notices."
        )
    if unusable:
        sentences.append(f"Another {unusable:,} could not be screened.")
    if found.empty:
        return Finding(f"No evidence of predictive power for any of {total}.", tuple(sentences), "doubtful")
    tone = "supported" if len(found) > slight else "neutral"
    return Finding(f"The microbiome predicts {len(found):,} of {total}.", tuple(sentences), tone)


def with_directions(effects: pd.DataFrame) -> pd.DataFrame:
    """Which way each goes ``alone``: up, down, or "" if it does not pass. It ``flips`` beside the others."""
    passes = effects["named"] == 1
    ways = np.where(effects["marginal_effect"] > 0, "up", "down")
    flips = passes & (effects["q_value"] <= RATE) & (effects["marginal_effect"] * effects["debiased"] < 0)
    return effects.assign(alone=np.where(passes, ways, ""), flips=flips)


def passing_effects(screening: Screening) -> pd.DataFrame:
    """The features that pass either test within an outcome that is predicted."""
    effects = with_directions(screening.effects[screening.effects["outcome"].isin(screening.predicted.index)])
    return effects[(effects["q_value"] <= RATE) | (effects["alone"] != "")]


def feature_finding(screening: Screening) -> Finding:
    one, many = nouns(screening)
    effects = passing_effects(screening)
    times = effects.loc[effects["q_value"] <= RATE, "feature"].value_counts()
    table = ("The table says which go up or down on their own.",) * bool((effects["alone"] != "").any())
    if times.empty:
        return Finding(f"No {one} {'adds to the others' if table else 'can be named'}.", table)
    labels = screening.features["label"]
    named = [
        f"{shorten(labels[feature], 40)} ({number:,})" for feature, number in times.head(_MOST_NAMED).items()
    ]
    return Finding(
        f"{count(len(times), one, many)} {'passes' if len(times) == 1 else 'pass'} for a predicted outcome.",
        (
            f"Those that pass for the most outcomes are {listing(named)}.",
            f"Each is tested with the others held fixed, at a false discovery rate of {percent(RATE)} "
            "within an outcome.",
            *table,
        ),
    )


def flagged_samples(screening: Screening) -> pd.DataFrame:
    """The largest share first."""
    samples = screening.samples[screening.samples["flagged"] > 0]
    return samples.sort_values("share", ascending=False, kind="stable")


def sample_finding(screening: Screening) -> Finding:
    flagged, shares = flagged_samples(screening), screening.samples["share"].dropna()
    if flagged.empty:
        return Finding("No outcome flags any sample.", ())
    named = [
        f"{shorten(str(row.Index), 40)} ({row.flagged:,} of {row.outcomes:,})"
        for row in flagged.head(3).itertuples()
    ]
    return Finding(
        f"No sample is flagged by more than {percent(shares.max())} of its outcomes.",
        (
            f"The most flags go to {listing(named)}.",
            f"The median sample is flagged by {percent(shares.median())}; one far above the rest may have "
            "been mishandled or mixed up.",
        ),
    )


def methods_paragraph(screening: Screening) -> str:
    settings = screening.settings
    use = screening.table_use
    outcomes = screening.outcomes[screening.outcomes["verdict"] != UNUSABLE]
    scales = [f"{SCALES[name]} for {size:,}" for name, size in outcomes["transform"].value_counts().items()]
    excluded = (
        [f"{count(unusable, 'unusable outcome')}"]
        if (unusable := len(screening.outcomes) - len(outcomes))
        else []
    )
    if use.filtered:
        excluded.append(methods.rare_features(nouns(screening)[1], settings["min_prevalence"]))
    sentences = [
        f"We related each of {count(len(outcomes), 'outcome')} ({listing(scales)}) to the taxa in up to "
        f"{count(int(screening.samples['share'].notna().sum()), 'sample')} by robust log-contrast regression "
        f"(q2-robregcc {screening.version}, after Mishra and Müller, 2022)"
        f"{methods.adjusting(screening.covariates)}.",
        *[methods.within_sentence(str(screening.subject))] * screening.sampling.within,
        *methods.exclusions(screening.notices, excluded),
        *methods.zero_sentences(use.pseudocounts, use.offsets),
        f"The reduction in prediction error was estimated by {settings['outer_folds']}-fold cross-validation"
        f"{f', holding out each {screening.subject} whole' if screening.subject else ''}.",
        f"Association was tested by up to {settings['permutations']:,} permutations. Where an outcome went "
        "with sequencing depth or with groups of samples, it was tested again after adjusting for those.",
        f"At a false discovery rate of {percent(RATE)} across outcomes, {len(screening.predicted):,} were "
        f"predicted. The {nouns(screening)[1]} were tested at that rate within each outcome.",
    ]
    return " ".join(sentences)


def methods_details(screening: Screening) -> list[str]:
    """The ranks and the constraints, as far as they were recorded."""
    use = screening.table_use
    sentences = []
    if screening.settings["rank"]:
        ranks = screening.outcomes.loc[screening.outcomes["verdict"] != UNUSABLE, "rank"].value_counts()
        told = [f"{name or 'features'} for {size:,}" for name, size in ranks.items()]
        sentences.append(f"The taxonomic rank was {listing(told)}.")
    if use.zero_sums:
        by = grouped_by(screening.constraint)
        sentences.append(methods.constraint_sentence(use.zero_sums, use.unconstrained, by))
    return sentences
