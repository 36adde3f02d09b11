"""The permutation test, and held-out accuracy against the number of taxa."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style, wording
from q2_robregcc.records.model import Assessment


def permutation_chart(assessment: Assessment) -> alt.LayerChart:
    """The error relative to the baseline's: this study's, among those of the permutations.

    Parameters
    ----------
    assessment : Assessment

    Returns
    -------
    altair.LayerChart
    """
    ratio = assessment.tested_ratio
    null = np.array(assessment.null_ratios)
    null = null[np.isfinite(null)]
    low, high = min([*null, ratio, 1.0]), max([*null, ratio, 1.0])
    width = max(high - low, 0.02) / 24
    # The study's ratio is an edge, so that no bar mixes permutations that beat it with ones that don't.
    bins, counts = np.unique(np.ceil((null - ratio) / width), return_counts=True)
    histogram = pd.DataFrame(
        {"start": ratio + (bins - 1) * width, "end": ratio + bins * width, "count": counts}
    )
    x = alt.X(
        "start:Q",
        axis=alt.Axis(title="Held-out error ÷ the baseline’s (lower is better)", grid=False),
        scale=alt.Scale(zero=False, nice=False, padding=36),
    )
    ticks = min(int(counts.max(initial=1)), 6)
    y = alt.Y("count:Q", axis=alt.Axis(title="Permutations", tickCount=ticks, format="d"))
    tooltip = [
        alt.Tooltip("count:Q", title="Permutations"),
        alt.Tooltip("start:Q", title="From", format=".3f"),
        alt.Tooltip("end:Q", title="To", format=".3f"),
    ]
    bars = style.source("permutations").mark_rect(color=style.FAINT, stroke="white", strokeWidth=0.5)
    label = alt.Chart(alt.InlineData(values=[{}])).mark_text(
        y=-6, baseline="bottom", color=style.HIGHER, fontWeight="bold", text="This study"
    )
    layers = [
        bars.encode(x=x, x2="end:Q", y=y, y2=alt.datum(0), tooltip=tooltip),
        style.guide(strokeDash=[5, 4]).encode(x=alt.datum(1)),
        style.guide(color=style.HIGHER, strokeWidth=2).encode(x=alt.datum(ratio)),
        label.encode(x=alt.datum(ratio)),
    ]
    return style.finish(layers, 300, permutations=histogram)


def size_chart(assessment: Assessment, measure: str, title: str, many: str) -> alt.LayerChart:
    """A column of the ``sizes`` table against the number of taxa, with the reported model marked."""
    sizes, most = assessment.tables["sizes"], assessment.settings.get("max_features")
    own = sizes["size"].isna() if most is None else sizes["size"] == most
    table = pd.DataFrame(
        {
            "value": sizes[measure],
            "low": sizes.get(f"{measure}_lower", np.nan),
            "high": sizes.get(f"{measure}_upper", np.nan),
            "taxa": sizes["taxa"],
            "limit": ["No limit" if np.isnan(size) else f"{size:,.0f}" for size in sizes["size"]],
            "shown": [
                wording.number(value) if measure == "error" else f"{value:.2f}" for value in sizes[measure]
            ],
            "kind": np.where(own, "This model", "Other sizes"),
        }
    ).iloc[np.argsort(sizes["size"].to_numpy(), kind="stable")]
    x = alt.X("limit:O", sort=None, axis=alt.Axis(title=f"Most {many} allowed", labelAngle=0))
    y = alt.Y("value:Q", axis=alt.Axis(title=title), scale=alt.Scale(zero=False, padding=20, nice=False))
    kinds = alt.Scale(domain=["This model", "Other sizes"], range=[style.INK, style.ORDINARY])
    tooltip = [
        alt.Tooltip("taxa:Q", title="Used, on average", format=".3~r"),
        alt.Tooltip("value:Q", title="Held out", format=style.NUMBER),
    ]
    point = style.source("sizes").encode(x=x, tooltip=tooltip)
    layers = [
        point.mark_line(color=style.FAINT, strokeWidth=1).encode(y=y),
        point.mark_circle(size=70, opacity=1).encode(y=y, color=alt.Color("kind:N", title=None, scale=kinds)),
        point.mark_text(dx=5, dy=-9, align="left", fontSize=10).encode(y=y, text="shown:N"),
    ]
    if table["low"].notna().all():
        layers.insert(0, point.mark_rule(color=style.FAINT, strokeWidth=1.5).encode(y="low:Q", y2="high:Q"))
    if measure == "error":
        level = alt.datum(float(sizes["baseline_error"].iloc[0]))
        name = style.note("Without the microbiome", x=4, dy=-7, align="left", color=style.MUTED, fontSize=11)
        layers += [style.guide(strokeDash=[5, 4]).encode(y=level), name.encode(y=level)]
    return style.finish(layers, 260, sizes=table)
