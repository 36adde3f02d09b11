"""Formats ↔ the objects that actions and users work with."""

import itertools
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import qiime2
from qiime2.metadata.base import is_id_header

from q2_robregcc.estimators.restoring import ESTIMATORS, view_as
from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import probability_column
from q2_robregcc.records.sharing import without_samples
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.prediction.applying import Prediction

from .codec import decode, encode
from .formats import (
    RobRegCCAssessmentDirFmt,
    RobRegCCModelDirFmt,
    RobRegCCScreeningDirFmt,
    RobRegCCSharedModel,
    RobustChecksDirFmt,
    RobustLabelsFormat,
    RobustPredictionsDirFmt,
    RobustPredictionsFormat,
    RobustResidualsFormat,
    RobustRisksFormat,
    RobustSimulationFormat,
)
from .migrations import prediction_notices
from .storage import write_record


def _annotated(transformer: Callable[[Any], Any], source: type, view: type) -> Callable[[Any], Any]:
    """The transformer with the annotations that the framework reads, which cannot name a variable."""

    def transform(given: Any) -> Any:
        return transformer(given)

    transform.__annotations__ = {"given": source, "return": view}
    return transform


def _to_folder(kind: Any, record: Any) -> Any:
    folder = kind()
    write_record(record, Path(str(folder)))
    return folder


def _record_views(kind: Any) -> list[Any]:
    return [
        _annotated(partial(_to_folder, kind), kind.record, kind),
        _annotated(kind.read, kind, kind.record),
    ]


def _estimator_views(kind: Any) -> list[Any]:
    stored = RobRegCCModelDirFmt
    return [
        _annotated(lambda estimator: _to_folder(stored, estimator.to_model()), kind, stored),
        _annotated(lambda folder: view_as(kind, folder.read()), stored, kind),
    ]


def model_for_sharing(folder: RobRegCCModelDirFmt) -> RobRegCCSharedModel:
    return _to_folder(RobRegCCSharedModel, without_samples(folder.read()))


def screening_to_frame(folder: RobRegCCScreeningDirFmt) -> pd.DataFrame:
    return folder.read().outcomes.rename_axis("id")


def screening_to_metadata(folder: RobRegCCScreeningDirFmt) -> qiime2.Metadata:
    frame = screening_to_frame(folder)
    return _as_metadata(frame.where(frame != ""))  # Metadata has no empty text, only missing values.


def checks_to_frame(folder: RobustChecksDirFmt) -> pd.DataFrame:
    samples = folder.read().samples.rename_axis("sample-id")
    samples["checked"] = samples["checked"].map({True: "yes", False: "no"})
    return samples.mask(samples.isna())  # Metadata takes NaN for a gap, but not None.


def checks_to_metadata(folder: RobustChecksDirFmt) -> qiime2.Metadata:
    return _as_metadata(checks_to_frame(folder))


def is_metadata_id(name: str) -> bool:
    return bool(name) and name == name.strip() and name[0] != "#" and not is_id_header(name)


def _as_metadata(frame: pd.DataFrame) -> qiime2.Metadata:
    """Quote the IDs that Metadata refuses, and number the columns that --p-where would take for one."""
    ids, taken = [], set(frame.index)
    for name in frame.index:
        if not is_metadata_id(name):
            while name in taken:
                name = f"'{name}'"
            taken.add(name)
        ids.append(name)
    columns: dict[str, str] = {}
    for name in frame.columns:
        free = (name if number == 1 else f"{name} ({number})" for number in itertools.count(1))
        name = next(each for each in free if each.lower() not in columns)  # SQLite ignores case.
        columns[name.lower()] = name
    frame = frame.set_axis(pd.Index(ids, dtype=object, name=frame.index.name))
    return qiime2.Metadata(frame.set_axis(list(columns.values()), axis=1))


def _sample_table_views(kind: Any) -> list[Any]:
    return [
        _annotated(kind.write, pd.DataFrame, kind),
        _annotated(kind.read, kind, pd.DataFrame),
        _annotated(lambda file: _as_metadata(file.read()), kind, qiime2.Metadata),
    ]


def prediction_to_folder(prediction: Prediction) -> RobustPredictionsDirFmt:
    folder = RobustPredictionsDirFmt()
    frame = pd.DataFrame({"prediction": prediction.values, **prediction.columns}, list(prediction.sample_ids))
    if any(name.startswith(probability_column("")) for name in prediction.columns):
        # The classes as their columns name them, whatever type the labels had.
        frame["prediction"] = [None if pd.isna(each) else label(each) for each in prediction.values]
    folder.predictions.write_data(RobustPredictionsFormat.write(frame), RobustPredictionsFormat)
    lines = "".join(" ".join(notice.splitlines()) + "\n" for notice in prediction.notices)
    Path(str(folder), "notices.txt").write_text(lines, encoding="utf-8")
    Path(str(folder), "notices.json").write_text(json.dumps(encode(prediction.notices, {})))
    return folder


def predictions_to_frame(folder: RobustPredictionsDirFmt) -> pd.DataFrame:
    return folder.predictions.view(RobustPredictionsFormat).read()


def predictions_to_series(folder: RobustPredictionsDirFmt) -> pd.Series:
    return predictions_to_frame(folder)["prediction"]


def predictions_to_metadata(folder: RobustPredictionsDirFmt) -> qiime2.Metadata:
    return _as_metadata(predictions_to_frame(folder))


def folder_to_prediction(folder: RobustPredictionsDirFmt) -> Prediction:
    frame = predictions_to_frame(folder)
    values = frame.pop("prediction")
    return Prediction(
        values.to_numpy(),
        tuple(values.index),
        decode(tuple[Notice, ...], prediction_notices(Path(str(folder))), {}),
        {name: frame[name].to_numpy() for name in frame},
    )


TRANSFORMERS = (
    model_for_sharing,
    *_record_views(RobRegCCModelDirFmt),
    *(view for kind in ESTIMATORS for view in _estimator_views(kind)),
    *_record_views(RobRegCCAssessmentDirFmt),
    *_record_views(RobRegCCScreeningDirFmt),
    screening_to_frame,
    screening_to_metadata,
    *_record_views(RobustChecksDirFmt),
    checks_to_frame,
    checks_to_metadata,
    *_sample_table_views(RobustResidualsFormat),
    *_sample_table_views(RobustLabelsFormat),
    *_sample_table_views(RobustRisksFormat),
    *_sample_table_views(RobustSimulationFormat),
    prediction_to_folder,
    predictions_to_frame,
    predictions_to_series,
    predictions_to_metadata,
    folder_to_prediction,
)
