"""“Which taxa?” from the q-values, for any family whose model has them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import findings, frames
from q2_robregcc.plots.frame.family_pages import PAGES, Column, Finding
from q2_robregcc.plots.frame.tables import effect_column, number_column, text_column
from q2_robregcc.plots.frame.wording import count, nouns, percent, probability, shorten
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening
from q2_robregcc.records.verdict import CONFOUNDED, NO_EVIDENCE

RATE = 0.1
"""The false discovery rate at which a feature passes."""

MOST_NAMED, MOST_ROWS = 6, 500
_MOST_PAIRS = 3


def has_tests(model: Model) -> bool:
    return "q_value" in model.features


def is_confounded(assessment: Assessment | None) -> bool:
    return assessment is not None and assessment.verdict == CONFOUNDED


def tested(model: Model, assessment: Assessment | None = None) -> pd.DataFrame:
    """The modelled features, the least p-value first, with the de-biased effect per doubling and its ends."""
    features, per_doubling = frames.feature_results(model, assessment), frames.effects(model).per_doubling
    with np.errstate(over="ignore"):  # The interval of a feature that the study says nothing of is vast.
        features = features.assign(
            effect=per_doubling(features["debiased"]),
            low=per_doubling(features["lower"]),
            high=per_doubling(features["upper"]),
            passes=features["q_value"] <= RATE,
        )
    return features.sort_values("p_value", kind="stable")


def passing(model: Model) -> pd.DataFrame:
    features = tested(model)
    return features[features["passes"]]


def interval(model: Model, low: float, high: float) -> str:
    show = frames.effects(model).show
    return f"{show(low)} to {show(high)}"


def finding(model: Model, assessment: Assessment | None) -> Finding:
    views = [contrast.model for contrast in PAGES[model.family].contrasts(model, assessment)]
    if not has_tests(views[0]):
        selection = findings.feature_finding(model, assessment)
        advice = (
            "This model was stored without intervals or q-values: fit it again to learn which can be trusted."
        )
        return replace(selection, sentences=(*selection.sentences, advice))

    one, many = nouns(model)
    total = count(int(model.features["modelled"].sum()), one, many)
    passed = len({feature for view in views for feature in passing(view).index})
    verb, rate = "passes" if passed == 1 else "pass", f"a false discovery rate of {percent(RATE)}"
    if is_confounded(assessment):
        advice = (
            f"Of {total}, {passed or 'none'} {verb} at {rate}, but the tests don’t allow for what "
            "confounds the study either. Deal with that, as the answer above says, and fit again."
        )
        return Finding(f"No {one} can be reported, since the result is confounded.", (advice,), "doubtful")

    afterword = _stand_ins(views) if passed or findings.predicts(assessment) else ""
    if passed:
        share = f"{passed:,} of {total} {verb} at {rate}"
        meaning = "On average, up to one in ten of those that pass is false."
        if len(views) > 1:
            meaning = "On average, up to one in ten of those that pass in a comparison is false."
        sentences = (meaning, *_beyond(model, views))
        if findings.predicts(assessment):
            return Finding(f"{share}.", sentences, "supported", afterword)
        if assessment is not None and assessment.verdict == NO_EVIDENCE:
            advice = (
                "An association can be real and too weak to predict. Treat it as a lead for another study."
            )
            return Finding(
                f"{share}, but the model does not predict.", (advice, *sentences), "doubtful", afterword
            )
        caveat = "Whether the model predicts has not been established."
        if assessment is None:
            caveat = "Neither prediction nor confounding was checked, so these are candidates."
        return Finding(f"{share}.", (*sentences, caveat), afterword=afterword)

    none = f"None of the {total} passes at {rate}."
    if findings.predicts(assessment):
        reason = (
            f"Together they predict {model.outcome}, but the study cannot tell which of them matter, "
            "since each one’s part is small or others could take its place."
        )
        remedy = ("A higher rank (--p-rank) or more samples may single some out.",) if one == "taxon" else ()
        headline = f"The signal is shared among related {many}, and no single one can be named."
        return Finding(headline, (none, reason, *remedy), afterword=afterword)
    return Finding(f"No {one} can be named.", (none, *_beyond(model, views)))


def _beyond(model: Model, views: list[Model]) -> tuple[str, ...]:
    """What to make of the selected features that don't pass."""
    passes = np.any([view.features["q_value"] <= RATE for view in views], axis=0)
    others = int(((model.features["coefficient"] != 0) & ~passes).sum())
    if not others:
        return ()
    one, many = nouns(model)
    held = count(others, f"other {one}", f"other {many}") if passes.any() else count(others, one, many)
    return (f"The fitted model uses {held}, but being selected is no evidence: the selection may be chance.",)


def _stand_ins(views: list[Model]) -> str:
    pairs: dict[frozenset[str], str] = {}
    for view in views:
        if "stand_in" in view.features:
            features, labels = tested(view), view.features["label"]
            for feature, other in features.loc[~features["passes"], "stand_in"].items():
                if other:
                    names = (shorten(labels[each], 40) for each in (feature, other))
                    pairs.setdefault(frozenset((str(feature), other)), " or ".join(names))
    if not pairs:
        return ""
    return f"Leads that are too alike to tell apart: {'; '.join(list(pairs.values())[:_MOST_PAIRS])}."


def sides(model: Model) -> dict[str, pd.DataFrame]:
    """The features that pass, by the direction of their effect."""
    features = passing(model)
    both = {"higher": features[features["effect"] > 0], "lower": features[features["effect"] < 0]}
    return {direction: side for direction, side in both.items() if len(side)}


def table(model: Model, assessment: Assessment | None) -> list[Column]:
    """Every feature that passes, and the next best up to ``MOST_ROWS``."""
    features, effects = tested(model, assessment), frames.effects(model)
    features = features.head(max(MOST_ROWS, int(features["passes"].sum())))
    columns = [
        text_column("feature-id", None, features.index),
        text_column("label", nouns(model)[0].capitalize(), features["label"]),
        text_column("lineage", None, features["lineage"]),
    ]
    if frames.has_subcompositions(model):
        columns.append(text_column("subcomposition", "Subcomposition", features["group"]))
    columns += [
        effect_column(effects, f"debiased_{effects.key}", "Per doubling", features["effect"]),
        effect_column(effects, f"lower_{effects.key}", "Lower 95%", features["low"]),
        effect_column(effects, f"upper_{effects.key}", "Upper 95%", features["high"]),
        number_column("p_value", "p", features["p_value"], probability),
        number_column("q_value", "q", features["q_value"], q_text),
        text_column("selected", "In the model", np.where(features["coefficient"] != 0, "yes", "no")),
    ]
    return columns


def q_text(value: float) -> str:
    """A q-value, with the digits that show which side of the rate it is on."""
    return f"{value:.4g}" if 0.095 < value < 0.105 else probability(value)


def methods_sentences(model: Model | Screening) -> list[str]:
    if isinstance(model, Model) and not has_tests(PAGES[model.family].contrasts(model, None)[0].model):
        return []
    subjects = (
        f", allowing for correlation among samples with the same {model.subject}" if model.subject else ""
    )
    return [
        "Each feature’s coefficient was also estimated without shrinkage, under the same constraints, in a "
        "linear mixed model that held the strongest features as fixed effects and all others as random "
        "effects; each of the strongest was adjusted for its best replacement.",
        f"The 95% intervals and p-values use the larger of the model-based and sandwich variances{subjects}, "
        f"and features were reported at a Benjamini–Hochberg false discovery rate of {percent(RATE)}.",
    ]
