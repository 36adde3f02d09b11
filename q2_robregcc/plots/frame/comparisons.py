"""Each taxon on its own, in the designs that ask more of it: pairs of classes, levels, and a trial's arms."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from q2_robregcc.plots.frame import taxa
from q2_robregcc.plots.frame.family_pages import Column
from q2_robregcc.plots.frame.frames import number_column, text_column
from q2_robregcc.plots.frame.rendering import write_download
from q2_robregcc.plots.frame.wording import count, listing, nouns, percent, q_text, ratio, shorten
from q2_robregcc.records import comparisons as told
from q2_robregcc.records.cases import classes_of
from q2_robregcc.records.comparisons import ANY_CLASS, CHANGE, DIFFERS, EFFECT, WITHIN, asking
from q2_robregcc.records.layouts import POOLED
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.taxa import level_findings, named_rows, sides_of

_MOST_SHOWN = 7  # columns of effects in a table; its download has the rest
_WITH_INTERVALS = 4  # of those, up to which there is room for intervals


def write_table(output_dir: str | Path, model: Model) -> None:
    """``comparisons.tsv``, with each feature's label."""
    labels = model.comparisons["feature"].map(model.features["label"])
    write_download(Path(output_dir) / "comparisons.tsv", model.comparisons.assign(label=labels))


def rows_of(model: Model, question: str, column: str | None = None) -> pd.DataFrame:
    """With each one's ``label``, and its effect as the page shows it: the ``fold``, with its ends."""
    rows = asking(model.comparisons, question)
    rows = rows if column is None else rows[rows["column"] == column]
    unit = np.log(2) if model.own_hazards else 1
    with np.errstate(over="ignore"):
        folds = np.exp(unit * rows[["effect", "lower", "upper"]].to_numpy())
    rows = rows.assign(label=rows["feature"].map(model.features["label"]))
    return rows.assign(fold=folds[:, 0], fold_low=folds[:, 1], fold_high=folds[:, 2])


def leading_views(model: Model, most: int = 3) -> list[Model]:
    """The model as if it had only one comparison, for each of those that name the most taxa."""
    if not model.class_names[2:]:
        return [model]
    views = []
    for comparison in named_rows(model, EFFECT).groupby("comparison").size().nlargest(most).index:
        names = sides_of(model, comparison)[::-1]
        places = tuple(map(model.class_names.index, names))
        views.append(replace(model, classes=replace(classes_of(model), names=names, places=places)))
    return views


def clearest(*families: pd.DataFrame) -> pd.DataFrame:
    """Each feature and comparison once: those that an earlier family names first, and each by its p-value."""
    ranked = [
        rows.assign(family=np.where(rows["named"], place, len(families)))
        for place, rows in enumerate(families)
    ]
    rows = pd.concat(ranked).dropna(subset="p_value").sort_values(["family", "p_value"], kind="stable")
    return rows.drop_duplicates(["feature", "comparison"])


def level_order(model: Model, column: str) -> pd.DataFrame:
    """The features and comparisons as they lead: those that differ between the levels come first."""
    return clearest(rows_of(model, DIFFERS, column), rows_of(model, EFFECT), rows_of(model, WITHIN, column))


def change_order(model: Model) -> pd.DataFrame:
    """The features as they lead: those that changed differently between the arms come first."""
    between = pd.concat([rows_of(model, EFFECT), rows_of(model, WITHIN)])
    return clearest(between, rows_of(model, CHANGE)).drop_duplicates("feature")


def level_caption(model: Model, column: str) -> str:
    """Whether any taxon's effect differs between the levels."""
    one, many = nouns(model)
    differing = level_findings(model, column)[0]["label"]
    rate = f"at a false discovery rate of {percent(RATE)}"
    if differing.empty:
        return f"No {one} can be said to differ in its effect by {column}, {rate}."
    names = listing(list(differing), 6)
    return f"The effect of {count(len(differing), one, many)} differs by {column}, {rate}: {names}."


def _listed(order: pd.DataFrame) -> pd.DataFrame:
    return order[(np.arange(len(order)) < taxa.MOST_ROWS) | order["named"]]


def _names(model: Model, order: pd.DataFrame) -> list[Column]:
    return [
        text_column("feature-id", None, order["feature"]),
        text_column("label", nouns(model)[0].capitalize(), order["label"]),
    ]


