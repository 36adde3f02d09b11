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
from q2_robregcc import RobustLogContrastCV, StudyWarning, check_samples, validate
from q2_robregcc.actions import checks as action
from q2_robregcc.actions.blanks import find_blanks
from q2_robregcc.model import Model
from q2_robregcc.notices import of_kind
from q2_robregcc.records.checks import Checks

SUBJECT, SPILT = "host's $(name)", "<b>20"
FIT = {"folds": 3, "min_prevalence": 0.7}
QUICK = FIT | {"permutations": 0, "resamples": 0, "outer_folds": 2}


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


def test_a_pipeline_sets_the_faults_aside(plugin, study, results, tmp_path):
    model = results.model.view(Model)
    sound = study["metadata"].filter_ids(set(study["metadata"].ids) - {"S0", "S4", SPILT})
    by_hand = plugin.actions["robust_cv"](**study | {"metadata": sound}, outcome="y", **FIT).model.view(Model)
    pd.testing.assert_frame_equal(model.features, by_hand.features)
    assert of_kind(model.notices, "flagged-set-aside")[0].values["count"] == 3
    assert not of_kind(model.notices, "metadata-unmatched")
    told = page(results.report, tmp_path)
    assert "2 swapped and 1 contaminated" in told.partition("We excluded 3 samples")[2] and SPILT not in told


def test_what_was_set_aside_is_no_new_sample(study, results):
    table = study["table"].view(pd.DataFrame)
    new = sound_study(1, subjects=12, visits=1, taxa=300)[0].rename(index="new {}".format)
    both = pd.concat([table, new])
    outcome = pd.Series(np.cos(np.arange(60)), both.index, name="y")
    with pytest.warns(StudyWarning):
        validation = validate(results.model.view(RobustLogContrastCV), both, outcome)
    assert list(validation.samples.index) == list(new.index)


def test_keep_flagged_changes_no_model(plugin, study, tmp_path):
    kept = plugin.actions["regress"](**study, outcome="y", **QUICK, keep_flagged=True)
    unchecked = plugin.actions["robust_cv"](**study, outcome="y", **FIT).model
    pd.testing.assert_frame_equal(kept.model.view(Model).features, unchecked.view(Model).features)
    assert "flagged 3 (not removed)" in page(kept.report, tmp_path)


def test_the_steps_give_what_the_pipeline_does(plugin, study, checks, results):
    model = plugin.actions["robust_cv"](**study, outcome="y", checks=checks, **FIT).model
    pd.testing.assert_frame_equal(model.view(Model).features, results.model.view(Model).features)


def test_where_over_a_fifth_are_flagged_none_is_set_aside(plugin, study, as_table, tmp_path):
    table = study["table"].view(pd.DataFrame)
    table.iloc[32:44] += table.iloc[8:20].to_numpy() // 10
    results = plugin.actions["regress"](**study | {"table": as_table(table)}, outcome="y", **QUICK)
    model = results.model.view(Model)
    assert len(model.samples) == 48 and of_kind(model.notices, "too-many-flagged")
    assert 'role="alert"' in page(results.report, tmp_path).partition('class="first')[0]


def test_cage_mates_are_not_set_aside(plugin, study):
    frame = study["metadata"].to_dataframe()
    frame["Cage_ID"] = [f"c{int(name[1:]) // 2}" for name in frame[SUBJECT]]  # P0 and P1 share one.
    model = plugin.actions["regress"](
        **study | {"metadata": qiime2.Metadata(frame)}, outcome="y", **QUICK
    ).model
    assert set(frame.index) - set(model.view(Model).samples.index) == {SPILT}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"kind": ["Extraction blank 2", "NTC", "stool"]}, "ab"),
        ({"kind": ["negative_control", "control", "negative"]}, "a"),
        ({"is_blank": ["no", "TRUE", "no"]}, "b"),
        ({"note": ["left blank", "PCR negative", "positive control"]}, ""),
        ({"arm": ["blank", "blank", "drug"], "y": [np.nan, 3.0, 4.0]}, ""),
        ({"kind": ["blank", "blank", "stool"], "y": ["not applicable", np.nan, "ill"]}, "ab"),
    ],
)
def test_which_samples_are_plainly_blanks(columns, expected):
    metadata = qiime2.Metadata(pd.DataFrame(columns, pd.Index(list("abc"), name="id")))
    found = find_blanks(metadata, None, "y" if "y" in columns else None, list("abc"), [])
    assert ("" if found is None else "".join(found.index[found])) == expected


def test_a_group_that_was_mistaken_for_blanks_stops_the_fit(plugin, study):
    frame = study["metadata"].to_dataframe().assign(arm=["blank"] * 4 + ["drug"] * 44)
    given = study | {"metadata": qiime2.Metadata(frame)}
    (mistaken,) = plugin.actions["check_samples"](**given)
    with pytest.raises(ValueError, match="for blanks, but they have a value for 'y'"):
        plugin.actions["robust_cv"](**given, outcome="y", checks=mistaken)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"blanks": "kind::blank"}, "no column 'kind' .--p-blanks"),
        ({"blanks": f"{SUBJECT}::blank"}, "No sample has the blank 'blank'"),
        ({"blanks": f"{SUBJECT}::P0", "skip_checks": True}, "--p-skip-checks"),
    ],
)
def test_blanks_are_never_ignored(plugin, study, parameters, message):
    with pytest.raises(ValueError, match=message):
        plugin.actions["regress"](**study, outcome="y", **parameters)


def test_a_pipeline_says_when_it_skips_a_large_table(plugin, study, monkeypatch, capsys, recwarn, tmp_path):
    monkeypatch.setattr(action, "MOST_CHECKED", 47)
    report = plugin.actions["regress"](**study, outcome="y", **QUICK).report
    said = capsys.readouterr().out + "".join(str(each.message) for each in recwarn)
    assert "It has 48 samples, over 47" in said
    assert "holds no check" in page(report, tmp_path)


def test_checks_of_another_table_are_refused(plugin, study, results, counts, as_table):
    (other,) = plugin.actions["check_samples"](as_table(counts))
    with pytest.raises(ValueError, match="checks are of another table"):
        plugin.actions["report"](results.model, checks=other)
    with pytest.raises(ValueError, match="checks are of another table"):
        plugin.actions["robust_cv"](**study, outcome="y", checks=other)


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
