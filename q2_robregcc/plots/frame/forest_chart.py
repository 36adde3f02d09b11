"""The forest plot: de-biased effects with their intervals, a row per feature."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np

from q2_robregcc.plots.frame import frames, style, taxa, wording
from q2_robregcc.records.model import Assessment, Model

MOST_PASSING = 30
_LEAST_ROWS = 8  # The next best fill the plot up to this, to show how far they are from passing.
_ROW_HEIGHT = 23


def forest_chart(model: Model, assessment: Assessment | None = None) -> alt.LayerChart:
    """The effects per doubling, with 95% intervals and q-values, of the features with the least p-values.

    Parameters
    ----------
    model : Model
    assessment : Assessment, optional
        If it finds the study confounded, no feature is drawn as a finding.

    Returns
    -------
    altair.LayerChart
    """
    if not taxa.has_tests(model):
        raise ValueError("This model was stored without intervals. Fit it again to draw them.")
    effects, features = frames.effects(model), taxa.tested(model)
    features = features.head(int(np.clip(features["passes"].sum(), _LEAST_ROWS, MOST_PASSING)))
    # A feature of which nothing is known would squeeze the others' intervals to points.
    features = features[(features["p_value"] < 0.99) | (np.arange(len(features)) == 0)]
    features = features.sort_values(["passes", "effect"], ascending=False)

    kinds = {f"Goes with {wording.shorten(effects.higher, 39)}": style.HIGHER}
    kinds[f"Goes with {wording.shorten(effects.lower, 39)}"] = style.LOWER
    confounded = taxa.is_confounded(assessment)
    kinds["Confounded" if confounded else f"Does not pass (q > {taxa.RATE:g})"] = style.MUTED
    found = features["passes"].to_numpy() & (not confounded)
    rows = features[["label", "lineage", "p_value", "q_value"]].assign(
        **{name: features[name] + effects.origin for name in ("effect", "low", "high")},
        id=features.index.astype(str),
        row=np.arange(len(features)),
        short=[wording.shorten(label, 54) for label in features["label"]],
        q=[taxa.q_text(value) for value in features["q_value"]],
        kind=np.array(list(kinds))[np.where(found, features["effect"] < 0, 2)],
        found=found,
    )
    kinds = {kind: colour for kind, colour in kinds.items() if kind in set(rows["kind"])}

    # Ratios go on a log axis, where a halving is as long as a doubling.
    scale = alt.Scale(type="log" if effects.origin else "linear", padding=8, nice=False)
    x = alt.X("effect:Q", axis=alt.Axis(title=f"{effects.title}, with 95% interval"), scale=scale)
    y = alt.Y("row:Q", axis=None, scale=alt.Scale(domain=[len(rows) - 0.4, -0.6], nice=False))
    colour = alt.Color("kind:N", title=None, scale=alt.Scale(domain=list(kinds), range=list(kinds.values())))
    row, edge = style.source("forest").encode(y=y, tooltip=_tooltip()), alt.ExprRef(expr="width + 62")
    layers: list[Any] = [
        style.guide().encode(x=alt.datum(effects.origin)),
        row.mark_rule(strokeWidth=2).encode(x="low:Q", x2="high:Q", color=colour),
        row.mark_point(filled=True, opacity=1, size=alt.ExprRef(expr="datum.found ? 80 : 30")).encode(
            x=x, color=colour
        ),
        row.mark_text(x=-10, align="right").encode(text="short:N"),
        row.mark_text(x=edge, align="right", fontSize=11).encode(text="q:N"),
        alt.Chart(alt.InlineData(values=[{}])).mark_text(
            x=edge, y=-2, align="right", baseline="bottom", fontSize=11, fontWeight="bold", text="q"
        ),
    ]
    return style.finish(layers, _ROW_HEIGHT * len(rows), forest=rows)


def _tooltip() -> list[alt.Tooltip]:
    return [
        alt.Tooltip("label:N", title="Name"),
        alt.Tooltip("lineage:N", title="Lineage"),
        alt.Tooltip("id:N", title="Feature ID"),
        alt.Tooltip("effect:Q", title="Per doubling", format=style.NUMBER),
        alt.Tooltip("low:Q", title="Lower 95%", format=style.NUMBER),
        alt.Tooltip("high:Q", title="Upper 95%", format=style.NUMBER),
        alt.Tooltip("p_value:Q", title="p", format=".2g"),
        alt.Tooltip("q_value:Q", title="q", format=".2g"),
    ]