def _effect_columns(
    rows: pd.DataFrame, titles: pd.Series, keys: list[str], order: pd.DataFrame
) -> list[Column]:
    """A column for each of the rows' distinct ``titles``, with a cell for each of the ``order``'s keys."""
    groups = rows.groupby(titles, sort=False)
    columns = []
    for place, (title, own) in enumerate(groups):
        own = order[keys].merge(own, "left", keys)
        shown = shorten(str(title), 32) if place < _MOST_SHOWN else None
        first, *ends = taxa.ratio_columns(f"ratio: {title}", shown, own[["fold", "fold_low", "fold_high"]])
        if shown:
            texts = first["shown"] if len(groups) <= _WITH_INTERVALS else own["fold"].map(ratio)
            first["shown"] = np.where(own["reason"] == told.NOT_DETECTED, "not detected", texts).tolist()
            first["grey"] = (~own["named"].eq(True)).astype(int).tolist()
        columns += [first, *ends, number_column(f"q_value: {title}", None, own["q_value"])]
    return columns


def _test_column(title: str, tests: pd.DataFrame) -> Column:
    return number_column("q_value", title, tests["q_value"], q_text) | {
        "grey": (~tests["named"].eq(True)).astype(int).tolist()
    }


def pair_table(model: Model) -> list[Column]:
    """Each taxon's test among all classes, and its effect in each of the leading pairs."""
    order = _listed(clearest(rows_of(model, ANY_CLASS)))
    rows = leading_pairs(model, taxa.MOST_ROWS // 10)
    effects = _effect_columns(rows, rows["comparison"], ["feature"], order)
    return [*_names(model, order), _test_column("q, any class", order), *effects]


def leading_pairs(model: Model, most: int) -> pd.DataFrame:
    """The effects in all pairs of classes or, if there are more, in the ``most`` that name the most taxa."""
    rows = rows_of(model, EFFECT)
    counts = rows.groupby("comparison", sort=False)["named"].sum()
    if len(counts) <= _MOST_SHOWN:
        return rows
    kept = counts.nlargest(most).index
    return rows.set_index("comparison").loc[kept].reset_index()


def level_table(model: Model, column: str) -> list[Column]:
    """Each taxon's effect in every level, the test that they differ and, for cohorts, their meta-analysis."""
    order = _listed(level_order(model, column))
    keys = ["feature", "comparison"]
    rows = rows_of(model, WITHIN, column)
    columns = _names(model, order)
    if model.class_names[2:]:
        columns.append(text_column("comparison", "Comparison", order["comparison"]))
    columns += _effect_columns(rows, rows["level"], keys, order)
    if column == model.sampling.cohort and POOLED[0] in model.features:
        pooled = model.features.loc[order["feature"]]
        with np.errstate(over="ignore"):
            folds = np.exp((np.log(2) if model.own_hazards else 1) * pooled[list(POOLED[:3])])
        columns += taxa.ratio_columns("pooled_ratio", "Random effects", folds)
        columns.append(number_column("i_squared", "I²", pooled["i_squared"], percent))
    tests = order[keys].merge(rows_of(model, DIFFERS, column), "left", keys)
    return [*columns, _test_column("q, levels differ", tests)]


def visits_of(rows: pd.DataFrame) -> pd.Series:
    """The visit of each row of changes."""
    return rows["comparison"].str.removesuffix(told.FROM_BASELINE)


def change_table(model: Model) -> list[Column]:
    """Each arm's own change from baseline, at each visit."""
    order = _listed(change_order(model))
    rows = rows_of(model, CHANGE)
    titles = rows["level"].where(
        rows["column"] == "", rows["level"] + ", " + rows["column"] + " " + visits_of(rows)
    )
    return [*_names(model, order), *_effect_columns(rows, titles, ["feature"], order)]


def change_example(view: Model, feature: str) -> str:
    """How one taxon changed in each of two arms, if they have a single later visit."""
    rows = rows_of(view, CHANGE, "")
    folds = rows[rows["feature"] == feature].set_index("level")["fold"].dropna()
    arms = [
        f"{ratio(folds[name])} in {shorten(name, 24)}" for name in view.class_names[::-1] if name in folds
    ]
    return f"From baseline it changed {listing(arms)}." if arms[1:] else ""
