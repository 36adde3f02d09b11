"""Swaps, spills and duplicates: their page, and their part of a report."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.family_pages import Charts, Column, Finding
from q2_robregcc.plots.frame.frames import doubtful_samples, number_column, text_column
from q2_robregcc.plots.frame.rendering import drawing, render, split_notices
from q2_robregcc.plots.frame.wording import count, listing, probability, shorten
from q2_robregcc.records.checks import CONTAMINATED, DUPLICATE, SWAPPED, Checks
from q2_robregcc.records.model import Model

_MOST_DRAWN, _MOST_IN_REPORT = 100, 6
_NEAR = 1.5  # a taxon within this factor of the line is drawn as on it
_PLACES = {"On the line": style.FLAGGED, "Off it": style.ORDINARY, "Not detected": style.GREY}


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the template ``evidence.html`` shows. ``titles`` has a chart's name → its sample's story."""

    checks: Checks
    charts: Charts
    titles: dict[str, str]
    tables: dict[str, list[Column]]

    @property
    def notices(self) -> list[Notice]:
        """For a report, whose model has its own notices of what the study lacks."""
        notices = self.checks.notices
        return [each if each.kind == "swaps-ambiguous" else each.with_weight(ROUTINE) for each in notices]

    @property
    def flags(self) -> str:
        """Those of the `check-samples` command that gives this result, ready for a shell."""
        flags = []
        if self.checks.subject is not None:
            flags += ["--m-metadata-file metadata.tsv", f"--p-subject {shlex.quote(self.checks.subject)}"]
        if self.checks.level != 0.05:
            flags.append(f"--p-level {self.checks.level!r}")
        return "".join(f"  {flag} \\\n" for flag in flags)


@drawing()
def write_check_report(output_dir: str | Path, checks: Checks) -> None:
    """Write the page of swapped, contaminated and duplicated samples, as ``index.html`` and its assets.

    Parameters
    ----------
    output_dir : str or Path
        The folder to write into.
    checks : Checks
        From ``check_samples``.
    """
    shown = evidence(checks, _MOST_DRAWN)
    notices, routine = split_notices(checks.notices, len(checks.samples))
    finding = Finding(checks.headline(), (*stories(checks), *checks.reach()), tone(checks))
    names = {"checks": checks, "evidence": shown, "finding": finding, "notices": notices, "routine": routine}
    render(output_dir, "checks.html", shown.charts, {"tables": shown.tables}, names)


def evidence_for(model: Model, checks: Checks) -> Evidence:
    if len(absent := model.samples.index.difference(checks.samples.index)):
        raise ValueError(
            f"The checks are of another table: they lack {count(len(absent), 'sample')} of the model, such "
            f"as {absent[0]!r}. Run `check-samples` on the table that was fitted."
        )
    return evidence(checks, _MOST_IN_REPORT)


def with_checks(fit: Finding, model: Model, shown: Evidence | None) -> Finding:
    """One account of the samples: what the table shows, and then what the model does."""
    fit = replace(fit, sentences=(*fit.sentences, *_set_aside(model)))
    if shown is None:
        unchecked = "The table was not checked for swaps and spills, which `check-samples` does."
        return Finding(fit.headline, (*fit.sentences, unchecked), fit.tone)
    if (checks := shown.checks).flagged.empty:
        return Finding(fit.headline, (*fit.sentences, checks.summary()), fit.tone)
    both = [
        shorten(sample, 40)
        for sample in checks.flagged.index.intersection(model.samples.index[model.samples["outlier"]])
    ]
    sentences = (
        *stories(checks),
        "No sample was dropped.",
        f"By the outcome: {fit.headline[0].lower()}{fit.headline[1:]}",
        *(fit.sentences if not both or len(both) < model.samples["outlier"].sum() else ()),
        *([f"Flagged both ways: {listing(both, 4)}."] if both else ()),
        *checks.reach(),
    )
    return Finding(checks.headline(), sentences, tone(checks))


def _set_aside(model: Model) -> list[str]:
    if not (doubted := doubtful_samples(model)):
        return []
    unusual = int(np.sum(model.samples.get("unusual", 0)))
    marked = f"; the charts mark the {unusual:,} furthest as unusual" * (0 < unusual <= doubted)
    return [f"The fit set aside {count(doubted, 'doubtful sample')} without a flag{marked}."]


def tone(checks: Checks) -> str:
    return "neutral" if checks.flagged.empty else "doubtful"


def stories(checks: Checks, most: int = 3) -> list[str]:
    """The exchanged pairs, and then the surest of the other flags."""
    flagged = checks.flagged
    paired = flagged["exchanged_with"].dropna()
    pairs = dict.fromkeys(" ↔ ".join(shorten(name, 40) for name in sorted(pair)) for pair in paired.items())
    said = [f"Exchanged: {listing(list(pairs), most)}."] if pairs else []
    return said + [
        f"{_story(row)}." for _, row in flagged.drop(paired.index).head(most - len(said)).iterrows()
    ]


