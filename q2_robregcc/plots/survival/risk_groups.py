"""Kaplan–Meier curves by predicted risk, and calibration.

``samples`` is any table with ``time``, ``event``, ``unit``, the risk as ``prediction``, and the predicted
``survival``. If it has ``competing`` too, the curves are of cumulative incidence.
"""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.family_pages import Charts
from q2_robregcc.plots.frame.sample_points import diagonal
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.plots.survival.summaries import horizon, moment
from q2_robregcc.records.model import Model
from q2_robregcc.stats.survival import aalen_johansen, step_values

_COLOURS = {"Low risk": style.LOWER, "Middle": style.MUTED, "High risk": style.HIGHER}
_HEIGHT, _LINE, _MOST_POINTS = 240, 15, 300
_PER_BIN, _MOST_BINS = 30, 8


def charts(model: Model, samples: pd.DataFrame, fits: pd.Series) -> Charts:
    """Risks are ranked among those that came from one of the ``fits``."""
    risks = samples["prediction"].round(10).groupby(fits)
    thirds = (3 * (risks.rank() - 0.5) / risks.transform("size")).astype(int)
    return {
        "kaplan-meier": _curve_chart(model, samples, thirds),
        "calibration": _calibration_chart(model, samples),
    }


def _curve(samples: pd.DataFrame) -> pd.DataFrame:
    """By time: the share that is ``free`` or, beside competing events, the ``incidence``, and its band."""
    times, events, units = (samples[name].to_numpy(float) for name in ("time", "event", "unit"))
    if "competing" in samples:
        return aalen_johansen(times, events, samples["competing"].to_numpy(float), units)
    flipped = 1 - aalen_johansen(times, events, 0 * events, units)
    return flipped.set_axis(["free", "upper", "lower"], axis=1)[["free", "lower", "upper"]]


def _ticks(last: float) -> np.ndarray:
    """At most six round times from 0."""
    steps = 10 ** np.floor(np.log10(last / 5)) * np.array([1, 2, 5, 10])
    step = steps[last / steps < 6][0]
    return step * np.arange(last // step + 1)


def _curve_chart(model: Model, samples: pd.DataFrame, thirds: pd.Series) -> alt.LayerChart:
    ticks, curves, counts = _ticks(samples["time"].max()), [], []
    competing = "competing" in samples
    field, title = ("incidence", "Cumulative incidence") if competing else ("free", "Free of the event")
    for line, (third, own) in enumerate(samples.groupby(thirds)):
        name, records = list(_COLOURS)[third], own.filter(["time", "event", "competing"]).to_numpy(float).T
        curve = _curve(own)
        curve["censored"] = curve.index.isin(records[0][~records[1:].any(axis=0)])
        curve = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, _MOST_POINTS).round().astype(int))]
        start = pd.DataFrame(
            dict.fromkeys((field, "lower", "upper"), 1.0 - competing) | {"censored": False}, [0.0]
        )
        curves.append(pd.concat([start, curve]).rename_axis("time").reset_index().assign(name=name))
        left = (own["time"].to_numpy() >= ticks[:, None]).sum(axis=1)
        counts.append(pd.DataFrame({"time": ticks, "left": left, "name": name, "line": line + 1}))
    axis = alt.Axis(title=shorten(model.settings["time"], 32), values=ticks.tolist(), grid=False)
    x = alt.X("time:Q", axis=axis, scale=alt.Scale(domain=[0, float(samples["time"].max())], nice=False))
    y = style.share_axis(alt.Y, field, title)
    colour = style.colour("name", _COLOURS, shown=False)
    tooltip = style.tooltips(name="Group", time=("Time", style.NUMBER), **{field: (title, ".0%")})
    curve = style.source("survival").encode(x=x, color=colour)
    band = curve.encode(y=alt.Y("lower:Q"), y2=alt.Y2("upper:Q"))
    below = _HEIGHT + 50
    row = {"y": alt.ExprRef(expr=f"{below} + {_LINE} * datum.line"), "fontSize": 11}
    at_risk = style.source("at_risk").encode(color=colour)
    layers = [
        band.mark_area(opacity=0.1, interpolate="step-after"),
        curve.mark_line(strokeWidth=2, interpolate="step-after").encode(y=y),
        curve.transform_filter("datum.censored").mark_tick(size=7, orient="vertical").encode(y=y),
        curve.mark_circle(size=70, fillOpacity=0.001).encode(y=y, tooltip=tooltip),
        style.note("At risk", x=-22, y=below, align="right", fontSize=11),
        style.labels(at_risk, "left", **row).encode(x=x),
        style.labels(at_risk.transform_filter("datum.time == 0"), "name", x=-22, align="right", **row),
    ]
    return style.finish(layers, _HEIGHT, survival=pd.concat(curves), at_risk=pd.concat(counts))


def _calibration_chart(model: Model, samples: pd.DataFrame) -> alt.LayerChart:
    """A group that was not followed to the horizon, and still had samples left, is not drawn."""
    rows = []
    at = np.array([horizon(model)])
    competing = "competing" in samples
    chances = 1 - samples["survival"] if competing else samples["survival"]
    bins = int(np.clip(len(samples) // _PER_BIN, 2, _MOST_BINS))
    for members in np.array_split(
        np.argsort(samples["survival"].to_numpy(), kind="stable"), min(bins, len(samples))
    ):
        own = samples.iloc[members]
        records = own.filter(["time", "event", "competing"]).to_numpy(float).T
        curve = _curve(own)
        last = records[:, records[0] == records[0].max()]
        if curve.index[-1] >= at[0] or last[1:].any(axis=0).all():
            seen = [step_values(values, at, 1.0 - competing)[0] for _, values in curve.items()]
            rows.append((chances.iloc[members].mean(), *seen, len(own)))
    table = pd.DataFrame(rows, columns=["predicted", "observed", "lower", "upper", "samples"])
    chance = "cumulative incidence" if competing else "chance of no event"
    x = style.share_axis(alt.X, "predicted", f"Predicted {chance} by {moment(model)}")
    y = style.share_axis(alt.Y, "observed", f"Observed ({'Aalen–Johansen' if competing else 'Kaplan–Meier'})")
    told = {"predicted": ("Predicted", ".0%"), "observed": ("Observed", ".0%"), "samples": ("Samples", "d")}
    group = style.source("calibration").encode(x=x, tooltip=style.tooltips(**told))
    interval = group.encode(y=alt.Y("lower:Q"), y2=alt.Y2("upper:Q"))
    layers = [
        diagonal(0, 1),
        interval.mark_rule(color=style.ORDINARY, strokeWidth=1.5),
        group.mark_circle(color=style.INK, size=50, opacity=1).encode(y=y),
    ]
    return style.finish(layers, 240, calibration=table)
