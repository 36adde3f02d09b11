"""Viewing a model as a fitted estimator, without every `qiime` command importing scikit-learn.

The framework looks a transformer up by the view class itself, so it cannot be registered before the class
exists. But nobody can ask for that view before importing the class, so registration waits for that import.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from qiime2.sdk import PluginManager, UninitializedPluginManagerError

from .formats import RobRegCCModelDirFmt
from .transformers import folder_to_model, model_to_folder

_ESTIMATORS = "q2_robregcc.estimators"


def register_estimator_views(plugin: Any) -> None:
    if _ESTIMATORS in sys.modules:
        _register(plugin)
    else:
        sys.meta_path.insert(0, _AfterImport(_ESTIMATORS, lambda: _register(plugin)))


class _AfterImport(MetaPathFinder):
    """Calls back once, when one module has been imported. It leaves every other import alone."""

    def __init__(self, name: str, callback: Callable[[], None]) -> None:
        self.name, self.callback = name, callback

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == self.name else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_then_call(module: ModuleType) -> None:
                execute(module)
                # Not removed from sys.meta_path, which another thread may be walking.
                self.name = ""
                self.callback()

            spec.loader.exec_module = execute_then_call  # type: ignore[method-assign]
        return spec


def _register(plugin: Any) -> None:
    from q2_robregcc.estimators import RobustLogContrast, RobustLogContrastCV, from_model

    def folder_to_estimator(folder: RobRegCCModelDirFmt) -> RobustLogContrast:
        model = folder_to_model(folder)
        if "folds" in model.settings:
            # The same fit, with the strength that cross-validation chose as its setting.
            shared = RobustLogContrast().get_params()
            settings = {name: value for name, value in model.settings.items() if name in shared}
            strength = float(model.path.steps["strength"][model.path.chosen])
            model = replace(model, settings={**settings, "strength": strength})
        return from_model(model)  # type: ignore[return-value]

    def folder_to_cv_estimator(folder: RobRegCCModelDirFmt) -> RobustLogContrastCV:
        model = folder_to_model(folder)
        if "folds" not in model.settings:
            raise ValueError("This model was not cross-validated. View it as RobustLogContrast.")
        return from_model(model)  # type: ignore[return-value]

    def estimator_to_folder(estimator: RobustLogContrast) -> RobRegCCModelDirFmt:
        return model_to_folder(estimator.to_model())

    def cv_estimator_to_folder(estimator: RobustLogContrastCV) -> RobRegCCModelDirFmt:
        return model_to_folder(estimator.to_model())

    for transformer in (
        folder_to_estimator,
        folder_to_cv_estimator,
        estimator_to_folder,
        cv_estimator_to_folder,
    ):
        plugin.register_transformer(transformer)
    try:
        manager = PluginManager.reuse_existing()
    except UninitializedPluginManagerError:
        return
    # The manager copies a plugin's transformers once, when it loads the plugin.
    if plugin in manager.plugins.values() and RobRegCCModelDirFmt in manager.transformers:
        for (source, view), record in plugin.transformers.items():
            manager.transformers[source][view] = record
