"""What all charts share: colours, type, and the way that data get into a spec.

Field names and tooltip titles are always ours. Text from a study goes only into data values and axis
titles, which Vega never parses, so that a dot, a bracket or a quote in a name stays what it is.

Give `encode` channels, such as ``alt.X2("high:Q")``. For a bare string Altair searches its whole schema.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

# From Okabe and Ito's and Paul Tol's colour-blind-safe palettes.
HIGHER = "#D55E00"
LOWER = "#0072B2"
FLAGGED = "#AA3377"
ORDINARY = "#6F8FA8"
CATEGORIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288")
RANGES = ("#440154", "#3B528B", "#21918C", "#5EC962", "#D8C410")
GREY = "#98A1AC"  # what does not pass
INK = "#1D2733"
MUTED = "#5B6775"
FAINT = "#B4BCC6"
GRID = "#EBEEF2"

NUMBER = ",.4~r"
FEATURE = {"label": "Name", "lineage": "Lineage", "id": "Feature ID"}  # how its tooltip starts

_CONFIG = {
    "font": "Helvetica Neue, Helvetica, Arial, Liberation Sans, sans-serif",
    # Vega-Lite would otherwise write a description of every one of 10,000 points; the captions serve.
    "aria": False,
    "view": {"stroke": None},
    "text": {"color": INK, "fontSize": 12},
    "axis": {
        "domainColor": FAINT,
        "tickColor": FAINT,
        "gridColor": GRID,
        "labelColor": MUTED,
        "labelFontSize": 11,
        "labelFlush": False,
        "labelSeparation": 8,
        "tickCount": 6,
        "titleColor": INK,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "titlePadding": 8,
    },
    "legend": {
        "orient": "top",
        "offset": 10,
        "labelColor": INK,
        "labelFontSize": 11,
        "labelLimit": 260,
        "symbolOpacity": 1,
        "titleColor": INK,
        "titleLimit": 320,
    },
}


def plain(values: Iterable[Any]) -> list[Any]:
    """The values as JSON can hold them: floats shortened, and None for what is not finite."""
    return [_plain(value) for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    return plain(value) if isinstance(value, list) else value


def source(name: str) -> alt.Chart:
    """A layer that draws the named table of `finish`."""
    return alt.Chart(alt.NamedData(name=name))


def labels(rows: alt.Chart, field: str, **style: Any) -> alt.Chart:
    """A layer that writes each row's ``field``."""
    return rows.mark_text(**style).encode(text=alt.Text(f"{field}:N"))


def note(text: str, **style: Any) -> alt.Chart:
    """A fixed text. It is a data value, so that Vega never parses it."""
    return labels(alt.Chart(alt.InlineData(values=[{"note": text}])), "note", **style)


def tooltips(**fields: str | tuple[str, str]) -> list[alt.Tooltip]:
    """A line for each field, from the title of a text, or the title and the format of a number."""
    return [
        alt.Tooltip(f"{field}:N", title=told)
        if isinstance(told, str)
        else alt.Tooltip(f"{field}:Q", title=told[0], format=told[1])
        for field, told in fields.items()
    ]


def colour(field: str, colours: Mapping[Any, str], shown: bool = True, **legend: Any) -> alt.Color:
    """The channel that gives each value of a field its colour, and whose legend may be ``shown``."""
    scale = alt.Scale(domain=list(colours), range=list(colours.values()))
    return alt.Color(f"{field}:N", scale=scale, legend=alt.Legend(title=None, **legend) if shown else None)


def position(channel: Any, field: str, title: str) -> Any:
    """An ``alt.X`` or ``alt.Y`` that spans the data."""
    scale = alt.Scale(zero=False, nice=False, padding=14)
    return channel(f"{field}:Q", axis=alt.Axis(title=title), scale=scale)


def share_axis(channel: Any, field: str, title: str) -> Any:
    """An ``alt.X`` or ``alt.Y`` from 0% to 100%."""
    return channel(f"{field}:Q", axis=alt.Axis(title=title, format=".0%"), scale=alt.Scale(domain=[0, 1]))


def rows_axis(rows: int) -> alt.Y:
    """Rows are placed by number, so that no name has to pass through a scale or a sort expression."""
    return alt.Y("row:Q", axis=None, scale=alt.Scale(domain=[rows - 0.4, -0.6], nice=False))


def guide(**style: Any) -> alt.Chart:
    """A reference line, to be placed by a datum."""
    return alt.Chart(alt.InlineData(values=[{}])).mark_rule(**{"color": MUTED, **style})


def finish(layers: list[Any], height: int, **tables: pd.DataFrame) -> alt.LayerChart:
    """Stack the layers, and attach their tables by name, which Altair's row limit does not apply to."""
    chart = alt.LayerChart(layer=layers, width=640, height=height, config=_CONFIG)
    chart.datasets = {name: _records(table) for name, table in tables.items()}
    return chart


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = [plain(table[name].tolist()) for name in table.columns]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]
