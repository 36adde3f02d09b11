"""What the charts with a point per sample are made of, for any family."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style, wording

MOST_NAMES = 20
# Each verdict's name, colour and shape.
_LOOKS = (
    ("Not flagged", style.ORDINARY, "circle"),
    ("Unusual, within the tail", style.CATEGORIES[1], "triangle-up"),
    ("Flagged as outlier", style.FLAGGED, "diamond"),
)


def drawn_samples(table: pd.DataFrame, flags: pd.DataFrame) -> pd.DataFrame:
    """A table of samples, with what the page needs of each. The outliers are drawn on top.

    ``flags`` has the same rows, and may have the columns ``outlier`` and ``unusual``.
    """
    flags = flags.reindex(columns=["outlier", "unusual"], fill_value=False)
    verdicts = np.where(flags["outlier"], 2, flags["unusual"].astype(int))
    table = table.assign(
        id=table.index.astype(str),
        position=np.arange(1, len(table) + 1),
        verdict=[_LOOKS[verdict][0] for verdict in verdicts],
    )
    return table.iloc[np.argsort(verdicts, kind="stable")]


def position(channel: Any, field: str, title: str) -> Any:
    scale = alt.Scale(zero=False, nice=False, padding=14)
    return channel(f"{field}:Q", axis=alt.Axis(title=title), scale=scale)


def point_layer(
    samples: pd.DataFrame, table: str, x: alt.X, y: alt.Y, tooltip: list[alt.Tooltip]
) -> alt.Chart:
    """The samples; an outlier differs in shape too, so that it shows in grey print and in any colouring."""
    crowded = len(samples) > 1000
    present = {_LOOKS[0][0], *samples["verdict"]}
    names, *looks = zip(*(look for look in _LOOKS if look[0] in present), strict=True)
    legend = alt.Legend(title=None) if len(names) > 1 else None
    colours, shapes = (alt.Scale(domain=list(names), range=list(look)) for look in looks)
    flagged = f"datum.verdict != '{names[0]}'"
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
        tooltip=[alt.Tooltip("id:N", title="Sample"), *tooltip],
    )


def diagonal(low: float, high: float) -> alt.Chart:
    ends = alt.InlineData(values=[{"end": float(low)}, {"end": float(high)}])
    return (
        alt.Chart(ends).mark_line(color=style.MUTED, strokeWidth=1).encode(x=alt.X("end:Q"), y=alt.Y("end:Q"))
    )


def name_layer(x: alt.X, y: alt.Y) -> alt.Chart:
    """Draws the table ``names``, which ``placed_names`` makes."""
    mark = style.source("names").mark_text(
        align=alt.ExprRef(expr="datum.side > 0 ? 'left' : 'right'"),
        dx=alt.ExprRef(expr="8 * datum.side"),
        fontSize=11,
    )
    return mark.encode(x=x, y=y, text=alt.Text("name:N"))


def placed_names(samples: pd.DataFrame, flagged: pd.Index, x: str, y: str, per_unit: float) -> pd.DataFrame:
    """Name the first outliers, each on a side where it covers no other outlier and no other name.

    Vega-Lite cannot avoid overlaps, so places are tried here, in pixels of the narrowest supported chart.
    ``per_unit`` is the pixels that one unit of ``y`` takes.
    """
    width, letter, line = 600, 6.5, 11
    named = samples.loc[flagged]
    across = width * (named[x] - samples[x].min()) / (np.ptp(samples[x].to_numpy()) or 1)
    up = per_unit * named[y]
    taken = [(at - 4, at + 4, level) for at, level in zip(across, up, strict=True)]
    names = []
    for sample in flagged[:MOST_NAMES]:
        name, at, height = wording.shorten(str(sample), 26), across[sample], up[sample]
        for side in (1, -1):
            start, end = sorted((at + 8 * side, at + (8 + letter * len(name)) * side))
            covers = any(
                start < right and left < end and abs(height - level) < line for left, right, level in taken
            )
            if start > -10 and end < width + 10 and not covers:
                taken.append((start, end, height))
                names.append((name, side, named.at[sample, x], named.at[sample, y]))
                break
    return pd.DataFrame(names, columns=["name", "side", x, y])