def _story(row: pd.Series) -> str:
    sample, labelled, owner, source = (
        shorten(str(name), 40) for name in (row.name, *row[["labelled_as", "belongs_to", "source"]])
    )
    if row["problem"] == SWAPPED:
        return f"{sample} is labelled {labelled}, but looks like {owner}"
    if row["problem"] == DUPLICATE:
        return f"{sample} is a copy of {source}"
    return f"About {_share(row['share'])} of {sample} came from {source}"


def _share(share: float) -> str:
    return "" if np.isnan(share) else f"{float(f'{100 * share:.2g}'):g}%"


def evidence(checks: Checks, most: int) -> Evidence:
    """The table of the flagged samples, and a chart for each of the ``most`` surest."""
    flagged, charts, titles = checks.flagged, {}, {}
    for place, (sample, row) in enumerate(flagged.head(most).iterrows()):
        if row["problem"] == SWAPPED:
            name, others = f"swap-{place + 1}", checks.likeness[checks.likeness["sample"] == sample]
            charts[name] = _likeness_chart(name, others, checks.samples["labelled_as"], row)
        else:
            name = f"{'spill' if row['problem'] == CONTAMINATED else 'copy'}-{place + 1}"
            charts[name] = _line_chart(name, checks.lines[checks.lines["sample"] == sample], row)
        titles[name] = _story(row)

    def text(key: str, title: str) -> Column:
        return text_column(key, title if flagged[key].notna().any() else None, flagged[key].fillna(""))

    table = [
        text_column("sample-id", "Sample", flagged.index),
        text("problem", "Problem"),
        text("labelled_as", "Labelled"),
        text("belongs_to", "Looks like"),
        text("exchanged_with", "Exchanged with"),
        text("source", "Source"),
        number_column("share", "Share" if flagged["share"].notna().any() else None, flagged["share"], _share),
        number_column("p_value", "Adjusted p", flagged["p_value"], probability),
    ]
    return Evidence(checks, charts, titles, {"problems": table} if len(flagged) else {})


def _line_chart(name: str, features: pd.DataFrame, row: pd.Series) -> alt.LayerChart:
    own, theirs = 100 * features["share"], 100 * features["source_share"]
    floor = min(own[own > 0].min(), theirs.max() * row["share"]) / 3
    near = (own / (theirs * row["share"])).between(1 / _NEAR, _NEAR)
    points = pd.DataFrame({"feature": [shorten(each, 200) for each in features["feature"]], "own": own})
    points = points.assign(
        x=theirs, y=own.clip(floor), place=np.select([near, own > 0], [*_PLACES][:2], "Not detected")
    )
    ends = np.array([max(theirs.min(), floor / row["share"]), theirs.max()])

    def axis(channel: Any, field: str, sample: str, values: pd.Series) -> Any:
        powers = range(int(np.log10(values.min())) - 1, 3)
        ticks = alt.Axis(title=f"% of {shorten(sample, 36)}", values=[10.0**k for k in powers], format="~r")
        return channel(f"{field}:Q", axis=ticks, scale=alt.Scale(type="log", nice=False, padding=10))

    x, y = axis(alt.X, "x", row["source"], points["x"]), axis(alt.Y, "y", row.name, points["y"])
    colour = style.colour("place", _PLACES)
    shares = {"own": ("% of the sample", ".2~r"), "x": ("% of the source", ".2~r")}
    tooltip = style.tooltips(feature="Feature", **shares)
    layers = [
        style.source(f"{name}-line").mark_line(color=style.INK, strokeWidth=1).encode(x=x, y=y),
        style.source(name).mark_circle(size=24, opacity=0.75).encode(x=x, y=y, color=colour, tooltip=tooltip),
    ]
    line = pd.DataFrame({"x": ends, "y": ends * row["share"]})
    return style.finish(layers, 250, **{name: points, f"{name}-line": line})


def _likeness_chart(name: str, others: pd.DataFrame, subjects: pd.Series, row: pd.Series) -> alt.LayerChart:
    sides = {
        row["labelled_as"]: f"{shorten(row['labelled_as'], 24)}, as labelled",
        row["belongs_to"]: f"{shorten(row['belongs_to'], 24)}, which it looks like",
    }
    points = others[["other", "likeness"]].assign(side=others["other"].map(subjects).map(sides))
    points["order"] = points.groupby("side").cumcount() + 1
    ticks = alt.Axis(title="Each subject’s other samples, in the table’s order", format="d", tickMinStep=1)
    x = alt.X("order:Q", axis=ticks, scale=alt.Scale(domain=[0.5, points["order"].max() + 0.5], nice=False))
    least = min(points["likeness"].min(), 0) - 0.05
    y = alt.Y("likeness:Q", title="Likeness", scale=alt.Scale(domain=[least, 1]))
    colours = dict(zip(sides.values(), (style.LOWER, style.HIGHER), strict=False))
    chart = style.source(name).encode(x=x, y=y, color=style.colour("side", colours))
    tooltip = style.tooltips(other="Sample", likeness=("Likeness", ".2f"))
    layers = [
        chart.mark_line(strokeWidth=1, opacity=0.5),
        chart.mark_circle(size=55, opacity=1).encode(tooltip=tooltip),
    ]
    return style.finish(layers, 250, **{name: points})
