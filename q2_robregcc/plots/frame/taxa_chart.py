"""The figure of taxa: a row each, through panels of raw abundances, the effect alone, and beside the others.

Vega-Lite cannot fit joined charts to a page's width, so the panels share one axis from 0 to 1 and bring
their own ticks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import frames, style, taxa
from q2_robregcc.plots.frame.findings import is_confounded
from q2_robregcc.plots.frame.wording import q_text, ratio, shorten
from q2_robregcc.records.layouts import CHANGES
from q2_robregcc.records.model import Assessment, Model

_ROW_HEIGHT = 25
_GAP, _Q_WIDTH = 0.04, 0.085  # of the whole width
_RATIOS = (1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 4, 10, 100, 1000)


@dataclass(frozen=True, eq=False)
class _Panel:
    """Places are from 0 to 1 within the panel. ``marks`` has row, low, middle, high, kind and text."""

    title: str
    units: str
    ticks: dict[float, str]
    marks: pd.DataFrame


def taxa_chart(model: Model, assessment: Assessment | None, name: str = "taxa") -> alt.LayerChart:
    """Of one contrast's model, with whichever panels it has the data for. ``name`` is unique in a page."""
    return _chart(model, assessment, taxa.drawn(taxa.results(model, assessment)), name, whole=True)


def forest_chart(model: Model, assessment: Assessment | None = None) -> alt.LayerChart:
    """The effects per doubling, with 95% intervals and q-values, of the features with the least p-values.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.
    assessment : Assessment, optional
        If it finds the study confounded, no feature is drawn as a finding.

    Returns
    -------
    altair.LayerChart
    """
    if "q_value" not in model.features:
        raise ValueError("This model was stored without intervals. Fit it again to draw them.")
    tests = taxa.results(model, assessment).sort_values("p_value", kind="stable")
    tests = tests.head(int(np.clip(tests["beside"].sum(), 8, 30)))
    return _chart(model, assessment, tests.assign(passes=tests["beside"], flips=False), "forest", whole=False)


def _chart(
    model: Model, assessment: Assessment | None, tests: pd.DataFrame, name: str, whole: bool
) -> alt.LayerChart:
    effects, tested = frames.effects(model), taxa.has_tests(model)
    sides = [f"With {shorten(side, 49)}" for side in (effects.higher, effects.lower)]
    kinds = dict(zip(sides if len(set(sides)) == 2 else ["Rises", "Falls"], effects.colours, strict=True))
    failed = "Confounded" if is_confounded(assessment) else "Not a finding"
    kinds[failed if tested else "Not tested"] = style.GREY

    panels = []
    if whole and tests["fold"].notna().any():
        ways = np.where(tests["alone"], ~tests["rises"], 2)
        marks = _effects(taxa.ends(tests), True, ways, tests["marginal_q_value"], ratio, list(kinds))
        panels.append(_Panel("On its own", taxa.own_units(model), *marks))
    values = tests[["effect", "low", "high"]] + effects.origin

    def show(value: float) -> str:
        return effects.show(value - effects.origin)

    ways = np.where(tests["beside"], tests["effect"] < 0, 2)
    marks = _effects(values, bool(effects.origin), ways, tests["q_value"], show, list(kinds))
    panels.append(_Panel("Beside the others" if tested else "In the model", effects.title, *marks))
    changes = taxa.compared_shares(model, CHANGES)
    if whole and (shares := changes or taxa.compared_shares(model)):
        # Classes take the colours of the two directions, so one entry of the legend serves both. Other groups
        # are named for what they are, since a high risk is not the same as having had the event.
        groups = list(kinds)[1::-1]
        if not model.class_names:
            groups = [f"Boxes: {shorten(each, 30)}" for each in shares]
            kinds |= dict(zip(groups, effects.colours[::-1], strict=False))
        pairs = zip(groups, shares.values(), strict=False)
        boxes = {kind: each.reindex(tests.index) for kind, each in pairs}
        sizes = " and ".join(f"{each.shape[1]:,}" for each in list(shares.values())[::-1])
        if changes:
            raw = _Panel("Change from baseline", f"Fold change in share, n = {sizes}", *_change_boxes(boxes))
        else:
            raw = _Panel("Raw abundance", f"Share of the sample, n = {sizes}", *_share_boxes(boxes))
        panels.insert(0, raw)
    rows = tests[["label", "lineage", "passes"]].assign(id=tests.index.astype(str), row=range(len(tests)))
    return _draw(name, rows.assign(short=taxa.marked(tests, 36)), panels, kinds)


