"""Figures of the leading taxa: in each pair of classes, in each level, and over a trial's visits."""

from __future__ import annotations

from itertools import cycle

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import comparisons, style, taxa
from q2_robregcc.plots.frame.comparisons import clearest, rows_of
from q2_robregcc.plots.frame.family_pages import PAGES
from q2_robregcc.plots.frame.taxa_chart import ratio_ticks
from q2_robregcc.plots.frame.wording import q_text, ratio, shorten
from q2_robregcc.records.comparisons import ANY_CLASS, CHANGE, WITHIN
from q2_robregcc.records.model import Model

MOST_PAIRS = 10
_GRID_ROWS = 12
_PANELS, _ACROSS = 6, 3
_MOST_TICKS = 5  # visits that are labelled under a panel
_WAYS = {
    "Higher in the first class": style.HIGHER,
    "Lower in the first class": style.LOWER,
    "Not named": style.GRID,
}


def _told(rows: pd.DataFrame) -> pd.DataFrame:
    """With what a tooltip shows."""
    text = taxa.intervals(rows[["fold", "fold_low", "fold_high"]], ratio)
    return rows.assign(text=text, q=rows["q_value"].map(q_text))


def pair_chart(model: Model) -> alt.LayerChart:
    """A grid of fold changes, with a row per taxon and a column per pair of classes."""
    order = clearest(rows_of(model, ANY_CLASS))
    order = order.head(int(np.clip(order["named"].sum(), _PANELS, _GRID_ROWS)))
    rows = comparisons.leading_pairs(model, MOST_PAIRS)
    places, pairs = pd.factorize(rows["comparison"])
    rows = rows.assign(at=places, row=pd.Index(order["feature"]).get_indexer(rows["feature"]))
    rows = _told(rows[rows["row"] >= 0])
    cells = rows[["label", "comparison", "text", "q", "at", "row"]].assign(
        left=rows["at"] - 0.48,
        right=rows["at"] + 0.48,
        top=rows["row"] - 0.46,
        bottom=rows["row"] + 0.46,
        short=[ratio(each).lstrip("×") for each in rows["fold"]],
        way=np.array(list(_WAYS))[np.where(rows["named"], rows["effect"] < 0, 2)],
    )
    names = pd.DataFrame({"row": range(len(order)), "short": [shorten(each, 36) for each in order["label"]]})
    titles = pd.DataFrame({"at": range(len(pairs)), "short": [shorten(each, 36) for each in pairs]})

    def x(field: str) -> alt.X:
        return alt.X(f"{field}:Q", axis=None, scale=alt.Scale(domain=[-0.5, len(pairs) - 0.5], nice=False))

    y = style.rows_axis(len(order))
    tooltip = style.tooltips(label="Name", comparison="Comparison", text="Fold change", q="q")
    cell = style.source("pairs").encode(tooltip=tooltip)
    top = alt.Y("top:Q", axis=None)
    slant = {"angle": 325, "align": "right"} if pairs[3:].size else {}
    layers = [
        style.labels(style.source("pair_taxa"), "short", x=-10, align="right").encode(y=y),
        cell.mark_rect(opacity=0.45).encode(
            x=x("left"), x2=alt.X2("right:Q"), y=top, y2=alt.Y2("bottom:Q"), color=style.colour("way", _WAYS)
        ),
        style.labels(cell, "short", fontSize=11).encode(x=x("at"), y=y),
        style.labels(style.source("pair_titles"), "short", y="height", dy=10, fontSize=11, **slant).encode(
            x=x("at")
        ),
    ]
    return style.finish(layers, 26 * len(order), pairs=cells, pair_taxa=names, pair_titles=titles)


def _reach(rows: pd.DataFrame) -> float:
    """How far an axis goes to either side. The interval of a level that says little runs off it."""
    ends = np.log(rows[["fold_low", "fold_high"]].clip(1e-9, 1e9)).abs().max(axis=1).fillna(0)
    return 1.04 * max(np.log(rows["fold"]).abs().max(), ends.quantile(0.8))


def level_chart(model: Model, column: str, name: str) -> alt.LayerChart:
    """A row per leading taxon, with its effect in each level of the column."""
    keys = ["feature", "comparison"]
    order = comparisons.level_order(model, column).head(_PANELS)
    rows = rows_of(model, WITHIN, column)
    levels = pd.Index(rows["level"].unique())
    rows = _told(order[keys].assign(place=range(len(order))).merge(rows, on=keys).dropna(subset="fold"))
    reach = ratio_ticks(_reach(rows))[0]
    marks = rows[["label", "level", "text", "q", "named"]].assign(
        row=rows["place"] + 0.7 * ((levels.get_indexer(rows["level"]) + 0.5) / levels.size - 0.5),
        **rows[["fold", "fold_low", "fold_high"]].clip(np.exp(-reach), np.exp(reach)),
    )
    labels = order["label"] + (", " + order["comparison"] if model.class_names[2:] else "")
    names = pd.DataFrame({"row": range(len(order)), "short": [shorten(each, 44) for each in labels]})

    axis = alt.Axis(title=taxa.own_units(model), values=_ratios(reach), format="~g")
    scale = alt.Scale(type="log", domain=[np.exp(-reach), np.exp(reach)], nice=False)
    y = style.rows_axis(len(order))
    colours = dict(zip(levels, cycle(style.CATEGORIES)))
    tooltip = style.tooltips(label="Name", level="Level", text="Value", q="q")
    each = style.source(name).encode(y=y, color=style.colour("level", colours, columns=4), tooltip=tooltip)
    label = style.source(f"{name}_taxa").encode(y=y)
    row_height = int(np.clip(10 * levels.size, 36, 90))
    layers = [
        each.mark_circle(size=alt.ExprRef(expr="datum.named ? 70 : 18"), opacity=1).encode(
            x=alt.X("fold:Q", axis=axis, scale=scale)
        ),
        each.mark_rule(strokeWidth=1.2).encode(x=alt.X("fold_low:Q"), x2=alt.X2("fold_high:Q")),
        style.guide().encode(x=alt.XDatum(1)),
        label.mark_rule(x=0, x2="width", yOffset=row_height / 2, color=style.GRID),
        style.labels(label, "short", x=-10, align="right"),
    ]
    return style.finish(layers, len(order) * row_height, **{name: marks, f"{name}_taxa": names})


