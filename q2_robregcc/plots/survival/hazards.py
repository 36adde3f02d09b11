"""How coefficients are told: as hazard ratios."""

from __future__ import annotations

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.family_pages import Effects, Groups
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.model import Model
from q2_robregcc.records.survival import HAZARD
from q2_robregcc.stats.survival import step_values


def horizon(model: Model) -> float:
    """The time at which survival is quoted."""
    return model.details["horizons"][0]


def moment(model: Model) -> str:
    """That time with its column, since we don't know the unit: ``days = 30``."""
    return f"{shorten(model.settings['time'], 24)} = {horizon(model):.4g}"


def effects(model: Model) -> Effects:
    return Effects.of_ratios(
        key="hazard_ratio_per_doubling",
        title="Hazard ratio per doubling",
        meaning=f"the hazard ratio of {model.settings['event']}",
        units="the log hazard",
        higher="higher risk",
        lower="lower risk",
        fold="per SD of how early the event came",
    )


def groups(model: Model) -> Groups:
    """By whether the event came by the horizon, which is unknown for those censored before it."""
    samples, at = model.samples.sort_values("time", ascending=False, kind="stable"), horizon(model)
    early = (samples["time"] <= at) & (samples["event"] > 0)
    places = np.where(early, 2, samples["time"] < at)
    colours = {f"None by {at:.4g}": style.LOWER, "Censored": style.GREY, f"Event by {at:.4g}": style.HIGHER}
    names = pd.Series(np.array(list(colours))[places], samples.index).iloc[np.argsort(places, kind="stable")]
    kept = {name: colour for name, colour in colours.items() if (names == name).any()}
    return Groups(names, kept, "the earliest events last", f"with and without the event by {moment(model)}")


def responses(model: Model, scores: list[str]) -> dict[str, str]:
    (hazard,) = step_values(model.tables[HAZARD].set_index("time")["hazard"], np.array([horizon(model)]), 0.0)
    return {f"Chance of no event by {moment(model)}": f"=EXP(-{hazard:.10g}*EXP({scores[0]}))"}