def _effects(
    values: pd.DataFrame,
    log: bool,
    ways: np.ndarray,
    q: pd.Series,
    show: Callable[[float], str],
    kinds: list[str],
) -> tuple[dict[float, str], pd.DataFrame]:
    """Ticks and marks, on an axis that reaches as far to either side. ``ways`` index the ``kinds``."""
    with np.errstate(divide="ignore"):
        scaled = np.log(values.to_numpy()) if log else values.to_numpy()
    # The interval of a feature of which little is known runs off the panel, and does not squeeze the others.
    sizes = np.abs(np.nan_to_num(scaled, posinf=0, neginf=0))
    reach = 1.04 * (min(sizes.max(), max(sizes[:, 0].max(), 2.5 * np.median(sizes.max(axis=1)))) or 1.0)
    if log:
        reach, ticks = ratio_ticks(reach)
    else:
        unit = 10 ** np.floor(np.log10(reach))
        step = max(each * unit for each in (1, 2, 5) if each * unit <= reach)
        ticks = {-step: f"−{step:,.6g}", step: f"+{step:,.6g}", 0: "0"}
    marks = pd.DataFrame(np.clip(0.5 + scaled / reach / 2, 0, 1), columns=["middle", "low", "high"])
    marks = marks.assign(
        row=range(len(marks)),
        kind=np.array(kinds)[ways],
        q=[q_text(value) if value == value else "" for value in q],
        text=taxa.intervals(values, show),
    )
    return {0.5 + at / reach / 2: text for at, text in ticks.items()}, marks


def ratio_ticks(reach: float) -> tuple[float, dict[float, str]]:
    """How far an axis of log ratios reaches to either side, and its ticks by their logs."""
    reach = np.clip(reach, np.log(_RATIOS[0]), 1.3 * np.log(_RATIOS[-1]))
    step = max(each for each in _RATIOS if np.log(each) <= reach)
    return reach, {-np.log(step): f"{1 / step:.2g}", np.log(step): f"{step:g}", 0: "1"}


def _share_boxes(shares: dict[str, pd.DataFrame]) -> tuple[dict[float, str], pd.DataFrame]:
    """Ticks and marks on a log axis, with zero a step to the left of its least share."""
    every = np.concatenate([each.to_numpy().ravel() for each in shares.values()])
    floor = int(np.clip(np.floor(np.log10(np.quantile(every[every > 0], 0.01))), -7, -2))
    step = 1 if floor > -4 else 2

    def place(share: Any) -> Any:
        return np.where(
            share == 0, 0, (np.log10(np.maximum(share, 10.0**floor)) - floor + 0.6) / (0.6 - floor)
        )

    def told(row: pd.Series) -> str:
        return f"median {row.median():.3%}, mean {row.mean():.3%}, seen in {(row > 0).mean():.0%}"

    ticks = {float(place(10.0**power)): f"{100 * 10.0**power:g}%" for power in range(-1, floor, -step)}
    return {0: "0", **ticks}, _boxes(shares, place, told)


def _change_boxes(changes: dict[str, pd.DataFrame]) -> tuple[dict[float, str], pd.DataFrame]:
    """Ticks and marks on a log axis, with no change in the middle."""
    widest = max(each.quantile([0.05, 0.95], axis=1).abs().max().max() for each in changes.values())
    reach, logs = ratio_ticks(1.04 * widest)

    def place(change: Any) -> Any:
        return 0.5 + change / reach / 2

    ticks = {place(at): logs[at] for at in sorted(logs)}
    return ticks, _boxes(changes, place, lambda row: f"median {ratio(np.exp(row.median()))}")


def _boxes(
    groups: dict[str, pd.DataFrame], place: Callable, told: Callable[[pd.Series], str]
) -> pd.DataFrame:
    parts = []
    for offset, (kind, each) in zip((0.19, -0.19), groups.items(), strict=False):
        points = place(each.quantile([0.05, 0.25, 0.5, 0.75, 0.95], axis=1).T.to_numpy())
        part = pd.DataFrame(points, columns=["low", "first", "middle", "third", "high"])
        text = [told(row) for _, row in each.iterrows()]
        parts.append(part.assign(row=np.arange(len(part)) + offset, kind=kind, text=text))
    return pd.concat(parts)


