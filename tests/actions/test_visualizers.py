"""The visualizers through the framework, and the command that the report suggests."""

import html
import importlib.util
import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import qiime2
from qiime2.sdk import PluginManager

from q2_robregcc.simulate import simulate_study

# These go to the planted outliers. A shell, SQL or a spreadsheet would each misread some of them.
ODD_IDS = ["o'brien; --", "$(echo x)", "=1+1", "007"]


@pytest.fixture(scope="module")
def actions():
    return PluginManager().plugins["robregcc"].actions


@pytest.fixture(scope="module")
def study():
    simulated = simulate_study(samples=60, features=24, outliers=4, shift=15.0, random_state=0)
    ids = pd.Index([*ODD_IDS, *simulated.table.index[4:]], name="sample-id")
    counts = (simulated.table * 1000).round().set_axis(ids)
    return {
        "table": qiime2.Artifact.import_data("FeatureTable[Frequency]", counts),
        "metadata": qiime2.Metadata(simulated.truth.set_axis(ids)),
        "outcome": "outcome",
    }


@pytest.fixture(scope="module")
def fitted(actions, study):
    return actions["robust_cv"](**study, folds=3)


def page(results, folder):
    results.visualization.export_data(str(folder))
    return html.unescape((folder / "index.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("action", "chart"),
    [
        ("solution_path", "shift-path"),
        ("cv_curve", "cv-curve"),
        ("residual_plot", "qq"),
        ("report", "balance"),
    ],
)
def test_each_visualizer_holds_its_chart_and_scripts(actions, fitted, tmp_path, action, chart):
    text = page(actions[action](fitted.model), tmp_path)
    assert f'data-chart="{chart}"' in text
    scripts = re.findall(r'<script src="(.*?)"', text)
    assert scripts
    assert [script for script in scripts if not (tmp_path / script).is_file()] == []


def test_the_report_takes_an_assessment_and_metadata(actions, study, fitted, tmp_path):
    (assessment,) = actions["assess"](**study, folds=3, permutations=0, resamples=2)
    text = page(
        actions["report"](fitted.model, assessment, study["metadata"], show_columns=["true_outlier"]),
        tmp_path,
    )
    assert 'data-chart="held-out"' in text
    assert ">true_outlier</option>" in text

    other = actions["robust_cv"](**study, folds=3, rule="1se")
    with pytest.raises(ValueError, match="rule is '1se' in the model and 'min' in the assessment"):
        actions["report"](other.model, assessment)


@pytest.mark.cli
@pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ["q2cli", "q2_feature_table"])),
    reason="needs q2cli and q2-feature-table",
)
def test_the_suggested_command_drops_the_flagged_samples(actions, study, fitted, tmp_path):
    text = page(actions["report"](fitted.model), tmp_path / "report")
    (command,) = re.findall(r'<code id="filter-command">qiime (.*?)</code>', text, re.DOTALL)
    study["table"].save(str(tmp_path / "table.qza"))
    fitted.residuals.save(str(tmp_path / "residuals.qza"))
    subprocess.run(
        f"{shlex.quote(sys.executable)} -m q2cli {command}",
        shell=True,
        check=True,
        cwd=tmp_path,
        env={**os.environ, "XDG_CONFIG_HOME": str(tmp_path / "config")},
    )
    kept = qiime2.Artifact.load(str(tmp_path / "table-without-outliers.qza")).view(pd.DataFrame).index
    verdicts = fitted.residuals.view(qiime2.Metadata).to_dataframe()["outlier"]
    assert set(kept) == set(verdicts.index[verdicts == "no"])
    assert not set(kept) & set(ODD_IDS)
