"""What the report adds for comparisons within subjects, and across cohorts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import altair as alt
import numpy as np
import pandas as pd
from scipy.special import ndtri

from q2_robregcc.plots.frame import style, taxa
from q2_robregcc.plots.frame.family_pages import Column
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.wording import count, listing, nouns, percent, q_text, ratio, shorten
from q2_robregcc.records import verdict
from q2_robregcc.records.layouts import POOLED, against, ranking_text
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.performance import CohortScore
from q2_robregcc.records.summaries import measured, suspect
from q2_robregcc.records.taxa import ranked_overall

_DRAWN = 6  # taxa, of those that pass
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


def cohort_names(model: Model) -> list[str]:
    return [name.removeprefix("prevalence: ") for name in model.features if name.startswith("prevalence: ")]


def cohort_effects(model: Model) -> pd.DataFrame:
    """A row per leading taxon and cohort, with Cochran's test that the cohorts agree. NaN if not measured."""
    if not cohort_names(model):
        return pd.DataFrame()
    rows = []
    for place, (_, row) in enumerate(ranked_overall(model.features).head(_DRAWN).iterrows()):
        ending = row["comparison"] and f": {row['comparison']}"
        taxon = (place, row["label"] + ending, row[f"heterogeneity_p_value{ending}"])
        for name in cohort_names(model):
            effect = row[f"effect: {name}{ending}"]
            reach = ndtri(1 - verdict.LEVEL / 2) * row[f"standard_error: {name}{ending}"]
            rows.append((*taxon, name, row[f"prevalence: {name}"], effect, effect - reach, effect + reach))
    columns = ["place", "label", "agreement", "cohort", "seen", "effect", "lower", "upper"]
    table = pd.DataFrame(rows, columns=columns)
    return table if table["effect"].notna().any() else pd.DataFrame()


def disagreement(effects: pd.DataFrame) -> str:
    told, test = [], f"by Cochran’s test at p ≤ {verdict.LEVEL}"
    for label, own in effects[effects["agreement"] <= verdict.LEVEL].groupby("label", sort=False):
        up = own.loc[own["effect"].idxmax()]
        down = own.loc[own["effect"].idxmin()]
        sizes = own.set_index("cohort")["effect"].abs()
        told.append(
            f"{label} (rises in {up['cohort']}, falls in {down['cohort']})"
            if up["lower"] > 0 > down["upper"]
            else f"{label} (strongest in {sizes.idxmax()}, weakest in {sizes.idxmin()})"
        )
    lacking = effects[effects["seen"] == 0].groupby("label", sort=False)["cohort"].agg(list)
    first = f"No taxon here differs between cohorts {test}."
    if told:
        first = f"The cohorts disagree, {test}, on {listing(told)}."
    absent = [f"{label} was not detected in {listing(names)}." for label, names in lacking.items()]
    return " ".join([first, *absent])


def cohort_table(model: Model, assessment: Assessment | None) -> list[Column]:
    """Of one contrast: each taxon's effect on its own in every cohort, and their meta-analysis."""
    tests, unit = taxa.listed(model, assessment), np.log(2) if model.own_hazards else 1
    columns = [
        text_column("feature-id", None, tests.index),
        text_column("label", nouns(model)[0].capitalize(), tests["label"]),
    ]
    for name in cohort_names(model):
        ratios = np.exp(unit * tests[f"effect: {name}"])
        shown = np.where(tests[f"prevalence: {name}"] == 0, "not detected", ratios.map(ratio)).tolist()
        columns.append(number_column(f"ratio: {name}", shorten(name, 24), ratios) | {"shown": shown})
    with np.errstate(over="ignore"):
        pooled = np.exp(unit * tests[list(POOLED[:3])])
    return [
        *columns,
        *taxa.ratio_columns("pooled_ratio", "Random effects", pooled),
        number_column("i_squared", "I²", tests["i_squared"], percent),
        number_column("heterogeneity_p_value", "p, cohorts differ", tests["heterogeneity_p_value"], q_text),
    ]


def cohort_effect_chart(model: Model, effects: pd.DataFrame) -> alt.LayerChart:
    timed, effects = model.own_hazards, effects.dropna(subset="effect")
    title = "Log₂ hazard ratio per doubling" if timed else "Log₂ fold change"
    codes, names = pd.factorize(effects["cohort"], sort=True)
    table = effects.assign(row=effects["place"] + 0.7 * ((codes + 0.5) / names.size - 0.5))
    table[["effect", "lower", "upper"]] /= 1 if timed else np.log(2)
    labels = table.drop_duplicates("place")
    labels = pd.DataFrame({"row": labels["place"], "short": [shorten(each, 40) for each in labels["label"]]})
    x = style.position(alt.X, "effect", f"{title}, on its own")
    y = style.rows_axis(int(table["place"].max()) + 1)
    tooltip = style.tooltips(cohort="Cohort", effect=(title, ".2f"))
    colour = style.colour("cohort", dict(zip(names, cycle(style.CATEGORIES))), columns=4)
    each = style.source("cohort_effects").encode(y=y, color=colour, tooltip=tooltip)
    layers = [
        style.guide().encode(x=alt.XDatum(0)),
        each.mark_rule(strokeWidth=1.2).encode(x=alt.X("lower:Q"), x2=alt.X2("upper:Q")),
        each.mark_circle(size=36, opacity=1).encode(x=x),
        style.labels(style.source("cohort_taxa"), "short", x=-10, align="right").encode(y=y),
    ]
    height = len(labels) * int(np.clip(10 * names.size, 36, 90))
    return style.finish(layers, height, cohort_effects=table, cohort_taxa=labels)
