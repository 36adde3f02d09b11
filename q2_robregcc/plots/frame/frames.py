"""What several charts, tables and sentences must agree on: a model's features, and the tables' columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from q2_robregcc.notices import of_kind
from q2_robregcc.plots.frame import style, wording
from q2_robregcc.plots.frame.family_pages import PAGES, Column, Effects
from q2_robregcc.records.model import Assessment, Model


def effects(model: Model) -> Effects:
    return PAGES[model.family].effects(model)


def doubtful_samples(model: Model) -> int:
    """How many the fit left out without a flag."""
    return sum(each.values["count"] for each in of_kind(model.notices, "doubtful-samples"))


def with_units(samples: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Some table of the model's samples, with each one's ``unit``, if the model holds those."""
    units = model.sampling.units if model.sampling.units.size else np.arange(len(model.samples))
    return samples.assign(unit=pd.Series(units, model.samples.index))


def absorbed_covariates(model: Model) -> list[str]:
    """Those that a level for each subject or cohort allows for, and whose own effects are so unknown."""
    return [
        name
        for each in of_kind(model.notices, "absorbed-covariates")
        for name in each.values.get("names", ())
    ]


def has_resamples(assessment: Assessment | None) -> bool:
    return assessment is not None and bool(assessment.features["selection_frequency"].notna().any())


def selected_features(model: Model, assessment: Assessment | None = None) -> pd.DataFrame:
    """The model's features, largest coefficient first, with their effect and what the resamples gave."""
    features = model.features[model.features["modelled"] & (model.features["coefficient"] != 0)]
    columns = ["selection_frequency", "low", "high"]
    resampled = pd.DataFrame(dtype=float) if assessment is None else assessment.features
    resampled = resampled.reindex(index=features.index, columns=columns).astype(float)
    per_doubling = effects(model).per_doubling
    features = features.assign(
        effect=per_doubling(features["coefficient"]),
        low=per_doubling(resampled["low"]),
        high=per_doubling(resampled["high"]),
        frequency=resampled["selection_frequency"],
    )
    order = np.lexsort((-features["frequency"].fillna(0), -features["coefficient"].abs()))
    return features.iloc[order]


def has_subcompositions(model: Model) -> bool:
    """Whether there is anything other than one zero sum over all features."""
    groups = set(model.features.loc[model.features["modelled"], "group"])
    return len(groups) > 1 or groups == {""}


def text_column(key: str, title: str | None, values: Iterable[object]) -> Column:
    """A column without a title is in the download only."""
    return {"key": key, "title": title, "values": [str(value) for value in values]}


def number_column(
    key: str, title: str | None, values: Iterable[float], show: Callable[[float], str] = wording.number
) -> Column:
    numbers = [float(value) for value in values]
    column = {"key": key, "title": title, "values": style.plain(numbers), "numeric": True}
    return {**column, "shown": [show(value) for value in numbers]} if title else column


def flag_frequency(samples: pd.DataFrame, assessment: Assessment | None) -> list[Column]:
    """The column that every family's table of flagged samples has, if there were resamples."""
    if assessment is None or not has_resamples(assessment):
        return []
    frequency = assessment.samples["outlier_frequency"].reindex(samples.index)
    return [number_column("outlier_frequency", "Flagged in", frequency, wording.percent)]