def _ratios(reach: float) -> list[float]:
    """Round ratios on both sides of 1, for a log axis."""
    steps = {max(ratio_ticks(reach * share)[1]) for share in (0.45, 1)}
    return sorted(
        float(f"{np.exp(side * step):.3g}") for step in {0, *steps} for side in {1, -1 if step else 1}
    )


def course_chart(model: Model) -> alt.LayerChart:
    """A panel per leading taxon, with each arm's change from baseline at each visit.

    Vega-Lite cannot fit joined charts to a page's width, so the panels share both axes and bring their ticks.
    """
    order = comparisons.change_order(model).head(_PANELS)
    rows = rows_of(model, CHANGE)
    visits = pd.Index(["Baseline", *comparisons.visits_of(rows).unique()])
    colours = PAGES[model.family].groups(model).colours
    rows = _told(order[["feature"]].assign(panel=range(len(order))).merge(rows).dropna(subset="fold"))
    reach, ticks = ratio_ticks(_reach(rows))
    rows["visit"] = 1 + visits[1:].get_indexer(comparisons.visits_of(rows))
    starts = rows.drop_duplicates(["panel", "level"]).assign(visit=0, fold=1.0, text="", q="", named=False)
    rows = pd.concat([starts.assign(fold_low=np.nan, fold_high=np.nan), rows], ignore_index=True)

    def across(panel: pd.Series, visit: pd.Series | float) -> pd.Series:
        return panel % _ACROSS + 0.2 + 0.7 * visit / (visits.size - 1)

    def down(panel: pd.Series, logs: pd.Series | float) -> pd.Series:
        return panel // _ACROSS + 0.49 - 0.34 * np.clip(logs / reach, -1, 1)

    apart = 0.04 * (pd.Index(list(colours)).get_indexer(rows["level"]) / max(len(colours) - 1, 1) - 0.5)
    marks = rows[["label", "level", "text", "q", "named", "panel"]].assign(
        at=across(rows["panel"], rows["visit"]) + apart * (rows["visit"] > 0),
        **{end: down(rows["panel"], np.log(rows[end])) for end in ("fold", "fold_low", "fold_high")},
    )
    panel = pd.Series(range(len(order)))
    frame = pd.DataFrame({"left": across(panel, 0) - 0.04, "right": across(panel, visits.size - 1) + 0.04})
    lines = pd.concat(
        frame.assign(fold=down(panel, at), text=text, null=at == 0) for at, text in ticks.items()
    )
    titles = frame.assign(fold=panel // _ACROSS + 0.07, text=[shorten(each, 28) for each in order["label"]])
    labelled = np.unique(np.linspace(0, visits.size - 1, _MOST_TICKS).round().astype(int))
    texts = ["Start" if visits.size > 3 and not place else shorten(visits[place], 8) for place in labelled]
    below = pd.concat(
        pd.DataFrame({"at": across(panel, place), "fold": panel // _ACROSS + 0.9, "text": text})
        for place, text in zip(labelled, texts, strict=True)
    )

    height = -(-len(order) // _ACROSS)

    def x(field: str) -> alt.X:
        return alt.X(f"{field}:Q", axis=None, scale=alt.Scale(domain=[0, _ACROSS], nice=False))

    def y(field: str) -> alt.Y:
        return alt.Y(f"{field}:Q", axis=None, scale=alt.Scale(domain=[height, 0], nice=False))

    tooltip = style.tooltips(label="Name", level="Arm", text="Change", q="q")
    mark = style.source("course").encode(x=x("at"), color=style.colour("level", colours), tooltip=tooltip)
    line = style.source("course_lines").encode(x=x("left"), y=y("fold"))
    rule_colour = alt.ExprRef(expr=f"datum.null ? '{style.MUTED}' : '{style.GRID}'")
    small = {"fontSize": 10, "color": style.MUTED}
    layers = [
        line.mark_rule(color=rule_colour).encode(x2=alt.X2("right:Q")),
        style.labels(line, "text", align="right", dx=-4, **small),
        style.labels(style.source("course_visits"), "text", **small).encode(x=x("at"), y=y("fold")),
        style.labels(
            style.source("course_taxa"), "text", align="left", fontWeight="bold", fontSize=11
        ).encode(x=x("left"), y=y("fold")),
        mark.mark_line(strokeWidth=1.5).encode(y=y("fold"), detail=alt.Detail("panel:N")),
        mark.mark_rule().encode(y=y("fold_low"), y2=alt.Y2("fold_high:Q")),
        mark.mark_circle(size=alt.ExprRef(expr="datum.named ? 70 : 18"), opacity=1).encode(y=y("fold")),
    ]
    tables = {"course": marks, "course_lines": lines, "course_taxa": titles, "course_visits": below}
    return style.finish(layers, 170 * height, **tables)
