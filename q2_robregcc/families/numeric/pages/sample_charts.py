"""The charts with a point per sample."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from scipy.special import ndtri

from q2_robregcc.families.numeric.pages.outliers import flagged_samples
from q2_robregcc.families.numeric.pages.units import axis_units
from q2_robregcc.model import Model
from q2_robregcc.plots import style, wording

MOST_NAMES = 20
_VERDICTS = ["Not flagged", "Flagged as outlier"]
_RESIDUAL_HEIGHT = 340
_STANDARDIZED = "Standardised residual (noise SDs)"


def balance_chart(model: Model) -> alt.LayerChart:
    """The outcome against the balance of the features with positive and negative coefficients."""
    x = position(alt.X, "balance", "Balance (normalised natural-log ratio)")
    y = position(alt.Y, "observed", f"Observed {axis_units(model)}")
    return style.finish([points(model, "samples", x, y)], 300, samples=sample_points(model))


def fitted_chart(model: Model) -> alt.LayerChart:
    """Observed against fitted values, in-sample, with the line on which they would be equal."""
    return against_observed(model, "samples", sample_points(model), "fitted", "Fitted")


def residual_chart(model: Model) -> alt.LayerChart:
    """The standardised residuals with the cut-off, and the names of the furthest outliers."""
    samples = sample_points(model)
    # An empty model's fitted values differ by rounding alone.
    if samples["fitted"].std() > 1e-6 * samples["observed"].std():
        field, title = "fitted", f"Fitted {axis_units(model)}"
    else:
        field, title = "position", "Sample (in the order of the table)"
    x, y = position(alt.X, field, title), position(alt.Y, "standardized", _STANDARDIZED)
    layers: list[Any] = [style.guide(color=style.FAINT).encode(y=alt.datum(0))]
    if model.cutoff is not None:
        for limit in (model.cutoff, -model.cutoff):
            layers.append(style.guide(color=style.FLAGGED, strokeDash=[5, 4]).encode(y=alt.datum(limit)))
    names = style.source("names").mark_text(
        align=alt.ExprRef(expr="datum.side > 0 ? 'left' : 'right'"),
        dx=alt.ExprRef(expr="8 * datum.side"),
        fontSize=11,
    )
    layers += [points(model, "samples", x, y), names.encode(x=x, y=y, text="name:N")]
    return style.finish(layers, _RESIDUAL_HEIGHT, samples=samples, names=_names(model, samples, field))


def qq_chart(model: Model) -> alt.LayerChart:
    """The standardised residuals against those that normal noise would give."""
    samples = sample_points(model)
    x = position(alt.X, "quantile", "Expected under normal noise (SDs)")
    y = position(alt.Y, "standardized", _STANDARDIZED)
    line = _diagonal(samples["quantile"].min(), samples["quantile"].max())
    return style.finish([line, points(model, "samples", x, y)], 300, samples=samples)


def sample_points(model: Model) -> pd.DataFrame:
    """A row per sample, the outliers last so that they are drawn on top."""
    samples = model.samples
    ranks = samples["standardized"].rank(method="first")
    table = samples[["observed", "fitted", "residual", "standardized", "balance"]].assign(
        id=samples.index.astype(str),
        position=np.arange(1, len(samples) + 1),
        quantile=ndtri((ranks - 0.5) / len(samples)),
        verdict=np.where(samples["outlier"], _VERDICTS[1], _VERDICTS[0]),
    )
    return table.iloc[np.argsort(samples["outlier"].to_numpy(), kind="stable")]


def position(channel: Any, field: str, title: str) -> Any:
    scale = alt.Scale(zero=False, nice=False, padding=14)
    return channel(f"{field}:Q", axis=alt.Axis(title=title), scale=scale)


def points(model: Model, table: str, x: alt.X, y: alt.Y, shown: str = "fitted") -> alt.Chart:
    """The samples; an outlier differs in shape too, so that it shows in grey print and in any colouring."""
    crowded = len(model.samples) > 1000
    legend = alt.Legend(title=None) if model.samples["outlier"].any() else None
    colours = alt.Scale(domain=_VERDICTS, range=[style.ORDINARY, style.FLAGGED])
    shapes = alt.Scale(domain=_VERDICTS, range=["circle", "diamond"])
    tooltip = [
        alt.Tooltip("id:N", title="Sample"),
        alt.Tooltip("observed:Q", title="Observed", format=style.NUMBER),
        alt.Tooltip(f"{shown}:Q", title=shown.capitalize(), format=style.NUMBER),
    ]
    if shown == "fitted":
        tooltip.append(alt.Tooltip("standardized:Q", title="Standardised residual", format=".2f"))
    flagged = f"datum.verdict == '{_VERDICTS[1]}'"
    mark = style.source(table).mark_point(
        filled=True,
        size=alt.ExprRef(expr=f"{flagged} ? {40 if crowded else 110} : {12 if crowded else 42}"),
        opacity=alt.ExprRef(expr=f"{flagged} ? 0.95 : {0.45 if crowded else 0.75}"),
    )
    return mark.encode(
        x=x,
        y=y,
        color=alt.Color("verdict:N", scale=colours, legend=legend),
        shape=alt.Shape("verdict:N", scale=shapes, legend=legend),
        tooltip=tooltip,
    )


def against_observed(model: Model, name: str, table: pd.DataFrame, field: str, title: str) -> alt.LayerChart:
    """Both axes span the same range, so that a model that explains little looks like one."""
    values = table[["observed", field]].to_numpy()
    x = position(alt.X, field, f"{title} {axis_units(model)}")
    y = position(alt.Y, "observed", f"Observed {axis_units(model)}")
    layers = [_diagonal(np.nanmin(values), np.nanmax(values)), points(model, name, x, y, field)]
    return style.finish(layers, 300, **{name: table})


def _diagonal(low: float, high: float) -> alt.Chart:
    ends = alt.InlineData(values=[{"end": float(low)}, {"end": float(high)}])
    return alt.Chart(ends).mark_line(color=style.MUTED, strokeWidth=1).encode(x="end:Q", y="end:Q")


def _names(model: Model, samples: pd.DataFrame, field: str) -> pd.DataFrame:
    """Name the furthest outliers, each on a side where it covers no other outlier and no other name.

    Vega-Lite cannot avoid overlaps, so places are tried here, in pixels of the narrowest supported chart.
    """
    width, letter, line = 600, 6.5, 11
    reach = model.cutoff or 0
    low, high = min(samples["standardized"].min(), -reach), max(samples["standardized"].max(), reach)
    flagged = samples.loc[flagged_samples(model).index]
    across = width * (flagged[field] - samples[field].min()) / (np.ptp(samples[field].to_numpy()) or 1)
    up = (_RESIDUAL_HEIGHT - 28) * flagged["standardized"] / ((high - low) or 1)
    taken = [(x - 4, x + 4, y) for x, y in zip(across, up, strict=True)]
    names = []
    for sample in flagged.index[:MOST_NAMES]:
        name, x, y = wording.shorten(str(sample), 26), across[sample], up[sample]
        for side in (1, -1):
            start, end = sorted((x + 8 * side, x + (8 + letter * len(name)) * side))
            covers = any(
                start < right and left < end and abs(y - level) < line for left, right, level in taken
            )
            if start > -10 and end < width + 10 and not covers:
                taken.append((start, end, y))
                names.append((name, side, flagged.at[sample, field], flagged.at[sample, "standardized"]))
                break
    return pd.DataFrame(names, columns=["name", "side", field, "standardized"])
