"""What one study shows of a claim, and the table of many studies."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# Each stated chance of an error or of covering the truth, and the furthest that a measured one may be.
BOUNDS = {0.01: 0.03, 0.05: 0.08, 0.1: 0.14, 0.9: 0.88, 0.95: 0.92}


class Figure(NamedTuple):
    """Over many studies, the mean ``value`` should be from ``least`` to ``most``."""

    claim: str
    value: float
    least: float = np.nan
    most: float = np.nan
    width: float = np.nan


def error(claim: str, made: np.ndarray | float, stated: float = 0.05) -> Figure:
    """The share of some chances in which an error was ``made``."""
    return Figure(f"{stated:.0%} {claim}", float(np.mean(made)), most=BOUNDS[stated])


def cover(claim: str, ends: Sequence, truth: np.ndarray | float, stated: float = 0.95) -> Figure:
    """The share of the intervals, given by their lower and upper ``ends``, that hold the truth."""
    lower, upper, truth = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(each, float)) for each in (*ends, truth))
    )
    shown = np.isfinite(lower + upper + truth)
    held = (lower <= truth + 1e-9) & (truth - 1e-9 <= upper)
    width = np.median((upper - lower)[shown])
    return Figure(f"{stated:.0%} {claim}", float(held[shown].mean()), BOUNDS[stated], width=float(width))


def power(claim: str, found: np.ndarray | float, least: float = np.nan) -> Figure:
    return Figure(claim, float(np.mean(found)), least)


def summary(studies: Iterable[tuple[str, Iterable[Figure]]]) -> pd.DataFrame:
    """A row per claim and column, from each study's column and figures. A study counts as one draw."""
    rows = [
        {"study": number, "column": column, **figure._asdict()}
        for number, (column, figures) in enumerate(studies)
        for figure in figures
    ]
    each = pd.DataFrame(rows).dropna(subset="value").groupby(["claim", "column", "study"], sort=False).mean()
    cells = each.groupby(["claim", "column"], sort=False)
    table = cells["value"].agg(value="mean", error="sem", studies="size")
    table = table.join(cells[["least", "most", "width"]].median())
    values = table["value"].round(9)
    return table.assign(holds=~(values.lt(table["least"]) | values.gt(table["most"])))


def grid(table: pd.DataFrame) -> pd.DataFrame:
    """Claims × columns, as text."""

    def text(cell: pd.Series) -> str:
        width = "" if np.isnan(cell["width"]) else f" w{cell['width']:.2f}"
        verdict = "" if cell["holds"] else " FAILS"
        return f"{cell['value']:.3f}±{cell['error']:.3f} n{cell['studies']}{width}{verdict}"

    claims, columns = (table.index.unique(level) for level in ("claim", "column"))
    return table.apply(text, axis=1).unstack().reindex(index=claims, columns=columns).fillna("")
