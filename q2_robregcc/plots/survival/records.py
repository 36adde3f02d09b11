"""The doubtful records, as sentences, a table and a chart."""

from __future__ import annotations

import altair as alt
import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import frames, style
from q2_robregcc.plots.frame.family_pages import Finding, Tables
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.sample_points import drawn_samples, name_layer, point_layer
from q2_robregcc.plots.frame.wording import listing, number, probability, shorten
from q2_robregcc.records.model import Assessment, Model

_HEIGHT = 300


def _flagged(model: Model) -> pd.DataFrame:
    return model.samples[model.samples["outlier"]].sort_values("expected", ascending=False, kind="stable")


def _endings(samples: pd.DataFrame) -> np.ndarray:
    otherwise = np.where(samples.get("competing", False), "competing event", "censored")
    return np.where(samples["event"] > 0, "event", otherwise)


def outlier_finding(model: Model) -> Finding:
    if not model.settings["robust"]:
        reason = "The non-robust fit trusts every record, so a few wrong ones can flatten it."
        return Finding("Wrong records were not looked for.", (reason,))
    names, total = [shorten(str(name), 40) for name in _flagged(model).index], len(model.samples)
    if not names:
        limit = "A record is flagged only if a sample at high risk goes far too long without the event."
        return Finding(f"None of the {total:,} records was flagged.", (limit,))
    headline = (
        f"{len(names):,} of {total:,} samples went far longer without the event than their risk allows."
    )
    accounts = {
        row.Index: f"It went until {number(row.time)} without the event, which its risk makes very unlikely."
        for row in _flagged(model).itertuples()
    }
    advice = f"Check {listing(names, 5)} for an event that was never entered, or a wrong date."
    return Finding(headline, (advice,), accounts=accounts)


def sample_tables(model: Model, assessment: Assessment | None) -> Tables:
    samples = _flagged(model)
    columns = [
        text_column("sample-id", "Sample", samples.index),
        number_column("time", "Time", samples["time"]),
        text_column("ending", "Ended in", _endings(samples)),
        number_column("hazard_ratio", "Hazard ratio", np.exp(samples["risk"])),
        number_column("expected", "Expected events", samples["expected"]),
        number_column("p_value", "Adjusted p", samples["p_value"], probability),
        *frames.flag_frequency(samples, assessment),
    ]
    return {"outliers": columns}


def record_chart(model: Model) -> alt.LayerChart:
    """Each sample's time against its held-out risk."""
    samples = model.samples
    table = drawn_samples(samples[["time", "risk", "expected"]].assign(ending=_endings(samples)), samples)
    x = style.position(alt.X, "risk", "Held-out log hazard ratio (higher is riskier)")
    y = style.position(alt.Y, "time", f"Followed until ({shorten(model.settings['time'], 24)})")
    told = {"time": ("Time", style.NUMBER), "ending": "Ended in", "expected": ("Expected events", ".2~r")}
    censored = style.source("samples").transform_filter("datum.ending != 'event'")
    layers = [
        point_layer(table, "samples", x, y, **told),
        censored.mark_circle(size=4 if len(table) > 1000 else 16, color="white", opacity=1).encode(x=x, y=y),
        name_layer(table, _flagged(model).index, "risk", "time", _HEIGHT / np.ptp(table["time"].to_numpy())),
    ]
    return style.finish(layers, _HEIGHT, samples=table)
