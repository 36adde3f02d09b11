"""Formats ↔ the objects that actions and users work with."""

from pathlib import Path

import pandas as pd
import qiime2

from q2_robregcc.model import Assessment, Model
from q2_robregcc.screening import Screening
from q2_robregcc.study import Prediction

from .formats import (
    RobRegCCAssessmentDirFmt,
    RobRegCCModelDirFmt,
    RobRegCCScreeningDirFmt,
    RobustLabelsFormat,
    RobustPredictionsDirFmt,
    RobustPredictionsFormat,
    RobustResidualsFormat,
    RobustSimulationFormat,
)
from .screening_storage import read_screening, write_screening
from .storage import read_assessment, read_model, write_assessment, write_model


def model_to_folder(model: Model) -> RobRegCCModelDirFmt:
    folder = RobRegCCModelDirFmt()
    write_model(model, Path(str(folder)))
    return folder


def folder_to_model(folder: RobRegCCModelDirFmt) -> Model:
    return read_model(Path(str(folder)))


def assessment_to_folder(assessment: Assessment) -> RobRegCCAssessmentDirFmt:
    folder = RobRegCCAssessmentDirFmt()
    write_assessment(assessment, Path(str(folder)))
    return folder


def folder_to_assessment(folder: RobRegCCAssessmentDirFmt) -> Assessment:
    return read_assessment(Path(str(folder)))


def screening_to_folder(screening: Screening) -> RobRegCCScreeningDirFmt:
    folder = RobRegCCScreeningDirFmt()
    write_screening(screening, Path(str(folder)))
    return folder


def folder_to_screening(folder: RobRegCCScreeningDirFmt) -> Screening:
    return read_screening(Path(str(folder)))


def screening_to_frame(folder: RobRegCCScreeningDirFmt) -> pd.DataFrame:
    return folder_to_screening(folder).outcomes.rename_axis("id")


def screening_to_metadata(folder: RobRegCCScreeningDirFmt) -> qiime2.Metadata:
    frame = screening_to_frame(folder)
    return qiime2.Metadata(frame.where(frame != ""))  # Metadata has no empty text, only missing values.


def frame_to_residuals(frame: pd.DataFrame) -> RobustResidualsFormat:
    return RobustResidualsFormat.write(frame)


def residuals_to_frame(file: RobustResidualsFormat) -> pd.DataFrame:
    return file.read()


def residuals_to_metadata(file: RobustResidualsFormat) -> qiime2.Metadata:
    return qiime2.Metadata(file.read())


def frame_to_labels(frame: pd.DataFrame) -> RobustLabelsFormat:
    return RobustLabelsFormat.write(frame)


def labels_to_frame(file: RobustLabelsFormat) -> pd.DataFrame:
    return file.read()


def labels_to_metadata(file: RobustLabelsFormat) -> qiime2.Metadata:
    return qiime2.Metadata(file.read())


def frame_to_simulation(frame: pd.DataFrame) -> RobustSimulationFormat:
    return RobustSimulationFormat.write(frame)


def simulation_to_frame(file: RobustSimulationFormat) -> pd.DataFrame:
    return file.read()


def simulation_to_metadata(file: RobustSimulationFormat) -> qiime2.Metadata:
    return qiime2.Metadata(file.read())


def prediction_to_folder(prediction: Prediction) -> RobustPredictionsDirFmt:
    folder = RobustPredictionsDirFmt()
    frame = pd.DataFrame(
        {"prediction": prediction.values, **prediction.columns}, index=list(prediction.sample_ids)
    )
    folder.predictions.write_data(RobustPredictionsFormat.write(frame), RobustPredictionsFormat)
    lines = "".join(" ".join(notice.splitlines()) + "\n" for notice in prediction.notices)
    Path(str(folder), "notices.txt").write_text(lines, encoding="utf-8")
    return folder


def predictions_to_frame(folder: RobustPredictionsDirFmt) -> pd.DataFrame:
    return folder.predictions.view(RobustPredictionsFormat).read()


def predictions_to_series(folder: RobustPredictionsDirFmt) -> pd.Series:
    return predictions_to_frame(folder)["prediction"]


def predictions_to_metadata(folder: RobustPredictionsDirFmt) -> qiime2.Metadata:
    return qiime2.Metadata(predictions_to_frame(folder))


def folder_to_prediction(folder: RobustPredictionsDirFmt) -> Prediction:
    frame = predictions_to_frame(folder)
    values = frame.pop("prediction")
    notices = Path(str(folder), "notices.txt").read_text(encoding="utf-8").splitlines()
    return Prediction(
        values.to_numpy(),
        tuple(values.index),
        tuple(notices),
        {name: frame[name].to_numpy() for name in frame},
    )


TRANSFORMERS = (
    model_to_folder,
    folder_to_model,
    assessment_to_folder,
    folder_to_assessment,
    screening_to_folder,
    folder_to_screening,
    screening_to_frame,
    screening_to_metadata,
    frame_to_residuals,
    residuals_to_frame,
    residuals_to_metadata,
    frame_to_labels,
    labels_to_frame,
    labels_to_metadata,
    frame_to_simulation,
    simulation_to_frame,
    simulation_to_metadata,
    prediction_to_folder,
    predictions_to_frame,
    predictions_to_series,
    predictions_to_metadata,
    folder_to_prediction,
)
