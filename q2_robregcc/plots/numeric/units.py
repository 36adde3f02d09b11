"""The units in which a numeric outcome's results are told."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame.family_pages import Effects
from q2_robregcc.plots.frame.wording import number, shorten
from q2_robregcc.records.model import Model


def is_logged(model: Model) -> bool:
    return bool(model.settings.get("log_outcome"))


def is_robust(model: Model) -> bool:
    return model.settings["penalty"] != "non-robust"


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

    return Effects(
        per_doubling,
        show,
        key="percent_change_per_doubling" if logged else "change_per_doubling",
        title=f"{'% change' if logged else 'Change'} in {outcome} per doubling",
        meaning=f"the change in {model.outcome}",
        units=units(model),
        higher=f"higher {model.outcome}",
        lower=f"lower {model.outcome}",
    )
