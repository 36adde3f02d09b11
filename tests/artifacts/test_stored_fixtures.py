"""Artifacts of each format version, as users have them. Mend the reader if these fail, never the files."""

import json
from pathlib import Path

import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose
from qiime2.sdk import PluginManager

from q2_robregcc import plots
from q2_robregcc.artifacts import migrations, storage
from q2_robregcc.model import Assessment, Model
from q2_robregcc.records import summaries
from q2_robregcc.screening import Screening

FIXTURES = Path(__file__).parents[1] / "fixtures"
# By the release that wrote them: 0.1.0, an early and the final 0.2.0, 0.3.0, 0.4.0 and 0.5.0.
FOLDER, *SECOND = (
    FIXTURES / name
    for name in ("format-1", "format-2", "release-0.2.0", "format-3", "release-0.4.0", "format-4")
)
MODELS = [
    str(path.relative_to(FIXTURES)).removesuffix("model.qza")
    for path in sorted(FIXTURES.glob("*/*model.qza"))
]


def load(name, folder=FOLDER):
    artifact = qiime2.Artifact.load(str(folder / f"{name}.qza"))
    artifact.validate()
    return artifact


@pytest.fixture(scope="module")
def actions():
    return PluginManager().plugins["robregcc"].actions


def new_samples(folder):
    counts = pd.read_csv(folder / "new-table.tsv", sep="\t", index_col=0)
    table = qiime2.Artifact.import_data("FeatureTable[Frequency]", counts)
    return table, qiime2.Metadata.load(str(folder / "new-metadata.tsv"))


@pytest.mark.parametrize("folder", [FOLDER, *SECOND])
def test_the_model_predicts_what_it_did(actions, folder):
    table, metadata = new_samples(folder)
    expected = metadata.get_column("expected").to_series()
    (predictions,) = actions["predict"](load("model", folder), table, metadata)
    assert_allclose(predictions.view(pd.Series), expected, rtol=1e-12)
    stored = load("predictions", folder).view(pd.DataFrame)
    pd.testing.assert_frame_equal(predictions.view(pd.DataFrame)[list(stored)], stored, rtol=1e-10)


