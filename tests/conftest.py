"""Set-up for every test: the shared studies, and whichever framework is installed."""

import importlib.util
import os
import platform
from pathlib import Path

import pytest

# Rough fits are in single precision, where a near tie between two penalties goes by the BLAS's rounding.
# These are the routines that made the snapshot, and they must be chosen before numpy loads.
if platform.machine() == "x86_64":
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")

collect_ignore = [] if importlib.util.find_spec("qiime2") else ["actions", "artifacts"]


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
