"""The tables of a page, by column: each has its values, which sort and download, and their text."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import pandas as pd

from q2_robregcc.plots.frame import frames, style, wording
from q2_robregcc.plots.frame.family_pages import Column, Effects
from q2_robregcc.records.model import Assessment, Model


def coefficient_table(model: Model, assessment: Assessment | None) -> list[Column]:
    """The features of the final model, then those that only the penalised fit or most resamples hold."""
    features = frames.feature_results(model, assessment)
    estimates = {"coefficient": "Coefficient", "penalized": "Penalised"}
    estimates = {key: title for key, title in estimates.items() if key in features}
    listed = (features[list(estimates)] != 0).any(axis=1)
    features = features[listed | (features["frequency"] >= frames.STABLE)]
    effects = frames.effects(model)
    effect = effects.key
    columns = [
        text_column("feature-id", None, features.index),
        text_column("label", wording.nouns(model)[0].capitalize(), features["label"]),
        text_column("lineage", None, features["lineage"]),
    ]
    if frames.has_subcompositions(model):
        columns.append(text_column("subcomposition", "Subcomposition", features["group"]))
    columns += [
        effect_column(effects, effect, "Per doubling", features["effect"]),
        *(number_column(key, title, features[key]) for key, title in estimates.items()),
    ]
    if frames.has_resamples(assessment):
        columns.append(
            number_column("selection_frequency", "Selected in", features["frequency"], wording.percent)
        )
    if assessment is not None and assessment.features["low"].notna().any():
        columns += [
            number_column("positive_frequency", "Positive in", features["positive"], wording.percent),
            number_column("negative_frequency", "Negative in", features["negative"], wording.percent),
            effect_column(effects, f"{effect}_5th_percentile", None, features["low"]),
            effect_column(effects, f"{effect}_95th_percentile", None, features["high"]),
        ]
    return columns


def effect_column(effects: Effects, key: str, title: str | None, values: pd.Series) -> Column:
    return number_column(
        key, title, values + effects.origin, lambda value: effects.show(value - effects.origin)
    )


def text_column(key: str, title: str | None, values: Iterable[object]) -> Column:
    """A column without a title is in the download only."""
    return {"key": key, "title": title, "values": [str(value) for value in values]}


def number_column(
    key: str, title: str | None, values: Iterable[float], show: Callable[[float], str] = wording.number
) -> Column:
    numbers = [float(value) for value in values]
    column = {"key": key, "title": title, "values": style.plain(numbers), "numeric": True}
    return {**column, "shown": [show(value) for value in numbers]} if title else column
