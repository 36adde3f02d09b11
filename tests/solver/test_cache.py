"""A cache that cannot be written costs a notice, never the result."""

import os
import shutil
import subprocess
import sys

import pytest

# The smallest kernel, which is compiled and cached as all are.
SCRIPT = """
import resource, signal, sys
import numpy as np
from q2_robregcc.families.numeric.scale import m_scale
if sys.argv[1] == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(m_scale(np.random.default_rng(0).normal(0, 3, 20_000))[0])
"""


@pytest.mark.parametrize("trouble", ["full", "unwritable"])
def test_the_kernels_run_without_their_cache(trouble, tmp_path, pytestconfig):
    shutil.copytree(
        pytestconfig.rootpath / "q2_robregcc",
        tmp_path / "q2_robregcc",
        ignore=shutil.ignore_patterns("__pycache__", "assets"),
    )
    if trouble == "unwritable":  # Files stand in the folders' places, which stops root too.
        (tmp_path / "q2_robregcc" / "solver" / "kernels" / "__pycache__").touch()
        (tmp_path / "cache").touch()
    places = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", SCRIPT, trouble],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert done.stderr.count("could not be saved") == 1, done.stderr
    assert float(done.stdout) == pytest.approx(3, rel=0.03)
