"""Formats ↔ the objects that actions and users work with."""

import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import qiime2
from qiime2.metadata.base import is_id_header

from q2_robregcc.notices import stored_notices
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.layouts import probability_column
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.prediction.applying import Prediction

from .formats import (
    RobRegCCAssessmentDirFmt,
    RobRegCCModelDirFmt,
    RobRegCCScreeningDirFmt,
    RobustChecksDirFmt,
    RobustLabelsFormat,
    RobustPredictionsDirFmt,
    RobustPredictionsFormat,
    RobustResidualsFormat,
    RobustRisksFormat,
    RobustSimulationFormat,
)
from .storage import read_checks, read_screening, write_assessment, write_checks, write_model, write_screening


def _record_views(record: type, kind: Any, write: Callable[[Any, Path], None]) -> tuple[Any, Any]:
    """The framework reads a transformer's types from its annotations, which cannot name a variable."""

    def to_folder(result: Any) -> Any:
        folder = kind()
        write(result, Path(str(folder)))
        return folder

    def from_folder(folder: Any) -> Any:
        return kind.reads(Path(str(folder)))

    to_folder.__annotations__ = {"result": record, "return": kind}
    from_folder.__annotations__ = {"folder": kind, "return": record}
    return to_folder, from_folder


model_to_folder, folder_to_model = _record_views(Model, RobRegCCModelDirFmt, write_model)


def screening_to_frame(folder: RobRegCCScreeningDirFmt) -> pd.DataFrame:
    return read_screening(Path(str(folder))).outcomes.rename_axis("id")


def screening_to_metadata(folder: RobRegCCScreeningDirFmt) -> qiime2.Metadata:
    frame = screening_to_frame(folder)
    return _as_metadata(frame.where(frame != ""))  # Metadata has no empty text, only missing values.


def checks_to_frame(folder: RobustChecksDirFmt) -> pd.DataFrame:
    samples = read_checks(Path(str(folder))).samples.rename_axis("sample-id")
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
    def from_frame(frame: pd.DataFrame) -> Any:
        return kind.write(frame)

    def to_frame(file: Any) -> pd.DataFrame:
        return file.read()

    def to_metadata(file: Any) -> qiime2.Metadata:
        return _as_metadata(file.read())

    from_frame.__annotations__["return"] = kind
    to_frame.__annotations__["file"] = to_metadata.__annotations__["file"] = kind
    return [from_frame, to_frame, to_metadata]


def prediction_to_folder(prediction: Prediction) -> RobustPredictionsDirFmt:
    folder = RobustPredictionsDirFmt()
    frame = pd.DataFrame({"prediction": prediction.values, **prediction.columns}, list(prediction.sample_ids))
    if any(name.startswith(probability_column("")) for name in prediction.columns):
        # The classes as their columns name them, whatever type the labels had.
        frame["prediction"] = [None if pd.isna(each) else label(each) for each in prediction.values]
    folder.predictions.write_data(RobustPredictionsFormat.write(frame), RobustPredictionsFormat)
    lines = "".join(" ".join(notice.splitlines()) + "\n" for notice in prediction.notices)
    Path(str(folder), "notices.txt").write_text(lines, encoding="utf-8")
    records = [vars(notice) for notice in stored_notices(prediction.notices)]
    Path(str(folder), "notices.json").write_text(json.dumps(records))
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
    notices = Path(str(folder), "notices.txt").read_text(encoding="utf-8").splitlines()
    records = Path(str(folder), "notices.json")
    return Prediction(
        values.to_numpy(),
        tuple(values.index),
        stored_notices(notices, json.loads(records.read_text()) if records.exists() else ()),
        {name: frame[name].to_numpy() for name in frame},
    )


TRANSFORMERS = (
    model_to_folder,
    folder_to_model,
    *_record_views(Assessment, RobRegCCAssessmentDirFmt, write_assessment),
    *_record_views(Screening, RobRegCCScreeningDirFmt, write_screening),
    screening_to_frame,
    screening_to_metadata,
    *_record_views(Checks, RobustChecksDirFmt, write_checks),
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
