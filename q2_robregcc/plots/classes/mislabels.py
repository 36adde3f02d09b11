"""The doubtful labels, as sentences, a table and a chart."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import frames, style
from q2_robregcc.plots.frame.family_pages import Finding, Tables
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.sample_points import drawn_samples, jitter, name_layer, point_layer
from q2_robregcc.plots.frame.wording import listing, probability, shorten
from q2_robregcc.records.layouts import class_names
from q2_robregcc.records.model import Assessment, Model

_OVERLAP = 0.03  # Classes overlap when more than this share of the unflagged samples look like another.


def flagged_samples(model: Model) -> pd.DataFrame:
    """The least probable label first."""
    return model.samples[model.samples["outlier"]].sort_values("probability", kind="stable")


def outlier_finding(model: Model) -> Finding:
    if not model.settings["robust"]:
        reason = "The non-robust fit trusts every label, so a wrong one can pull the whole fit."
        return Finding("Mislabelled samples were not looked for.", (reason,))
    flagged, total = flagged_samples(model), len(model.samples)
    if flagged.empty:
        return Finding(f"None of the {total:,} labels was flagged.", _overlap(model))
    told = [
        f"{shorten(str(row.Index), 40)} (labelled {shorten(row.observed, 24)}, looks like "
        f"{shorten(row.predicted, 24)})"
        for row in flagged.itertuples()
    ]
    sentences = [f"{'The most doubtful are ' if told[1:] else 'The sample is '}{listing(told, 2)}."]
    if swapped := int((flagged["possible_swap"] != "").sum()):
        sentences.append(f"{swapped:,} would fit if exchanged in pairs.")
    headline = f"{len(flagged):,} of {total:,} samples {'look' if told[1:] else 'looks'} mislabelled."
    accounts = {
        row.Index: f"It is labelled {row.observed}, but its taxa look like {row.predicted}."
        + f" Its label would fit if exchanged with that of {row.possible_swap}." * bool(row.possible_swap)
        for row in flagged.itertuples()
    }
    return Finding(headline, (*sentences, *_overlap(model)), accounts=accounts)


def _overlap(model: Model) -> tuple[str, ...]:
    rest = model.samples[~model.samples["outlier"]]
    wrong = int((rest["predicted"] != rest["observed"]).sum())
    flagged = model.samples["outlier"].any()
    if wrong > _OVERLAP * len(rest):
        proof = "a flag is no proof, and " if flagged else ""
        return (f"The classes overlap, so {proof}most wrong labels cannot be seen.",)
    if flagged:
        return ("Check the records before changing a label.",)
    return ("A label would have been flagged if its sample lay well inside another class.",)


def sample_tables(model: Model, assessment: Assessment | None) -> Tables:
    samples = flagged_samples(model)
    columns = [
        text_column("sample-id", "Sample", samples.index),
        text_column("observed", "Labelled", samples["observed"]),
        text_column("predicted", "Looks like", samples["predicted"]),
        number_column("probability", "Probability of the label", samples["probability"], probability),
        number_column("p_value", "Adjusted p", samples["p_value"], probability),
        *frames.flag_frequency(samples, assessment),
        text_column("possible_swap", "Possible swap", samples["possible_swap"]),
    ]
    return {"outliers": columns}


def label_chart(model: Model) -> alt.LayerChart:
    """A band per class: how strongly each of its samples' held-out predictions favours that label."""
    names, samples = class_names(model), model.samples
    spread = 0.76 * jitter(samples["margin"], samples["observed"])
    table = drawn_samples(samples[["observed", "predicted", "probability", "margin"]], samples)
    table["row"] = pd.Index(names).get_indexer(samples["observed"]) + spread
    sizes = samples["observed"].value_counts()
    bands = pd.DataFrame(
        {"row": np.arange(len(names)), "name": [f"{shorten(name, 24)} ({sizes[name]:,})" for name in names]}
    )
    band = max(200 // len(names), 60)
    x = style.position(alt.X, "margin", "Held-out log odds of the label, against the likeliest other class")
    y = alt.Y("row:Q", axis=None, scale=alt.Scale(domain=[len(names) - 0.5, -0.5], nice=False))
    chance = ("Probability of the label", ".2~r")
    layers = [
        style.source("bands").mark_rule(x=0, x2="width", yOffset=-band / 2, color=style.FAINT).encode(y=y),
        style.labels(style.source("bands"), "name", x=-10, align="right").encode(y=y),
        style.guide(strokeDash=[5, 4]).encode(x=alt.XDatum(0)),
        point_layer(table, "samples", x, y, observed="Labelled", predicted="Looks like", probability=chance),
        name_layer(table, flagged_samples(model).index, "margin", "row", band),
    ]
    return style.finish(layers, band * len(names), samples=table, bands=bands)
