"""The leading taxa's raw abundances over the samples."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style, taxa
from q2_robregcc.plots.frame.family_pages import PAGES
from q2_robregcc.plots.frame.findings import is_confounded
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.layouts import ABUNDANCES
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.taxa import ranked_overall

_MOST_COLUMNS = 350
_ROW_HEIGHT = 15


def heat_map(model: Model, assessment: Assessment | None) -> alt.LayerChart:
    """A row per taxon, those that rise first. In a large study a column is the mean of several samples."""
    tests = taxa.drawn(ranked_overall(model.features))
    tests = tests.sort_values(["passes", "comparison", "rises"], ascending=False, kind="stable")
    groups = PAGES[model.family].groups(model)
    shares = model.tables[ABUNDANCES].reindex(index=tests.index, columns=groups.names.index)
    each = -(-shares.shape[1] // _MOST_COLUMNS)
    codes = pd.Index(list(groups.colours)).get_indexer(groups.names)
    column = np.cumsum(groups.names.groupby(codes).cumcount().to_numpy() % each == 0) - 1
    means = shares.T.groupby(column).mean().T.to_numpy()
    row, start = np.nonzero(means > 0)
    cells = pd.DataFrame(
        {"row": row, "start": start, "share": [float(f"{v:.2g}") for v in means[row, start]]}
    )
    bands = pd.Series(column).groupby(codes).agg(["min", "max", "size"])
    names = [list(groups.colours)[code] for code in bands.index]
    bands = bands.assign(
        end=bands["max"] + 1,
        name=[f"{shorten(name, 24)} ({size:,})" for name, size in zip(names, bands["size"], strict=True)],
    )
    rows = pd.DataFrame({"row": range(len(tests)), "name": [shorten(label, 36) for label in tests["label"]]})
    rows["passes"] = tests["passes"].to_numpy() & (not is_confounded(assessment))

    title = f"Samples, {groups.order}" + (f"; a column is the mean of {each}" if each > 1 else "")
    axis = alt.Axis(title=title, labels=False, ticks=False, grid=False)
    across = alt.Scale(domain=[0, means.shape[1]], nice=False)
    y = alt.Y("row:Q", axis=None, scale=alt.Scale(domain=[len(rows), 0], nice=False))
    least = 10 ** np.clip(np.floor(np.log10(cells["share"].quantile(0.02))), -7, -2)
    shade = alt.Fill(
        "share:Q",
        scale=alt.Scale(type="log", domain=[least, 1], range=["#E8E6F2", "#1B0F47"], clamp=True),
        legend=alt.Legend(title=["Share", "(white: 0)"], orient="right", format="~p", gradientLength=110),
    )
    colour = alt.Stroke(
        "name:N",
        scale=alt.Scale(domain=list(bands["name"]), range=[groups.colours[name] for name in names]),
        legend=alt.Legend(title=None, symbolType="stroke", symbolStrokeWidth=8, columns=4),
    )
    ink = alt.ExprRef(expr=f"datum.passes ? '{style.INK}' : '{style.GREY}'")
    layers: list[Any] = [
        style.source("heat")
        .transform_calculate(end="datum.start + 1", below="datum.row + 0.94")
        .mark_rect()
        .encode(x=alt.X("start:Q", axis=axis, scale=across), x2="end:Q", y=y, y2="below:Q", fill=shade),
        style.source("heat_bands")
        .mark_rule(y=-7, strokeWidth=8)
        .encode(x="min:Q", x2="end:Q", stroke=colour),
        style.source("heat_rows")
        .mark_text(x=-8, dy=_ROW_HEIGHT / 2, align="right", fontSize=11, color=ink)
        .encode(y=y, text="name:N"),
    ]
    return style.finish(layers, _ROW_HEIGHT * len(rows), heat=cells, heat_bands=bands, heat_rows=rows)
