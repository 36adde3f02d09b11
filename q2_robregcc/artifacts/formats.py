"""The semantic types, their file and directory formats, and their validation."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import qiime2
from q2_types.sample_data import SampleData
from qiime2.plugin import SemanticType, ValidationError, model

from q2_robregcc.records.checks import Checks
from q2_robregcc.records.layouts import (
    BOOLEAN,
    FLOAT,
    LABELS,
    PLOTTED_ONLY,
    RESIDUALS,
    RISKS,
    TEXT,
    floats,
    probability_column,
)
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening

from .checksums import CHECKSUMS, TABLE_FILE, read_checked
from .storage import HEADERS, read_record
from .tsv import StoredFileError, column_types, read_header, read_tsv, write_tsv

RobRegCCModel = SemanticType("RobRegCCModel")
RobRegCCAssessment = SemanticType("RobRegCCAssessment")
RobustResiduals = SemanticType("RobustResiduals", variant_of=SampleData.field["type"])
RobustPredictions = SemanticType("RobustPredictions", variant_of=SampleData.field["type"])
RobustSimulation = SemanticType("RobustSimulation", variant_of=SampleData.field["type"])
RobustLabels = SemanticType("RobustLabels", variant_of=SampleData.field["type"])
RobustRisks = SemanticType("RobustRisks", variant_of=SampleData.field["type"])
RobustChecks = SemanticType("RobustChecks", variant_of=SampleData.field["type"])
RobRegCCScreening = SemanticType("RobRegCCScreening")


@contextmanager
def _as_validation_error() -> Iterator[None]:
    try:
        yield
    except StoredFileError as error:
        raise ValidationError(str(error)) from error


class RobRegCCTextFormat(model.TextFileFormat):
    """Any UTF-8 text. What it must say is for its directory to check."""

    def _validate_(self, level: str) -> None:
        try:
            Path(str(self)).read_bytes().decode()
        except UnicodeDecodeError as error:
            raise ValidationError(f"The file is not UTF-8 text: {error}.") from None


class _CheckedFolder(model.DirectoryFormat):
    """The header of a ``record``, the tables that it lists, and their checksums."""

    record: ClassVar[Any]
    header = model.File(r"\w+\.json", format=RobRegCCTextFormat)
    tables = model.File(TABLE_FILE, format=RobRegCCTextFormat)
    checksums = model.File(CHECKSUMS, format=RobRegCCTextFormat)

    def read(self) -> Any:
        """Its record."""
        return read_record(self.record, Path(str(self)))

    def validate(self, level: str = "max") -> None:
        # Before the framework's own check, which would call a newer version's extra file merely unrecognised.
        with _as_validation_error():
            if level == "max":
                self.read()
            else:
                read_checked(Path(str(self)), HEADERS[self.record])
        super().validate(level)


class RobRegCCModelDirFmt(_CheckedFolder):
    record = Model


class RobRegCCSharedModel(_CheckedFolder):
    """Only for export. An artifact would hold the whole metadata in its provenance, and a folder has none."""

    record = Model


class RobRegCCAssessmentDirFmt(_CheckedFolder):
    record = Assessment


class RobRegCCScreeningDirFmt(_CheckedFolder):
    record = Screening


class RobustChecksDirFmt(_CheckedFolder):
    record = Checks


class _SampleTableFormat(model.TextFileFormat):
    """A row per sample, which QIIME 2 also reads as a metadata file. Flags are 'yes' or 'no'.

    Other columns may follow the required ``columns``. Those named in ``dropped`` are not written.
    """

    columns: ClassVar[dict[str, str]]
    dropped: ClassVar[tuple[str, ...]] = ()

    def _validate_(self, level: str) -> None:
        with _as_validation_error():
            frame = self.read()
        try:
            qiime2.Metadata(frame)
        except ValueError as error:
            raise ValidationError(f"The table cannot serve as metadata: {error}") from None

    def read(self) -> pd.DataFrame:
        path = Path(str(self))
        frame = read_tsv(path, {"sample-id": TEXT, **self._required(read_header(path))})
        for name in frame.select_dtypes(bool):
            frame[name] = np.where(frame[name], "yes", "no")
        for name, kind in column_types(frame, {}).items():
            if kind == TEXT:  # Metadata has no empty text, only missing values.
                frame[name] = frame[name].astype(object).where(frame[name] != "")
        return frame

    @classmethod
    def write(cls, frame: pd.DataFrame) -> Any:
        required = cls._required(list(frame))
        flags = {
            name: frame[name].map({"yes": True, "no": False, True: True, False: False})
            for name, kind in required.items()
            if kind == BOOLEAN
        }
        if bad := [name for name, values in flags.items() if values.isna().any()]:
            raise ValueError(f"Column {bad[0]!r} must hold only 'yes' and 'no'.")
        file, frame = cls(), frame.assign(**flags).drop(columns=list(cls.dropped), errors="ignore")
        write_tsv(Path(str(file)), frame, column_types(frame, {"sample-id": TEXT, **required}))
        return file

    @classmethod
    def _required(cls, names: list[str]) -> dict[str, str]:
        """The columns that a table with these names must start with."""
        return cls.columns


class RobustResidualsFormat(_SampleTableFormat):
    columns = RESIDUALS
    dropped = PLOTTED_ONLY


class RobustPredictionsFormat(_SampleTableFormat):
    columns: ClassVar[dict[str, str]] = {"prediction": FLOAT}

    @classmethod
    def _required(cls, names: list[str]) -> dict[str, str]:
        # A class stays text even if it looks like a number.
        of_classes = sum(name.startswith(probability_column("")) for name in names) > 1
        return {"prediction": TEXT} if of_classes else cls.columns


class RobustLabelsFormat(_SampleTableFormat):
    columns = LABELS


class RobustRisksFormat(_SampleTableFormat):
    columns = RISKS
    dropped = ("weight",)


class RobustSimulationFormat(_SampleTableFormat):
    columns: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("outcome", "true_mean", "true_shift"), FLOAT),
        **dict.fromkeys(("true_outlier", "true_leverage"), BOOLEAN),
    }

    @classmethod
    def _required(cls, names: list[str]) -> dict[str, str]:
        if "true_risk" in names:
            return {**floats("time", "event", "true_risk"), "true_outlier": BOOLEAN}
        if "true_class" not in names:
            return cls.columns
        return {"outcome": TEXT, "true_class": TEXT, "true_outlier": BOOLEAN, "true_leverage": BOOLEAN}


RobustResidualsDirFmt = model.SingleFileDirectoryFormat(
    "RobustResidualsDirFmt", "residuals.tsv", RobustResidualsFormat
)
RobustLabelsDirFmt = model.SingleFileDirectoryFormat("RobustLabelsDirFmt", "labels.tsv", RobustLabelsFormat)
RobustRisksDirFmt = model.SingleFileDirectoryFormat("RobustRisksDirFmt", "risks.tsv", RobustRisksFormat)
RobustSimulationDirFmt = model.SingleFileDirectoryFormat(
    "RobustSimulationDirFmt", "metadata.tsv", RobustSimulationFormat
)


class RobustPredictionsDirFmt(model.DirectoryFormat):
    predictions = model.File("predictions.tsv", format=RobustPredictionsFormat)
    # Stored because `qiime` hides what is printed, and no visualization shows a prediction's notices.
    notices = model.File("notices.txt", format=RobRegCCTextFormat)
    notice_records = model.File("notices.json", format=RobRegCCTextFormat, optional=True)


# The types that stand alone, then those of ``SampleData``: each one's folder, and what it holds.
OWN_TYPES = {
    RobRegCCModel: (RobRegCCModelDirFmt, "A fitted robust log-contrast model."),
    RobRegCCAssessment: (RobRegCCAssessmentDirFmt, "Held-out error, significance and stability."),
    RobRegCCScreening: (RobRegCCScreeningDirFmt, "The results for many outcomes."),
}
SAMPLE_TYPES = {
    RobustResiduals: (RobustResidualsDirFmt, "Residuals and outliers of a fit."),
    RobustLabels: (RobustLabelsDirFmt, "Held-out classes, and doubtful labels."),
    RobustRisks: (RobustRisksDirFmt, "Held-out risks, and doubtful records."),
    RobustChecks: (RobustChecksDirFmt, "Swapped, contaminated and duplicated samples."),
    RobustPredictions: (RobustPredictionsDirFmt, "Predicted outcomes."),
    RobustSimulation: (RobustSimulationDirFmt, "A simulated outcome and its truth."),
}
RECORD_FOLDERS = (RobRegCCModelDirFmt, RobRegCCAssessmentDirFmt, RobRegCCScreeningDirFmt, RobustChecksDirFmt)
SAMPLE_TABLES = (RobustResidualsFormat, RobustLabelsFormat, RobustRisksFormat, RobustSimulationFormat)
