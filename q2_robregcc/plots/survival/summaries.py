"""Hazard ratios, the held-out result and the methods, in words."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from q2_robregcc.families.survival.hazards import Hazards
from q2_robregcc.plots.frame import methods
from q2_robregcc.plots.frame.family_pages import Effects, Groups, MethodWords
from q2_robregcc.plots.frame.wording import estimate_text, shorten
from q2_robregcc.records.layouts import against
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.summaries import events_text
from q2_robregcc.stats.survival import median_follow_up, step_values


def horizon(model: Model) -> float:
    """The time at which survival is quoted."""
    return model.horizons[0]


def moment(model: Model) -> str:
    """That time with its column, since we don't know the unit: ``days = 30``."""
    return f"{shorten(model.settings['time'], 24)} = {horizon(model):.4g}"


def curve_name(samples: pd.DataFrame) -> str:
    return "Cumulative incidence (Aalen–Johansen)" if "competing" in samples else "Survival"


def calibration_text(samples: pd.DataFrame) -> str:
    what = "have had the event" if "competing" in samples else "stay free of the event"
    return (
        "Each dot is a group of samples with a similar prediction, and its line is a 95% interval. On the "
        f"diagonal, as many {what} as the model says."
    )


def effects(model: Model) -> Effects:
    return Effects.of_ratios(
        key="hazard_ratio_per_doubling",
        title="Hazard ratio per doubling",
        meaning=f"the hazard ratio of {model.settings['event']}",
        units="the log hazard",
        covariate="Hazard ratio",
        higher="higher risk",
        lower="lower risk",
        fold="per SD of how early the event came",
    )


def groups(model: Model) -> Groups:
    """By whether the event came by the horizon, which is unknown for those censored before it."""
    times = model.samples["time"]
    at = horizon(model)
    places = (times < at).astype(int).mask((times <= at) & (model.samples["event"] > 0), 2)
    titles = (f"No event by {at:.4g}", "Censored", f"Event by {at:.4g}")
    return Groups.of_places(places, titles, f"with and without the event by {moment(model)}")


def responses(model: Model, scores: list[str]) -> dict[str, str]:
    """``Hazards.free`` at the horizon, with a term for each step of the competing hazard."""
    hazards = Hazards.stored(model)
    rival = hazards.competing
    steps = [time for time in rival.times if time < horizon(model)]
    own = step_values(hazards.event, np.array([*steps, horizon(model)]), 0.0)
    free = [f"EXP(-{hazard:.10g}*EXP({scores[0]}))" for hazard in own]
    if not model.competing:
        return {f"Chance of no event by {moment(model)}": f"={free[0]}"}
    spared = ["1", *(f"EXP(-{each:.10g}*EXP({rival.slope:.10g}*{scores[0]}))" for each in rival.hazards)]
    first = "".join(f"{free[step]}*({spared[step]}-{spared[step + 1]})+" for step in range(len(steps)))
    title = f"One less the cumulative incidence by {moment(model)}"
    return {title: f"={first}{free[-1]}*{spared[len(steps)]}"}


def error_sentence(model: Model, assessment: Assessment) -> str:
    unit = "cohorts" if assessment.sampling.cohort else assessment.sampling.noun
    baseline = against(assessment.ranking.baseline.estimate)
    own = estimate_text(assessment.ranking.own, "95% interval ")
    name = (
        "mean concordance" if assessment.sampling.cohort and not assessment.sampling.within else "concordance"
    )
    return f"On held-out {unit}, the {name} was {own}{baseline if assessment.covariates else ''}."


def method_words(model: Model) -> MethodWords:
    samples = model.samples
    followed = median_follow_up(samples["time"].to_numpy(), samples["event"].to_numpy())
    sizes = [events_text(model)]
    if rivals := int(np.sum(samples.get("competing", 0))):
        sizes.append(f"{rivals:,} competing events")
    if math.isfinite(followed):
        sizes.append(f"median follow-up {followed:g}, in the units of {model.settings['time']}")
    penalty, *details = methods.tuned_sentences(model)
    details.append("Ties are handled by Efron’s method.")
    if rivals:
        details.append("Hazard ratios are cause-specific: they treat the competing events as censored.")
    if model.competing:
        details.append(
            "Cumulative incidence was predicted from the hazards of both, with a Cox regression of the "
            "competing events on the risk score."
        )
    return MethodWords(f"the {model.outcome}", "; ".join(sizes), "Cox regression", penalty, details)
