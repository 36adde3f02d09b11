"""Importing this supplies the ``qiime2`` import name, which conda's rachis has and PyPI's lacks."""

import importlib
import importlib.abc
import importlib.util
import sys


class RachisAsQiime2(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] == "qiime2":
            return importlib.util.spec_from_loader(name, self)
        return None

    def exec_module(self, module):
        # The very same module under both names, or there would be two of every class.
        sys.modules[module.__name__] = importlib.import_module("rachis" + module.__name__[len("qiime2") :])


sys.meta_path.insert(0, RachisAsQiime2())
