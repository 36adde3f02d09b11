"""Viewing a model as a fitted estimator, without every `qiime` command importing scikit-learn.

The framework looks a transformer up by the view class itself, so it cannot be registered before the class
exists. But nobody can ask for that view before importing the class, so registration waits for that import.
"""

import sys
from collections.abc import Callable, Sequence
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


def _transformers(kind: type) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """To and from one class of estimator. The framework reads the types from the annotations."""
    from q2_robregcc.estimators.restoring import view_as

    def folder_to_estimator(folder: RobRegCCModelDirFmt) -> Any:
        return view_as(kind, folder_to_model(folder))

    def estimator_to_folder(estimator: Any) -> RobRegCCModelDirFmt:
        return model_to_folder(estimator.to_model())

    folder_to_estimator.__annotations__["return"] = estimator_to_folder.__annotations__["estimator"] = kind
    return folder_to_estimator, estimator_to_folder


def _register(plugin: Any) -> None:
    from q2_robregcc.estimators.restoring import ESTIMATORS

    for kind in ESTIMATORS:
        for transformer in _transformers(kind):
            plugin.register_transformer(transformer)
    try:
        manager = PluginManager.reuse_existing()
    except UninitializedPluginManagerError:
        return
    # The manager copies a plugin's transformers once, when it loads the plugin.
    if plugin in manager.plugins.values() and RobRegCCModelDirFmt in manager.transformers:
        for (source, view), record in plugin.transformers.items():
            manager.transformers[source][view] = record
