"""Metadata columns as a few classes each, for colouring the samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from q2_robregcc.notices import NOTE, Notice
from q2_robregcc.plots.frame import style, wording
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.model import Model
from q2_robregcc.study.metadata.cells import find_name
from q2_robregcc.study.wording import suggestion

_BUDGET = 2_000_000
"""Bytes of the page that colourings may take: one per sample and column."""


def shown_columns(model: Model, metadata: pd.DataFrame | None, asked: Sequence[str]) -> pd.DataFrame | None:
    """The columns that the model used, and those ``asked`` for. A page is shared, so it gets no others."""
    names = [] if metadata is None else list(map(str, metadata.columns))
    for name in asked:
        if find_name(name, names, []) is None:
            advice = suggestion(name, names) if names else "Give the metadata too."
            raise ValueError(f"The metadata has no column {name!r} (--p-show-columns). {advice}")
    if metadata is None:
        return None
    sampling = model.sampling
    used = [
        *(model.settings[name] for name in ("time", "event") if name in model.settings),
        *([] if "time" in model.settings else [model.outcome]),
        *model.covariate_coding.columns,
        sampling.subject,
        sampling.cohort,
        sampling.baseline and sampling.baseline.column,
    ]
    wanted = {*used, *(find_name(name, names, []) for name in asked)}
    return metadata.loc[:, [name in wanted for name in names]]


def colourings(
    model: Model, metadata: pd.DataFrame | None, checks: Checks | None = None
) -> tuple[list[dict[str, Any]], list[Notice]]:
    """The columns that vary among the model's samples, and notices on what had to be left out.

    A legend counts the flags of the ``checks`` too, even those of samples that were set aside for them.
    """
    if metadata is None:
        return [], []
    missing = [str(sample) for sample in model.samples.index.difference(metadata.index)]
    if len(missing) == len(model.samples):
        raise ValueError(
            f"The metadata has none of the model's samples ({wording.listing(missing, 3)}). "
            "Give the metadata that the model was fitted with."
        )
    notices = []
    if missing:
        notices.append(
            Notice(
                "colouring",
                f"The metadata given for colouring lacks {wording.count(len(missing), 'sample')} "
                f"({wording.listing(missing, 3)}), shown as missing.",
                NOTE,
            )
        )
    flagged = model.samples["outlier"]
    if checks is not None:
        faulty = checks.flagged.index.intersection(metadata.index)
        ids = flagged.index.append(faulty.difference(flagged.index))
        flagged = flagged.reindex(ids, fill_value=True) | ids.isin(faulty)
    aligned = metadata.reindex(flagged.index)
    varying = [name for name in aligned.columns if aligned[name].nunique(dropna=False) > 1]
    room = max(1, _BUDGET // (len(aligned) + 1000))
    if len(varying) > room:
        notices.append(
            Notice(
                "colouring",
                f"To keep this page small, only the first {room:,} of {len(varying):,} metadata columns can "
                "colour the samples. Name fewer in --p-show-columns to see the others.",
                NOTE,
            )
        )
    return [_colouring(str(name), aligned[name], flagged.to_numpy()) for name in varying[:room]], notices


def _colouring(name: str, column: pd.Series, flagged: np.ndarray) -> dict[str, Any]:
    """``codes`` holds a digit per sample: the place of its class in ``classes``."""
    numeric = is_numeric_dtype(column) and not is_bool_dtype(column)
    if numeric and column.nunique() > len(style.CATEGORIES):
        codes, classes, colours = _ranges(column.astype(float))
    else:
        codes, classes, colours = _categories(column, flagged)
    if column.isna().any():
        codes = np.where(column.isna(), len(classes), codes)
        classes, colours = [*classes, "(missing)"], [*colours, "#D9DDE2"]
    legend = []
    for code, label in enumerate(classes):
        members = codes == code
        tally = f"{flagged[members].sum():,} of {members.sum():,} flagged"
        legend.append(
            f"{wording.shorten(label, 24)} ({tally if flagged.any() else f'n = {members.sum():,}'})"
        )
    return {
        "name": name,
        "classes": classes,
        "legend": legend,
        "colours": colours,
        "codes": "".join(map(str, codes)),
    }


def _ranges(column: pd.Series) -> tuple[np.ndarray, list[str], list[str]]:
    """Fifths of the samples, or fewer classes where ties join them."""
    values = column.to_numpy()
    edges = np.nanquantile(values, np.linspace(0, 1, len(style.RANGES) + 1)[1:-1])
    # A value that fills several fifths would swallow what lies below it, so it gets a class of its own.
    fifths = (np.searchsorted(edges, values, "left") + np.searchsorted(edges, values, "right")) // 2
    present = np.unique(fifths[column.notna()])
    classes = []
    for fifth in present:
        members = column[fifths == fifth]
        classes.append(" to ".join(dict.fromkeys([_text(members.min()), _text(members.max())])))
    return np.searchsorted(present, fifths), classes, [style.RANGES[fifth] for fifth in present]


def _categories(column: pd.Series, flagged: np.ndarray) -> tuple[np.ndarray, list[str], list[str]]:
    """Where colours run out, the values with the most outliers keep theirs: those are the bad batches."""
    tallies = pd.Series(flagged).groupby(column.to_numpy()).agg(["sum", "size"])
    ranked = tallies.sort_values(["sum", "size"], ascending=False, kind="stable")
    kept = ranked.index[: len(style.CATEGORIES)].sort_values()
    codes = kept.get_indexer(column)
    classes, colours = [_text(value) for value in kept], list(style.CATEGORIES[: len(kept)])
    if len(tallies) > len(kept):
        classes.append(wording.count(len(tallies) - len(kept), "other value"))
        colours.append("#8D96A0")
    return np.where(codes < 0, len(kept), codes), classes, colours


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:.5g}"
    return str(value)
