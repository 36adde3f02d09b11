import html
import importlib.util
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qiime2

from benchmarks.checks import sound_study
from q2_robregcc import check_samples
from q2_robregcc.actions import checks as action
from q2_robregcc.model import Model
from q2_robregcc.records.checks import Checks

SUBJECT, SPILT = "host's $(name)", "<b>20"
QUICK = {"permutations": 0, "resamples": 0, "outer_folds": 2, "folds": 3, "min_prevalence": 0.7}


@pytest.fixture(scope="module")
def study():
    table, subjects = sound_study(0, subjects=12, visits=4, taxa=300)
    subjects[["S0", "S4"]] = "P1", "P0"
    table.loc["S20"] += table.loc["S30"] // 10
    table = table.astype(float).rename(index={"S20": SPILT})
    frame = pd.DataFrame({SUBJECT: subjects.to_numpy(), "y": np.cos(np.arange(48))}, table.index)
    return {
        "table": qiime2.Artifact.import_data("FeatureTable[Frequency]", table),
        "metadata": qiime2.Metadata(frame.rename_axis("id")),
        "subject": SUBJECT,
    }


@pytest.fixture(scope="module")
def checks(plugin, study):
    return plugin.actions["check_samples"](**study).checks


@pytest.fixture(scope="module")
def results(plugin, study):
    return plugin.actions["regress"](**study, outcome="y", **QUICK)


def page(visualization, folder):
    visualization.export_data(str(folder))
    return (folder / "index.html").read_text(encoding="utf-8")


def test_the_artifact_holds_what_python_gives(study, checks, tmp_path):
    loaded = qiime2.Artifact.load(checks.save(str(tmp_path / "checks.qza")))
    loaded.validate()
    direct = check_samples(study["table"].view(pd.DataFrame), study["metadata"].to_dataframe()[SUBJECT])
    for name in ("samples", "lines", "likeness", "sensitivity"):
        pd.testing.assert_frame_equal(getattr(loaded.view(Checks), name), getattr(direct, name))
    assert loaded.view(qiime2.Metadata).get_ids("[problem]!='none'") == {"S0", "S4", SPILT}


def test_a_subject_needs_metadata(plugin, study):
    with pytest.raises(ValueError, match="no --m-metadata-file"):
        plugin.actions["check_samples"](study["table"], subject="host")


def test_a_pipeline_tells_of_faults_and_changes_no_model(plugin, study, results, tmp_path):
    skipped = plugin.actions["regress"](**study, outcome="y", **QUICK, skip_checks=True)
    pd.testing.assert_frame_equal(results.model.view(Model).features, skipped.model.view(Model).features)
    assert len(results.model.view(Model).samples) == 48
    told, silent = page(results.report, tmp_path / "a"), page(skipped.report, tmp_path / "b")
    assert "2 swapped and 1 contaminated" in told and SPILT not in told
    assert "not checked for swaps and spills" in silent and "contaminated" not in silent


def test_a_pipeline_says_when_it_skips_a_large_table(plugin, study, monkeypatch, capsys, recwarn, tmp_path):
    monkeypatch.setattr(action, "MOST_CHECKED", 47)
    report = plugin.actions["regress"](**study, outcome="y", **QUICK).report
    said = capsys.readouterr().out + "".join(str(each.message) for each in recwarn)
    assert "It has 48 samples, over 47" in said
    assert "not checked for swaps and spills" in page(report, tmp_path)


def test_checks_of_another_table_are_refused(plugin, results, counts, as_table):
    (other,) = plugin.actions["check_samples"](as_table(counts))
    with pytest.raises(ValueError, match="checks are of another table"):
        plugin.actions["report"](results.model, checks=other)


def run_commands(commands, folder):
    script = f'qiime() {{ {shlex.quote(sys.executable)} -m q2cli "$@"; }}\n{commands}'
    environment = {**os.environ, "XDG_CONFIG_HOME": str(folder / "config")}
    subprocess.run(["bash", "-e", "-c", script], check=True, cwd=folder, env=environment)


needs_filters = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("q2cli", "q2_feature_table"))), reason="needs q2-feature-table"
)


@pytest.mark.cli
@needs_filters
def test_the_reports_commands_drop_the_flagged_samples(study, results, tmp_path):
    text = page(results.report, tmp_path / "report")
    (commands,) = re.findall(r'<code id="filter-[\w-]*command">(qiime robregcc .*?)</code>', text, re.DOTALL)
    study["table"].save(str(tmp_path / "table.qza"))
    study["metadata"].save(str(tmp_path / "metadata.tsv"))
    run_commands(html.unescape(commands), tmp_path)
    kept = qiime2.Artifact.load(str(tmp_path / "checked-table.qza")).view(pd.DataFrame).index
    assert set(study["metadata"].ids) - set(kept) == {"S0", "S4", SPILT}


@pytest.mark.cli
@needs_filters
def test_the_manuals_commands_use_checks_beside_residuals(study, checks, results, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "checks.md").read_text(encoding="utf-8")
    (commands,) = re.findall(r"```sh\n(qiime tools export .*?)```", manual, re.DOTALL)
    residuals = results.residuals.view(pd.DataFrame)
    residuals["outlier"] = np.where(residuals.index == "S9", "yes", "no")
    qiime2.Artifact.import_data(results.residuals.type, residuals).save(str(tmp_path / "residuals.qza"))
    checks.save(str(tmp_path / "checks.qza"))
    study["table"].save(str(tmp_path / "table.qza"))
    run_commands(commands, tmp_path)
    kept = qiime2.Artifact.load(str(tmp_path / "sound-table.qza")).view(pd.DataFrame).index
    assert set(study["metadata"].ids) - set(kept) == {"S0", "S4", "S9", SPILT}
