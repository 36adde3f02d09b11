"""Swaps, spills and duplicates: their page, and their part of a report."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.plots.frame import style
from q2_robregcc.plots.frame.family_pages import Charts, Column
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.rendering import drawing, render, split_notices
from q2_robregcc.plots.frame.sample_list import checks_finding, percentage, sample_list, story
from q2_robregcc.plots.frame.wording import shorten
from q2_robregcc.records.checks import CONTAMINATED, SWAPPED, Checks
from q2_robregcc.records.model import Model

_MOST_DRAWN, _MOST_IN_REPORT = 100, 6
_NEAR = 1.5  # a taxon within this factor of the line is drawn as on it
_PLACES = {"On the line": style.FLAGGED, "Off it": style.ORDINARY, "Not detected": style.GREY}
_NOTES = {
    "swap": "Each dot is another sample of one of the two subjects. A likeness of 1 means identical taxa, "
    "and strangers are near 0.",
    "spill": "Each dot is a taxon of the source. The line is what a spill of this size would bring. Taxa "
    "that came only with the spill lie on it, and the sample’s own lie above it.",
    "copy": "Each dot is a taxon, and the line is where two copies of one specimen would put it. Only the "
    "rarest stray from it.",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the template ``evidence.html`` shows. ``titles`` has a chart's name → its sample's story."""

    checks: Checks | None
    charts: Charts
    titles: dict[str, str]
    tables: dict[str, list[Column]]
    notes: ClassVar[dict[str, str]] = _NOTES  # by the kind of chart

    @property
    def notices(self) -> list[Notice]:
        """For a report, whose model has its own notices of what the study lacks."""
        notices = _unlisted(self.checks) if self.checks else []
        return [each if each.kind == "blanks-recognised" else each.with_weight(ROUTINE) for each in notices]

    @property
    def answered(self) -> tuple[str, ...]:
        """The kinds of a model's notices that would only say the same again."""
        on_flags = ("flagged-set-aside", "flagged-kept", "too-many-flagged") if self.checks else ()
        return ("doubtful-samples", *on_flags)

    @property
    def flags(self) -> str:
        """Those of the `check-samples` command that gives this result, ready for a shell."""
        assert self.checks is not None
        columns = {"subject": self.checks.subject, "cluster": self.checks.cluster}
        flags = [f"--p-{role} {shlex.quote(name)}" for role, name in columns.items() if name is not None]
        if flags or len(self.checks.blanks):
            flags.insert(0, "--m-metadata-file metadata.tsv")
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
    shown = evidence(checks, None, _MOST_DRAWN)
    notices, routine = split_notices(_unlisted(checks), len(checks.samples))
    finding = checks_finding(checks)
    names = {"checks": checks, "evidence": shown, "finding": finding, "notices": notices, "routine": routine}
    render(output_dir, "checks.html", shown.charts, {"tables": shown.tables}, names)


def _unlisted(checks: Checks) -> list[Notice]:
    """The notices that the list of samples does not repeat."""
    return [each for each in checks.notices if each.kind != "swaps-ambiguous"]


def evidence_for(model: Model, checks: Checks | None) -> Evidence:
    """For the model's report."""
    if checks is not None:
        checks.check_covers(model.samples.index)
    return evidence(checks, model, _MOST_IN_REPORT)


def evidence(checks: Checks | None, model: Model | None, most: int) -> Evidence:
    """The tables of samples and of reagents, and a chart for each of the ``most`` surest flags."""
    charts: Charts = {}
    titles = {}
    links = {}
    tables = {}
    if checks is not None:
        for place, (sample, row) in enumerate(checks.flagged.head(most).iterrows(), 1):
            if row["problem"] == SWAPPED:
                name = f"swap-{place}"
                others = checks.likeness[checks.likeness["sample"] == sample]
                charts[name] = _likeness_chart(name, others, checks.samples["labelled_as"], row)
            else:
                name = f"{'spill' if row['problem'] == CONTAMINATED else 'copy'}-{place}"
                charts[name] = _line_chart(name, checks.lines[checks.lines["sample"] == sample], row)
            titles[name] = story(row)
            links[sample] = f"{name}-chart"
        tables["reagents"] = _reagent_table(checks) if len(checks.reagents) else []
    tables["problems"] = sample_list(checks, model, links)
    return Evidence(checks, charts, titles, {name: table for name, table in tables.items() if table})


def _reagent_table(checks: Checks) -> list[Column]:
    reagents = checks.reagents
    return [
        text_column("feature-id", None, reagents["feature"]),
        text_column("label", "Taxon", reagents["label"]),
        number_column(
            "blanks",
            "Found in",
            reagents["blanks"],
            lambda seen: f"{seen:.0f} of {len(checks.blanks)} blanks",
        ),
        number_column("blank_share", "Mean share of the blanks", reagents["blank_share"], percentage),
        number_column("sample_share", "Mean share of the samples", reagents["sample_share"], percentage),
    ]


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
        ticks = alt.Axis(
            title=f"Share of {shorten(sample, 32)} (%)", values=[10.0**k for k in powers], format="~r"
        )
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
    points = points.iloc[np.argsort(subjects.index.get_indexer(points["other"]))]
    points["order"] = points.groupby("side").cumcount() + 1
    last = int(points["order"].max())
    places = list(range(1, last + 1, last // 8 + 1))
    ticks = alt.Axis(title="Each subject’s other samples, in the table’s order", format="d", values=places)
    x = alt.X("order:Q", axis=ticks, scale=alt.Scale(domain=[0.5, last + 0.5], nice=False))
    least = min(points["likeness"].min(), 0) - 0.05
    y = alt.Y("likeness:Q", title=f"Likeness to {shorten(row.name, 30)}", scale=alt.Scale(domain=[least, 1]))
    colours = dict(zip(sides.values(), (style.LOWER, style.HIGHER), strict=False))
    chart = style.source(name).encode(x=x, y=y, color=style.colour("side", colours))
    tooltip = style.tooltips(other="Sample", likeness=("Likeness", ".2f"))
    layers = [
        chart.mark_line(strokeWidth=1, opacity=0.5),
        chart.mark_circle(size=55, opacity=1).encode(tooltip=tooltip),
    ]
    return style.finish(layers, 250, **{name: points})
