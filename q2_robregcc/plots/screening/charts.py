"""The largest gains, the heat map of taxa × predicted outcomes, and one outcome's held-out predictions."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.arrays import MAD_TO_SD
from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.screening import ASSOCIATED, RATE, Screening
from q2_robregcc.records.verdict import PREDICTS, SLIGHT

MOST_OUTCOMES, MOST_FEATURES = 40, 30
_MOST_GAINS = 15
_ROW_HEIGHT = 17
_RESULT_COLOURS = {PREDICTS: "#009E73", SLIGHT: "#8CCFB8", ASSOCIATED: "#E69F00"}


def gain_chart(outcomes: pd.DataFrame) -> alt.LayerChart:
    """The first outcomes' gains with their intervals, coloured by their ``result``."""
    table = outcomes[["gain", "gain_low", "gain_high", "result"]].head(_MOST_GAINS)
    table = table.assign(
        row=range(len(table)), name=[shorten(name, 28) for name in table.index], id=table.index
    )
    colours = {result: _RESULT_COLOURS.get(result, style.GREY) for result in table["result"].unique()}
    x = alt.X("gain:Q", axis=alt.Axis(title="Share of the held-out error removed", format="~%", tickCount=4))
    tooltip = style.tooltips(id="Outcome", gain=("Gain", ".1%"))
    row = style.source("gains").encode(y=style.rows_axis(len(table)), tooltip=tooltip)
    coloured = row.encode(color=style.colour("result", colours, columns=3))
    layers = [
        style.guide().encode(x=alt.XDatum(0)),
        coloured.mark_rule(strokeWidth=2).encode(x=alt.X("gain_low:Q"), x2=alt.X2("gain_high:Q")),
        coloured.mark_circle(size=60, opacity=1).encode(x=x),
        style.labels(row, "name", x=-8, align="right", fontSize=11),
    ]
    return style.finish(layers, 21 * len(table), gains=table)


def shown_effects(screening: Screening) -> pd.DataFrame:
    """Of the best predicted outcomes, and of the features that pass for most of those.

    ``effect`` is per doubling, in robust SDs of the outcome, so that the outcomes can be compared.
    """
    outcomes = screening.predicted.index[:MOST_OUTCOMES]
    effects = screening.effects[screening.effects["outcome"].isin(outcomes)]
    effects = effects[(effects["coefficient"] != 0) | (effects["q_value"] <= RATE)]
    observed = screening.observed[outcomes]
    spreads = (observed - observed.median()).abs().median() * MAD_TO_SD
    spreads = spreads.where(spreads > 0, observed.std())
    passes = effects["q_value"] <= RATE
    estimates = effects["debiased"].where(passes, effects["coefficient"])
    effects = effects.assign(effect=np.log(2) * estimates / effects["outcome"].map(spreads), passes=passes)
    merit = (effects["effect"].abs() + 1)[passes].groupby(effects["feature"]).sum()
    return effects[effects["feature"].isin(merit.nlargest(MOST_FEATURES).index)]


def heat_map(screening: Screening, effects: pd.DataFrame) -> alt.LayerChart:
    """A row per outcome and a column per feature, with alike ones side by side."""
    matrix = effects.pivot(index="outcome", columns="feature", values="effect")
    matrix = matrix.reindex(screening.predicted.index[:MOST_OUTCOMES]).fillna(0)
    outcomes, features = matrix.index[_alike_order(matrix)], matrix.columns[_alike_order(matrix.T)]
    labels = screening.features.loc[features, "label"]
    cells = effects[["outcome", "effect", "q_value", "passes"]].assign(
        row=outcomes.get_indexer(effects["outcome"]),
        column=features.get_indexer(effects["feature"]),
        label=labels[effects["feature"]].to_numpy(),
    )
    rows = pd.DataFrame({"row": range(len(outcomes)), "name": [shorten(name, 40) for name in outcomes]})
    columns = pd.DataFrame({"column": range(len(features)), "name": [shorten(name, 30) for name in labels]})
    x = alt.X("column:O", axis=None, scale=alt.Scale(domain=list(range(len(columns)))))
    y = alt.Y("row:O", axis=None, scale=alt.Scale(domain=list(range(len(rows)))))
    reach = float(cells["effect"].abs()[cells["passes"]].quantile(0.97))
    colours = [style.LOWER, "#FFFFFF", style.HIGHER]
    scale = alt.Scale(domain=[-reach, 0, reach], range=colours, clamp=True, interpolate="rgb")
    title = "Change per doubling, in SDs of the outcome"
    legend = alt.Legend(title=title, orient="bottom", gradientLength=260)
    colour = alt.Color("effect:Q", scale=scale, legend=legend)
    told = {"effect": ("SDs per doubling", ".2~r"), "q_value": ("q", ".2g")}
    tooltip = style.tooltips(outcome="Outcome", label="Feature", **told)
    cell = style.source("cells").encode(x=x, y=y, tooltip=tooltip)
    row = style.source("heat_rows").encode(y=y)
    column = style.source("heat_columns").encode(x=x)
    layers = [
        row.mark_rule(color=style.GRID),
        cell.transform_filter("!datum.passes").mark_rect(color="#DDE1E6", stroke="white"),
        cell.transform_filter("datum.passes").mark_rect(stroke="white").encode(color=colour),
        style.labels(row, "name", x=-6, align="right", fontSize=11),
        style.labels(column, "name", y=-6, angle=270, align="left", fontSize=11),
    ]
    return style.finish(layers, _ROW_HEIGHT * len(rows), cells=cells, heat_rows=rows, heat_columns=columns)


def _alike_order(matrix: pd.DataFrame) -> np.ndarray:
    from scipy.cluster.hierarchy import leaves_list, linkage  # Slow to import, and only this page needs it.

    if len(matrix) < 3:
        return np.arange(len(matrix))
    directions = matrix.to_numpy() / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    return leaves_list(linkage(directions, "average", optimal_ordering=True))


def held_out_chart() -> alt.LayerChart:
    """Without its samples, which the page fills in for the outcome that the reader chooses."""
    scale = alt.Scale(zero=False, padding=10, nice=False)
    x = alt.X("observed:Q", title="Observed", scale=scale)
    y = alt.Y("predicted:Q", title="Held-out prediction", scale=scale)
    colours = {"Fits": style.ORDINARY, "Flagged": style.FLAGGED}
    shape = alt.Shape("kind:N", title=None, scale=alt.Scale(domain=[*colours], range=["circle", "diamond"]))
    told = {"observed": ("Observed", style.NUMBER), "predicted": ("Predicted", style.NUMBER)}
    points = style.source("chosen").encode(x=x, y=y, tooltip=style.tooltips(id="Sample", **told))
    points = points.encode(color=style.colour("kind", colours), shape=shape)
    layers = [
        style.source("exact").mark_line(color=style.FAINT, strokeWidth=1).encode(x=x, y=y),
        points.mark_point(filled=True, size=40, opacity=0.75),
    ]
    return style.finish(layers, 340, chosen=pd.DataFrame(), exact=pd.DataFrame())
