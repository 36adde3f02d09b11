"""The file and directory formats, and their validation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import qiime2
from qiime2.plugin import ValidationError, model

from .sealing import CHECKSUMS, unseal
from .storage import ASSESSMENT_FILES, MODEL_FILES, read_assessment, read_model
from .tsv import BOOLEAN, FLOAT, TEXT, StoredFileError, read_indexed, write_indexed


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


def _validate_sealed(folder: Any, files: tuple[str, ...], read: Callable[[Path], object], level: str) -> None:
    # Before the framework's own check, which would call a newer version's extra file merely unrecognised.
    with _as_validation_error():
        unseal(Path(str(folder)), files)
        if level == "max":
            read(Path(str(folder)))


class RobRegCCModelDirFmt(model.DirectoryFormat):
    header = model.File("model.json", format=RobRegCCTextFormat)
    features = model.File("features.tsv", format=RobRegCCTextFormat)
    samples = model.File("samples.tsv", format=RobRegCCTextFormat)
    path_steps = model.File("path-steps.tsv", format=RobRegCCTextFormat)
    path_coefficients = model.File("path-coefficients.tsv", format=RobRegCCTextFormat)
    path_shifts = model.File("path-shifts.tsv", format=RobRegCCTextFormat)
    checksums = model.File(CHECKSUMS, format=RobRegCCTextFormat)

    def validate(self, level: str = "max") -> None:
        _validate_sealed(self, MODEL_FILES, read_model, level)
        super().validate(level)


class RobRegCCAssessmentDirFmt(model.DirectoryFormat):
    header = model.File("assessment.json", format=RobRegCCTextFormat)
    features = model.File("features.tsv", format=RobRegCCTextFormat)
    samples = model.File("samples.tsv", format=RobRegCCTextFormat)
    checksums = model.File(CHECKSUMS, format=RobRegCCTextFormat)

    def validate(self, level: str = "max") -> None:
        _validate_sealed(self, ASSESSMENT_FILES, read_assessment, level)
        super().validate(level)


class _SampleTableFormat(model.TextFileFormat):
    """A row per sample, which QIIME 2 also reads as a metadata file. Flags are 'yes' or 'no'."""

    columns: ClassVar[dict[str, str]]

    def _validate_(self, level: str) -> None:
        with _as_validation_error():
            frame = self.read()
        try:
            qiime2.Metadata(frame)
        except ValueError as error:
            raise ValidationError(f"The table cannot serve as metadata: {error}") from None

    def read(self) -> pd.DataFrame:
        frame = read_indexed(Path(str(self)), {"sample-id": TEXT, **self.columns})
        for name in self._flags():
            frame[name] = np.where(frame[name], "yes", "no")
        for name in self._texts():  # Metadata has no empty text, only missing values.
            frame[name] = frame[name].astype(object).where(frame[name] != "")
        return frame

    @classmethod
    def write(cls, frame: pd.DataFrame) -> Any:
        flags = {
            name: frame[name].map({"yes": True, "no": False, True: True, False: False})
            for name in cls._flags()
        }
        if bad := [name for name, values in flags.items() if values.isna().any()]:
            raise ValueError(f"Column {bad[0]!r} must hold only 'yes' and 'no'.")
        file, texts = cls(), {name: frame[name].fillna("") for name in cls._texts()}
        write_indexed(Path(str(file)), frame.assign(**flags, **texts), {"sample-id": TEXT, **cls.columns})
        return file

    @classmethod
    def _flags(cls) -> list[str]:
        return [name for name, kind in cls.columns.items() if kind == BOOLEAN]

    @classmethod
    def _texts(cls) -> list[str]:
        return [name for name, kind in cls.columns.items() if kind == TEXT]


class RobustResidualsFormat(_SampleTableFormat):
    columns: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("observed", "fitted", "residual", "mean_shift"), FLOAT),
        "outlier": BOOLEAN,
        "p_value": FLOAT,
        "high_leverage": BOOLEAN,
        "possible_swap": TEXT,
    }


class RobustPredictionsFormat(_SampleTableFormat):
    columns: ClassVar[dict[str, str]] = {"prediction": FLOAT}


class RobustSimulationFormat(_SampleTableFormat):
    columns: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("outcome", "true_mean", "true_shift"), FLOAT),
        **dict.fromkeys(("true_outlier", "true_leverage"), BOOLEAN),
    }


RobustResidualsDirFmt = model.SingleFileDirectoryFormat(
    "RobustResidualsDirFmt", "residuals.tsv", RobustResidualsFormat
)
RobustSimulationDirFmt = model.SingleFileDirectoryFormat(
    "RobustSimulationDirFmt", "metadata.tsv", RobustSimulationFormat
)


class RobustPredictionsDirFmt(model.DirectoryFormat):
    predictions = model.File("predictions.tsv", format=RobustPredictionsFormat)
    # Stored because `qiime` hides what is printed, and no visualization shows a prediction's notices.
    notices = model.File("notices.txt", format=RobRegCCTextFormat)
