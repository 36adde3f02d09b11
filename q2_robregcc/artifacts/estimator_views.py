"""Viewing a stored model as a fitted estimator, and storing an estimator as a model."""

from collections.abc import Callable
from typing import Any

from q2_robregcc.artifacts.formats import RobRegCCModelDirFmt
from q2_robregcc.artifacts.transformers import folder_to_model, model_to_folder
from q2_robregcc.estimators.restoring import ESTIMATORS, view_as


def _transformers(kind: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The transformers to and from one class of estimator."""

    def folder_to_estimator(folder: RobRegCCModelDirFmt) -> Any:
        return view_as(kind, folder_to_model(folder))

    def estimator_to_folder(estimator: Any) -> RobRegCCModelDirFmt:
        return model_to_folder(estimator.to_model())

    # The framework reads the types from the annotations.
    folder_to_estimator.__annotations__["return"] = kind
    estimator_to_folder.__annotations__["estimator"] = kind
    return folder_to_estimator, estimator_to_folder


ESTIMATOR_VIEWS = [transformer for kind in ESTIMATORS for transformer in _transformers(kind)]
