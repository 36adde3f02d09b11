"""The tables of a page, by column: each has its values, which sort and download, and their text."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from q2_robregcc.model import Assessment, Model
from q2_robregcc.plots import frames, style, wording

Column = dict[str, Any]


def coefficient_table(model: Model, assessment: Assessment | None) -> list[Column]:
    """The features of the final model, then those that only the penalised fit or most resamples hold."""
    features = frames.feature_results(model, assessment)
    listed = (features["coefficient"] != 0) | (features["penalized"] != 0)
    features = features[listed | (features["frequency"] >= frames.STABLE)]
    logged = wording.is_logged(model)
    effect = "percent_change_per_doubling" if logged else "change_per_doubling"
    columns = [
        _text("feature-id", None, features.index),
        _text("label", wording.nouns(model)[0].capitalize(), features["label"]),
        _text("lineage", None, features["lineage"]),
    ]
    if frames.has_subcompositions(model):
        columns.append(_text("subcomposition", "Subcomposition", features["group"]))
    columns += [
        _numbers(effect, "Per doubling", features["effect"], partial(wording.effect, model)),
        _numbers("coefficient", "Coefficient", features["coefficient"]),
        _numbers("penalized", "Penalised", features["penalized"]),
    ]
    if frames.has_resamples(assessment):
        columns += [
            _numbers("selection_frequency", "Selected in", features["frequency"], wording.percent),
            _numbers("positive_frequency", "Positive in", features["positive"], wording.percent),
            _numbers("negative_frequency", "Negative in", features["negative"], wording.percent),
            _numbers(f"{effect}_5th_percentile", None, features["low"]),
            _numbers(f"{effect}_95th_percentile", None, features["high"]),
        ]
    return columns


def outlier_table(model: Model, assessment: Assessment | None) -> list[Column]:
    samples = frames.flagged_samples(model)
    columns = [
        _text("sample-id", "Sample", samples.index),
        _numbers("observed", "Observed", samples["observed"]),
        _numbers("fitted", "Fitted", samples["fitted"]),
        _numbers("residual", "Residual", samples["residual"]),
        _numbers("standardized", "Standardised", samples["standardized"]),
        _numbers("mean_shift", None, samples["mean_shift"]),
        _numbers("p_value", "Adjusted p", samples["p_value"], wording.probability),
    ]
    if assessment is not None and frames.has_resamples(assessment):
        frequency = assessment.samples["outlier_frequency"].reindex(samples.index)
        columns.append(_numbers("outlier_frequency", "Flagged in", frequency, wording.percent))
    return [
        *columns,
        _text(
            "high_leverage", "High leverage", ["yes" if high else "no" for high in samples["high_leverage"]]
        ),
        _text("possible_swap", "Possible swap", samples["possible_swap"]),
    ]


def _text(key: str, title: str | None, values: Iterable[object]) -> Column:
    """A column without a title is in the download only."""
    return {"key": key, "title": title, "values": [str(value) for value in values]}


def _numbers(
    key: str, title: str | None, values: Iterable[float], show: Callable[[float], str] = wording.number
) -> Column:
    numbers = [float(value) for value in values]
    column = {"key": key, "title": title, "values": style.plain(numbers), "numeric": True}
    return {**column, "shown": [show(value) for value in numbers]} if title else column
