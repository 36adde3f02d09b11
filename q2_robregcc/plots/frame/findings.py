"""The answers in plain sentences. Each claims no more than the numbers show."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd

from q2_robregcc.plots.frame import frames
from q2_robregcc.plots.frame.family_pages import PAGES, Finding
from q2_robregcc.plots.frame.wording import (
    count,
    listing,
    nouns,
    probability,
    relative_to,
    shorten,
)
from q2_robregcc.records import telling, verdict
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.verdict import LEVEL, is_tested

_MOST_NAMED = 5


@dataclass(frozen=True)
class Side:
    """The features with effects of one sign: the largest, as (label, lineage, effect, unstable)."""

    direction: str
    named: tuple[tuple[str, str, str, bool], ...]
    more: int


def predicts(assessment: Assessment | None) -> bool:
    return assessment is not None and assessment.verdict in (verdict.PREDICTS, verdict.SLIGHT)


def prediction_finding(model: Model, assessment: Assessment | None) -> Finding:
    if assessment is None:
        advice = (
            "The fit can select features and look good even when the outcome is shuffled. To find out "
            f"whether it predicts, run “qiime robregcc {PAGES[model.family].pipeline}”, which fits, assesses "
            "and reports."
        )
        return Finding("Prediction was not tested.", (advice,))
    checks = [
        telling.check_notice(check, assessment.gain, assessment.outcome)
        for check in telling.noteworthy(assessment.checks, assessment.gain)
    ]
    if assessment.verdict == verdict.CONFOUNDED:
        return Finding(telling.headline(assessment), tuple(checks), "doubtful")
    sentences = [
        PAGES[model.family].error_sentence(model, assessment),
        _gain_sentence(assessment),
        _permutation_sentence(assessment),
        *checks,
    ]
    if assessment.verdict == verdict.NO_EVIDENCE:
        sentences.append("A weak association may still exist.")
    tone = {verdict.PREDICTS: "supported", verdict.NO_EVIDENCE: "doubtful"}.get(assessment.verdict, "neutral")
    return Finding(telling.headline(assessment), tuple(sentences), tone)


def _gain_sentence(assessment: Assessment) -> str:
    if "splits" not in assessment.details:
        return (
            "This assessment is from an earlier release, which did not allow for outliers, the luck of the "
            "folds, unannounced subjects or sequencing depth: run it again before quoting it."
        )
    return (
        f"The gain, or the share of that error which the microbiome removes, is {assessment.gain}. It comes "
        f"from {count(assessment.details['splits'], 'way')} of holding samples out, and a few outliers "
        "cannot decide it."
    )


def _permutation_sentence(assessment: Assessment) -> str:
    if math.isnan(assessment.p_value):
        return "No permutation test was run."
    runs = len(assessment.null_ratios)
    test = f"p = {probability(assessment.p_value)}".replace("= <", "<")
    if not is_tested(assessment):
        return (
            f"With {count(runs, 'permutation')} ({test}) the test cannot reach p ≤ {LEVEL}; use 99 or more."
        )
    if assessment.p_value > LEVEL:
        return f"Chance alone could give such a result ({test}, {count(runs, 'permutation')})."
    if math.isclose(assessment.p_value, 1 / (runs + 1)):
        test += f", the smallest that {runs:,} permutations can give"
    else:
        test += f", {runs:,} permutations"
    if predicts(assessment):
        return f"Chance alone rarely does as well ({test})."
    return f"That is better than most permutations ({test}), but not every split gains over the baseline."


def feature_finding(model: Model, assessment: Assessment | None) -> Finding:
    one, many = nouns(model)
    selected = frames.selected_features(model, assessment)
    total = count(int(model.features["modelled"].sum()), one, many)
    if selected.empty:
        rest = "the covariates" if model.covariate_coefficients else "a constant"
        none = f"Of {total}, the final model keeps none, and describes {model.outcome} by {rest} alone."
        return Finding(f"No {one} was selected.", (none,), afterword=_first_entries(model))
    share = f"{len(selected):,} of {total} {'was' if len(selected) == 1 else 'were'} selected"
    sentences = []
    if model.final_fit == "dense":
        sentences.append(
            f"The model spreads its weight over these {many} with shrunken coefficients, so don’t read much "
            "into any single one."
        )
    if frames.has_resamples(assessment):
        stable = int((selected["frequency"] >= frames.STABLE).sum())
        amount = "All" if stable == len(selected) else f"In all, {stable:,}" if stable else "None"
        rest = "; the rest are unstable" if 0 < stable < len(selected) else ""
        sentences.append(f"{amount} of these came up again in at least half of the resamples{rest}.")
    if predicts(assessment):
        return Finding(f"{share}.", tuple(sentences))
    if assessment is not None and assessment.verdict == verdict.CONFOUNDED:
        advice = "They may only mark what confounds the study. Don’t report them before that is allowed for."
        return Finding(f"{share}, but the result is confounded.", (advice,), "doubtful")
    if assessment is not None and (is_tested(assessment) or assessment.gain.value <= 0):
        advice = "Treat them as leads for another study, not as findings."
        headline = f"{share}, but the selection may be chance."
        return Finding(headline, (advice, *sentences), "doubtful", _first_entries(model))
    return Finding(f"{share}.", (*sentences, "They are candidates until prediction has been tested."))


def _first_entries(model: Model) -> str:
    first = frames.first_to_enter(model)[:_MOST_NAMED]
    if not first:
        return f"No {nouns(model)[0]} entered the path, even at its weakest penalty."
    return f"First to enter the path as the penalty weakens: {listing(first)}."


def sides(model: Model, assessment: Assessment | None) -> list[Side]:
    selected = frames.selected_features(model, assessment)
    both = (("higher", selected[selected["effect"] > 0]), ("lower", selected[selected["effect"] < 0]))
    return [_side(model, direction, features) for direction, features in both if len(features)]


def _side(model: Model, direction: str, features: pd.DataFrame) -> Side:
    show = frames.effects(model).show
    named = tuple(
        (shorten(row.label, 60), row.lineage, show(row.effect), row.frequency < frames.STABLE)
        for row in features.head(_MOST_NAMED).itertuples()
    )
    return Side(direction, named, len(features) - len(named))


def effect_meaning(model: Model) -> str:
    """How to read an effect per doubling."""
    one, many = nouns(model)
    groups = set(frames.selected_features(model)["group"])
    reference = relative_to(many, frames.has_subcompositions(model), "" in groups)
    held = ", with the covariates held fixed" if model.covariate_coefficients else ""
    return (
        f"Each number is {frames.effects(model).meaning} that goes with a doubling of the {one} "
        f"relative to {reference}{held}. These are associations, not causes."
    )
