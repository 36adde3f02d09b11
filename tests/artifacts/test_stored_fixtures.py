"""Artifacts of each format version, as users have them. Mend the reader if these fail, never the files."""

import json
from pathlib import Path

import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose
from qiime2.sdk import PluginManager

from q2_robregcc.model import Assessment, Model
from q2_robregcc.screening import Screening

FOLDER, *SECOND = (
    Path(__file__).parents[1] / "fixtures" / name
    for name in ("format-1", "format-2", "release-0.2.0", "format-3")
)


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


@pytest.mark.parametrize("kind", ["curve", "survival"])
def test_curves_and_survival_predict_what_they_did_and_make_a_report(actions, tmp_path, kind):
    model, assessment, stored, samples = (
        load(f"{kind}-{name}", SECOND[-1]) for name in ("model", "assessment", "predictions", "samples")
    )
    (predictions,) = actions["predict"](model, *new_samples(SECOND[-1]))
    stored = stored.view(pd.DataFrame)
    pd.testing.assert_frame_equal(predictions.view(pd.DataFrame)[list(stored)], stored, rtol=1e-10)
    assert samples.view(qiime2.Metadata).id_count == 50 and model.view(Model).features["coefficient"].any()
    actions["report"](model, assessment).visualization.export_data(str(tmp_path))
    assert "Prediction was not tested" not in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_the_simulations_open_as_metadata():
    numbers, classes = (
        load(name, SECOND[1]).view(qiime2.Metadata).to_dataframe()
        for name in ("simulation", "class-simulation")
    )
    assert list(numbers["true_outlier"]) == list(classes["true_outlier"]) == ["yes"] * 2 + ["no"] * 10
    assert classes["true_class"].nunique() == 3


def test_the_migration_names_the_family_and_the_tuning_and_loses_nothing(tmp_path):
    artifact = load("model")
    model = artifact.view(Model)
    assert (model.family, model.tuning) == ("numeric", "cross-validation")
    artifact.export_data(str(tmp_path / "old"))
    qiime2.Artifact.import_data("RobRegCCModel", model).export_data(str(tmp_path / "new"))
    for table in (tmp_path / "old").glob("*.tsv"):
        assert (tmp_path / "new" / table.name).read_bytes() == table.read_bytes()
    old, new = (json.loads((tmp_path / age / "model.json").read_bytes()) for age in ("old", "new"))
    assert (old.pop("format_version"), new["format_version"]) == (1, 2)
    assert old.pop("settings").items() <= new["settings"].items() and old.items() <= new.items()


def test_the_model_says_why_it_has_no_interval(actions, tmp_path):
    (predictions,) = actions["predict"](load("model"), *new_samples(FOLDER))
    assert predictions.view(pd.DataFrame)[["lower", "upper"]].isna().all(axis=None)
    predictions.export_data(str(tmp_path))
    assert "Fit the model again" in (tmp_path / "notices.txt").read_text(encoding="utf-8")
