"""A model's curves: which matter most, and each drawn over the taxon's share with the samples beneath."""

from __future__ import annotations

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import frames, style
from q2_robregcc.plots.frame.family_pages import PAGES, Charts
from q2_robregcc.plots.frame.wording import percent, shorten
from q2_robregcc.records.layouts import ABUNDANCES, CURVES
from q2_robregcc.records.model import Model

_DRAWN = 6
_MOST_TICKS = 250  # for each group of samples, at even ranks
_CLEAR = 0.25  # of a curve's height: a smaller rise or fall is not named
_HEIGHT, _BAND = 150, 11  # pixels: of the curve, and of each group's samples


def leading(model: Model, most: int = _DRAWN) -> pd.DataFrame:
    """The taxa whose curves vary most, with each one's ``share`` of all curves' variance and its ``form``."""
    taxa = frames.selected_features(model)
    taxa = taxa.assign(share=taxa["coefficient"] ** 2 / (taxa["coefficient"] ** 2).sum()).head(most)
    return taxa.assign(
        form=[_form(_knots(model, feature), _shares(model, feature)) for feature in taxa.index]
    )


def _knots(model: Model, feature: str) -> pd.DataFrame:
    table = model.tables[CURVES]
    return table[table["feature"] == feature].drop(columns="feature").set_index("share")


def _shares(model: Model, feature: str) -> pd.Series:
    return model.tables[ABUNDANCES].loc[feature]


def _form(knots: pd.DataFrame, shares: pd.Series) -> str:
    """In a word or two. Of several classes, each has its own."""
    if knots.shape[1] > 1:
        return ""
    heights = knots.iloc[:, 0].to_numpy()
    least = _CLEAR * np.ptp(heights)
    if (shares == 0).any() and np.ptp(heights[1:]) < least:
        return f"{'higher' if heights[1] > heights[0] else 'lower'} when present"
    if min(heights[[0, -1]]) - heights.min() > least:
        return "U-shaped"
    if heights.max() - max(heights[[0, -1]]) > least:
        return "peaks"
    return "rises" if heights[-1] > heights[0] else "falls"


def title(row: Any) -> str:
    return f"{shorten(row.label, 36)}, {percent(row.share)}"


def curve_charts(model: Model) -> Charts:
    """One for each leading taxon, all on one scale."""
    features = leading(model).index
    heights = [_knots(model, feature).to_numpy().ravel() for feature in features]
    reach = np.concatenate([np.zeros(1), *heights])
    domain = [reach.min() - 0.08 * np.ptp(reach), reach.max() + 0.08 * np.ptp(reach)]
    return {
        f"curve-{k}": _chart(model, feature, f"curve{k}", domain) for k, feature in enumerate(features, 1)
    }


def _chart(model: Model, feature: str, name: str, domain: list[float]) -> alt.LayerChart:
    knots = _knots(model, feature)
    shares = _shares(model, feature)
    groups = PAGES[model.family].groups(model)
    ends = np.r_[shares[shares > 0].to_numpy(), knots.index[1:]]
    low, high = np.log10(ends.min()) - 0.01, np.log10(ends.max()) + 0.01
    span = max(high - low, 0.5)
    absent = low - 0.16 * span

    # Flat beyond its knots, out to the samples' ends.
    line = knots.iloc[[1, *range(1, len(knots)), -1]].assign(at=[low, *np.log10(knots.index[1:]), high])
    full = model.table_coding.fully_present(knots.index[1])
    if 10**low < full:  # A trace takes only part of the step.
        trace = knots.iloc[:1] + 10**low / full * (knots.iloc[1] - knots.iloc[0])
        line.iloc[0, -1] = np.log10(full)
        line = pd.concat([trace.assign(at=low), line])
    step = knots.iloc[:1].assign(at=absent).iloc[: int((shares == 0).any())]
    curve = pd.concat([line.assign(present=True), step.assign(present=False)]).melt(["at", "present"])
    contrasts = PAGES[model.family].contrasts(model, None)
    kinds = dict(zip(knots, (each.title for each in contrasts), strict=True))
    colours = [frames.effects(each.model).colours[0] for each in contrasts] if contrasts[1:] else [style.INK]
    curve["kind"] = curve.pop("variable").map(kinds)

    ticks = []
    for band, (group, colour) in enumerate(groups.colours.items()):
        own = np.sort(shares[groups.names.index[groups.names == group]].to_numpy())
        seen = own[own > 0][:: -(-own.size // _MOST_TICKS)]
        dots = pd.DataFrame({"at": np.r_[absent, np.log10(seen)], "first": np.arange(seen.size + 1) == 0})
        lacking = percent(np.mean(own == 0))
        ticks.append(dots.assign(band=band, colour=colour, group=shorten(group, 16), lacking=lacking))

    values = [float(power) for power in range(-9, 1) if low <= power <= high]
    values = values if values[1:] else [low + share * (high - low) for share in (0.1, 0.9)]
    axis = alt.Axis(
        title="Share of the sample",
        values=[absent, *values],
        labelExpr=f"datum.value < {low} ? 'absent' : format(pow(10, datum.value), '.2~p')",
        labelOverlap="greedy",
        offset=_BAND * len(ticks) + 6,
    )
    x = alt.X("at:Q", axis=axis, scale=alt.Scale(domain=[absent - 0.08 * span, high], nice=False, zero=False))
    effects = frames.effects(model)
    units = [
        f"Effect on {shorten(effects.units, 20)}",
        *([] if contrasts[1:] else [f"up: {shorten(effects.higher, 26)}"]),
    ]
    y = alt.Y("value:Q", axis=alt.Axis(title=units, tickCount=4), scale=alt.Scale(domain=domain, nice=False))
    kind = style.colour("kind", dict(zip(kinds.values(), colours, strict=True)), len(kinds) > 1, columns=2)
    drawn = style.source(name).encode(x=x, y=y, color=kind)
    beneath = style.source(f"{name}_samples")
    place: dict[str, Any] = {
        "y": alt.ExprRef(expr=f"height + {_BAND} * (datum.band + 0.8)"),
        "color": alt.ExprRef(expr="datum.colour"),
    }
    first = beneath.transform_filter("datum.first")
    layers = [
        style.guide().encode(y=alt.YDatum(0)),
        drawn.transform_filter("datum.present").mark_line(strokeWidth=2.5),
        drawn.transform_filter("!datum.present").mark_circle(size=80, opacity=1),
        beneath.transform_filter("!datum.first").mark_circle(size=14, opacity=0.4, **place).encode(x=x),
        style.labels(first, "lacking", fontSize=10, **place).encode(x=x),
        style.labels(first, "group", fontSize=10, x=alt.ExprRef(expr="width + 6"), align="left", **place),
    ]
    return style.finish(layers, _HEIGHT, **{name: curve, f"{name}_samples": pd.concat(ticks)})
