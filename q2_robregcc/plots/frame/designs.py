"""What the report adds for comparisons within subjects, and across cohorts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.sample_points import position
from q2_robregcc.plots.frame.wording import count, listing, percent, shorten
from q2_robregcc.records.layouts import COHORT, SUBJECTS
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.taxa import ranked_overall
from q2_robregcc.records.verdict import LEVEL

_DRAWN = 6  # taxa, of those that pass
_MOST_SUBJECTS = 500
_WAYS = {"In order": style.ORDINARY, "Out of order": style.FLAGGED}


def order_sentence(assessment: Assessment) -> str:
    order = assessment.details["ordered"]
    return (
        f"In held-out subjects, {percent(order['share'])} of {count(order['pairs'], 'pair')} of samples "
        f"were put in the right order (95% interval {percent(order['lower'])} to {percent(order['upper'])}; "
        "guessing gives 50%)."
    )


def exchanged(model: Model) -> tuple[str, ...]:
    """A sentence on the subjects whose two flagged samples would fit the other way round."""
    if SUBJECTS not in model.tables or "possible_swap" not in model.samples:
        return ()
    subjects, partners = model.tables[SUBJECTS]["subject"], model.samples["possible_swap"]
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
    subjects = model.tables[SUBJECTS]["subject"]
    table = pd.DataFrame({"subject": subjects, "outcome": outcomes, "score": scores}, subjects.index)
    table = table[subjects.isin(subjects.unique()[:_MOST_SUBJECTS])]
    changes = table[["outcome", "score"]] - table.groupby("subject").transform("mean")
    rising = changes.prod(axis=1).groupby(table["subject"]).transform("sum") > 0
    table = table.assign(id=table.index.astype(str), way=np.where(rising, *_WAYS))
    if not names:
        table[["outcome", "score"]] = changes
    x, y = position(alt.X, "outcome", titles[0]), position(alt.Y, "score", titles[1])
    layers: list[Any] = []
    if names:
        bare = alt.Axis(title=None, labels=False, ticks=False, grid=False)
        x = alt.X("outcome:Q", axis=bare, scale=alt.Scale(domain=[-0.3, len(names) - 0.7], nice=False))
        for place, name in enumerate(names):
            layers.append(style.note(shorten(name, 24), y="height", dy=14).encode(x=alt.datum(place)))
    colours = alt.Scale(domain=list(_WAYS), range=list(_WAYS.values()))
    tooltip = [alt.Tooltip("subject:N", title="Subject"), alt.Tooltip("id:N", title="Sample")]
    each = style.source("paired").encode(x=x, y=y, color=alt.Color("way:N", scale=colours, title=None))
    faint = float(np.clip(6 / np.sqrt(len(table)), 0.2, 0.7))
    layers.append(each.mark_line(strokeWidth=1, opacity=faint).encode(detail="subject:N"))
    layers.append(each.mark_circle(size=16, opacity=faint).encode(tooltip=tooltip))
    return style.finish(layers, 300, paired=table)


def cohort_chart(cohorts: pd.DataFrame, measure: str, title: str, guessing: float) -> alt.LayerChart:
    """A ``measure`` in each held-out cohort, from its name, samples, lower and upper."""
    short = [f"{shorten(row.name, 24)} ({row.samples:,})" for row in cohorts.itertuples()]
    table = cohorts.assign(row=range(len(cohorts)), short=short, value=cohorts[measure])
    x, y = position(alt.X, "value", title), style.rows_axis(len(table))
    tooltip = [
        alt.Tooltip("name:N", title="Cohort"),
        alt.Tooltip("lower:Q", title="From", format=".3f"),
        alt.Tooltip("upper:Q", title="To", format=".3f"),
    ]
    row = style.source("cohorts").encode(y=y, tooltip=tooltip)
    layers = [
        style.guide(strokeDash=[5, 4]).encode(x=alt.datum(guessing)),
        row.mark_rule(color=style.INK, strokeWidth=1.5).encode(x="lower:Q", x2="upper:Q"),
        row.mark_circle(color=style.INK, size=70, opacity=1).encode(x=x),
        row.mark_text(x=-10, align="right").encode(text="short:N"),
        row.mark_text(x=alt.ExprRef(expr="width + 10"), align="left").encode(
            text=alt.Text("value:Q", format=".2f")
        ),
    ]
    return style.finish(layers, max(26 * len(table), 180), cohorts=table)


def cohort_effects(model: Model) -> pd.DataFrame:
    """A row per leading taxon and cohort that can measure it, with Cochran's test that the cohorts agree."""
    if COHORT not in model.tables:
        return pd.DataFrame()
    leading = ranked_overall(model.features).head(_DRAWN)
    endings = leading["comparison"].map(lambda name: name and f": {name}")
    wanted = pd.DataFrame({"feature": leading.index, "ending": endings, "label": leading["label"] + endings})
    table = wanted.assign(place=range(len(wanted))).merge(model.tables[COHORT]).dropna()
    table = table.rename(columns=lambda name: name.removeprefix("marginal_"))
    weights = (2 * ndtri(1 - LEVEL / 2) / (table["upper"] - table["lower"])) ** 2

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(table["place"]).transform("sum")

    gaps = table["effect"] - total(weights * table["effect"]) / total(weights)
    return table.assign(agreement=chdtrc(total(weights**0) - 1, total(weights * gaps**2)))


def disagreement(effects: pd.DataFrame) -> str:
    told = []
    for label, own in effects[effects["agreement"] <= LEVEL].groupby("label", sort=False):
        most, least = (own.loc[pick(own["effect"])] for pick in (pd.Series.idxmax, pd.Series.idxmin))
        how = "in direction" if most["lower"] > 0 > least["upper"] else "in size"
        told.append(f"{label} ({how}: highest in {most['cohort']}, lowest in {least['cohort']})")
    test = f"by Cochran’s test at p ≤ {LEVEL}"
    return (
        f"The cohorts disagree, {test}, on {listing(told)}."
        if told
        else f"No taxon here differs between cohorts {test}."
    )


def cohort_effect_chart(effects: pd.DataFrame) -> alt.LayerChart:
    codes, names = pd.factorize(effects["cohort"], sort=True)
    table = effects.assign(row=effects["place"] + 0.7 * ((codes + 0.5) / names.size - 0.5))
    table[["effect", "lower", "upper"]] /= np.log(2)
    labels = table.drop_duplicates("place")
    labels = pd.DataFrame({"row": labels["place"], "short": [shorten(each, 40) for each in labels["label"]]})
    x = position(alt.X, "effect", "Log₂ fold change, on its own")
    y = style.rows_axis(int(table["place"].max()) + 1)
    colours = alt.Scale(domain=list(names), range=list(style.CATEGORIES))
    tooltip = [
        alt.Tooltip("cohort:N", title="Cohort"),
        alt.Tooltip("effect:Q", title="Log₂ fold change", format=".2f"),
    ]
    colour = alt.Color("cohort:N", scale=colours, legend=alt.Legend(title=None, columns=4))
    each = style.source("cohort_effects").encode(y=y, color=colour, tooltip=tooltip)
    layers = [
        style.guide().encode(x=alt.datum(0)),
        each.mark_rule(strokeWidth=1.2).encode(x="lower:Q", x2="upper:Q"),
        each.mark_circle(size=36, opacity=1).encode(x=x),
        style.source("cohort_taxa").mark_text(x=-10, align="right").encode(y=y, text="short:N"),
    ]
    height = len(labels) * int(np.clip(10 * names.size, 36, 90))
    return style.finish(layers, height, cohort_effects=table, cohort_taxa=labels)
