"""The tutorial's code runs as written, and does what its text says."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from q2_robregcc.simulate import simulate_study

qiime2 = pytest.importorskip("qiime2")

TUTORIAL = (Path(__file__).resolve().parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def code_in(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```$", TUTORIAL, flags=re.DOTALL | re.MULTILINE))


def check_outputs(folder):
    kept = qiime2.Artifact.load(str(folder / "table-without-outliers.qza")).view(pd.DataFrame)
    assert sorted(kept.index) == [f"sample{number:02}" for number in range(5, 81)]
    predictions = qiime2.Artifact.load(str(folder / "predictions.qza")).view(pd.Series)
    truth = simulate_study(samples=20, features=30, outliers=0, random_state=1).truth["true_mean"]
    assert predictions.corr(truth) > 0.9


def test_no_block_is_left_unrun():
    assert set(re.findall(r"^\s*```(.*)", TUTORIAL, flags=re.MULTILINE)[::2]) == {"bash", "python"}


@pytest.mark.cli
@pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["q2cli", "q2_feature_table"])),
    reason="needs q2cli and q2-feature-table",
)
def test_the_command_line(tmp_path):
    # The `qiime` on PATH may belong to another environment.
    script = f'qiime() {{ {shlex.quote(sys.executable)} -m q2cli "$@"; }}\n' + code_in("bash")
    environment = {**os.environ, "XDG_CONFIG_HOME": str(tmp_path / "config")}
    subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], cwd=tmp_path, env=environment, check=True)
    check_outputs(tmp_path)


def test_the_artifact_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_in("python"), "tutorial.md", "exec"), {})
    check_outputs(tmp_path)
