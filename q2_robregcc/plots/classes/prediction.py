"""The held-out predictions, as sentences, curves and tables."""

from __future__ import annotations

import math
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from scipy.special import betaincinv
from sklearn.metrics import roc_curve

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.sample_points import diagonal
from q2_robregcc.plots.frame.wording import count, number, shorten
from q2_robregcc.records.classes import class_names, probability_column
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.stats.roc import told_classes

_MOST_POINTS = 300  # of a curve
_PER_BIN, _MOST_BINS = 20, 10


def baseline_name(assessment: Assessment) -> str:
    return "the covariates alone" if assessment.covariates else "always guessing the classes’ shares"


def area_text(area: dict[str, Any]) -> str:
    interval = f" ({area['lower']:.2f} to {area['upper']:.2f})" if math.isfinite(area["lower"]) else ""
    return f"{area['auc']:.3f}{interval}" if 0.995 <= area["auc"] < 1 else f"{area['auc']:.2f}{interval}"


def error_sentence(model: Model, assessment: Assessment) -> str:
    details = assessment.details
    unit = "cohorts" if details["cohorts"] else "subjects" if assessment.subject else "samples"
    name = "AUC" if len(class_names(assessment)) == 2 else "mean AUC of each class against the rest"
    rival = f"{details['baseline_auc']['auc']:.2f} for "
    rival += baseline_name(assessment) if assessment.covariates else "chance"
    area = area_text(details["auc"]).replace("(", "(95% interval ")
    sentences = [f"On held-out {unit}, the {name} was {area}, against {rival}."]
    if areas := [cohort["auc"] for cohort in details["cohorts"]]:
        sentences.append(
            f"Within {count(len(areas), 'cohort')} it ran from {min(areas):.2f} to {max(areas):.2f}."
        )
    errors = f"{number(assessment.error)}, against {number(assessment.baseline_error)}"
    sentences.append(f"The probabilities’ error (Brier score) was {errors} for {baseline_name(assessment)}.")
    return " ".join(sentences)


def held_out_samples(assessment: Assessment) -> pd.DataFrame:
    return assessment.samples[assessment.samples["fold"].notna()]


def confusion(assessment: Assessment) -> pd.DataFrame:
    """Counts, with a row per observed class and a column per predicted one."""
    samples, names = held_out_samples(assessment), class_names(assessment)
    return pd.crosstab(samples["observed"], samples["prediction"]).reindex(
        index=names, columns=names, fill_value=0
    )


def _one_against_rest(assessment: Assessment) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """For each class with a curve: its name, which samples are of it, and their probabilities of it."""
    samples, names = held_out_samples(assessment), class_names(assessment)
    told = [names[code] for code in told_classes(len(names))]
    return [
        (name, (samples["observed"] == name).to_numpy(), samples[probability_column(name)].to_numpy())
        for name in told
    ]


def _curves(assessment: Assessment) -> pd.DataFrame:
    curves = []
    for name, positive, scores in _one_against_rest(assessment):
        false, sensitivity, thresholds = roc_curve(positive, scores, drop_intermediate=False)
        hits, misses = sensitivity[1:] * positive.sum(), false[1:] * (~positive).sum()
        precision = hits / (hits + misses)
        columns = {
            "threshold": np.minimum(thresholds, 1.0),
            "sensitivity": sensitivity,
            "false": false,
            "precision": np.r_[precision[0], precision],
        }
        kept = np.unique(np.linspace(0, precision.size, _MOST_POINTS).round().astype(int))
        curves.append(pd.DataFrame(columns).iloc[kept].assign(name=name, step=kept))
    return pd.concat(curves)


def _share_axis(channel: Any, field: str, title: str) -> Any:
    return channel(f"{field}:Q", axis=alt.Axis(title=title, format=".0%"), scale=alt.Scale(domain=[0, 1]))


def _colour(assessment: Assessment) -> alt.Color:
    names = [name for name, _, _ in _one_against_rest(assessment)]
    scale = alt.Scale(domain=names, range=list(style.CATEGORIES))
    return alt.Color("name:N", scale=scale, legend=alt.Legend(title=None, columns=3, labelLimit=130))


def _curve_chart(assessment: Assessment, x: alt.X, y: alt.Y, guides: list[Any], shape: Any) -> alt.LayerChart:
    tooltip = [
        alt.Tooltip("name:N", title="Class"),
        alt.Tooltip("threshold:Q", title="Called from a probability of", format=".2~r"),
        alt.Tooltip("sensitivity:Q", title="Sensitivity", format=".0%"),
        alt.Tooltip("false:Q", title="False positive rate", format=".0%"),
        alt.Tooltip("precision:Q", title="Precision", format=".0%"),
    ]
    curve = style.source("curves").encode(x=x, y=y, color=_colour(assessment))
    layers = [
        *guides,
        curve.mark_line(strokeWidth=2, interpolate=shape).encode(order="step:Q"),
        curve.mark_circle(size=70, fillOpacity=0.001).encode(tooltip=tooltip),
    ]
    return style.finish(layers, 300, curves=_curves(assessment))


