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


def point_layer(samples: pd.DataFrame, table: str, x: alt.X, y: alt.Y, **told: Any) -> alt.Chart:
    """The samples, with ``told`` as their tooltips. An outlier's shape shows in any colouring, or none."""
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
        tooltip=style.tooltips(id="Sample", **told),
    )


def jitter(values: pd.Series, groups: Any) -> pd.Series:
    """Offsets within ±½. Golden-ratio steps down the ranks spread neighbours apart, the same every time."""
    return values.groupby(groups).rank(method="first") * 0.618034 % 1 - 0.5


def diagonal(low: float, high: float) -> alt.Chart:
    ends = alt.InlineData(values=[{"end": float(low)}, {"end": float(high)}])
    return (
        alt.Chart(ends).mark_line(color=style.MUTED, strokeWidth=1).encode(x=alt.X("end:Q"), y=alt.Y("end:Q"))
    )


def name_layer(samples: pd.DataFrame, flagged: pd.Index, x: str, y: str, per_unit: float) -> alt.Chart:
    """The first outliers' names, each on a side where it covers no other outlier and no other name.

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
                point = style.plain(named.loc[sample, [x, y]])
                names.append({"name": name, "side": side, x: point[0], y: point[1]})
                break
    placed = alt.Chart(alt.InlineData(values=names)).encode(x=alt.X(f"{x}:Q"), y=alt.Y(f"{y}:Q"))
    align = alt.ExprRef(expr="datum.side > 0 ? 'left' : 'right'")
    return style.labels(placed, "name", align=align, dx=alt.ExprRef(expr="8 * datum.side"), fontSize=11)