@pytest.mark.parametrize("folder", [FOLDER, *SECOND])
def test_the_model_can_be_scored_on_new_samples(actions, tmp_path, folder):
    (table, metadata), model = new_samples(folder), load("model", folder)
    actions["validate"](model, table, metadata, outcome="expected").visualization.export_data(str(tmp_path))
    measures = pd.read_csv(tmp_path / "measures.tsv", sep="\t", index_col=0)
    assert measures.at["error", "estimate"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("folder", [FOLDER, *SECOND])
def test_the_results_agree_and_make_a_report(actions, tmp_path, folder):
    model, assessment = load("model", folder), load("assessment", folder)
    residuals = load("residuals", folder).view(qiime2.Metadata).to_dataframe()
    assert list(residuals["fitted"]) == list(model.view(Model).samples["fitted"])
    assert assessment.view(Assessment).covariates == ("age", "diet")
    actions["report"](model, assessment).visualization.export_data(str(tmp_path))
    assert "Genus1" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", SECOND)
def test_classes_at_a_rank_predict_what_they_did_and_make_a_report(actions, tmp_path, folder):
    model, stored = load("class-model", folder), load("class-predictions", folder).view(pd.DataFrame)
    (predictions,) = actions["predict"](model, *new_samples(folder), load("taxonomy", folder))
    pd.testing.assert_frame_equal(predictions.view(pd.DataFrame)[list(stored)], stored, rtol=1e-10)
    labels = load("labels", folder).view(qiime2.Metadata).to_dataframe()
    assert list(labels["probability"]) == list(model.view(Model).samples["probability"])
    actions["report"](model, load("class-assessment", folder)).visualization.export_data(str(tmp_path))
    assert "middle against high" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", SECOND)
def test_the_screening_opens_and_makes_a_report(actions, tmp_path, folder):
    screening = load("screening", folder)
    assert list(screening.view(Screening).outcomes["samples"]) == [50, 50, 0]
    assert screening.view(qiime2.Metadata).ids == ("outcome", "age", "diet")
    actions["screen_report"](screening).visualization.export_data(str(tmp_path))
    assert "Another 1 could not be screened" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", SECOND[2:])
@pytest.mark.parametrize("kind", ["curve", "survival"])
def test_curves_and_survival_predict_what_they_did(actions, folder, kind):
    model, stored, samples = (load(f"{kind}-{name}", folder) for name in ("model", "predictions", "samples"))
    (predictions,) = actions["predict"](model, *new_samples(folder))
    stored = stored.view(pd.DataFrame)
    pd.testing.assert_frame_equal(predictions.view(pd.DataFrame)[list(stored)], stored, rtol=1e-10)
    assert samples.view(qiime2.Metadata).id_count == 50 and model.view(Model).features["coefficient"].any()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_draws_its_pages(tmp_path, name):
    model = load(f"{name}model", FIXTURES).view(Model)
    assessment = load(f"{name}assessment", FIXTURES).view(Assessment)
    plots.write_report(tmp_path, model, assessment)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert summaries.accuracy(assessment, " was ") in page
    assert (" model again" in page or "fit it again" in page) == (model.version < "0.4.0")
    for write in (plots.write_solution_path, plots.write_cv_curve, plots.write_residual_plot):
        write(tmp_path, model)
        assert f"q2-robregcc {model.version}" in (tmp_path / "index.html").read_text(encoding="utf-8")


def leaves(value):
    """Every number and text in a header, with NaN as its text."""
    if isinstance(value, dict | list):
        return {
            leaf for each in (value.values() if isinstance(value, dict) else value) for leaf in leaves(each)
        }
    return {value}


@pytest.mark.parametrize("kind", [Model, Assessment])
@pytest.mark.parametrize("name", MODELS)
def test_nothing_is_lost_when_a_result_is_stored_again(tmp_path, name, kind):
    stem = kind.__name__.lower()
    load(f"{name}{stem}", FIXTURES).export_data(str(tmp_path / "old"))
    (tmp_path / "new").mkdir()
    storage.write_record(storage.read_record(kind, tmp_path / "old"), tmp_path / "new")
    old, new = (json.loads((tmp_path / age / f"{stem}.json").read_bytes()) for age in ("old", "new"))
    assert old.pop("format_version") <= new["format_version"] == 4
    # These only repeat what stands elsewhere: in the notices, and in the model.
    for repeated in ("unusual_notices", "horizon"):
        old.get("details", {}).pop(repeated, None)
    assert leaves(old | {"columns": []}) - leaves(new) == set()
    for table in ("features.tsv", "samples.tsv"):
        before, after = (pd.read_csv(tmp_path / age / table, sep="\t", dtype=str) for age in ("old", "new"))
        pd.testing.assert_frame_equal(after[list(before)], before)


def test_the_designs_come_back():
    trial, pairs, cohorts = (
        load(f"{name}-model", FIXTURES / "release-0.4.0").view(Model).sampling
        for name in ("trial", "pairs", "cohorts")
    )
    assert (trial.subject, trial.subject_count, str(trial.baseline)) == ("person", 30, "visit: pre")
    assert pairs.within and list(pairs.subjects[["sample01", "sample02", "sample03"]]) == ["P0", "P0", "P1"]
    assert cohorts.held_out_by == cohorts.compared_within == "site"


def test_each_cohorts_effects_move_into_the_features(tmp_path):
    artifact = load("cohorts-model", FIXTURES / "release-0.3.0")
    artifact.export_data(str(tmp_path))
    features = artifact.view(Model).features
    rows = pd.read_csv(tmp_path / "table-cohort.tsv", sep="\t", float_precision="round_trip")
    moved = [features.at[row.feature, f"effect: {row.cohort}{row.ending}"] for row in rows.itertuples()]
    assert_allclose(moved, rows["marginal_effect"], rtol=0)


def test_the_checks_open_and_draw_their_page(actions, tmp_path):
    checks = load("checks", FIXTURES / "release-0.4.0")
    flagged = checks.view(pd.DataFrame).query("problem != 'none'")
    assert {*flagged.index, *flagged["source"]} == {"sample08", "sample21"}
    actions["check_report"](checks).visualization.export_data(str(tmp_path))
    assert "1 duplicated" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_notices_that_were_stored_as_text_get_their_kinds(tmp_path):
    (tmp_path / "notices.txt").write_text("Replaced 1,200 zeros by 0.5.\nSomething that no pattern knows.\n")
    zeros, unknown = migrations.prediction_notices(tmp_path)
    assert (zeros["kind"], zeros["weight"], zeros["values"]) == ("zeros-replaced", "routine", {"count": 1200})
    assert unknown["weight"] == "warning"


def test_the_simulations_open_as_metadata():
    numbers, classes = (
        load(name, SECOND[1]).view(qiime2.Metadata).to_dataframe()
        for name in ("simulation", "class-simulation")
    )
    assert list(numbers["true_outlier"]) == list(classes["true_outlier"]) == ["yes"] * 2 + ["no"] * 10
    assert classes["true_class"].nunique() == 3


def test_the_first_format_gets_its_family_its_tuning_and_the_settings_of_its_time():
    model = load("model").view(Model)
    assert (model.family, model.tuning, model.settings["noise"]) == ("numeric", "cross-validation", "normal")


def test_the_model_says_why_it_has_no_interval(actions, tmp_path):
    (predictions,) = actions["predict"](load("model"), *new_samples(FOLDER))
    assert predictions.view(pd.DataFrame)[["lower", "upper"]].isna().all(axis=None)
    predictions.export_data(str(tmp_path))
    assert "Fit the model again" in (tmp_path / "notices.txt").read_text(encoding="utf-8")
