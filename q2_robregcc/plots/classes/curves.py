"""Charts of held-out probabilities.

``samples`` is any table with ``observed``, ``unit`` and each class's probability column, and ``colours``
names the classes, the reference first.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.classes.summaries import recalls
from q2_robregcc.plots.frame import designs, style
from q2_robregcc.plots.frame.sample_points import diagonal, jitter
from q2_robregcc.plots.frame.wording import estimate_text, number, shorten
from q2_robregcc.records.layouts import probability_column
from q2_robregcc.records.model import Model
from q2_robregcc.records.performance import ClassArea
from q2_robregcc.stats.measures import share_of, told_classes

Colours = dict[str, str]

_MOST_POINTS = 300  # of a curve
_PER_BIN, _MOST_BINS = 20, 10


def _one_against_rest(samples: pd.DataFrame, colours: Colours) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """For each class with a curve: its name, which samples are of it, and their probabilities of it."""
    names = list(colours)
    told = [names[code] for code in told_classes(len(names))]
    return [
        (name, (samples["observed"] == name).to_numpy(bool), samples[probability_column(name)].to_numpy())
        for name in told
        if (samples["observed"] == name).any()
    ]


def _curves(samples: pd.DataFrame, colours: Colours) -> pd.DataFrame:
    from sklearn.metrics import roc_curve  # Slow to import, and only these charts need it.

    curves = []
    for name, positive, scores in _one_against_rest(samples, colours):
        false, sensitivity, thresholds = roc_curve(positive, scores, drop_intermediate=False)
        columns = {"threshold": np.minimum(thresholds, 1.0), "sensitivity": sensitivity, "false": false}
        kept = np.unique(np.linspace(0, false.size - 1, _MOST_POINTS).round().astype(int))
        curves.append(pd.DataFrame(columns).iloc[kept].assign(name=name, step=kept))
    return pd.concat(curves)


def _colour(colours: Colours, shown: bool = True) -> alt.Color:
    told = dict(list(colours.items())[code] for code in told_classes(len(colours)))
    return style.colour("name", told, shown, columns=3, labelLimit=130)


def probability_charts(
    samples: pd.DataFrame, colours: Colours, areas: Sequence[ClassArea], usual: np.ndarray
) -> dict[str, alt.LayerChart]:
    """``usual`` are the model's ``call_shares``, which set the cut-off."""
    charts = {"scores": score_chart(samples, colours, usual)}
    if areas:
        charts["roc"] = roc_chart(samples, colours, areas, usual)
        charts["calibration"] = calibration_chart(samples, colours)
    return charts


def paired_chart(model: Model, samples: pd.DataFrame, names: list[str]) -> alt.LayerChart:
    """With more than two classes, a sample's score is the mean place of the class that it is given."""
    places = pd.Series(pd.Index(names).get_indexer(samples["observed"]), samples.index)
    scores = samples[list(map(probability_column, names))] @ np.arange(len(names))
    title = "Held-out score" if names[2:] else f"Held-out probability of “{shorten(names[1], 24)}”"
    return designs.paired_chart(model, places, scores, ("", title), names)


def roc_chart(
    samples: pd.DataFrame, colours: Colours, areas: Sequence[ClassArea], usual: np.ndarray
) -> alt.LayerChart:
    """The ROC curve of each class against the rest, with its area."""
    x = style.share_axis(alt.X, "false", "False positive rate (1 − specificity)")
    y = style.share_axis(alt.Y, "sensitivity", "Sensitivity")
    guides = [diagonal(0, 1)]
    for line, area in enumerate(reversed(areas)):
        text = f"{shorten(area.name, 20)}: AUC {estimate_text(area.auc)}"
        place = {"x": "width", "y": "height", "dx": -6, "dy": -12 - 16 * line, "align": "right"}
        guides.append(style.note(text, color=colours[area.name], fontWeight="bold", **place))
    if len(colours) == 2:
        specificity, sensitivity = recalls(samples, list(colours), usual).tolist()
        at: dict[str, Any] = {"x": alt.XDatum(1 - specificity), "y": alt.YDatum(sensitivity)}
        cut_off = f"Cut-off {number(usual[1])}"
        guides.append(style.guide().mark_point(color=style.INK, size=90, opacity=1).encode(**at))
        guides.append(style.note(cut_off, dx=8, dy=12, align="left", fontSize=11).encode(**at))
    tooltip = style.tooltips(
        name="Class",
        threshold=("Called from a probability of", ".2~r"),
        sensitivity=("Sensitivity", ".0%"),
        false=("False positive rate", ".0%"),
    )
    curve = style.source("curves").encode(x=x, y=y, color=_colour(colours, shown=False))
    drawn, handles = curve.mark_line(strokeWidth=2), curve.mark_circle(size=70, fillOpacity=0.001)
    layers = [*guides, drawn.encode(order=alt.Order("step:Q")), handles.encode(tooltip=tooltip)]
    return style.finish(layers, 300, curves=_curves(samples, colours))


