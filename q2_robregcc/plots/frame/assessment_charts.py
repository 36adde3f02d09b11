"""The chart of the permutation test."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.records.model import Assessment


def permutation_chart(assessment: Assessment) -> alt.LayerChart:
    """The permutation test's statistic: this study's, among those of the permutations.

    Parameters
    ----------
    assessment : Assessment
        Of the model's own study.
    """
    ratio = assessment.tested_ratio
    null = np.array(assessment.null_ratios)
    null = null[np.isfinite(null)]
    low, high = min([*null, ratio]), max([*null, ratio])
    width = max(high - low, 0.02) / 24
    # The study's ratio is an edge, so that no bar mixes permutations that beat it with ones that don't.
    bins, counts = np.unique(np.ceil((null - ratio) / width), return_counts=True)
    histogram = pd.DataFrame(
        {"start": ratio + (bins - 1) * width, "end": ratio + bins * width, "count": counts}
    )
    x = alt.X(
        "start:Q",
        axis=alt.Axis(title="Test statistic (lower is better)", grid=False),
        scale=alt.Scale(zero=False, nice=False, padding=36),
    )
    ticks = min(int(counts.max(initial=1)), 6)
    y = alt.Y("count:Q", axis=alt.Axis(title="Permutations", tickCount=ticks, format="d"))
    tooltip = style.tooltips(count=("Permutations", "d"), start=("From", ".3f"), end=("To", ".3f"))
    bars = style.source("permutations").mark_rect(color=style.FAINT, stroke="white", strokeWidth=0.5)
    label = style.note("This study", y=-6, baseline="bottom", color=style.HIGHER, fontWeight="bold")
    layers = [
        bars.encode(x=x, x2=alt.X2("end:Q"), y=y, y2=alt.Y2Datum(0), tooltip=tooltip),
        style.guide(color=style.HIGHER, strokeWidth=2).encode(x=alt.XDatum(ratio)),
        label.encode(x=alt.XDatum(ratio)),
    ]
    return style.finish(layers, 300, permutations=histogram)
