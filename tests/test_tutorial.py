"""The manual's code runs as written, and prints what the manual shows."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("qiime2")

DOCS = Path(__file__).resolve().parents[1] / "docs"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```$", text, flags=re.DOTALL | re.MULTILINE))


@pytest.mark.cli
@pytest.mark.skipif(importlib.util.find_spec("q2cli") is None, reason="q2cli is not installed")
@pytest.mark.parametrize(
    ("page", "study"),
    [
        ("tutorial.md", "soils88"),
        ("tutorial-cohorts.md", "crc"),
        ("tutorial-checks.md", "hmp2"),
        ("tutorial-trial.md", "diet-swap"),
        ("tutorial-cages.md", "drido"),
    ],
)
def test_a_tutorial(page, study, data_dir, tmp_path):
    for file in (data_dir / study).iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    # The commands on PATH may belong to another environment.
    python = shlex.quote(sys.executable)
    script = (
        f'qiime() {{ {python} -m q2cli "$@"; }}\n'
        f'biom() {{ {python} -c "from biom.cli import cli; cli()" "$@"; }}\n'
    )
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script + blocks(page, "bash")],
        cwd=tmp_path,
        env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path / "config")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    shown = blocks(page, "text").splitlines()
    assert shown and [line for line in shown if line not in done.stdout + done.stderr] == []


def test_the_python_examples():
    names = {}
    exec(compile(blocks("reference.md", "python"), "reference.md", "exec"), names)
    planted = names["study"].truth["true_outlier"] == "yes"
    assert list(names["model"].outliers_) == list(planted) == list(names["estimator"].outliers_)