def roc_chart(assessment: Assessment) -> alt.LayerChart:
    """The held-out ROC curve of each class against the rest."""
    x = _share_axis(alt.X, "false", "False positive rate (1 − specificity)")
    y = _share_axis(alt.Y, "sensitivity", "Sensitivity")
    return _curve_chart(assessment, x, y, [diagonal(0, 1)], "linear")


def precision_recall_chart(assessment: Assessment) -> alt.LayerChart:
    """The held-out precision against recall, with each class's share, which guessing would give."""
    x = _share_axis(alt.X, "sensitivity", "Recall (sensitivity)")
    y = _share_axis(alt.Y, "precision", "Precision")
    guides = [
        style.guide(color=style.CATEGORIES[place % len(style.CATEGORIES)], strokeDash=[5, 4]).encode(
            y=alt.datum(float(positive.mean()))
        )
        for place, (_, positive, _) in enumerate(_one_against_rest(assessment))
    ]
    return _curve_chart(assessment, x, y, guides, "step-before")


def calibration_chart(assessment: Assessment) -> alt.LayerChart:
    """How often each class occurred among samples given a similar held-out probability of it."""
    rows = []
    for name, positive, scores in _one_against_rest(assessment):
        bins = int(np.clip(scores.size // _PER_BIN, 2, _MOST_BINS))
        for members in np.array_split(np.argsort(scores, kind="stable"), bins):
            hits, size = int(positive[members].sum()), members.size
            low, high = betaincinv(hits + 0.5, size - hits + 0.5, [0.025, 0.975])  # Jeffreys' interval
            share = hits / size
            rows.append((name, scores[members].mean(), share, min(low, share), max(high, share), size))
    table = pd.DataFrame(rows, columns=["name", "predicted", "share", "low", "high", "samples"])
    tooltip = [
        alt.Tooltip("name:N", title="Class"),
        alt.Tooltip("predicted:Q", title="Mean probability", format=".0%"),
        alt.Tooltip("share:Q", title="Share of that class", format=".0%"),
        alt.Tooltip("samples:Q", title="Samples"),
    ]
    x = _share_axis(alt.X, "predicted", "Held-out probability of the class")
    y = _share_axis(alt.Y, "share", "Share that is of the class")
    bins_layer = style.source("calibration").encode(x=x, color=_colour(assessment), tooltip=tooltip)
    layers = [
        diagonal(0, 1),
        bins_layer.mark_rule(opacity=0.4, strokeWidth=1.5).encode(y="low:Q", y2="high:Q"),
        bins_layer.mark_circle(size=50, opacity=1).encode(y=y),
    ]
    return style.finish(layers, 300, calibration=table)


def cohort_chart(assessment: Assessment) -> alt.LayerChart:
    """Each held-out cohort's AUC, with its interval."""
    table = pd.DataFrame(assessment.details["cohorts"])
    table = table.assign(
        row=range(len(table)),
        short=[f"{shorten(row.name, 32)} ({row.samples:,})" for row in table.itertuples()],
    )
    domain = [min(0.4, float(table["lower"].min())), 1]
    x = alt.X("auc:Q", axis=alt.Axis(title="AUC when held out"), scale=alt.Scale(domain=domain, zero=False))
    y = alt.Y("row:Q", axis=None, scale=alt.Scale(domain=[len(table) - 0.4, -0.6], nice=False))
    tooltip = [
        alt.Tooltip("name:N", title="Cohort"),
        alt.Tooltip("auc:Q", title="AUC", format=".3f"),
        alt.Tooltip("lower:Q", title="From", format=".3f"),
        alt.Tooltip("upper:Q", title="To", format=".3f"),
    ]
    row = style.source("cohorts").encode(y=y, tooltip=tooltip)
    layers = [
        style.guide(strokeDash=[5, 4]).encode(x=alt.datum(0.5)),
        row.mark_rule(color=style.LOWER, strokeWidth=1.5).encode(x="lower:Q", x2="upper:Q"),
        row.mark_circle(color=style.LOWER, size=70, opacity=1).encode(x=x),
        row.mark_text(x=-10, align="right").encode(text="short:N"),
        row.mark_text(x=alt.ExprRef(expr="width + 10"), align="left").encode(
            text=alt.Text("auc:Q", format=".2f")
        ),
    ]
    return style.finish(layers, 26 * len(table), cohorts=table)
