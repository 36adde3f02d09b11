"""The heat map of taxa × predicted outcomes, and one outcome's held-out predictions."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.arrays import MAD_TO_SD
from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.screening import RATE, Screening

MOST_OUTCOMES, MOST_FEATURES = 40, 30
_ROW_HEIGHT = 17


def shown_effects(screening: Screening) -> pd.DataFrame:
    """Of the best predicted outcomes, and of the features that matter most to those.

    ``effect`` is per doubling, in robust SDs of the outcome, so that the outcomes can be compared.
    """
    outcomes = screening.predicted.index[:MOST_OUTCOMES]
    effects = screening.effects[screening.effects["outcome"].isin(outcomes)]
    observed = screening.observed[outcomes]
    spreads = (observed - observed.median()).abs().median() * MAD_TO_SD
    spreads = spreads.where(spreads > 0, observed.std())
    passes = effects["q_value"] <= RATE
    estimates = effects["coefficient"].where(effects["coefficient"] != 0, effects["debiased"])
    effects = effects.assign(effect=np.log(2) * estimates / effects["outcome"].map(spreads), passes=passes)
    merit = (effects["effect"].abs() + passes).groupby(effects["feature"]).sum()
    return effects[effects["feature"].isin(merit.nlargest(MOST_FEATURES).index)]


def heat_map(screening: Screening, effects: pd.DataFrame) -> alt.LayerChart:
    """A row per outcome and a column per feature, with alike ones side by side."""
    matrix = effects.pivot(index="outcome", columns="feature", values="effect").fillna(0)
    outcomes, features = matrix.index[_alike_order(matrix)], matrix.columns[_alike_order(matrix.T)]
    labels = screening.features.loc[features, "label"]
    cells = effects[["outcome", "effect", "q_value", "passes"]].assign(
        row=outcomes.get_indexer(effects["outcome"]),
        column=features.get_indexer(effects["feature"]),
        label=labels[effects["feature"]].to_numpy(),
    )
    rows = pd.DataFrame({"row": range(len(outcomes)), "name": [shorten(name, 40) for name in outcomes]})
    columns = pd.DataFrame({"column": range(len(features)), "name": [shorten(name, 30) for name in labels]})
    x, y = alt.X("column:O", axis=None), alt.Y("row:O", axis=None)
    reach = float(cells["effect"].abs().quantile(0.97))
    colour = alt.Color(
        "effect:Q",
        scale=alt.Scale(
            domain=[-reach, 0, reach],
            range=[style.LOWER, "#FFFFFF", style.HIGHER],
            clamp=True,
            interpolate="rgb",
        ),
        legend=alt.Legend(
            title="Change per doubling, in SDs of the outcome", orient="bottom", gradientLength=260
        ),
    )
    tooltip = [
        alt.Tooltip("outcome:N", title="Outcome"),
        alt.Tooltip("label:N", title="Feature"),
        alt.Tooltip("effect:Q", title="SDs per doubling", format=".2~r"),
        alt.Tooltip("q_value:Q", title="q", format=".2g"),
    ]
    cell = style.source("cells").encode(x=x, y=y, tooltip=tooltip)
    layers: list[Any] = [
        style.source("heat_rows").mark_rule(color=style.GRID).encode(y=y),
        cell.mark_rect(stroke=style.GRID, strokeWidth=0.5).encode(color=colour),
        cell.transform_filter("datum.passes").mark_circle(size=18, color=style.INK, opacity=1),
        style.source("heat_rows").mark_text(x=-6, align="right", fontSize=11).encode(y=y, text="name:N"),
        style.source("heat_columns")
        .mark_text(y=-6, angle=270, align="left", fontSize=11)
        .encode(x=x, text="name:N"),
    ]
    return style.finish(layers, _ROW_HEIGHT * len(rows), cells=cells, heat_rows=rows, heat_columns=columns)


def _alike_order(matrix: pd.DataFrame) -> np.ndarray:
    from scipy.cluster.hierarchy import leaves_list, linkage  # Slow to import, and only this page needs it.

    if len(matrix) < 3:
        return np.arange(len(matrix))
    directions = matrix.to_numpy() / np.linalg.norm(matrix, axis=1, keepdims=True)
    return leaves_list(linkage(directions, "average", optimal_ordering=True))


def held_out_chart() -> alt.LayerChart:
    """Without its samples, which the page fills in for the outcome that the reader chooses."""
    scale = alt.Scale(zero=False, padding=10, nice=False)
    x = alt.X("observed:Q", title="Observed", scale=scale)
    y = alt.Y("predicted:Q", title="Held-out prediction", scale=scale)
    kinds = ["Fits", "Flagged"]
    points = style.source("chosen").mark_point(filled=True, size=40, opacity=0.75)
    layers = [
        style.source("exact").mark_line(color=style.FAINT, strokeWidth=1).encode(x=x, y=y),
        points.encode(
            x=x,
            y=y,
            color=alt.Color(
                "kind:N", title=None, scale=alt.Scale(domain=kinds, range=[style.ORDINARY, style.FLAGGED])
            ),
            shape=alt.Shape("kind:N", title=None, scale=alt.Scale(domain=kinds, range=["circle", "diamond"])),
            tooltip=[
                alt.Tooltip("id:N", title="Sample"),
                alt.Tooltip("observed:Q", title="Observed", format=style.NUMBER),
                alt.Tooltip("predicted:Q", title="Predicted", format=style.NUMBER),
            ],
        ),
    ]
    return style.finish(layers, 340, chosen=pd.DataFrame(), exact=pd.DataFrame())
