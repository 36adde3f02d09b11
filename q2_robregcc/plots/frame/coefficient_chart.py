"""The coefficients, a row per feature under the name of its subcomposition."""

from __future__ import annotations

from typing import Any

import altair as alt
import pandas as pd

from q2_robregcc.plots.frame import frames, style, wording
from q2_robregcc.records.layouts import has_curves
from q2_robregcc.records.model import Assessment, Model

MOST_FEATURES = 30
_ROW_HEIGHT = 23
_METER_WIDTH = 64


def coefficient_chart(model: Model, assessment: Assessment | None = None) -> alt.LayerChart:
    """The largest effects per doubling; with resamples, also their spread and selection frequency.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    assessment : Assessment, optional
        Of the model's own study.
    """
    if has_curves(model):
        raise ValueError("This model has curves, and so no effect per doubling. `write_report` draws them.")
    features = frames.selected_features(model, assessment).head(MOST_FEATURES)
    effects = frames.effects(model)
    bars, headings = _rows(model, features)
    rows = len(bars) + len(headings)
    y = style.rows_axis(rows)
    x = alt.X(
        "effect:Q",
        axis=alt.Axis(title=effects.title),
        scale=alt.Scale(padding=8, nice=False, zero=not effects.origin),
    )
    directions = [f"Goes with {wording.shorten(side, 39)}" for side in (effects.higher, effects.lower)]
    bars["direction"] = [directions[0] if effect > 0 else directions[1] for effect in bars["effect"]]
    bars[["effect", "low", "high"]] += effects.origin
    origin = alt.datum(effects.origin)
    colour = style.colour("direction", dict(zip(directions, effects.colours, strict=True)))
    resampled = frames.has_resamples(assessment)
    told = {"effect": ("Per doubling", style.NUMBER), "coefficient": ("Coefficient", style.NUMBER)}
    if resampled:
        told["frequency"] = ("Selected in", ".0%")
    row = style.source("coefficients").encode(y=y, tooltip=style.tooltips(**style.FEATURE, **told))
    heading = style.source("headings").encode(y=y)
    layers = [
        row.mark_bar(orient="horizontal", size=14, opacity=0.75).encode(x=x, x2=origin, color=colour),
        style.guide().encode(x=origin),
        style.labels(row, "short", x=-10, align="right"),
        style.labels(heading, "name", x=-10, align="right", fontWeight="bold"),
        heading.mark_rule(x=0, x2="width", color=style.FAINT, strokeWidth=0.5),
    ]
    if resampled:
        layers += _stability_layers(row)
    return style.finish(layers, _ROW_HEIGHT * max(rows, 1), coefficients=bars, headings=headings)


def _rows(model: Model, features: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The subcomposition with the largest effect comes first; within each, effects fall."""
    grouped = frames.has_subcompositions(model)
    headings: list[tuple[int, str]] = []
    places: dict[Any, int] = {}
    for group in features["group"].unique():
        if grouped:
            headings.append((len(places) + len(headings), wording.shorten(group or "Unconstrained", 40)))
        for feature in features.loc[features["group"] == group, "effect"].sort_values(ascending=False).index:
            places[feature] = len(places) + len(headings)
    bars = features[["label", "lineage", "coefficient", "effect", "low", "high", "frequency"]].assign(
        id=features.index.astype(str),
        row=[places[feature] for feature in features.index],
        short=[wording.shorten(label, 54) for label in features["label"]],
    )
    return bars, pd.DataFrame(headings, columns=["row", "name"])


def _stability_layers(row: alt.Chart) -> list[alt.Chart]:
    """Whiskers on the bars, and a column of meters to the right of the plot."""

    def beyond(pixels: object) -> alt.ExprRef:
        return alt.ExprRef(expr=f"width + 20 + {pixels}")

    filled = beyond(f"{_METER_WIDTH} * datum.frequency")
    frequency = row.mark_text(x=beyond(_METER_WIDTH + 36), align="right", fontSize=11)
    return [
        row.mark_rule(color=style.INK, strokeWidth=1.2).encode(x=alt.X("low:Q"), x2=alt.X2("high:Q")),
        row.mark_rule(x=beyond(0), x2=beyond(_METER_WIDTH), color=style.GRID, strokeWidth=8),
        row.mark_rule(x=beyond(0), x2=filled, color=style.MUTED, strokeWidth=8),
        frequency.encode(text=alt.Text("frequency:Q", format=".0%")),
        style.note("Selection frequency", x=beyond(0), y=-6, align="left", baseline="bottom", fontSize=11),
    ]
