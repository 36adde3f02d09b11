"""What the report adds for comparisons within subjects, and across cohorts."""

from __future__ import annotations

from collections.abc import Sequence

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.wording import count, listing, shorten
from q2_robregcc.records import verdict
from q2_robregcc.records.layouts import against, ranking_text
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.performance import CohortScore
from q2_robregcc.records.summaries import measured, suspect
from q2_robregcc.stats.measures import in_another_cohort

_MOST_SUBJECTS = 500
_WAYS = {"In order": style.ORDINARY, "Out of order": style.FLAGGED}


def order_sentence(assessment: Assessment) -> str:
    order = assessment.ordered
    assert order is not None
    beside = "" if assessment.covariates else "; guessing gives 50%"
    if order.baseline is not None:
        beside = against(order.baseline, "{:.0%}".format)
    share, lower, upper = order.share
    return (
        f"In held-out subjects, the share of pairs in order was {share:.0%} (95% interval "
        f"{lower:.0%} to {upper:.0%}; {count(order.pairs, 'pair')} of samples){beside}."
    )


def exchanged(model: Model) -> tuple[str, ...]:
    """A sentence on the subjects whose two flagged samples would fit the other way round."""
    subjects = model.sampling.subjects
    if subjects is None or not model.sampling.within or "possible_swap" not in model.samples:
        return ()
    partners = model.samples["possible_swap"]
    pairs = {
        subjects[
            other
        ]: f"{shorten(subjects[other], 24)} ({shorten(str(sample), 24)} and {shorten(other, 24)})"
        for sample, other in partners.items()
        if other and subjects[sample] == subjects[other]
    }
    found = f"The outcomes of a pair seem exchanged in {count(len(pairs), 'subject')}"
    return (f"{found}: {listing(list(pairs.values()), 3)}.",) if pairs else ()


def paired_chart(
    model: Model, outcomes: pd.Series, scores: pd.Series, titles: tuple[str, str], names: Sequence[str] = ()
) -> alt.LayerChart:
    """A line through each subject's held-out ``scores``. With ``names``, the outcomes are their places."""
    subjects = model.sampling.subjects
    assert subjects is not None
    table = pd.DataFrame({"subject": subjects, "outcome": outcomes, "score": scores}, subjects.index)
    table = table[subjects.isin(subjects.unique()[:_MOST_SUBJECTS])]
    changes = table[["outcome", "score"]] - table.groupby("subject").transform("mean")
    rising = changes.prod(axis=1).groupby(table["subject"]).transform("sum") > 0
    table = table.assign(id=table.index.astype(str), way=np.where(rising, *_WAYS))
    if not names:
        table[["outcome", "score"]] = changes
    x = style.position(alt.X, "outcome", titles[0])
    y = style.position(alt.Y, "score", titles[1])
    layers = []
    if names:
        bare = alt.Axis(title=None, labels=False, ticks=False, grid=False)
        x = alt.X("outcome:Q", axis=bare, scale=alt.Scale(domain=[-0.3, len(names) - 0.7], nice=False))
        for place, name in enumerate(names):
            layers.append(style.note(shorten(name, 24), y="height", dy=14).encode(x=alt.XDatum(place)))
    tooltip = style.tooltips(subject="Subject", id="Sample")
    each = style.source("paired").encode(x=x, y=y, color=style.colour("way", _WAYS))
    faint = float(np.clip(6 / np.sqrt(len(table)), 0.2, 0.7))
    layers.append(each.mark_line(strokeWidth=1, opacity=faint).encode(detail=alt.Detail("subject:N")))
    layers.append(each.mark_circle(size=16, opacity=faint).encode(tooltip=tooltip))
    return style.finish(layers, 300, paired=table)


def cohort_chart(cohorts: Sequence[CohortScore], title: str, guessing: float) -> alt.LayerChart:
    """Each held-out cohort's score. It is a gain if ``guessing`` scores 0."""
    show = ranking_text if guessing else verdict.percent
    rows = [
        (each.name, f"{shorten(each.name, 24)} ({each.samples:,})", *each.score, show(each.score.estimate))
        for each in cohorts
    ]
    return _interval_chart("cohorts", rows, title, guessing)


def new_cohort_sentence(assessment: Assessment) -> str:
    """What one further cohort would score, which is less sure than the mean over many."""
    _, lower, upper = in_another_cohort([each.score for each in assessment.cohorts])
    if np.isnan(lower):
        return ""
    if assessment.auc or assessment.concordance:
        return f"A new one should score {max(lower, 0):.2f} to {upper:.2f} (95% range)."
    return f"A new one should gain {verdict.percent(lower)} to {verdict.percent(upper)} (95% range)."


def gain_chart(assessment: Assessment) -> alt.LayerChart:
    """The headline's gain, and what is left of it beside each suspect."""
    gain = assessment.gain
    rows = {"Over the covariates" if assessment.covariates else "As fitted": gain}
    rows |= {f"Beside {shorten(suspect(each), 20)}": each.gain for each in measured(assessment.checks, gain)}
    drawn = [
        (name, name, each.value, each.low, each.high, verdict.percent(each.value))
        for name, each in rows.items()
    ]
    return _interval_chart("gains", drawn, "Gain", 0)


def _interval_chart(name: str, rows: Sequence[tuple], title: str, guessing: float) -> alt.LayerChart:
    table = pd.DataFrame(rows, columns=["name", "short", "value", "lower", "upper", "text"])
    table = table.assign(row=range(len(table)))
    axis = alt.Axis(title=title, format=".2~f" if guessing else ".0%")
    x, y = alt.X("value:Q", axis=axis, scale=alt.Scale(zero=False, padding=12)), style.rows_axis(len(table))
    tooltip = style.tooltips(name="Name", lower=("From", ".3f"), upper=("To", ".3f"))
    row = style.source(name).encode(y=y, tooltip=tooltip)
    layers = [
        style.guide(strokeDash=[5, 4]).encode(x=alt.XDatum(guessing)),
        row.mark_rule(color=style.INK, strokeWidth=1.5).encode(x=alt.X("lower:Q"), x2=alt.X2("upper:Q")),
        row.mark_circle(color=style.INK, size=70, opacity=1).encode(x=x),
        style.labels(row, "short", x=-10, align="right"),
        style.labels(row, "text", x=alt.ExprRef(expr="width + 10"), align="left"),
    ]
    return style.finish(layers, max(32 * len(table), 70), **{name: table})
