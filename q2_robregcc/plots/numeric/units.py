"""The units in which a numeric outcome's results are told."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame.family_pages import Effects, Groups
from q2_robregcc.plots.frame.wording import number, shorten
from q2_robregcc.records.model import Model


def is_logged(model: Model) -> bool:
    return bool(model.settings.get("log_outcome"))


def full_fit(model: Model) -> str:
    """The kind of fit that the paths, flags and tests are of: under a signature, that without a limit."""
    return model.full_fit.kind if model.full_fit else model.final_fit


def units(model: Model) -> str:
    """What the observed and fitted values, the residuals and the errors are measured in."""
    return f"ln({model.outcome})" if is_logged(model) else model.outcome


def axis_units(model: Model) -> str:
    return shorten(units(model), 32)


def effects(model: Model) -> Effects:
    """The change in the outcome when a feature doubles; in percent if the outcome was logged."""
    logged, outcome = is_logged(model), shorten(model.outcome, 32)

    def per_doubling(coefficients: pd.Series) -> pd.Series:
        change = coefficients * np.log(2)
        return 100 * np.expm1(change) if logged else change

    def show(value: float) -> str:
        return number(value, signed=True) + ("%" if logged and math.isfinite(value) else "")

    spread = "" if model.outcome_sd is None else f" ({number(model.outcome_sd)})"
    return Effects(
        per_doubling,
        show,
        key="percent_change_per_doubling" if logged else "change_per_doubling",
        title=f"{'% change' if logged else 'Change'} in {outcome} per doubling",
        meaning=f"the change in {model.outcome}",
        units=units(model),
        higher=f"higher {model.outcome}",
        lower=f"lower {model.outcome}",
        fold=f"per SD{spread} of {axis_units(model)}",
    )


def thirds(model: Model) -> Groups:
    """The samples in thirds by their outcome. Equal values stay together, which can leave two groups."""
    values = model.samples["observed"]
    low, high = values.quantile([1 / 3, 2 / 3])
    top = (values >= high) & (values > values.min())
    bottom = (values <= low) & ~top
    outcome = shorten(model.outcome, 20)
    titles = (f"Low {outcome}", "Middle", f"High {outcome}")
    places = 1 + top.astype(int) - bottom
    return Groups.of_places(places, titles, f"in the highest and lowest third of {outcome}")


def responses(model: Model, scores: list[str]) -> dict[str, str]:
    return {f"Predicted {model.outcome}": f"=EXP({scores[0]})" if is_logged(model) else f"={scores[0]}"}
