"""Set-up for every test: the shared studies, and whichever framework is installed."""

import atexit
import importlib
import importlib.abc
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest


class RachisAsQiime2(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Supplies the ``qiime2`` import name, which conda's rachis has and PyPI's lacks."""

    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] == "qiime2":
            return importlib.util.spec_from_loader(name, self)
        return None

    def exec_module(self, module):
        # The very same module under both names, or there would be two of every class.
        sys.modules[module.__name__] = importlib.import_module("rachis" + module.__name__[len("qiime2") :])


collect_ignore = []
if importlib.util.find_spec("qiime2") is None:
    if importlib.util.find_spec("rachis") is None:
        collect_ignore = ["actions", "artifacts"]
    else:
        sys.meta_path.insert(0, RachisAsQiime2())
        # On early Python 3.12 releases rachis exits holding the lock of its cache in the temporary folder,
        # which stalls the next QIIME 2 process for minutes. So each process gets a folder of its own.
        tempfile.tempdir = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)


def pytest_configure(config):
    config.addinivalue_line("markers", "cli: runs the real qiime command line")


SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared_folder(name, variable, holding):
    folder = Path(os.environ.get(variable) or SHARED / name)
    if not folder.is_dir():
        reason = f"The {holding} are not in {folder}. Point {variable} at them."
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def data_dir():
    """The public studies, which are not part of the repository."""
    return _shared_folder("data", "ROBREGCC_DATA", "public studies")


@pytest.fixture(scope="session")
def cases_dir():
    """Small made-up studies, each of a kind that is easily misread."""
    return _shared_folder("cases", "ROBREGCC_CASES", "cases")


@pytest.fixture
def dask_client():
    """A client of two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