def score_chart(samples: pd.DataFrame, colours: Colours, usual: np.ndarray) -> alt.LayerChart:
    """By class, the probability of the second class or, of more than two, of the sample's own."""
    names = list(colours)
    codes = pd.Index(names).get_indexer(samples["observed"])
    chances = samples[list(map(probability_column, names))].to_numpy()
    score = pd.Series(chances[np.arange(len(codes)), codes if names[2:] else 1])
    sizes = np.bincount(codes, minlength=len(names))
    boxes = score.groupby(codes).quantile(np.array([0.25, 0.5, 0.75])).unstack()
    boxes = boxes.set_axis(["low", "score", "high"], axis=1).assign(row=boxes.index)
    boxes["name"] = [f"{shorten(names[code], 16)} ({sizes[code]:,})" for code in boxes.index]
    spread = 0.6 * jitter(score, codes)
    points = pd.DataFrame({"score": score, "row": (codes + spread).round(3), "code": codes})
    points["id"] = samples.index.astype(str)
    of = "the sample’s own class" if names[2:] else f"“{shorten(names[1], 24)}”"
    x, y = style.share_axis(alt.X, "score", f"Held-out probability of {of}"), style.rows_axis(len(names))
    colour = style.colour("code", dict(enumerate(colours.values())), shown=False)
    tooltip = style.tooltips(id="Sample", score=("Probability", ".2~r"))
    point = style.source("scores").encode(x=x, y=y, color=colour, tooltip=tooltip)
    box = style.source("score_boxes").encode(y=y)
    layers = [
        point.mark_circle(size=14 if len(points) > 500 else 30, opacity=0.55),
        box.mark_rule(color=style.INK, strokeWidth=2).encode(x=alt.X("low:Q"), x2=alt.X2("high:Q")),
        box.mark_tick(color=style.INK, thickness=2, size=26, orient="vertical", opacity=1).encode(x=x),
        style.labels(box, "name", x=-10, align="right"),
    ]
    if not names[2:]:
        cut_off = alt.XDatum(float(usual[1]))
        layers.append(style.guide(strokeDash=[5, 4]).encode(x=cut_off))
        layers.append(style.note(f"Cut-off {number(usual[1])}", y=-8, fontSize=11).encode(x=cut_off))
    return style.finish(layers, max(220, 40 * len(names)), scores=points, score_boxes=boxes)


def calibration_chart(samples: pd.DataFrame, colours: Colours) -> alt.LayerChart:
    """How often each class occurred among samples given a similar held-out probability of it."""
    rows = []
    for name, positive, scores in _one_against_rest(samples, colours):
        bins = int(np.clip(scores.size // _PER_BIN, 2, _MOST_BINS))
        for members in np.array_split(np.argsort(scores, kind="stable"), bins):
            share = share_of(positive[members], samples["unit"].to_numpy()[members])
            rows.append((name, scores[members].mean(), *share, members.size))
    table = pd.DataFrame(rows, columns=["name", "predicted", "share", "low", "high", "samples"])
    told = {"predicted": ("Mean probability", ".0%"), "share": ("Share of that class", ".0%")}
    tooltip = style.tooltips(name="Class", **told, samples=("Samples", "d"))
    x = style.share_axis(alt.X, "predicted", "Held-out probability of the class")
    y = style.share_axis(alt.Y, "share", "Share that is of the class")
    bins_layer = style.source("calibration").encode(x=x, color=_colour(colours), tooltip=tooltip)
    layers = [
        diagonal(0, 1),
        bins_layer.mark_rule(opacity=0.4, strokeWidth=1.5).encode(y=alt.Y("low:Q"), y2=alt.Y2("high:Q")),
        bins_layer.mark_circle(size=50, opacity=1).encode(y=y),
    ]
    return style.finish(layers, 220, calibration=table)