def _draw(name: str, rows: pd.DataFrame, panels: list[_Panel], kinds: dict[str, str]) -> alt.LayerChart:
    width = (1 + _GAP) / len(panels) - _GAP
    marks, ticks, titles = [], [], []
    for number, panel in enumerate(panels):
        start, with_q = number * (width + _GAP), "q" in panel.marks and any(panel.marks["q"])
        span = width - _Q_WIDTH * with_q
        places = panel.marks.columns.intersection(["low", "first", "middle", "third", "high"])
        marks.append(panel.marks.assign(**(start + span * panel.marks[places]), end=start + width))
        ticks += [
            (start + span * at, text, "q" in panel.marks and at == 0.5) for at, text in panel.ticks.items()
        ]
        first, _, rest = panel.units.partition(", ")
        titles.append(
            (start, start + span / 2, start + span, start + width, panel.title, first, rest, "q" * with_q)
        )
    drawn = pd.concat(marks, ignore_index=True).reindex(
        columns=[*dict.fromkeys([*marks[0], *marks[-1], "first", "third"])]
    )
    about = rows.iloc[drawn["row"].round().astype(int)].reset_index(drop=True)
    drawn = drawn.join(about[["label", "lineage", "id", "passes"]]).fillna({"q": ""})
    drawn["grey"] = drawn["kind"] == list(kinds)[2]
    tables = {
        name: drawn,
        f"{name}_rows": rows,
        f"{name}_ticks": pd.DataFrame(ticks, columns=["at", "text", "null"]),
        f"{name}_titles": pd.DataFrame(
            titles, columns=["start", "at", "stop", "end", "title", "first", "rest", "q"]
        ),
    }

    def x(field: str) -> alt.X:
        return alt.X(f"{field}:Q", axis=None, scale=alt.Scale(domain=[0, 1]))

    def either(test: str, one: str, other: str) -> alt.ExprRef:
        return alt.ExprRef(expr=f"datum.{test} ? '{one}' : '{other}'")

    y = style.rows_axis(len(rows))
    mark, row, tick, title = map(style.source, tables)
    tooltip = style.tooltips(**style.FEATURE, text="Value")
    coloured = mark.encode(y=y, color=style.colour("kind", kinds, offset=26, columns=3), tooltip=tooltip)
    box, point = (coloured.transform_filter(f"{test}isValid(datum.first)") for test in ("", "!"))
    faded = alt.ExprRef(expr="datum.passes ? 0.85 : 0.35")
    above = {"y": -8, "fontWeight": "bold", "fontSize": alt.ExprRef(expr="width < 600 ? 10 : 12")}
    below = {"y": "height", "baseline": "top", "fontSize": 11}
    centred = title.encode(x=x("at"))
    median = mark.transform_filter("isValid(datum.first)").encode(x=x("middle"), y=y)
    dot_size = alt.ExprRef(expr="datum.grey ? 28 : 70")
    q_colour = either("grey", style.GREY, style.INK)
    name_colour = either("passes", style.INK, style.GREY)
    layers = [
        row.mark_rule(x=0, x2="width", yOffset=_ROW_HEIGHT / 2, color=style.GRID).encode(y=y),
        tick.mark_rule(color=either("null", style.MUTED, style.GRID)).encode(x=x("at")),
        style.labels(tick, "text", dy=5, color=style.MUTED, **below).encode(x=x("at")),
        title.mark_rule(y="height", color=style.FAINT).encode(x=x("start"), x2=alt.X2("stop:Q")),
        style.labels(centred, "title", **above),
        style.labels(title, "q", align="right", **above).encode(x=x("end")),
        style.labels(centred, "first", dy=22, **below),
        style.labels(centred, "rest", dy=36, **below),
        box.mark_rule(opacity=faded).encode(x=x("low"), x2=alt.X2("high:Q")),
        box.mark_rule(strokeWidth=7, opacity=faded).encode(x=x("first"), x2=alt.X2("third:Q")),
        median.mark_tick(color=style.INK, size=8, thickness=2, orient="vertical", opacity=faded),
        point.mark_rule(strokeWidth=2).encode(x=x("low"), x2=alt.X2("high:Q")),
        point.mark_point(filled=True, opacity=1, size=dot_size).encode(x=x("middle")),
        style.labels(mark, "q", align="right", fontSize=10, color=q_colour).encode(x=x("end"), y=y),
        style.labels(row, "short", x=-12, align="right", color=name_colour).encode(y=y),
    ]
    return style.finish(layers, _ROW_HEIGHT * len(rows), **tables)
