"""Formats ↔ the objects that actions and users work with."""

import itertools
import json
from collections.abc import Callable, Iterator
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

from . import formats
from .codec import decode, encode
from .formats import RobRegCCModelDirFmt, RobustPredictionsDirFmt, RobustPredictionsFormat
from .migrations import prediction_notices
from .storage import write_record


def transformers() -> Iterator[Callable[[Any], Any]]:
    """Each with the annotations that the framework reads."""
    for kind in formats.RECORD_FOLDERS:
        yield _from(kind.record, kind, partial(_to_folder, kind))
        yield _from(kind, kind.record, kind.read)

    model = RobRegCCModelDirFmt
    shared = formats.RobRegCCSharedModel
    yield _from(model, shared, lambda folder: _to_folder(shared, without_samples(folder.read())))
    for estimator in ESTIMATORS:
        yield _from(estimator, model, lambda fitted: _to_folder(model, fitted.to_model()))
        yield _from(model, estimator, partial(_as_estimator, estimator))

    yield _from(Prediction, RobustPredictionsDirFmt, _prediction_to_folder)
    yield _from(RobustPredictionsDirFmt, Prediction, _folder_to_prediction)
    yield _from(RobustPredictionsDirFmt, pd.Series, lambda folder: _predictions_frame(folder)["prediction"])

    frames: dict[type, Callable[[Any], pd.DataFrame]] = {
        formats.RobRegCCScreeningDirFmt: lambda folder: folder.read().outcomes.rename_axis("id"),
        formats.RobustChecksDirFmt: _checks_frame,
        RobustPredictionsDirFmt: _predictions_frame,
    }
    for table in formats.SAMPLE_TABLES:
        frames[table] = table.read
        yield _from(pd.DataFrame, table, table.write)
    for stored, read in frames.items():
        yield _from(stored, pd.DataFrame, read)
        yield _from(stored, qiime2.Metadata, partial(_as_metadata, read))


def _from(source: type, view: type, convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def transform(given: Any) -> Any:
        return convert(given)

    transform.__annotations__ = {"given": source, "return": view}
    return transform


def _to_folder(kind: Any, record: Any) -> Any:
    folder = kind()
    write_record(record, Path(str(folder)))
    return folder


def _as_estimator(kind: Any, folder: RobRegCCModelDirFmt) -> Any:
    return view_as(kind, folder.read())


def _checks_frame(folder: formats.RobustChecksDirFmt) -> pd.DataFrame:
    samples = folder.read().samples.rename_axis("sample-id")
    for name in ("checked", "blank"):
        samples[name] = samples[name].map({True: "yes", False: "no"})
    return samples.mask(samples.isna())  # Metadata takes NaN for a gap, but not None.


def is_metadata_id(name: str) -> bool:
    return bool(name) and name == name.strip() and name[0] != "#" and not is_id_header(name)


def _as_metadata(read: Callable[[Any], pd.DataFrame], stored: Any) -> qiime2.Metadata:
    """Quote the IDs that Metadata refuses, and number the columns that --p-where would take for one."""
    frame = read(stored)
    frame = frame.where(frame != "")  # Metadata has no empty text, only missing values.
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


def _prediction_to_folder(prediction: Prediction) -> RobustPredictionsDirFmt:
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


def _predictions_frame(folder: RobustPredictionsDirFmt) -> pd.DataFrame:
    return folder.predictions.view(RobustPredictionsFormat).read()


def _folder_to_prediction(folder: RobustPredictionsDirFmt) -> Prediction:
    frame = _predictions_frame(folder)
    values = frame.pop("prediction")
    return Prediction(
        values.to_numpy(),
        tuple(values.index),
        decode(tuple[Notice, ...], prediction_notices(Path(str(folder))), {}),
        {name: frame[name].to_numpy() for name in frame},
    )
