"""“Does it predict?” in plain sentences, which claim no more than the numbers show."""

from __future__ import annotations

import math
from typing import NamedTuple

from q2_robregcc.plots.frame.family_pages import PAGES, Finding
from q2_robregcc.plots.frame.wording import count, nouns, p_text, shorten
from q2_robregcc.records import summaries, verdict
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.verdict import LEVEL


class Tick(NamedTuple):
    """Something that could have passed for a signal, whether the result held, and the grounds."""

    name: str
    held: bool
    text: str


def predicts(assessment: Assessment | None) -> bool:
    return assessment is not None and assessment.verdict in (verdict.PREDICTS, verdict.SLIGHT)


def is_confounded(assessment: Assessment | None) -> bool:
    return assessment is not None and assessment.verdict == verdict.CONFOUNDED


def question(model: Model) -> str:
    """What the verdict answers."""
    return "Did the groups change differently?" if summaries.is_trial(model) else "Does it predict?"


def emptiness(model: Model) -> list[str]:
    if model.features["coefficient"].any():
        return []
    rest = (
        "uses only the covariates" if model.covariate_coefficients else "predicts the same for every sample"
    )
    return [f"The final model holds no {nouns(model)[0]}, so it {rest}."]


def prediction_finding(model: Model, assessment: Assessment | None) -> Finding:
    family = PAGES[model.family]
    if assessment is None:
        command = f"qiime robregcc {family.pipeline}"
        advice = f"Even a shuffled outcome can give a good fit. To test the model, run “{command}”."
        return Finding("Prediction was not tested.", (advice, *emptiness(model)))
    cautions = summaries.cautions(assessment)
    if is_confounded(assessment):
        return Finding(summaries.headline(assessment), tuple(cautions), "doubtful")
    gain = f"The gain over {family.baseline_name(assessment)} is {assessment.gain}."
    sentences = [family.error_sentence(model, assessment), gain, *emptiness(model)]
    if not predicts(assessment) or not assessment.splits:
        sentences.append(_chance_sentence(assessment))
    tone = {verdict.PREDICTS: "supported", verdict.NO_EVIDENCE: "doubtful"}.get(assessment.verdict, "neutral")
    return Finding(summaries.headline(assessment), (*sentences, *cautions), "doubtful" if cautions else tone)


def ticks(assessment: Assessment | None) -> list[Tick]:
    """The gain with the permutation test, and then each check."""
    if assessment is None or is_confounded(assessment) or not assessment.splits:
        return []
    gain = assessment.gain
    tested = (
        "The verdict goes by the gain, which is the share of the error that is removed by knowing the "
        f"microbiome. It limits the largest errors, and is a mean over {count(assessment.splits, 'split')} "
        "of the samples."
    )
    if verdict.is_tested(assessment) and assessment.p_value <= LEVEL:
        first = Tick(
            f"chance ({p_text(assessment.p_value)})", True, f"{tested} {_chance_sentence(assessment)}"
        )
    else:
        first = Tick("chance, which is not ruled out", False, tested)
    return [first] + [
        Tick(
            shorten(summaries.suspect(check), 24),
            not check.shrinks(gain),
            summaries.check_sentence(check, gain, assessment.outcome),
        )
        for check in summaries.measured(assessment.checks, gain)
    ]


def _chance_sentence(assessment: Assessment) -> str:
    if math.isnan(assessment.p_value):
        return "No permutation test was run."
    runs, test = len(assessment.null_ratios), p_text(assessment.p_value)
    if not verdict.can_reach_level(assessment.settings["permutations"]):
        return (
            f"With {count(runs, 'permutation')} ({test}) the test cannot reach p ≤ {LEVEL}; use 99 or more."
        )
    if assessment.verdict == verdict.UNTESTED:
        return f"The permutations gave {test}."
    if assessment.p_value > LEVEL:
        return f"Chance alone could give as much ({test}), though a weak association may still exist."
    if not predicts(assessment):
        return f"The link beats most permutations ({test}), but it does not help to predict new samples."
    least = "the smallest that {} can give" if math.isclose(assessment.p_value, 1 / (runs + 1)) else "{}"
    return f"Chance alone rarely does as well ({test}, {least.format(count(runs, 'permutation'))})."
